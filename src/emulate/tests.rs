//! The emulator as a whole: packs, recordings and faults.

use std::collections::BTreeSet;

use super::*;
use crate::drivers;

const SHUNT: &str = "shunt_ohms: 0.01";

fn emulator_of(chip: &str, battery: &str, yaml: &str) -> Result<Emulator, SettingError> {
    let shunt = if chip.starts_with("ina") { SHUNT } else { "" };
    let device = format!("battery:\n  {battery}\n{shunt}");
    drivers::testing::emulator_from_yaml(&drivers::Registry::built_in(), chip, &device, yaml)
}

#[test]
fn a_chip_can_be_read_at_time_zero() {
    for (chip, settings, cells) in [
        ("max17040", "{}", 1.0),
        ("max17049", "{}", 2.0),
        ("ina219", SHUNT, 1.0),
        ("ina226", SHUNT, 1.0),
    ] {
        let mut emulator = emulator_of(chip, "{}", "{}").unwrap();
        let mut driver = drivers::testing::from_yaml(chip, settings).unwrap();
        driver.set_up(&mut emulator).unwrap();
        let cell_v = driver.read(&mut emulator).unwrap().voltage_v.unwrap() / cells;
        assert!((4.0..=4.2).contains(&cell_v), "{chip}: {cell_v}");
    }
}

#[test]
fn a_one_cell_gauge_has_one_cell_whatever_the_settings_say() {
    let voltage_v = emulator_of("max17040", "cells_in_series: 2", "{}").unwrap().pack.voltage_v;
    assert!(voltage_v < 4.3, "{voltage_v}");
}

fn emulator(yaml: &str) -> Emulator {
    emulator_of("max17040", "capacity_mah: 3000", yaml).unwrap()
}

/// The pack every `step_s`, up to `end_s`.
fn run(emulator: &mut Emulator, step_s: f64, end_s: f64) -> Vec<Terminals> {
    let at = |step| {
        emulator.advance_to(f64::from(step) * step_s);
        emulator.pack
    };
    (1..=(end_s / step_s).round() as u32).map(at).collect()
}

fn mains_at(emulator: &mut Emulator, time_s: f64) -> Option<bool> {
    emulator.advance_to(time_s);
    emulator.external_power()
}

#[test]
fn by_default_an_outage_comes_soon_and_the_pack_is_full_again_before_the_next() {
    let mut emulator = emulator("{}");
    let mains =
        [0.0, 10.0, 3700.0, 14_000.0].map(|time_s| mains_at(&mut emulator, time_s).unwrap());
    assert_eq!(mains, [true, false, true, true]);
    assert!(emulator.pack.soc_percent > 98.0 && emulator.pack.current_a == 0.0);
}

#[test]
fn mains_and_outage_repeat() {
    let mut emulator = emulator("{mains_for: 10s, outage_for: 20s}");
    let mains = [9.0, 10.0, 29.0, 30.0, 39.0, 41.0].map(|time_s| mains_at(&mut emulator, time_s));
    assert_eq!(mains.map(Option::unwrap), [true, false, false, true, true, false]);
}

#[test]
fn the_load_has_the_mean_power_asked_for_and_bursts() {
    let packs = run(&mut emulator("{mains_for: 0, load_watts: 4}"), 1.0, 3600.0);
    let watts: Vec<_> = packs.iter().map(|pack| -pack.voltage_v * pack.current_a).collect();
    let mean_w = watts.iter().sum::<f64>() / 3600.0;
    assert!((mean_w - 4.0).abs() < 0.1, "{mean_w}");
    assert!(watts.iter().any(|watts| *watts > 5.0));
    let drawn_mah: f64 = packs.iter().map(|pack| -pack.current_a / 3.6).sum();
    assert!((90.0 - drawn_mah / 30.0 - packs[3599].soc_percent).abs() < 0.1);
}

#[test]
fn the_size_of_the_steps_hardly_matters() {
    let percent_after = |step_s, end_s| {
        let mut emulator = emulator("{mains_for: 20s, outage_for: 100s}");
        run(&mut emulator, step_s, end_s).last().unwrap().soc_percent
    };
    assert!((percent_after(0.001, 60.0) - percent_after(60.0, 60.0)).abs() < 0.05);
    assert!((percent_after(1.0, 7200.0) - percent_after(7200.0, 7200.0)).abs() < 1.0);
}

#[test]
fn the_charger_holds_its_current_then_its_voltage_and_obeys_its_line() {
    let battery = "{cells_in_series: 2, capacity_mah: 2000, full_cell_volts: 4.06}";
    let mut emulator =
        emulator_of("ina226", battery, "{start_percent: 20, outage_for: 0}").unwrap();
    emulator.allow_charging(false);
    assert!(run(&mut emulator, 10.0, 60.0).iter().all(|pack| pack.current_a == 0.0));
    emulator.allow_charging(true);
    let packs = &run(&mut emulator, 60.0, 4.0 * 3600.0)[1..];
    assert_eq!((packs[0].current_a, packs.last().unwrap().current_a), (1.0, 0.0));
    assert!(packs.is_sorted_by(|earlier, later| earlier.current_a >= later.current_a));
    let mut tapering = packs.iter().filter(|pack| pack.current_a > 0.0 && pack.current_a < 1.0);
    assert!(
        tapering.clone().count() > 10 && tapering.all(|pack| (pack.voltage_v - 8.12).abs() < 1e-9)
    );
}

#[test]
fn a_pack_that_is_run_flat_drops_its_load_and_recovers_on_mains() {
    for (battery, load_watts) in
        [("{}", 5), ("chemistry: lifepo4", 5), ("capacity_mah: 10", 5), ("{}", 10_000)]
    {
        let yaml = format!("{{mains_for: 10h, outage_for: 10h, load_watts: {load_watts}}}");
        let packs = run(&mut emulator_of("ina226", battery, &yaml).unwrap(), 600.0, 29.0 * 3600.0);
        assert!(packs.iter().all(|pack| (2.2..=4.201).contains(&pack.voltage_v)), "{battery}");
        assert_eq!((packs[118].external_power, packs[118].current_a), (Some(false), 0.0));
        assert!(packs.last().unwrap().soc_percent > 95.0, "{battery}");
    }
}

#[test]
fn a_recording_reaches_the_driver_row_by_row_and_holds_its_end() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let rows = "time_s,voltage_v,soc_percent,external_power\n100,4.1,95.5,1\n130,3.905,64.25,0\n";
    std::fs::write(&file, rows).unwrap();
    let mut emulator = emulator(&format!("recording: {}", file.path().display()));
    let mut driver = drivers::testing::started("max17040", "{}", &mut emulator);
    let (first, second) = ((4.1, 95.5, true), (3.905, 64.25, false));
    for (time_s, expected) in [(0.0, first), (29.0, first), (30.0, second), (1e6, second)] {
        let mains = mains_at(&mut emulator, time_s).unwrap();
        let reading = driver.read(&mut emulator).unwrap();
        assert_eq!((reading.voltage_v.unwrap(), reading.soc_percent.unwrap(), mains), expected);
    }
}

fn reads(faults: &str) -> Vec<Result<[u8; 2], BusError>> {
    let mut emulator = emulator(&format!("faults: {{{faults}}}"));
    (0..1000).map(|_| emulator.read(0x36, 0x02)).collect()
}

#[test]
fn faults_come_as_often_as_asked_and_repeat_with_their_seed() {
    for (faults, fault) in [("nack: 0.2", BusError::Nack), ("timeout: 0.2", BusError::Timeout)] {
        let failed = reads(faults).into_iter().filter(|read| *read == Err(fault.clone())).count();
        assert!((150..250).contains(&failed), "{faults}: {failed}");
    }
    let [high, low] = reads("")[0].clone().unwrap();
    let stuck: BTreeSet<_> = reads("stuck_bytes: 1").into_iter().flatten().collect();
    assert_eq!(
        stuck,
        [[high, 0], [high, 0xFF], [0, low], [0xFF, low], [0, 0], [0xFF, 0xFF]].into()
    );
    assert_eq!(reads("reset: 1")[0], Ok([0, 0]), "there is no voltage for 125 ms after a reset");
    assert_eq!(reads("nack: 0.5, seed: 1"), reads("nack: 0.5, seed: 1"));
    assert_ne!(reads("nack: 0.5, seed: 1"), reads("nack: 0.5, seed: 2"));
}

#[test]
fn a_chip_is_silent_or_hung_only_within_its_window() {
    let faults = "{silent: {from: 10s, until: 20s}, hung: {from: 30s, until: 40s}}";
    let mut emulator = emulator(&format!("{{speed: 1000, faults: {faults}}}"));
    let errors = [9.0, 10.0, 20.0, 35.0, 36.0].map(|time_s| {
        emulator.advance_to(time_s);
        emulator.read(0x36, 0x02).err()
    });
    assert_eq!(errors, [None, Some(BusError::Nack), None, Some(BusError::Timeout), None]);
}

#[test]
fn the_max17040_dumps_as_a_real_one_does() {
    let pack = drivers::testing::pack(3.6225, 0.0, 35.058_593_75);
    let mut bench =
        bench::Bench::new(max1704x::Max1704x::new(40, drivers::testing::wiring(0x36, 0.01)), pack);
    let dump: Vec<_> = (0..16).map(|register| bench.read(0x36, register).unwrap()[0]).collect();
    assert_eq!(dump, *b"\xff\xff\xb5\x20\x23\x0f\x00\x00\x00\x02\xff\xff\x97\x00\xff\xff");
}

#[test]
fn bad_settings_name_their_key() {
    for (chip, yaml, error) in [
        ("max17040", "speed: 0", "speed: 0 is out of range"),
        ("max17040", "{mains_for: 0, outage_for: 0}", "outage_for: this and mains_for"),
        ("max17040", "faults: {nack: 5}", "faults.nack: 5 is out of range"),
        ("max17040", "faults: {hung: {from: 5s, until: 2s}}", "faults.hung.until: this must"),
        ("max17040", "recording: missing.csv", "missing.csv"),
        ("max17040", "{recording: a.csv, load_watts: 3}", "load_watts: a recording"),
    ] {
        let found = emulator_of(chip, "{}", yaml).err().unwrap().to_string();
        assert!(found.contains(error), "{yaml}: {found}");
    }
}
