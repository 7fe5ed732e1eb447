//! The MAX1704x driver, against captures and the emulator.

mod stuck_bytes;

use std::time::Duration;

use super::*;
use crate::bus::BusError;
use crate::drivers::testing::*;
use crate::emulate::bench::Transfer::{Read, Write};
use crate::emulate::bench::{Bench, Words};
use crate::emulate::chip::Chip;
use crate::emulate::max1704x::Max1704x as Emulated;

/// A dump of a real MAX17040, whose other registers read 0xFFFF.
const REAL_MAX17040: &[(u8, u16)] =
    &[(0x02, 0xB520), (0x04, 0x230F), (0x06, 0), (0x08, 0x0002), (0x0C, 0x9700)];
/// What a MAX17048 has besides, after a reset.
const MAX17048_EXTRAS: &[(u8, u16)] =
    &[(0x08, 0x0012), (0x0C, 0x971C), (0x14, 0x00FF), (0x16, 0), (0x1A, 0x0100)];

/// Chip, register, value and what it means, from captures, datasheets and other drivers' tests.
const VECTORS: &[(&str, u8, u16, &str)] = &[
    ("max17040", 0x02, 0xB520, "3.6225"),
    ("max17040", 0x02, 0xD190, "4.19125"),
    ("max17040", 0x02, 0xCD00, "4.1"),
    ("max17040", 0x04, 0x230F, "35.05859375"),
    ("max17040", 0x04, 0x56A2, "86.6328125"),
    ("max17040", 0x04, 0x5F80, "95.5"),
    ("max17040", 0x04, 0x6400, "100"),
    ("max17040", 0x04, 0xFF36, "invalid"),
    ("max17040", 0x08, 0x0002, "0x0002"),
    ("max17040", 0x0C, 0x9700, "0x9700"),
    ("max17040", 0x16, 0xFFFF, "absent"),
    ("max17040", 0x1A, 0xFFFF, "absent"),
    ("max17043", 0x02, 0xC340, "3.905"),
    ("max17043", 0x02, 0x878F, "2.71"),
    ("max17043", 0x02, 0xF530, "4.90375"),
    ("max17043", 0x02, 0xFFFF, "invalid"),
    ("max17043", 0x04, 0x40B3, "64.69921875"),
    ("max17043", 0x04, 0x3897, "56.58984375"),
    ("max17043", 0x04, 0xFFFF, "invalid"),
    ("max17043", 0x08, 0x0003, "0x0003"),
    ("max17043", 0x08, 0xFFFF, "invalid"),
    ("max17043", 0x0C, 0x971C, "4"),
    ("max17044", 0x02, 0x878F, "5.42"),
    ("max17048", 0x02, 0xA49F, "3.292421875"),
    ("max17048", 0x02, 0x8743, "2.705234375"),
    ("max17048", 0x04, 0x307E, "48.4921875"),
    ("max17048", 0x04, 0x2535, "37.20703125"),
    ("max17048", 0x08, 0x0012, "0x0012"),
    ("max17048", 0x16, 0x0145, "67.6"),
    ("max17048", 0x16, 0x0040, "13.312"),
    ("max17048", 0x16, 0xFFFA, "-1.248"),
    ("max17049", 0x02, 0xA49F, "6.58484375"),
    ("max17058", 0x02, 0xA49F, "3.292421875"),
    ("max17059", 0x02, 0xA49F, "6.58484375"),
];

fn read_with(chip: &str, words: &[(u8, u16)]) -> Result<Reading, DriverError> {
    let extras = if chip < "max17048" { &[] } else { MAX17048_EXTRAS };
    first_reading(chip, "{}", &mut FixedWords::of(&[REAL_MAX17040, extras, words]))
}

fn is_implausible(outcome: &Result<Reading, DriverError>) -> bool {
    matches!(outcome, Err(DriverError::Implausible(_)))
}

fn check_vector(chip: &str, register: u8, word: u16, expected: &str) {
    let outcome = read_with(chip, &[(register, word)]);
    match (register, expected, expected.parse::<f64>()) {
        (_, "invalid", _) => assert!(is_implausible(&outcome), "{outcome:?}"),
        (_, "absent", _) => {
            // Even when the settings name a chip that has the register.
            let reading =
                first_reading("max17048", "{}", &mut FixedWords::of(&[REAL_MAX17040])).unwrap();
            assert_eq!((reading.charge_rate_percent_per_hour, reading.flags), (None, vec![]));
        }
        // A faulty module's: it decodes, and is not believed.
        (0x02, "4.90375", Ok(volts)) => {
            assert_close(Some(Family::Max17043.cell_volts(word)), volts);
            assert!(is_implausible(&outcome));
        }
        (0x02, _, Ok(volts)) => assert_close(outcome.unwrap().voltage_v, volts),
        (0x04, _, Ok(percent)) => assert_close(outcome.unwrap().soc_percent, percent),
        (0x16, _, Ok(rate)) => assert_close(outcome.unwrap().charge_rate_percent_per_hour, rate),
        (0x0C, _, Ok(percent)) => assert_eq!(alert_level_percent(word), percent),
        (0x0C, "0x9700", _) => assert_eq!(outcome.unwrap().rcomp, Some(0x97)),
        (0x08, ..) => {
            let mut bus = FixedWords::of(&[&[(register, word)]]);
            let version = identify(&mut Registers::big_endian(&mut bus, 0x36)).unwrap();
            assert_eq!(format!("0x{version:04X}"), expected);
        }
        _ => panic!("no check for {chip} register 0x{register:02X}"),
    }
}

#[test]
fn known_bytes_decode_to_known_values() {
    for &(chip, register, word, expected) in VECTORS {
        check_vector(chip, register, word, expected);
    }
}

#[test]
fn no_reference_vector_is_left_out() {
    let rows = shared_vectors(|chip| Family::of(chip).is_some());
    assert!(rows.len() >= VECTORS.len());
    for (chip, register, word, expected) in &rows {
        assert!(VECTORS.contains(&(chip, *register, *word, expected)), "{chip} 0x{word:04X}");
    }
}

#[test]
fn a_little_over_100_percent_is_a_good_sample() {
    let reading = read_with("max17040", &[(0x02, 0xD400), (0x04, 0x6A00)]).unwrap();
    assert_eq!((reading.voltage_v, reading.soc_percent), (Some(4.24), Some(106.0)));
}

#[test]
fn a_deeply_discharged_cell_is_a_true_reading() {
    let reading = read_with("max17040", &[(0x02, 0x8200), (0x04, 0)]).unwrap();
    assert_eq!((reading.voltage_v, reading.soc_percent), (Some(2.6), Some(0.0)));
}

#[test]
fn an_impossible_register_value_is_rejected() {
    let cases: [&[(u8, u16)]; 6] = [
        &[(0x04, 0xBED7)],
        &[(0x04, 0x805F)],
        &[(0x02, 0x480D)],
        &[(0x02, 0xC3FF)],
        &[(0x02, 0xFFFF), (0x04, 0xFFFF)],
        &[(0x02, 0), (0x04, 0), (0x08, 0), (0x0C, 0), (0x21, 0)],
    ];
    for words in cases {
        assert!(is_implausible(&read_with("max17040", words)), "{words:04X?}");
    }
}

#[test]
fn a_chip_of_higher_resolution_than_the_one_named_is_still_read() {
    let reading = read_with("max17040", &[(0x08, 0x0012), (0x02, 0xC3FF)]).unwrap();
    assert_close(reading.voltage_v, 3.91875);
}

#[test]
fn an_m5_gauge_is_not_mistaken_for_a_flat_cell() {
    // Alert thresholds where VCELL would be, and 18.0 °C where VERSION would be.
    for dev_name_on_wire in [0x3140, 0x7C2A] {
        let words = [(0x02, 0x807F), (0x04, 0), (0x08, 0x0012), (0x21, dev_name_on_wire)];
        let error = read_with("max17048", &words).unwrap_err().to_string();
        assert!(error.contains("not a MAX1704x"), "{error}");
    }
}

fn bench(part: u8) -> Bench<Emulated> {
    let cells = if matches!(part, 41 | 44 | 49 | 59) { 2.0 } else { 1.0 };
    Bench::new(Emulated::new(part, wiring(0x36, 0.01)), pack(3.905 * cells, -0.416, 64.5))
}

/// The flags that are raised once the pack has moved to `cell_v` and `soc_percent`.
fn raised_at(
    driver: &mut dyn Driver,
    bench: &mut Bench<Emulated>,
    cell_v: f64,
    soc_percent: f64,
) -> Vec<&'static str> {
    bench.pack = pack(cell_v, -0.4, soc_percent);
    bench.wait(Duration::from_secs(1));
    let flags = driver.read(bench).unwrap().flags;
    flags.into_iter().filter(|flag| flag.1).map(|flag| flag.0).collect()
}

#[test]
fn every_chip_is_read_without_a_single_write() {
    for part in [40, 41, 43, 44, 48, 49, 58, 59] {
        let mut bench = bench(part);
        let mut driver = started(&format!("max170{part}"), "{}", &mut bench);
        let reading = driver.read(&mut bench).unwrap();
        assert_close(reading.voltage_v, bench.pack.voltage_v);
        assert_eq!((reading.soc_percent, reading.rcomp), (Some(64.5), Some(0x97)));
        let rate = matches!(part, 48 | 49).then_some(-20.8);
        assert_eq!(reading.charge_rate_percent_per_hour, rate);
        for step in 0..100 {
            let cell_v = bench.pack.voltage_v;
            raised_at(&mut *driver, &mut bench, cell_v, f64::from(step % 50));
        }
        assert_eq!(writes(&bench), [], "MAX170{part}");
    }
}

#[test]
fn a_steady_sample_is_two_transfers_and_every_thirtieth_has_one_more() {
    let mut bench = bench(40);
    let mut driver = started("max17040", "rcomp: 0x80", &mut bench);
    bench.transfers.clear();
    (0..30).for_each(|_| drop(driver.read(&mut bench).unwrap()));
    let sample = [Read(0x36, 0x02), Read(0x36, 0x04)];
    assert_eq!(
        bench.transfers,
        [&vec![sample.clone(); 29].concat()[..], &[Read(0x36, 0x0C)], &sample].concat()
    );
}

const TUNED: &str = "{rcomp: 0x80, alert_below_percent: 10, alert_below_cell_volts: 3.3}";

#[test]
fn start_up_identifies_then_changes_only_the_fields_asked_for() {
    let mut bench = bench(48);
    started("max17048", TUNED, &mut bench);
    let twice = |register| [Read(0x36, register), Read(0x36, register)];
    let verified = |register, bytes| [Write(0x36, register, bytes), Read(0x36, register)];
    let expected = [
        twice(0x21),
        twice(0x08),
        twice(0x0C),
        verified(0x0C, [0x80, 32 - 10]),
        twice(0x1A),
        twice(0x14),
    ];
    // The upper limit that is kept, 0xFF, could have been a stuck byte.
    let confirmation = vec![[Read(0x36, 0x02), Read(0x36, 0x14)]; 8].concat();
    assert_eq!(
        bench.transfers,
        [&expected.concat()[..], &confirmation, &verified(0x14, [165, 0xFF])].concat()
    );
    started("max17048", TUNED, &mut bench);
    assert_eq!(writes(&bench).len(), 2, "the second start-up finds nothing to change");
}

#[test]
fn a_fault_at_any_step_of_start_up_fails_it_and_the_next_one_finishes() {
    for step in 0..30 {
        let mut bench = bench(48);
        bench.failing = step..step + 1;
        let mut driver = from_yaml("max17048", TUNED).unwrap();
        assert_eq!(driver.set_up(&mut bench), Err(BusError::Nack.into()), "step {step}");
        driver.set_up(&mut bench).unwrap();
        let held = [0x0C, 0x14].map(|register| bench.chip.read_word(0x36, register).unwrap());
        assert_eq!(held, [[0x80, 22], [165, 0xFF]], "step {step}");
    }
}

#[test]
fn stuck_bytes_in_any_one_read_give_no_wrong_value_and_no_wrong_write() {
    let truth = first_reading("max17048", TUNED, &mut bench(48)).unwrap();
    for (read, stuck) in (0..36).flat_map(|read| STUCK.map(|stuck| (read, stuck))) {
        let mut bench = bench(48);
        let mut bus = Glitch { bus: &mut bench, reads_before: Some(read), stuck };
        if let Ok(reading) = first_reading("max17048", TUNED, &mut bus) {
            assert_eq!(reading, truth, "read {read}, {stuck:04X?}");
        }
        let right = [(0x0C, [0x80, 22]), (0x14, [165, 0xFF])];
        assert!(right.starts_with(&writes(&bench)), "read {read}, {stuck:04X?}");
    }
}

#[test]
fn rcomp_is_restored_after_a_reset_and_the_alert_level_is_kept() {
    let mut bench = bench(43);
    let mut driver = started("max17043", "rcomp: 0x5C00", &mut bench);
    bench.chip.power_on_reset();
    bench.wait(Duration::from_secs(1));
    assert_eq!((0..30).find_map(|_| driver.read(&mut bench).err()), Some(DriverError::LostSetUp));
    driver.set_up(&mut bench).unwrap();
    assert_eq!(writes(&bench), [(0x0C, [0x5C, 0x1C]); 2]);
}

#[test]
fn the_moment_after_a_reset_is_not_taken_for_an_empty_cell() {
    let mut bench = bench(40);
    let mut driver = started("max17040", "{}", &mut bench);
    driver.read(&mut bench).unwrap();
    bench.chip.power_on_reset();
    assert!(is_implausible(&driver.read(&mut bench)));
    bench.wait(Duration::from_millis(130));
    assert_eq!(driver.read(&mut bench).unwrap().soc_percent, Some(64.5));
}

#[test]
fn rcomp_follows_a_temperature_file_and_holds_when_it_fails() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut bench = bench(48);
    std::fs::write(&file, "20000\n").unwrap();
    let yaml = format!("rcomp_temperature_file: {}", file.path().display());
    let mut driver = started("max17048", &yaml, &mut bench);
    for (text, rcomp) in [("40000\n", 141), ("", 141), ("0\n", 251)] {
        std::fs::write(&file, text).unwrap();
        let last = (0..30).map(|_| driver.read(&mut bench).unwrap()).last().unwrap();
        assert_eq!(last.rcomp, Some(rcomp));
    }
    assert_eq!(writes(&bench), [(0x0C, [141, 0x1C]), (0x0C, [251, 0x1C])]);
}

#[test]
fn a_latched_alert_is_reported_only_while_its_cause_lasts() {
    for part in [43, 48, 58] {
        let mut bench = bench(part);
        let driver = &mut *started(&format!("max170{part}"), "{}", &mut bench);
        let raised = [5.0, 3.0, 2.0, 9.0].map(|soc| raised_at(driver, &mut bench, 3.5, soc));
        assert_eq!(raised, [vec![], vec!["soc_low"], vec!["soc_low"], vec![]], "MAX170{part}");
    }
}

#[test]
fn a_dip_between_samples_is_reported_once_and_the_alert_is_armed_again() {
    let mut bench = bench(48);
    let driver = &mut *started("max17048", TUNED, &mut bench);
    for _ in 0..2 {
        assert!(raised_at(driver, &mut bench, 3.6, 50.0).is_empty());
        assert_eq!(bench.chip.read_word(0x36, 0x0C), Some([0x80, 22]), "the pin is released");
        bench.pack.voltage_v = 3.2;
        bench.wait(Duration::from_secs(1));
        assert_eq!(raised_at(driver, &mut bench, 3.6, 50.0), ["voltage_low"]);
    }
}

#[test]
fn the_chips_charge_is_not_used_for_lifepo4() {
    for part in [40, 43, 48, 58] {
        let mut bench = bench(part);
        let driver =
            &mut *started(&format!("max170{part}"), "battery: {chemistry: lifepo4}", &mut bench);
        assert!(raised_at(driver, &mut bench, 3.3, 2.0).is_empty());
        let reading = driver.read(&mut bench).unwrap();
        assert_close(reading.voltage_v, 3.3);
        assert_eq!((reading.soc_percent, reading.charge_rate_percent_per_hour), (None, None));
    }
}

#[test]
fn a_read_only_bus_gives_the_chips_own_values() {
    let mut bench = bench(48);
    bench.chip.write_word(0x36, 0x1A, [0x04, 0x00]);
    let reading = first_reading("max17048", TUNED, &mut ReadOnly(&mut bench)).unwrap();
    assert_eq!((reading.soc_percent, reading.rcomp), (Some(64.5), Some(0x97)));
}

#[test]
fn a_sleeping_chip_is_refused() {
    let error = read_with("max17043", &[(0x0C, 0x979C)]).unwrap_err();
    assert!(error.to_string().contains("sleep"), "{error}");
}

#[test]
fn each_chip_gets_its_own_reset_command_once() {
    for (part, bytes) in [(40, [0x00, 0x54]), (43, [0x00, 0x54]), (48, [0x54, 0]), (58, [0x54, 0])]
    {
        let mut bench = bench(part);
        maintenance::write_rcomp(&mut bench, 0x36, 0x42).unwrap();
        assert_eq!(maintenance::read_rcomp(&mut bench, 0x36), Ok(0x42));
        maintenance::reset(&mut bench, 0x36, Family::of(&format!("max170{part}")).unwrap().0)
            .unwrap();
        assert_eq!(writes(&bench)[1..], [(0xFE, bytes)]);
        assert_eq!(maintenance::read_rcomp(&mut bench, 0x36), Ok(0x97));
    }
}

#[test]
fn a_max17040_never_gets_the_command_that_corrupts_it() {
    let mut bench = bench(40);
    assert!(maintenance::reset(&mut bench, 0x36, Family::Max17048).is_err());
    assert_eq!(writes(&bench), []);
}

#[test]
fn quick_start_is_one_write() {
    let mut bench = bench(40);
    maintenance::quick_start(&mut bench, 0x36).unwrap();
    assert_eq!(writes(&bench), [(0x06, [0x40, 0x00])]);
}

#[test]
fn settings_that_the_chip_cannot_follow_are_refused() {
    for (chip, yaml, reason) in [
        ("max17040", "alert_below_percent: 5", "no alerts"),
        ("max17043", "alert_below_percent: 33", "1 to 32"),
        ("max17058", "alert_below_cell_volts: 3.3", "only a MAX17048/49"),
        ("max17048", "{alert_below_cell_volts: 4, alert_above_cell_volts: 3}", "higher than"),
        ("max17043", "{alert_below_percent: 9, battery: {chemistry: lifepo4}}", "LiFePO4"),
        ("max17043", "rcomp: 0x971C", "write 0x97"),
    ] {
        assert_settings_refused(chip, yaml, reason);
    }
}

#[test]
fn registers_are_decoded_for_the_dump() {
    for (family, address, word, words) in [
        (Family::Max17043, 0x02, 0x878F, "5.4200 V"),
        (Family::Max17040, 0x04, 0x5F80, "95.50 %"),
        (Family::Max17043, 0x0C, 0x973C, "RCOMP 0x97, alert below 4 %, flags: ALRT"),
        (Family::Max17048, 0x14, 0x00FF, "alert outside 0.00 to 5.10 V a cell"),
        (Family::Max17048, 0x18, 0x960C, "resets below 3.00 V, ID 0x0C"),
        (Family::Max17048, 0x1A, 0x1100, "RI HD"),
    ] {
        assert_eq!(in_words(family.named_registers(), address, word), words);
    }
}

fn max17043_at(address: u8, cell_v: f64, soc_percent: f64) -> Result<Reading, DriverError> {
    let mut bench =
        Bench::new(Emulated::new(43, wiring(address, 0.01)), pack(cell_v, 0.0, soc_percent));
    first_reading("max17043", &format!("address: {address}"), &mut bench)
}

#[test]
fn an_impossible_value_names_the_missing_battery_or_the_clone() {
    for (address, cell_v, soc_percent, cause) in [
        (0x36, 0.0, 0.0, "is the battery missing"),
        (0x36, 0.4, 60.0, "is the battery missing"),
        (0x32, 3.9, 164.0, "a chip at 0x32 is a clone"),
        (0x36, 4.9, 190.84, "faulty or a clone"),
        (0x32, 3.9, 255.21, "power and contacts"),
    ] {
        let error = max17043_at(address, cell_v, soc_percent).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_clone_that_shows_a_nearly_empty_cell_as_full_gives_only_its_voltage() {
    let low = max17043_at(0x32, 3.5, 108.0).unwrap();
    assert_eq!((low.voltage_v, low.soc_percent), (Some(3.5), None));
    assert_eq!(max17043_at(0x32, 4.2, 106.0).unwrap().soc_percent, Some(106.0));
}
