//! Reading the boards, with each fault that they are known to have.

use super::*;
use crate::model::reading::State;

#[test]
fn each_board_reports_its_emulated_pack_and_its_mains() {
    fn check<C: Chip>(name: &str, settings: &str, mut bench: Bench<C>, has_current: bool) {
        let mut driver = started(name, settings, &mut bench);
        for (mains, current_a) in [(true, 0.5), (false, -0.75)] {
            bench.pack = Terminals { external_power: Some(mains), current_a, ..bench.pack };
            bench.wait(std::time::Duration::from_secs(1));
            let reading = driver.read(&mut bench).unwrap();
            assert_eq!(reading.external_power, Some(mains), "{name}");
            assert!((reading.voltage_v.unwrap() - bench.pack.voltage_v).abs() < 0.003, "{name}");
            let error_a = reading.current_a.map(|amps| (amps - current_a).abs());
            assert_eq!(error_a.map(|it| it < 0.002), has_current.then_some(true), "{name}");
        }
        assert!(name == "ip5209" || writes_of_any_length(&bench).is_empty(), "{name}");
    }
    check("pisugar3", "{}", pisugar3(), false);
    check("ip5209", TWO_LEDS, ip5209(true), true);
    check("pijuice", "{}", pijuice(), false);
    check("waveshare-e", "{}", waveshare_e(), true);
    check("upsplus", "{}", upsplus(), true);
}

#[test]
fn one_stuck_read_gives_the_true_reading_or_leaves_something_out() {
    // The UPS Plus's INA219 has tests of its own, and the glitch filter catches its jumps.
    for (name, settings) in DRIVERS {
        let truth = first_reading(name, settings, &mut emulated(name, settings)).unwrap();
        for (read, stuck) in (0..90).flat_map(|read| STUCK.map(|stuck| (read, stuck))) {
            let bus = &mut emulated(name, settings);
            let mut bus = Glitch { bus, reads_before: Some(read), stuck };
            let Ok(found) = first_reading(name, settings, &mut bus) else { continue };
            let temperature_c = found.temperature_c.or(truth.temperature_c);
            let external_power = found.external_power.or(truth.external_power);
            assert_eq!(Reading { temperature_c, external_power, ..found }, truth, "{name}, {read}");
        }
    }
}

#[test]
fn a_permanently_stuck_bus_gives_no_reading_and_gets_no_write() {
    for ((name, settings), level) in DRIVERS.into_iter().flat_map(|it| [(it, 0x00), (it, 0xFF)]) {
        let mut board = emulated(name, settings);
        let mut driver = started(name, settings, &mut board);
        let mut bus = Altered(ReadOnly(&mut board), |_, _, bytes: &mut [u8]| bytes.fill(level));
        assert!(driver.read(&mut bus).is_err(), "{name}");
        assert_eq!(driver.external_power(), None, "{name}");
        let tried_to_write = Err(DriverError::Bus(BusError::ReadOnly));
        assert_ne!(driver.cut_power(&mut bus), tried_to_write, "{name}");
        assert_ne!(driver.allow_charging(&mut bus, false), tried_to_write, "{name}");
        assert_ne!(driver.allow_charging(&mut bus, true), tried_to_write, "{name}");
    }
}

#[test]
fn a_value_that_changes_between_its_bytes_is_never_torn() {
    /// The pack changes after the first byte of the `n`th read.
    fn check<C: Chip>(name: &str, make: impl Fn() -> Bench<C>, before_v: f64, after_v: f64) {
        for n in 0..20 {
            let (mut old, mut new) = (make(), make());
            old.chip.sense(0.0, &on_mains(before_v));
            new.chip.sense(0.0, &on_mains(after_v));
            let (mut driver, mut reads) = (started(name, "{}", &mut old), 0..);
            let mut bus = Altered(old, |address, register, bytes: &mut [u8]| {
                let (read, first) = (reads.next().unwrap(), bytes[0]);
                if read >= n {
                    new.read_bytes(address, register, bytes).unwrap();
                }
                if read == n {
                    bytes[0] = first;
                }
            });
            let volts = driver.read(&mut bus).unwrap().voltage_v.unwrap();
            let is_whole = [before_v, after_v].iter().any(|it| (it - volts).abs() < 0.001);
            assert!(is_whole, "{name}, read {n}: {volts}");
        }
    }
    // Each pair lies either side of a carry into the high byte.
    check("pisugar3", pisugar3, 3.841, 3.838);
    check("ip5209", || ip5209(false), 3.839, 3.836);
    check("waveshare-e", waveshare_e, 15.62, 15.612);
}

#[test]
fn a_pijuices_answer_of_all_ones_is_never_a_value() {
    const ONES: &[u8] = &[0xFF; 3];
    assert_fails(reading_of("pijuice", &[(0x49, ONES)]), "voltage is 65.535 V");
    assert_fails(reading_of("pijuice", &[(0x42, ONES)]), "charge is 6553.5");
    assert_fails(reading_of("pijuice", &[(0x40, ONES)]), "checksum");
    assert_eq!(reading_of("pijuice", &[(0x47, ONES)]).unwrap().temperature_c, None);
}

#[test]
fn a_pijuice_has_mains_when_either_port_is_weak_or_good_and_says_when_it_has_no_cell() {
    for (status, mains) in [(0x10, false), (0x50, false), (0x20, true), (0x80, true)] {
        let reading = reading_of("pijuice", &[(0x40, &[status, !status])]).unwrap();
        assert_eq!(reading.external_power, Some(mains), "{status:#x}");
    }
    let reading = reading_of("pijuice", &[(0x40, &[0x3C, 0xC3])]).unwrap();
    assert_eq!((reading.state, reading.voltage_v), (Some(State::Absent), None));
}

#[test]
fn a_hat_e_withholds_what_comes_over_a_broken_link() {
    let name = "waveshare-e";
    assert_eq!(reading_of(name, &[(0x03, &[0b10])]).unwrap().external_power, None);
    let mut bus = board_with(name, &[(0x03, &[0b01])]);
    let mut driver = started(name, "{}", &mut bus);
    assert_fails(driver.read(&mut bus), "its own gauge");
    assert_eq!(driver.external_power(), Some(true));
    assert_fails(reading_of(name, &[(0x32, &[0, 0])]), "the cells add up to");
}

#[test]
fn a_frozen_ups_plus_loses_its_mains_flag_and_keeps_its_readings() {
    let mut bench = upsplus();
    let mut driver = started("upsplus", "{}", &mut bench);
    bench.chip.frozen = true;
    bench.pack = Terminals { external_power: Some(false), ..pack(3.8, -1.0, 50.0) };
    let last = (0..60).map(|_| driver.read(&mut bench).unwrap()).last().unwrap();
    assert_eq!((last.external_power, last.voltage_v), (None, Some(3.8)));
    // One that was frozen before the start is never trusted.
    assert_eq!(first_reading("upsplus", "{}", &mut bench).unwrap().external_power, None);
    bench.chip.frozen = false;
    bench.wait(std::time::Duration::from_secs(1));
    assert_eq!(driver.read(&mut bench).unwrap().external_power, Some(false));
}

#[test]
fn the_open_firmwares_current_is_taken_from_version_29_while_it_is_valid() {
    for (version, flags, current_a) in [(29, 0b10, -0.7), (29, 0b01, 0.5), (28, 0b10, 0.5)] {
        let mut bench = upsplus();
        bench.chip.registers[0x28] = version;
        bench.chip.registers[0x30..=0x32].copy_from_slice(&[0x44, 0xFD, flags]);
        assert_close(first_reading("upsplus", "{}", &mut bench).unwrap().current_a, current_a);
    }
}
