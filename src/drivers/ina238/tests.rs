//! The INA228, INA237 and INA238 driver, against the emulator.

use std::time::Duration;

use super::*;
use crate::drivers::testing::*;
use crate::emulate::bench::{Bench, Words};
use crate::emulate::ina238::Ina238 as Emulated;

const CHIPS: [&str; 3] = ["ina228", "ina237", "ina238"];
const SHUNT: &str = "shunt_ohms: 0.01";

fn bench(chip: &str, current_a: f64) -> Bench<Emulated> {
    Bench::new(Emulated::new(chip, wiring(0x40, 0.01)), pack(48.0, current_a, 50.0))
}

#[test]
fn an_ina228_resolves_a_sixteenth_of_an_ina238s_step() {
    let reading = first_reading("ina228", SHUNT, &mut bench("ina228", -31.25e-6)).unwrap();
    assert_close(reading.current_a, -31.25e-6);
}

#[test]
fn a_range_that_another_program_sets_is_followed_and_no_old_result_is_rescaled() {
    for chip in CHIPS {
        let mut bench = bench(chip, -1.25);
        let mut driver = started(chip, SHUNT, &mut bench);
        bench.chip.write_word(0x40, 0x00, [0x00, 0x10]);
        assert_eq!(driver.read(&mut bench), Err(DriverError::LostSetUp));
        driver.set_up(&mut bench).unwrap();
        assert_close(driver.read(&mut bench).unwrap().current_a, -1.25);
        // 4.2 A makes 42 mV, and the low range ends at 40.96 mV.
        for current_a in [4.2, -4.2] {
            bench.pack.current_a = current_a;
            bench.wait(Duration::from_secs(1));
            let reading = driver.read(&mut bench).unwrap();
            assert_eq!((reading.current_a, reading.flags[0]), (None, ("current_clipped", true)));
        }
        assert_eq!(writes(&bench), []);
    }
}

#[test]
fn a_stopped_chip_is_started_and_its_old_results_are_not_used() {
    let mut bench = bench("ina238", 1.0);
    let mut driver = started("ina238", SHUNT, &mut bench);
    bench.chip.write_word(0x40, 0x01, [0x0B, 0x6A]);
    bench.pack.voltage_v = 40.0;
    assert_eq!(driver.read(&mut bench), Err(DriverError::LostSetUp));
    assert_eq!(driver.set_up(&mut ReadOnly(&mut bench)), Err(BusError::ReadOnly.into()));
    driver.set_up(&mut bench).unwrap();
    assert_close(driver.read(&mut bench).unwrap().voltage_v, 40.0);
    assert_eq!(writes(&bench), [(0x01, [0xBB, 0x6A])]);
}

#[test]
fn averages_and_conversion_time_make_the_datasheets_words() {
    for (yaml, word, period_us) in [
        ("averages: 128", 0xFB6C_u16, 128 * 3 * 1052),
        ("conversion_time: 4120us", 0xFFEA, 16 * (2 * 4120 + 1052)),
    ] {
        let mut bench = bench("ina228", 1.0);
        started("ina228", &format!("{{{SHUNT}, {yaml}}}"), &mut bench);
        assert_eq!(writes(&bench), [(0x01, word.to_be_bytes())]);
        assert_eq!(period(word), Duration::from_micros(period_us));
    }
}

#[test]
fn only_an_ina237_and_an_ina238_are_interchangeable() {
    for named in ["ina219", "ina226", "ina3221", "ina228", "ina237", "ina238"] {
        for fitted in CHIPS {
            let mut bench = bench(fitted, 1.0);
            let outcome = first_reading(named, SHUNT, &mut bench);
            let fits = named[..5] == fitted[..5] && named != "ina226";
            assert_eq!(outcome.is_ok(), fits, "{named} on {fitted}: {outcome:?}");
            assert_eq!(writes(&bench), []);
        }
    }
}
