//! The INA2xx driver, against the datasheets and the emulator.

use std::time::Duration;

use super::*;
use crate::drivers::testing::*;
use crate::emulate::bench::Transfer::{Read, Write};
use crate::emulate::bench::{Bench, Words};
use crate::emulate::chip::Chip;
use crate::emulate::ina2xx::{Ina2xx as Emulated, Part as EmulatedPart};

const CHIPS: [&str; 2] = ["ina219", "ina226"];
const SHUNT_10_MOHM: &str = "shunt_ohms: 0.01";
const AVERAGED: &str = "{shunt_ohms: 0.01, averages: 16}";
const FRESH_INA226: &[(u8, u16)] =
    &[(0, 0x4127), (1, 0), (2, 0x1880), (5, 0), (6, 0), (0xFE, 0x5449), (0xFF, 0x2260)];
const FRESH_INA219: &[(u8, u16)] = &[(0, 0x399F), (1, 0), (2, 0x400A), (5, 0)];

/// Chip, register, value and what it means, from the datasheets and from real boards.
const VECTORS: &[(&str, u8, u16, &str)] = &[
    ("ina226", 0x01, 0x1F40, "20"),
    ("ina226", 0x01, 0x8300, "-80"),
    ("ina226", 0x02, 0x2570, "11.98"),
    ("ina226", 0x02, 0x1880, "7.84"),
    ("ina226", 0x03, 0x12B8, "119.8"),
    ("ina226", 0x04, 0x2710, "10"),
    ("ina226", 0x05, 0x0A00, "1"),
    ("ina226", 0x05, 0x0D55, "0.3000293"),
    ("ina226", 0xFE, 0x5449, "0x5449"),
    ("ina226", 0xFF, 0x2260, "0x2260"),
    ("ina219", 0x01, 0x07D0, "20"),
    ("ina219", 0x01, 0x7D00, "320"),
    ("ina219", 0x01, 0x8300, "-320"),
    ("ina219", 0x01, 0xF060, "-40"),
    ("ina219", 0x01, 0xFFFF, "-0.01"),
    ("ina219", 0x01, 0xFD87, "-6.33"),
    ("ina219", 0x02, 0x5D98, "11.98"),
    ("ina219", 0x02, 0x400A, "8.196"),
    ("ina219", 0x03, 0x1766, "119.8"),
    ("ina219", 0x04, 0x2710, "10"),
];

fn read_with(chip: &str, words: &[(u8, u16)]) -> Result<Reading, DriverError> {
    let fresh = if chip == "ina226" { FRESH_INA226 } else { FRESH_INA219 };
    first_reading(chip, SHUNT_10_MOHM, &mut FixedWords::of(&[fresh, words]))
}

fn bench(chip: &str, shunt_ohms: f64, voltage_v: f64, current_a: f64) -> Bench<Emulated> {
    let part = if chip == "ina226" { EmulatedPart::Ina226 } else { EmulatedPart::Ina219 };
    Bench::new(Emulated::new(part, wiring(0x40, shunt_ohms)), pack(voltage_v, current_a, 50.0))
}

fn two_cells(chip: &str) -> Bench<Emulated> {
    bench(chip, 0.01, 7.8, -1.25)
}

/// Both datasheets work through 10 A at 11.98 V in 2 mΩ, with a current step of 1 mA.
fn check_worked_example(chip: &str, register: u8, word: u16, expected: f64) {
    let mut bench = bench(chip, 0.002, 11.98, 10.0);
    let reading = first_reading(chip, "shunt_ohms: 0.002", &mut bench).unwrap();
    let volts = if register == 0x03 { reading.voltage_v.unwrap() } else { 1.0 };
    assert_close(reading.current_a.map(|amps| amps * volts), expected);
    let calibration: u16 = if chip == "ina226" { 2560 } else { 20480 };
    assert_close(Some(chip.parse::<Part>().unwrap().current_step_a(calibration, 0.002)), 0.001);
    bench.chip.write_word(0x40, 0x05, calibration.to_be_bytes());
    assert_eq!(bench.chip.read_word(0x40, register), Some(word.to_be_bytes()));
}

#[test]
fn known_bytes_decode_to_known_values() {
    for &(chip, register, word, expected) in VECTORS {
        let part = chip.parse::<Part>().unwrap();
        let reading = read_with(chip, &[(register, word)]).unwrap();
        match (register, expected.parse::<f64>()) {
            (0x01, Ok(mv)) => {
                assert_close(Some(part.shunt_volts(word) * 1e3), mv);
                // The end of the range decodes, but is no measure of the current.
                assert_eq!(reading.current_a.is_none(), mv.abs() == 320.0);
                assert_close(reading.current_a.or(Some(mv / 10.0)), mv / 10.0);
            }
            (0x02, Ok(volts)) => assert_close(reading.voltage_v, volts),
            (0x03 | 0x04, Ok(value)) => check_worked_example(chip, register, word, value),
            (0x05, Ok(ma)) => {
                let shunt_ohms = if word == 0x0D55 { 0.005 } else { 0.002 };
                assert_close(Some(part.current_step_a(word, shunt_ohms) * 1e3), ma);
            }
            _ => {
                let found = |word| {
                    let bus = &mut FixedWords::of(&[FRESH_INA226, &[(register, word)]]);
                    probe::probe(bus, 0x40).unwrap()
                };
                assert_eq!(found(word).unwrap().advice, "");
                assert_ne!(found(word ^ 0x10), found(word), "an ID is checked");
            }
        }
    }
}

#[test]
fn no_reference_vector_is_left_out() {
    let rows = shared_vectors(|chip| CHIPS.contains(&chip));
    assert!(rows.len() >= VECTORS.len());
    for (chip, register, word, expected) in &rows {
        assert!(VECTORS.contains(&(chip, *register, *word, expected)), "{chip} 0x{word:04X}");
    }
}

#[test]
fn reverse_current_keeps_its_sign_and_a_setting_reverses_the_shunt() {
    for chip in CHIPS {
        for (positive, expected_a) in [("charging", -1.25), ("discharging", 1.25)] {
            let yaml = format!("{{{SHUNT_10_MOHM}, positive_current: {positive}}}");
            let reading = first_reading(chip, &yaml, &mut two_cells(chip)).unwrap();
            assert_close(reading.current_a, expected_a);
        }
    }
}

#[test]
fn an_impossible_bus_voltage_is_rejected() {
    for (chip, word) in [
        ("ina226", 0xFFFF),
        ("ina226", 0x8000),
        ("ina226", 0x7100),
        ("ina226", 0),
        ("ina219", 0xFFFF),
        ("ina219", 0x40FF),
        ("ina219", 0xD002),
        ("ina219", 0x0002),
    ] {
        let outcome = read_with(chip, &[(0x02, word)]);
        assert!(matches!(outcome, Err(DriverError::Implausible(_))), "{chip} 0x{word:04X}");
    }
}

#[test]
fn a_clipped_current_is_flagged_and_withheld_but_the_voltage_stays() {
    for (chip, current_a) in [("ina226", 0.9), ("ina226", -0.9), ("ina219", 3.3), ("ina219", -3.3)]
    {
        let reading = first_reading(chip, "shunt_ohms: 0.1", &mut bench(chip, 0.1, 7.8, current_a));
        let reading = reading.unwrap();
        assert_eq!((reading.voltage_v, reading.current_a), (Some(7.8), None));
        assert_eq!(reading.flags, [("current_clipped", true), ("overflow", false)]);
    }
}

#[test]
fn an_overflow_is_flagged_but_spoils_no_current() {
    for (chip, word) in [("ina226", (0x06, 0x0004)), ("ina219", (0x02, 0x400B))] {
        let reading = read_with(chip, &[word]).unwrap();
        assert_eq!((reading.current_a, reading.flags[1]), (Some(0.0), ("overflow", true)));
    }
}

#[test]
fn averages_and_conversion_time_make_the_datasheets_words() {
    for (chip, yaml, word, period_us) in [
        ("ina226", "averages: 1", 0x4127, 2200),
        ("ina226", "averages: 16, conversion_time: 1.1ms", 0x4527, 35_200),
        ("ina226", "averages: 1024, conversion_time: 8244us", 0x4FFF, 16_883_712),
        ("ina219", "averages: 1", 0x399F, 1064),
        ("ina219", "averages: 1, conversion_time: 84us", 0x3807, 168),
        ("ina219", "averages: 128", 0x3FFF, 136_192),
    ] {
        let mut bench = two_cells(chip);
        started(chip, &format!("{{{SHUNT_10_MOHM}, {yaml}}}"), &mut bench);
        assert_eq!(bench.chip.read_word(0x40, 0x00), Some(u16::to_be_bytes(word)), "{chip} {yaml}");
        assert_eq!(chip.parse::<Part>().unwrap().period(word), Duration::from_micros(period_us));
    }
}

#[test]
fn settings_that_the_chip_cannot_follow_are_refused() {
    for (chip, yaml, reason) in [
        ("ina226", "{}", "shunt_ohms: this setting is required"),
        ("ina226", "shunt_ohms: 5", "out of range"),
        ("ina226", "{shunt_ohms: 0.1, averages: 8}", "use one of: 1, 4, 16"),
        ("ina226", "{shunt_ohms: 0.1, conversion_time: 1ms}", "588us, 1100us"),
        ("ina219", "{shunt_ohms: 0.1, conversion_time: 84us}", "averages: 1"),
    ] {
        assert_settings_refused(chip, yaml, reason);
    }
}

#[test]
fn start_up_identifies_then_writes_and_reads_back() {
    let read = |register| Read(0x40, register);
    let ina226 = vec![
        read(0x00),
        read(0x00),
        read(0xFE),
        read(0xFF),
        Write(0x40, 0x00, [0x45, 0x27]),
        read(0x00),
        read(0x06),
    ];
    let ina219 = vec![read(0x00), read(0x00), Write(0x40, 0x00, [0x3E, 0x67]), read(0x00)];
    for (chip, expected) in [("ina226", ina226), ("ina219", ina219)] {
        let mut bench = two_cells(chip);
        started(chip, AVERAGED, &mut bench);
        assert_eq!(bench.transfers, expected);
        started(chip, AVERAGED, &mut bench);
        assert_eq!(writes(&bench).len(), 1, "the second start-up finds nothing to change");
    }
}

#[test]
fn by_default_nothing_is_written_and_another_programs_set_up_is_kept() {
    for (chip, their_config) in [("ina226", [0x47, 0x27]), ("ina219", [0x0E, 0xEF])] {
        let mut bench = two_cells(chip);
        let mut driver = started(chip, SHUNT_10_MOHM, &mut bench);
        bench.chip.write_word(0x40, 0x00, their_config);
        bench.chip.write_word(0x40, 0x05, 26868_u16.to_be_bytes());
        bench.wait(Duration::from_secs(1));
        (0..70).for_each(|_| assert_close(driver.read(&mut bench).unwrap().current_a, -1.25));
        driver.set_up(&mut bench).unwrap();
        assert_eq!(writes(&bench), []);
    }
}

#[test]
fn a_fault_at_any_step_of_start_up_fails_it_and_the_next_one_finishes() {
    for (chip, steps, word) in [("ina226", 7, [0x45, 0x27]), ("ina219", 4, [0x3E, 0x67])] {
        for step in 0..steps {
            let mut bench = two_cells(chip);
            bench.failing = step..step + 1;
            let mut driver = from_yaml(chip, AVERAGED).unwrap();
            assert_eq!(driver.set_up(&mut bench), Err(BusError::Nack.into()), "{chip} {step}");
            driver.set_up(&mut bench).unwrap();
            assert_eq!(bench.chip.read_word(0x40, 0x00), Some(word));
        }
    }
}

#[test]
fn stuck_bytes_in_any_one_read_give_no_wrong_value() {
    for chip in CHIPS {
        let expected = first_reading(chip, SHUNT_10_MOHM, &mut two_cells(chip)).unwrap();
        for (read, stuck) in (0..12).flat_map(|read| STUCK.map(|stuck| (read, stuck))) {
            let mut bus = Glitch { bus: &mut two_cells(chip), reads_before: Some(read), stuck };
            if let Ok(reading) = first_reading(chip, SHUNT_10_MOHM, &mut bus) {
                assert_eq!(reading, expected, "{chip}, read {read}, {stuck:04X?}");
            }
        }
    }
}

#[test]
fn the_other_part_is_refused_before_any_write() {
    for (named, fitted) in [("ina219", "ina226"), ("ina226", "ina219")] {
        let mut bench = two_cells(fitted);
        let error = first_reading(named, SHUNT_10_MOHM, &mut bench).unwrap_err().to_string();
        assert!(error.contains(&format!("not an {}", named.to_uppercase())), "{error}");
        assert_eq!(writes(&bench), []);
    }
}

#[test]
fn a_steady_sample_is_two_transfers_and_every_thirtieth_checks_the_set_up() {
    let mut bench = two_cells("ina226");
    let mut driver = started("ina226", SHUNT_10_MOHM, &mut bench);
    bench.transfers.clear();
    (0..30).for_each(|_| drop(driver.read(&mut bench).unwrap()));
    let sample = [Read(0x40, 0x02), Read(0x40, 0x01)];
    let check = [Read(0x40, 0x00), Read(0x40, 0x06)];
    assert_eq!(bench.transfers, [&vec![sample.clone(); 29].concat()[..], &check, &sample].concat());
}

#[test]
fn a_loss_of_power_spoils_no_reading_and_is_noticed() {
    for chip in CHIPS {
        let mut bench = two_cells(chip);
        let mut driver = started(chip, AVERAGED, &mut bench);
        bench.chip.power_on_reset();
        bench.wait(Duration::from_millis(5));
        (0..29).for_each(|_| assert_close(driver.read(&mut bench).unwrap().current_a, -1.25));
        assert_eq!(driver.read(&mut bench), Err(DriverError::LostSetUp));
    }
}

#[test]
fn a_stopped_chip_is_started_and_its_old_results_are_not_used() {
    // Also when the first try gets no further than starting it.
    for failing in [0..0, 5..6] {
        let mut bench = two_cells("ina226");
        bench.chip.write_word(0x40, 0x00, [0x41, 0x20]);
        bench.pack.voltage_v = 7.0;
        let on_a_read_only_bus = first_reading("ina226", SHUNT_10_MOHM, &mut ReadOnly(&mut bench));
        assert_eq!(on_a_read_only_bus, Err(BusError::ReadOnly.into()));
        (bench.transfers, bench.failing) = (Vec::new(), failing);
        let mut driver = from_yaml("ina226", SHUNT_10_MOHM).unwrap();
        driver.set_up(&mut bench).or_else(|_| driver.set_up(&mut bench)).unwrap();
        assert_eq!(driver.read(&mut bench).unwrap().voltage_v, Some(7.0));
    }
}

#[test]
fn a_read_only_bus_reads_a_running_chip_within_the_range_that_it_has() {
    let mut bench = bench("ina219", 0.1, 7.8, 0.3);
    bench.chip.write_word(0x40, 0x00, [0x21, 0x9F]);
    let mut driver = started("ina219", "shunt_ohms: 0.1", &mut ReadOnly(&mut bench));
    assert_close(driver.read(&mut ReadOnly(&mut bench)).unwrap().current_a, 0.3);
    bench.pack.current_a = 0.5;
    bench.wait(Duration::from_secs(1));
    assert_eq!(driver.read(&mut ReadOnly(&mut bench)).unwrap().current_a, None);
}

#[test]
fn registers_are_decoded_for_the_dump() {
    for (part, address, word, words) in [
        (Part::Ina226, 0x00, 0x4527, "continuous, 35.2ms a result, shunt range 82 mV"),
        (Part::Ina226, 0x01, 0x1F40, "20.0000 mV, 10.0000 A"),
        (Part::Ina226, 0x03, 0x12B8, "119800 current steps x 1 V"),
        (Part::Ina226, 0x05, 0x0A00, "a current step is 1.0000 mA"),
        (Part::Ina219, 0x02, 0x400A, "8.196 V, flags: CNVR"),
        (Part::Ina219, 0x03, 0x1766, "119800 current steps x 1 V"),
    ] {
        assert_eq!(in_words(part.named_registers(), address, word), words);
    }
}

#[test]
fn a_chip_that_is_sold_as_an_ina226_is_found_and_read_whatever_its_ids() {
    for (maker, die) in [(0x190F, 0), (0, 0), (0xFFFF, 0xFFFF), (0x5449, 0), (0x1234, 0x2260)] {
        let bus = &mut FixedWords::of(&[FRESH_INA226, &[(1, 0x1F40), (0xFE, maker), (0xFF, die)]]);
        let reading = first_reading("ina226", SHUNT_10_MOHM, &mut ReadOnly(bus)).unwrap();
        assert_eq!((reading.voltage_v, reading.current_a), (Some(7.84), Some(2.0)));
        let finding = probe::probe(bus, 0x40).unwrap().unwrap();
        assert!(finding.driver == Some("ina226") && finding.advice.contains("not TI's"));
    }
}

#[test]
fn a_chip_with_other_scales_is_not_taken_for_an_ina226() {
    let no_ids: &[_] = &[(0xFE, 0), (0xFF, 0)];
    for (what, words) in [
        ("an INA260", &[(0, 0x6127), (0xFE, 0x5449), (0xFF, 0x2270)][..]),
        ("an INA3221 with one channel on", &[(0xFE, 0x5449), (0xFF, 0x3220)]),
        ("an INA236", &[(0x3E, 0x5449)]),
        ("an ADS1115", &[(2, 0x8000)]),
        ("an unknown chip that we would have to start", &[(0, 0x4120)]),
        ("a chip with no registers", &[(2, 0x4127), (5, 0x4127), (0xFE, 0x4127), (0xFF, 0x4127)]),
    ] {
        let bus = &mut FixedWords::of(&[FRESH_INA226, no_ids, words]);
        let before = bus.0.clone();
        let error = first_reading("ina226", AVERAGED, bus).unwrap_err().to_string();
        assert!(error.contains("not an INA226") && bus.0 == before, "{what}: {error}");
    }
}

fn ina3221(channel: u8) -> Bench<Emulated> {
    let chip = Emulated::new(EmulatedPart::Ina3221(channel), wiring(0x40, 0.01));
    Bench::new(chip, pack(7.8, -1.2, 50.0))
}

#[test]
fn an_ina3221_reads_the_channel_that_is_named() {
    for (wired, named) in (1..=3).flat_map(|wired| (1..=3).map(move |named| (wired, named))) {
        let yaml = format!("{{{SHUNT_10_MOHM}, channel: {named}}}");
        match first_reading("ina3221", &yaml, &mut ina3221(wired)) {
            Ok(reading) if wired == named => assert_close(reading.current_a, -1.2),
            outcome => assert!(wired != named && outcome.unwrap_err().to_string().contains("0 V")),
        }
    }
}

#[test]
fn an_ina3221s_channel_that_is_off_is_turned_on_alone_and_its_average_is_waited_for() {
    let mut bench = ina3221(2);
    bench.chip.write_word(0x40, 0x00, [0x15, 0x27]);
    assert_eq!(probe::probe(&mut bench, 0x40).unwrap().unwrap().driver, Some("ina3221"));
    bench.pack.voltage_v = 7.0;
    let reading = first_reading("ina3221", "{shunt_ohms: 0.01, channel: 2}", &mut bench).unwrap();
    assert_eq!((reading.voltage_v, writes(&bench)), (Some(7.0), vec![(0x00, [0x35, 0x27])]));
}

#[test]
fn averaging_keeps_the_top_bits_of_an_ina260_and_an_ina3221() {
    let chip = Emulated::new(EmulatedPart::Ina260, wiring(0x40, 0.002));
    let mut ina260 = Bench::new(chip, pack(7.8, -1.2, 50.0));
    started("ina260", "averages: 16", &mut ina260);
    assert_eq!(writes(&ina260), [(0x00, [0x65, 0x27])]);
    let mut ina3221 = ina3221(1);
    started("ina3221", AVERAGED, &mut ina3221);
    assert_eq!(writes(&ina3221), [(0x00, [0x75, 0x27])]);
}
