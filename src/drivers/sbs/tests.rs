//! The smart battery driver, against the emulator.

use super::*;
use crate::drivers::testing::*;
use crate::emulate::bench::Bench;
use crate::emulate::chip::Wiring;
use crate::emulate::sbs::{MissingCommand, SmartBattery};

/// Three cells of 2000 mAh, half full.
fn bench() -> Bench<SmartBattery> {
    let wiring = Wiring { cells_in_series: 3, ..wiring(0x0B, 0.01) };
    Bench::new(SmartBattery::new(wiring), pack(11.4, -0.5, 50.0))
}

fn whole_reading() -> Reading {
    first_reading("sbs", "{}", &mut bench()).unwrap()
}

#[test]
fn a_pack_gives_all_its_figures() {
    let reading = whole_reading();
    assert_eq!((reading.voltage_v, reading.current_a), (Some(11.4), Some(-0.5)));
    assert_eq!((reading.soc_percent, reading.remaining_mah), (Some(50.0), Some(1000.0)));
    assert_eq!((reading.time_to_empty_s, reading.time_to_full_s), (Some(7200.0), None));
    assert_eq!((reading.cell_voltages_v, reading.cells_in_series), (vec![3.8; 3], Some(3)));
    assert_eq!(reading.state, None);
}

#[test]
fn a_command_that_the_pack_lacks_loses_only_its_own_figure() {
    let expected = Reading {
        cycles: None,
        current_a: None,
        full_capacity_mah: None,
        cell_voltages_v: Vec::new(),
        cells_in_series: None,
        ..whole_reading()
    };
    for answer in [MissingCommand::Nack, MissingCommand::LastAnswer, MissingCommand::Filler] {
        for has_pec in [true, false] {
            let mut bench = bench();
            bench.chip.lacks = vec![0x0A, 0x10, 0x17, 0x3C, 0x3D, 0x3E, 0x3F];
            (bench.chip.answer_if_missing, bench.chip.has_pec) = (answer, has_pec);
            assert_eq!(first_reading("sbs", "{}", &mut bench).as_ref(), Ok(&expected));
        }
    }
}

#[test]
fn failed_transfers_in_start_up_are_not_taken_for_a_missing_command() {
    for (step, length) in (0..36).flat_map(|step| [1, 4, 8, 20].map(|length| (step, length))) {
        let mut bench = bench();
        bench.failing = step..step + length;
        let mut driver = from_yaml("sbs", "{}").unwrap();
        (0..30).find(|_| driver.set_up(&mut bench).is_ok()).unwrap();
        bench.failing = 0..0;
        assert_eq!(driver.read(&mut bench), Ok(whole_reading()));
    }
}

#[test]
fn a_corrupt_word_is_read_again() {
    for has_pec in [true, false] {
        for (read, stuck) in (0..16).flat_map(|read| STUCK.map(|stuck| (read, stuck))) {
            let mut bench = bench();
            bench.chip.has_pec = has_pec;
            let mut driver = started("sbs", "{}", &mut bench);
            let mut bus = Glitch { bus: &mut bench, reads_before: Some(read), stuck };
            assert_eq!(driver.read(&mut bus), Ok(whole_reading()));
        }
    }
}

#[test]
fn another_kind_of_pack_is_set_up_afresh() {
    let mut driver = started("sbs", "{}", &mut bench());
    let mut other = Bench::new(SmartBattery::new(wiring(0x0B, 0.01)), pack(3.8, 0.0, 50.0));
    assert_eq!(driver.read(&mut other), Err(DriverError::LostSetUp));
    driver.set_up(&mut other).unwrap();
    assert_eq!(driver.read(&mut other).unwrap().cells_in_series, Some(1));
}
