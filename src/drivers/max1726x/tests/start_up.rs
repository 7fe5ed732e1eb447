use super::*;
use crate::drivers::testing::assert_settings_refused;

const WAKE: [(u16, u16); 3] = [(0x60, 0x0090), (0xBA, 0x0000), (0x60, 0x0000)];
const FINISH: [(u16, u16); 2] = [(0xBA, 0x870C), (0x00, 0x8080)];

/// The writes between leaving hibernation and returning to it.
fn steps(name: &str, yaml: &str) -> Vec<(u16, u16)> {
    let mut bench = chip(name);
    from_yaml(name, yaml).unwrap().set_up(&mut bench).unwrap();
    let writes = bench.take_writes();
    writes.strip_prefix(&WAKE).unwrap().strip_suffix(&FINISH).unwrap().to_vec()
}

#[test]
fn ez_writes_capacity_termination_empty_voltage_and_model() {
    let yaml = "{shunt_ohms: 0.01, charge_termination_ma: 250,
                 battery: {capacity_mah: 2600, empty_cell_volts: 3.3}}";
    let expected = [(0x18, 0x1450), (0x1E, 0x0640), (0x3A, 0xA561), (0xDB, 0x8000)];
    assert_eq!(steps("max17260", yaml), expected);
}

#[test]
fn ez_scales_by_the_sense_resistor() {
    // 247.33 mAh, and a tenth of it an hour, at 30 mΩ.
    let yaml = "battery: {capacity_mah: 247.33, empty_cell_volts: 3.0}";
    assert_eq!(steps("max17262h", yaml)[..3], [(0x18, 0x05CC), (0x1E, 475), (0x3A, 0x965A)]);
}

#[test]
fn the_cells_and_the_thermistor_choose_the_model() {
    for (extra, model_cfg) in [
        ("battery: {capacity_mah: 3000, full_cell_volts: 4.35}", 0x8400),
        ("battery: {capacity_mah: 3000, chemistry: lifepo4}", 0x8060),
        ("battery: {capacity_mah: 3000}, ez_model: nca", 0x8020),
    ] {
        assert_eq!(steps("max17262", &format!("{{{extra}}}"))[3..], [(0xDB, model_cfg)]);
    }
    let yaml = "{battery: {capacity_mah: 3000}, thermistor: 100k}";
    assert_eq!(steps("max17262", yaml)[3..], [(0xDB, 0xA000), (0x1D, 0xA210)]);
}

#[test]
fn the_thermistor_setting_overrides_a_short_ini_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = std::fs::read_to_string("tests/samples/max1726x-short.ini").unwrap();
    std::fs::write(&file, text.replace("modelcfg=0x8000", "modelcfg=0xA000")).unwrap();
    for (setting, model_cfg) in [("", 0xA000), ("thermistor: 10k,", 0x8000)] {
        let yaml = format!("{{{setting} ini_file: {:?}}}", file.path());
        assert!(steps("max17262", &yaml).contains(&(0xDB, model_cfg)), "{setting}");
    }
}

#[test]
fn the_max17055_also_takes_its_accumulators() {
    // 6000 / 32 = 187, and 187 * 44138 / 6000 = 1375.
    assert_eq!(steps("max17055", EZ)[3..], [(0x45, 187), (0x46, 1375), (0xDB, 0x8000)]);
    let high = "{shunt_ohms: 0.01, battery: {capacity_mah: 3000, full_cell_volts: 4.4}}";
    assert_eq!(steps("max17055", high)[3..], [(0x45, 187), (0x46, 1595), (0xDB, 0x8400)]);
}

#[test]
fn the_short_ini_writes_its_own_parameters_after_the_refresh() {
    let before = [(0x18, 0x1450), (0x1E, 0x0333), (0x3A, 0xA561), (0x13, 0x5005), (0xDB, 0x8000)];
    let after = [(0x38, 0x004D), (0x39, 0x223E), (0x12, 0x1150), (0x22, 0x2012)];
    assert_eq!(steps("max17260", SHORT_INI), [&before[..], &after].concat());
}

#[test]
fn the_long_ini_unlocks_writes_locks_and_loads() {
    let mut expected = vec![(0x62, 0x0059), (0x63, 0x00C4)];
    expected.extend((0x80..=0x9F).zip(0xA010..));
    expected.extend([(0xAF, 0x0100), (0x62, 0), (0x63, 0)]);
    expected.extend([(0x05, 0), (0x18, 0x06AE), (0x10, 0x06AE)]);
    expected.extend([(0x45, 0x0357), (0x46, 0x0C80), (0x23, 0x06AE)]);
    // 60 % of 1710.
    expected.extend([(0x0F, 1026), (0x1F, 1026)]);
    expected.extend([(0x1E, 0x0100), (0x3A, 0x965A), (0x38, 0x0068), (0x39, 0x233E)]);
    expected.extend([(0x12, 0x1150), (0x22, 0x0014), (0x32, 0x1300), (0x42, 0x0C00)]);
    expected.extend([(0x13, 0x5F05), (0xBB, 0x3678)]);
    // Every 10 ms of the 175.8 that the load takes.
    expected.extend([(0x0A, 0), (0x0B, 0)].repeat(18));
    expected.extend([(0x32, 0x1300), (0x42, 0x0C00), (0x17, 0)]);
    assert_eq!(steps("max17260", LONG_INI), expected);
}

#[test]
fn a_chip_that_is_set_up_is_not_written_to() {
    for yaml in [EZ, SHORT_INI, LONG_INI] {
        let (old, mut bench) = running(yaml);
        let mut new = driver(yaml);
        new.restore_state(old.saved_state().unwrap());
        assert_near(start(&mut *new, &mut read_only(&mut bench)).soc_percent, 60.0, 0.01);
    }
}

#[test]
fn changed_settings_reach_a_chip_that_kept_its_power() {
    let (_, mut bench) = running(EZ);
    let reading = start(&mut *driver(&EZ.replace("3000", "2000")), &mut bench);
    assert_near(reading.full_capacity_mah, 2000.0, 0.01);
}

#[test]
fn another_ini_file_is_loaded_even_when_its_capacity_is_the_same() {
    let (old, mut bench) = running(LONG_INI);
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = std::fs::read_to_string("tests/samples/max1726x-long.ini").unwrap();
    // As Notepad saves it: UTF-16 with a byte-order mark, and CR LF.
    let text = format!("\u{FEFF}{}", text.replace("0xa010", "0xb010").replace('\n', "\r\n"));
    std::fs::write(&file, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
        .unwrap();
    let mut new = driver(&format!("{{shunt_ohms: 0.01, ini_file: {:?}}}", file.path()));
    new.restore_state(old.saved_state().unwrap());
    new.set_up(&mut bench).unwrap();
    assert!(bench.take_writes().contains(&(0x80, 0xB010)));
    new.set_up(&mut bench).unwrap();
    assert_eq!(bench.take_writes(), []);
}

#[test]
fn a_boards_own_hibernation_setting_is_kept() {
    let mut bench = chip("max17260");
    bench.wait_s(1);
    bench.poke(0xBA, 0x8909);
    start(&mut *driver(EZ), &mut bench);
    assert_eq!(bench.peek(0xBA), 0x8909);
}

#[test]
fn every_wait_has_a_time_limit() {
    for (yaml, register, stuck, task) in [
        (EZ, 0x3D, 0x0001, "become ready"),
        (EZ, 0xDB, 0x8000, "refresh its model"),
        (LONG_INI, 0xBB, 0x3678, "load the model table"),
        (LONG_INI, 0x85, 0x1234, "take the model table"),
        (LONG_INI, 0x85, 0xA015, "lock the model table"),
        (LONG_INI, 0x23, 0x1234, "take the pack's capacity"),
        (EZ, 0x18, 0x1234, "reads 0x1234 after 0x1770"),
    ] {
        let mut bench = chip("max17260");
        let error = driver(yaml).set_up(&mut overriding(&mut bench, register, stuck)).unwrap_err();
        assert!(error.to_string().contains(task), "{error}");
        assert!(bench.time_s < 7.0, "{task}");
        assert_eq!([0x62, 0xBA, 0x00].map(|at| bench.peek(at)), [0, 0x870C, 0x8082], "{task}");
    }
}

#[test]
fn another_chip_is_named_and_left_alone() {
    let mut bench = chip("max17055");
    let error = driver(EZ).set_up(&mut bench).unwrap_err().to_string();
    assert!(error.contains("driver: max17055"), "{error}");
    assert_eq!(bench.take_writes(), []);
}

#[test]
fn settings_that_cannot_work_are_refused_with_the_cause() {
    for (name, yaml, cause) in [
        ("max17260", "battery: {capacity_mah: 3000}", "shunt_ohms: this setting is required"),
        ("max17260", "shunt_ohms: 10", "shunt_ohms"),
        ("max17262", "shunt_ohms: 0.007", "inside this chip"),
        ("max17262", "battery: {capacity_mah: 40000}", "counts 16 to 28672 mAh"),
        ("max17262", "battery: {cells_in_series: 2}", "measures one cell"),
        ("max17262", "thermistor: 10k", "only set up when"),
        ("max17262", "ini_file: nowhere.ini", "ini_file: nowhere.ini"),
        ("max17262", "{charge_termination_ma: 0, battery: {capacity_mah: 900}}", "above 0"),
        ("max17261", "shunt_ohms: 0.01", "cells_in_series: this setting is required"),
        ("max17260", &LONG_INI.replace("ini_file", "thermistor: 100k, ini_file"), "long INI"),
        ("max17055", SHORT_INI, "EZ mode only"),
    ] {
        assert_settings_refused(name, yaml, cause);
    }
}

#[test]
fn an_ini_files_misc_cfg_is_written_without_a_quick_start_and_keeps_what_was_learned() {
    for (yaml, sample) in [(SHORT_INI, "short"), (LONG_INI, "long")] {
        let (mut old, mut bench) = running(yaml);
        bench.poke(0x17, 0x0123);
        old.read(&mut bench).unwrap();
        let text = std::fs::read_to_string(format!("tests/samples/max1726x-{sample}.ini")).unwrap();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("MiscCfg=0x3C10\n{text}")).unwrap();
        let mut new = driver(&format!("{{shunt_ohms: 0.01, ini_file: {:?}}}", file.path()));
        new.restore_state(old.saved_state().unwrap());
        new.set_up(&mut bench).unwrap();
        let writes = bench.take_writes();
        assert!(
            writes.contains(&(0x2B, 0x3810)) && writes.contains(&(0x17, 0x0123)),
            "{writes:04X?}"
        );
    }
}
