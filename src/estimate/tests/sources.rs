//! Odd and partial readings, and settings that do not match them.

use super::bench::{assert_near, monitor, update};
use crate::device::DeviceMonitor;
use crate::model::battery::{Battery, Chemistry, TableRow};
use crate::model::estimate::Estimate;
use crate::model::reading::{Reading, State};

fn volts(voltage_v: f64) -> Reading {
    Reading { voltage_v: Some(voltage_v), ..Reading::default() }
}

fn at_rest(voltage_v: f64) -> Reading {
    Reading { current_a: Some(0.0), ..volts(voltage_v) }
}

fn in_series(cells: u8) -> DeviceMonitor {
    monitor(&Battery { cells_in_series: Some(cells), ..Battery::default() })
}

/// Gives one reading a second, and returns the last estimate.
fn feed(
    device: &mut DeviceMonitor,
    seconds: std::ops::Range<u32>,
    reading: impl Fn(u32) -> Reading,
) -> Estimate {
    seconds.map(|second| update(device, second.into(), &reading(second))).last().unwrap()
}

fn first(battery: Battery, reading: &Reading) -> Estimate {
    update(&mut monitor(&battery), 0.0, reading)
}

#[test]
fn a_chips_106_percent_is_a_full_pack() {
    let reading = Reading { soc_percent: Some(106.0), external_power: Some(true), ..volts(4.24) };
    let estimate = first(Battery::default(), &reading);
    assert_eq!((estimate.soc_percent, estimate.state), (Some(100.0), Some(State::Full)));
}

#[test]
fn a_deeply_discharged_pack_on_mains_is_present_and_idle() {
    let reading = Reading { soc_percent: Some(0.0), external_power: Some(true), ..volts(2.6) };
    let estimate = feed(&mut in_series(1), 0..7200, |_| reading.clone());
    assert_eq!(estimate.soc_percent, Some(0.0));
    assert_eq!(estimate.state, Some(State::Idle));
}

#[test]
fn two_cells_in_parallel_set_as_series_get_one_notice_and_no_wrong_figures() {
    let mut device = in_series(2);
    for second in 0..100 {
        let reading = Reading { current_a: Some(-1.0), ..volts(3.9) };
        let estimate = update(&mut device, second.into(), &reading);
        assert_eq!(estimate.state, Some(State::Discharging));
        assert_eq!(
            (estimate.soc_percent, estimate.time_to_empty_s, estimate.sag_v),
            (None, None, None)
        );
    }
    assert!(device.take_notice().unwrap().contains("parallel"));
    assert_eq!(device.take_notice(), None);
}

#[test]
fn an_empty_pack_is_not_reported_as_a_wrong_cell_count() {
    let mut device = in_series(2);
    let falling = |s| Reading { current_a: Some(-1.0), ..volts(6.5 - 0.01 * f64::from(s)) };
    let estimate = feed(&mut device, 0..230, falling);
    assert_eq!((estimate.cells_in_series, estimate.time_to_empty_s), (Some(2), Some(0.0)));
    assert_eq!(device.take_notice(), None);
}

#[test]
fn the_series_count_is_the_drivers_or_else_the_voltages() {
    for (pack_v, cells) in [(3.0, 1), (4.35, 1), (6.1, 2), (8.4, 2), (9.6, 3), (12.6, 3), (14.8, 4)]
    {
        assert_eq!(first(Battery::default(), &volts(pack_v)).cells_in_series, Some(cells));
    }
    let told = Reading { cells_in_series: Some(4), ..volts(12.6) };
    assert_eq!(first(Battery::default(), &told).cells_in_series, Some(4));
}

#[test]
fn an_inferred_cell_count_survives_a_glitch_but_follows_a_new_pack() {
    let mut device = monitor(&Battery::default());
    let glitch = feed(&mut device, 0..11, |s| at_rest(if s == 10 { 3.9 } else { 7.8 }));
    assert_eq!((glitch.cells_in_series, glitch.soc_percent), (Some(2), None));
    assert_eq!(feed(&mut device, 11..20, |_| at_rest(11.7)).cells_in_series, Some(3));
    assert_eq!(device.take_notice(), None);
}

#[test]
fn a_removed_battery_is_absent_even_while_the_chargers_voltage_swings() {
    let mut device = in_series(2);
    let glitch = feed(&mut device, 0..61, |s| at_rest(if s == 60 { 0.0 } else { 7.8 }));
    assert_eq!((glitch.state, glitch.soc_percent), (Some(State::Idle), None));

    let swinging = |second: u32| at_rest(if second.is_multiple_of(4) { 5.0 } else { 8.3 });
    feed(&mut device, 61..90, swinging);
    for second in 90..200 {
        let estimate = update(&mut device, second.into(), &swinging(second));
        assert_eq!((estimate.state, estimate.soc_percent), (Some(State::Absent), None));
    }
    assert_eq!(feed(&mut device, 200..230, |_| at_rest(7.4)).state, Some(State::Idle));
}

#[test]
fn lifepo4_is_read_on_its_own_curve() {
    let lifepo4 = Battery { chemistry: Chemistry::Lifepo4, ..Battery::default() };
    let half = first(lifepo4.clone(), &at_rest(4.0 * 3.27));
    assert_eq!(half.cells_in_series, Some(4));
    assert_near(half.soc_percent, 50.0, 15.0);
    assert_eq!(first(lifepo4, &at_rest(3.4)).state, Some(State::Full));
}

#[test]
fn a_voltage_table_replaces_the_chemistry() {
    let rows = [(0.0, 1.9), (50.0, 2.03), (100.0, 2.12)];
    let voltage_table = rows.map(|(percent, volts)| TableRow { percent, volts }).into();
    let lead = Battery { cells_in_series: Some(6), voltage_table, ..Battery::default() };
    assert_near(first(lead, &at_rest(6.0 * 2.075)).soc_percent, 75.0, 0.5);
}

#[test]
fn time_to_full_ends_with_the_charging_current() {
    let mut device = monitor(&Battery { capacity_mah: Some(2600.0), ..Battery::default() });
    let flowing = |amps| Reading { current_a: Some(amps), soc_percent: Some(70.0), ..volts(4.0) };
    assert!(feed(&mut device, 0..120, |_| flowing(1.3)).time_to_full_s.is_some());
    assert_eq!(update(&mut device, 120.0, &flowing(-0.5)).time_to_full_s, None);
}

#[test]
fn a_gauges_own_figures_come_first() {
    let reading = Reading {
        current_a: Some(-0.5),
        soc_percent: Some(41.0),
        time_to_empty_s: Some(1234.0),
        time_to_full_s: Some(99.0),
        remaining_mah: Some(820.0),
        full_capacity_mah: Some(2000.0),
        design_capacity_mah: Some(2500.0),
        ..volts(3.9)
    };
    let got = first(Battery::default(), &reading);
    assert_eq!((got.soc_percent, got.health_percent), (Some(41.0), Some(80.0)));
    assert_eq!((got.time_to_empty_s, got.time_to_full_s), (Some(1234.0), None));
    let untimed = Reading { time_to_empty_s: None, ..reading };
    assert_near(first(Battery::default(), &untimed).time_to_empty_s, 5904.0, 1.0);
}

#[test]
fn a_state_and_a_percentage_alone_give_a_time_to_empty() {
    let mouse = |second: u32| Reading {
        state: Some(State::Discharging),
        soc_percent: Some(f64::from(80 - (second + 70) / 100)),
        ..Reading::default()
    };
    let estimate = feed(&mut monitor(&Battery::default()), 0..500, mouse);
    assert_near(estimate.time_to_empty_s, 7500.0, 1.0);
    assert_eq!((estimate.sag_v, estimate.cells_in_series), (None, None));
}

#[test]
fn a_long_gap_is_not_counted_as_charge() {
    let mut device = in_series(1);
    let loaded = Reading { current_a: Some(-1.0), ..volts(3.9) };
    let before = feed(&mut device, 0..10, |_| loaded.clone());
    let after = update(&mut device, 86_400.0, &loaded);
    assert_near(after.soc_percent, before.soc_percent.unwrap(), 3.0);
    assert_eq!(after.energy_discharged_wh, before.energy_discharged_wh);
}
