use super::*;
use crate::model::estimate::Estimate;
use crate::model::reading::Reading;
use crate::model::snapshot::{Status, example};
use crate::yaml::from_yaml;

const USUAL: &str = "{below_percent: 5, below_cell_volts: 3.2}";

fn watch(yaml: &str) -> ShutdownWatch {
    ShutdownWatch::new(from_yaml(yaml).unwrap(), 3.2, false)
}

/// As an X1202 shows it: 1.25 mV steps, and a state that trusts the mains line.
fn x1202(time_s: f64, volts: f64, soc: f64, mains: bool) -> Snapshot {
    let mut snapshot = example(time_s, (volts / 0.00125).round() * 0.00125, soc);
    snapshot.mains_line = Some(mains);
    snapshot.estimate.external_power = Some(mains);
    snapshot.estimate.state = Some(if mains { State::Charging } else { State::Discharging });
    snapshot
}

fn silent(time_s: f64, mains: bool) -> Snapshot {
    Snapshot {
        status: Status::Down("no answer".into()),
        reading: Reading::default(),
        estimate: Estimate::default(),
        ..x1202(time_s, 0.0, 0.0, mains)
    }
}

/// The seconds at which the command runs.
fn firings(
    watch: &mut ShutdownWatch,
    seconds: std::ops::Range<u32>,
    pack: impl Fn(f64) -> Snapshot,
) -> Vec<u32> {
    seconds.filter(|&second| watch.observe(&pack(second.into())).is_some()).collect()
}

const NEVER: [u32; 0] = [];

#[test]
fn a_low_charge_fires_once_after_the_hold() {
    let pack = |t| x1202(t, 3.5, if t < 300.0 { 6.0 } else { 4.0 }, false);
    assert_eq!(firings(&mut watch(USUAL), 0..2000, pack), [320]);
}

#[test]
fn nothing_fires_within_the_startup_grace() {
    assert_eq!(firings(&mut watch(USUAL), 0..2000, |t| x1202(t, 3.1, 1.0, false)), [120]);
}

#[test]
fn dips_shorter_than_the_hold_do_not_add_up() {
    let pack = |t: f64| x1202(t, if t % 60.0 < 15.0 { 3.15 } else { 3.4 }, 30.0, false);
    assert_eq!(firings(&mut watch(USUAL), 0..2000, pack), NEVER);
}

#[test]
fn time_to_empty_and_time_on_battery_are_conditions_too() {
    let pack = |t: f64| {
        let mut snapshot = x1202(t, 3.7, 50.0, t < 200.0);
        snapshot.estimate.time_to_empty_s = (t >= 200.0).then_some(2000.0 - t);
        snapshot
    };
    assert_eq!(firings(&mut watch("below_time_to_empty: 5m"), 0..2000, pack), [1721]);
    assert_eq!(firings(&mut watch("after_time_on_battery: 10m"), 0..2000, pack), [820]);
}

#[test]
fn a_deeply_discharged_pack_on_mains_is_left_to_charge() {
    let pack = |t: f64| x1202(t, 2.618 + t * 0.08 / 7200.0, 0.0, true);
    assert_eq!(firings(&mut watch(USUAL), 0..7200, pack), NEVER);
}

#[test]
fn the_floor_fires_whatever_the_percentage() {
    let pack = |t: f64| x1202(t, 3.3 - t * 0.0001, 60.0, false);
    assert_eq!(firings(&mut watch(USUAL), 0..4000, pack), [1027]);
}

#[test]
fn the_floor_fires_when_a_bad_contact_says_mains_is_present() {
    let pack = |t: f64| x1202(t, 3.3 - t * 0.0001, 0.0, true);
    assert_eq!(firings(&mut watch(USUAL), 0..4000, pack), [1027]);
}

#[test]
fn the_floor_goes_by_the_weakest_cell() {
    let pack = |t| {
        let mut snapshot = x1202(t, 6.9, 40.0, false);
        snapshot.reading.cell_voltages_v = vec![3.8, 3.1];
        snapshot
    };
    assert_eq!(firings(&mut watch(USUAL), 0..200, pack), [120]);
}

#[test]
fn mains_that_returns_under_the_floor_cancels_the_shutdown() {
    let pack = |t: f64| x1202(t, (3.4 - t * 0.001).max(3.19), 8.0, t > 212.0);
    let mut watch = watch(USUAL);
    assert_eq!(firings(&mut watch, 0..212, pack), NEVER);
    assert!(watch.is_pending());
    assert_eq!(firings(&mut watch, 212..2000, pack), NEVER);
    assert!(!watch.is_pending());
}

#[test]
fn a_flat_pack_that_charges_behind_a_stuck_line_is_not_shut_down() {
    let pack = |t: f64| x1202(t, 3.1 + t * 0.0001, t * 0.002, false);
    assert_eq!(firings(&mut watch(USUAL), 0..4000, pack), NEVER);
}

#[test]
fn a_charging_current_outranks_a_stuck_line() {
    let pack = |t| {
        let mut snapshot = x1202(t, 3.1, 1.0, false);
        snapshot.reading.current_a = Some(0.3);
        snapshot
    };
    assert_eq!(firings(&mut watch(USUAL), 0..1000, pack), NEVER);
}

#[test]
fn a_trickle_too_slow_to_see_causes_no_boot_loop() {
    let trickle = |t: f64| x1202(t, 2.618 + t * 0.08 / 7200.0, 0.0, false);
    let mut first_boot = watch(USUAL);
    assert_eq!(firings(&mut first_boot, 0..600, trickle).len(), 1);
    let mut second_boot =
        ShutdownWatch::new(from_yaml(USUAL).unwrap(), 3.2, first_boot.is_after_shutdown());
    assert_eq!(firings(&mut second_boot, 0..7200, trickle), NEVER);
}

#[test]
fn a_real_outage_right_after_a_shutdown_still_fires() {
    let mut watch = ShutdownWatch::new(from_yaml(USUAL).unwrap(), 3.2, true);
    assert_eq!(firings(&mut watch, 0..600, |t| x1202(t, 3.19 - t * 0.0003, 0.0, false)), [120]);
}

#[test]
fn a_lighter_load_delays_the_floor_only_briefly() {
    let pack =
        |t: f64| x1202(t, 3.215 - t * 0.0001 + if t > 160.0 { 0.0 } else { -0.03 }, 9.0, false);
    let fired = firings(&mut watch("{below_cell_volts: 3.2, startup_grace: 165}"), 0..600, pack);
    assert!(matches!(fired[..], [165..=280]), "{fired:?}");
}

#[test]
fn a_gauge_that_only_ever_fails_fires_nothing() {
    assert_eq!(firings(&mut watch(USUAL), 0..4000, |t| silent(t, false)), NEVER);
}

fn falls_silent_at_200(mains_returns_s: f64) -> impl Fn(f64) -> Snapshot {
    move |t| {
        if t > 200.0 {
            return silent(t, t >= mains_returns_s);
        }
        let mut snapshot = x1202(t, 3.7, 50.0, false);
        snapshot.estimate.time_to_empty_s = Some(4000.0);
        snapshot
    }
}

#[test]
fn the_last_estimate_counts_down_when_the_gauge_falls_silent() {
    // 50 % lasts 4000 s, so 5 % is passed 3600 s after the last reading.
    let fired = firings(&mut watch(USUAL), 0..5000, falls_silent_at_200(f64::MAX));
    assert_eq!(fired, [200 + 3601 + 20]);
}

#[test]
fn with_only_a_floor_the_countdown_leaves_time_to_halt() {
    let fired =
        firings(&mut watch("below_cell_volts: 3.0"), 0..5000, falls_silent_at_200(f64::MAX));
    assert_eq!(fired, [200 + 4000 - 120 + 1]);
}

#[test]
fn mains_ends_the_countdown() {
    assert_eq!(firings(&mut watch(USUAL), 0..5000, falls_silent_at_200(1000.0)), NEVER);
}

#[test]
fn the_command_runs_again_only_if_it_failed() {
    let low = |t| x1202(t, 3.1, 1.0, false);
    let mut watch = watch(USUAL);
    assert_eq!(firings(&mut watch, 0..201, low), [120]);
    watch.command_failed();
    assert_eq!(firings(&mut watch, 201..1000, low), [210]);
}

#[test]
fn a_dry_run_is_repeated_in_the_next_outage_and_not_remembered() {
    let mut watch = watch("{below_percent: 50, dry_run: true}");
    assert_eq!(
        firings(&mut watch, 0..900, |t| x1202(t, 3.7, 40.0, (300.0..600.0).contains(&t))),
        [120, 620]
    );
    assert!(!watch.is_after_shutdown());
}

#[test]
fn an_absent_battery_fires_nothing() {
    let pack = |t| {
        let mut snapshot = x1202(t, 0.4, 0.0, false);
        snapshot.estimate.state = Some(State::Absent);
        snapshot
    };
    assert_eq!(firings(&mut watch(USUAL), 0..600, pack), NEVER);
}

#[test]
fn a_lighter_load_just_before_the_silence_does_not_stop_the_countdown() {
    let pack = |t: f64| {
        let mut snapshot = falls_silent_at_200(f64::MAX)(t);
        snapshot.reading.voltage_v =
            snapshot.reading.voltage_v.map(|volts| volts + if t > 170.0 { 0.012 } else { 0.0 });
        snapshot
    };
    assert_eq!(firings(&mut watch(USUAL), 0..5000, pack), [3821]);
}

#[test]
fn a_host_that_outlives_its_shutdown_is_protected_again_only_once_it_has_recharged() {
    for (soc_on_mains, expected) in [(3.0, &[120][..]), (50.0, &[120, 620])] {
        let pack = |t| {
            let mains = (300.0..600.0).contains(&t);
            x1202(t, 3.5, if mains { soc_on_mains } else { 3.0 }, mains)
        };
        assert_eq!(firings(&mut watch(USUAL), 0..900, pack), expected);
    }
}

#[test]
fn a_watch_that_begins_in_an_outage_counts_the_whole_of_it() {
    let pack = |t| {
        let mut snapshot = x1202(t, 3.7, 50.0, false);
        snapshot.protection.time_on_battery_s = Some(t);
        snapshot
    };
    assert_eq!(firings(&mut watch("after_time_on_battery: 10m"), 400..2000, pack), [620]);
}
