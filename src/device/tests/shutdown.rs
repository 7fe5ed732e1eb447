//! When the shutdown fires, and when it must not.

use super::simulation::*;
use crate::model::event::EventKind::PowerLost;
use crate::model::reading::{Reading, State};
use crate::protect::ShutdownMemory;

const FLOOR: &str = "below_cell_volts: 3.2";
const NEVER: [f64; 0] = [];

fn with(rules: &str, situation: Situation) -> Situation {
    Situation { rules: rules.into(), ..situation }
}

fn lying(situation: Situation, lie: impl Fn(f64, &mut Reading) + 'static) -> Situation {
    Situation { distort: Box::new(lie), ..situation }
}

fn on_mains(situation: Situation) -> Situation {
    Situation { supply_w: lost_during(&[]), ..situation }
}

fn on_battery(situation: Situation) -> Situation {
    Situation { supply_w: Box::new(|_| 0.0), ..situation }
}

fn silent_from(from_s: f64, situation: Situation) -> Situation {
    lying(situation, move |t, reading| reading.voltage_v = reading.voltage_v.filter(|_| t < from_s))
}

fn reverse(_: f64, reading: &mut Reading) {
    reading.current_a = reading.current_a.map(|amps| -amps);
}

#[test]
fn a_low_charge_fires_once_after_the_hold() {
    let outcome = with("below_percent: 10", Situation::x1202(20.0)).play();
    let low = outcome.snapshots.iter().find(|it| it.reading.soc_percent < Some(10.0)).unwrap();
    assert_eq!(outcome.shutdowns(), [low.time_s + 20.0]);
}

#[test]
fn nothing_fires_within_the_startup_grace() {
    assert_eq!(on_battery(Situation::x1202(8.0)).play().shutdowns(), [120.0]);
}

#[test]
fn a_timer_does_not_wait_for_a_sample() {
    let rules = "after_time_on_battery: 3s, hold: 1s, startup_grace: 0";
    let situation = Situation { interval_s: 20, seconds: 200, ..Situation::x1202(80.0) };
    assert_eq!(with(rules, situation).play().shutdowns(), [64.0]);
}

#[test]
fn a_time_to_empty_fires_near_the_end_and_not_in_a_busy_spell() {
    let load_w = Box::new(|t| if (360.0..960.0).contains(&t) { 12.0 } else { 5.5 });
    let situation = Situation { load_w, interval_s: 5, seconds: 20_000, ..Situation::x1202(97.0) };
    let outcome = with("below_time_to_empty: 10m", situation).play();
    let empty_s = outcome.first_below(3.2).unwrap();
    assert_once_within(&outcome.shutdowns(), empty_s - 1800.0, empty_s + 20.0);
}

#[test]
fn the_time_to_shutdown_is_that_of_the_first_rule_to_fire() {
    let time_to_shutdown =
        |outcome: &Outcome, time_s| outcome.at(time_s).protection.time_to_shutdown_s;
    let timed = with("below_percent: 5, after_time_on_battery: 10m", Situation::x1202(90.0)).play();
    let figures = [30.0, 300.0, 670.0, 700.0].map(|time_s| time_to_shutdown(&timed, time_s));
    assert_eq!(figures, [None, Some(380.0), Some(10.0), Some(0.0)]);

    for rules in ["below_percent: 30", "below_cell_volts: 3.45", "below_time_to_empty: 40m"] {
        let packs = [Situation::hat(99.0), Situation::x1202(99.0)];
        // Without a current sensor, a first discharge is known only roughly.
        for (pack, margin) in packs.into_iter().zip([0.25, 0.4]) {
            let outcome = with(rules, Situation { seconds: 16_000, interval_s: 5, ..pack }).play();
            let (fired_s, half_way_s) = (outcome.shutdowns()[0], outcome.shutdowns()[0] / 2.0);
            let ratio = time_to_shutdown(&outcome, half_way_s).unwrap() / (fired_s - half_way_s);
            assert!((ratio - 1.0).abs() < margin, "{rules}: {ratio}");
        }
    }
}

#[test]
fn dips_with_long_breaks_between_do_not_add_up() {
    let load_w = Box::new(|t: f64| if t % 60.0 > 45.0 { 25.0 } else { 3.0 });
    let situation = Situation { load_w, seconds: 600, ..Situation::x1202(30.0) };
    let outcome = with(FLOOR, situation).play();
    assert!(outcome.first_below(3.2).is_some());
    assert_eq!(outcome.shutdowns(), NEVER);
}

#[test]
fn a_restless_load_does_not_restart_a_long_hold() {
    for seed in 0..20 {
        // About 40 mV, at random every ten seconds.
        let chance = move |t: f64| fastrand::Rng::with_seed(seed * 1000 + t as u64 / 10).f64();
        let situation = Situation {
            load_w: Box::new(move |t| 4.0 + 3.0 * chance(t)),
            ..Situation::x1202(30.0)
        };
        let rules = "below_percent: 50, hold: 2m, startup_grace: 0";
        assert_once_within(&with(rules, situation).play().shutdowns(), 180.0, 185.0);
    }
}

#[test]
fn the_floor_fires_whatever_one_signal_says() {
    let lies: [fn(f64, &mut Reading); 4] = [
        |_, it| it.soc_percent = Some(60.0),
        |_, it| it.external_power = Some(true),
        |t, it| it.external_power = Some(t % 20.0 < 17.0),
        |_, it| {
            (it.state, it.current_a, it.external_power) = (Some(State::Charging), Some(1.0), None)
        },
    ];
    for lie in lies {
        lying(with(FLOOR, Situation::x1202(18.0)), lie).play().assert_shut_down_at_the_floor();
    }
}

#[test]
fn a_reversed_sensor_neither_hides_an_outage_nor_makes_one() {
    let outcome = lying(with(FLOOR, Situation::hat(18.0)), reverse).play();
    outcome.assert_shut_down_at_the_floor();
    assert!(outcome.notices.iter().any(|notice| notice.contains("positive_current")));
    let rules = "below_percent: 10, below_cell_volts: 3.2, after_time_on_battery: 5m";
    let outcome = lying(with(rules, Situation::hat(80.0)), reverse).play();
    assert_once_within(&outcome.shutdowns(), 380.0, 980.0);

    let trickle = Situation { supply_w: Box::new(|_| 7.5), ..Situation::hat(0.5) };
    assert_eq!(lying(with(rules, trickle), reverse).play().shutdowns(), NEVER);
}

#[test]
fn a_weak_charger_does_not_defeat_the_percentage() {
    let weak =
        Situation { has_current: true, supply_w: Box::new(|_| 2.5), ..Situation::x1202(11.0) };
    let charging = |_, reading: &mut Reading| reading.state = Some(State::Charging);
    let outcome = lying(with("below_percent: 5", weak), charging).play();
    let low = outcome.snapshots.iter().find(|it| it.reading.soc_percent < Some(5.0)).unwrap();
    assert_eq!(outcome.shutdowns(), [low.time_s + 20.0]);
}

#[test]
fn a_percentage_that_the_voltage_rules_out_fires_nothing() {
    let outcome = lying(Situation { seconds: 1800, ..Situation::x1202(93.0) }, |_, it| {
        it.soc_percent = Some(3.0)
    })
    .play();
    assert_eq!(outcome.events.iter().map(|event| event.kind).collect::<Vec<_>>(), [PowerLost]);
}

#[test]
fn a_voltage_that_never_moves_rules_nothing_out() {
    let nominal = |_, reading: &mut Reading| reading.voltage_v = Some(3.85);
    assert_eq!(lying(Situation::x1202(8.0), nominal).play().shutdowns(), [120.0]);
}

#[test]
fn the_floor_goes_by_the_weakest_cell() {
    let situation = lying(Situation::hat(60.0), |_, it| it.cell_voltages_v = vec![3.8, 3.1]);
    assert_eq!(situation.play().shutdowns(), [120.0]);
}

#[test]
fn two_cells_set_as_three_get_one_warning_and_the_floor_of_two() {
    let device = "driver: ina219, shunt_ohms: 0.1, battery: {cells_in_series: 3}".into();
    let situation = Situation { device, interval_s: 5, seconds: 20_000, ..Situation::hat(92.0) };
    let outcome = situation.play();
    outcome.assert_shut_down_at_the_floor();
    outcome.assert_one_notice_with("cells_in_series");
}

#[test]
fn with_no_count_the_floor_protects_four_flat_cells_and_spares_three_full_ones() {
    let pack = |cells, start_percent| {
        let device = "driver: ina219, shunt_ohms: 0.1".into();
        with("below_cell_volts: 3.1", Situation { device, cells, ..Situation::hat(start_percent) })
    };
    let flat = on_battery(pack(4.0, 5.0)).play();
    assert!((12.7..12.9).contains(&flat.at(0.0).reading.voltage_v.unwrap()));
    flat.assert_shut_down_at_the_floor();
    flat.assert_one_notice_with("cells_in_series");
    for full in [pack(3.0, 100.0).play(), on_battery(pack(3.0, 100.0)).play()] {
        assert_eq!((full.shutdowns(), full.notices), (vec![], vec![]));
    }
}

#[test]
fn a_stated_count_that_has_fitted_is_trusted_when_the_pack_is_flat() {
    let device = "board: waveshare-ups-3s".into();
    let situation = Situation { device, cells: 3.0, ..Situation::hat(8.0) };
    let outcome = with("below_cell_volts: 2.86, hold: 0", situation).play();
    assert_eq!((outcome.shutdowns().len(), outcome.notices), (1, vec![]));
}

#[test]
fn a_flat_pack_on_mains_is_left_to_charge() {
    let trickle = Situation { supply_w: Box::new(|_| 5.9), ..Situation::x1202(0.3) };
    assert_eq!(trickle.play().events.len(), 0);
    let glitches = Box::new(|t: f64| if t % 15.0 < 1.0 { 0.0 } else { 9.0 });
    assert_eq!(Situation { supply_w: glitches, ..Situation::x1202(4.0) }.play().shutdowns(), NEVER);
}

#[test]
fn mains_that_returns_calls_a_pending_shutdown_off() {
    let supply_w = Box::new(|t| if (200.0..215.0).contains(&t) { 0.0 } else { 5.8 });
    let outcome = Situation { supply_w, ..Situation::x1202(3.0) }.play();
    let pending = [214.0, 221.0].map(|time_s| outcome.at(time_s).protection.shutdown_pending);
    assert_eq!((pending, outcome.shutdowns()), ([Some(true), Some(false)], vec![]));
}

#[test]
fn after_a_shutdown_a_stuck_line_causes_no_boot_loop_but_a_real_outage_still_fires() {
    let memory = ShutdownMemory { after_shutdown: true, grace_ends_s: None };
    let stuck = |_, it: &mut Reading| (it.voltage_v, it.external_power) = (Some(2.62), Some(false));
    let first_boot = lying(on_mains(Situation::x1202(1.0)), stuck);
    assert_eq!(first_boot.play().shutdowns(), [120.0]);
    assert_eq!(Situation { memory, ..first_boot }.play().shutdowns(), NEVER);
    let real = Situation { memory, ..on_battery(Situation::x1202(8.0)) };
    assert_eq!(real.play().shutdowns(), [120.0]);
}

#[test]
fn a_host_that_outlives_its_shutdown_is_protected_again_only_once_it_has_recharged() {
    for (rules, back_w, times) in [
        ("below_percent: 20", 6.0, 1),
        ("below_percent: 20", AMPLE_W, 2),
        ("below_percent: 20, dry_run: true", 6.0, 2),
    ] {
        let supply_w = Box::new(move |t| if (300.0..1300.0).contains(&t) { back_w } else { 0.0 });
        let outcome = with(rules, Situation { supply_w, ..Situation::x1202(22.0) }).play();
        assert_eq!(outcome.shutdowns().len(), times, "{rules}, {back_w} W");
    }
}

#[test]
fn a_gauge_that_smooths_a_swap_of_cells_fires_nothing() {
    let smoothed = |t: f64, reading: &mut Reading| {
        let old_share = (-(t - 300.0).max(0.0) / 2.0).exp();
        reading.voltage_v = reading.voltage_v.map(|volts| volts + old_share * (4.19 - volts));
    };
    let trickle = Situation { supply_w: Box::new(|_| 6.2), ..Situation::x1202(0.4) };
    assert_eq!(lying(trickle, smoothed).play().shutdowns(), NEVER);
}

#[test]
fn a_gauge_that_falls_silent_before_it_has_shown_the_load_leaves_the_timer_running() {
    let outage = with("after_time_on_battery: 5m", Situation::x1202(80.0));
    let lags_then_dies = |t: f64, reading: &mut Reading| {
        reading.voltage_v = (t <= 60.0).then_some(4.0 + 0.00125 * (t % 2.0));
    };
    assert_eq!(lying(outage, lags_then_dies).play().shutdowns(), [380.0]);
}

#[test]
fn an_absent_battery_fires_nothing() {
    let absent = |_, it: &mut Reading| (it.voltage_v, it.soc_percent) = (Some(0.6), Some(0.0));
    assert_eq!(lying(Situation::x1202(50.0), absent).play().shutdowns(), NEVER);
}

#[test]
fn a_silent_gauges_last_estimate_counts_down_until_mains_returns() {
    let outage = || Situation { seconds: 20_000, interval_s: 2, ..Situation::x1202(50.0) };
    for (rules, percent) in [("below_percent: 5", Some(5.0)), ("below_cell_volts: 3.0", None)] {
        let outcome = silent_from(2000.0, with(rules, outage())).play();
        let last = &outcome.at(1998.0).estimate;
        let left_s = last.time_to_empty_s.unwrap();
        // In a straight line to the limit and then the hold, or else two minutes before the end.
        let until_s = percent.map_or(left_s - 120.0, |limit| {
            left_s * (1.0 - limit / last.soc_percent.unwrap()) + 20.0
        });
        assert_once_within(&outcome.shutdowns(), 1998.0 + until_s, 2001.0 + until_s);
    }
    let returns = Situation { supply_w: lost_during(&[(60.0, 2500.0)]), ..outage() };
    assert_eq!(silent_from(2000.0, returns).play().shutdowns(), NEVER);
}

#[test]
fn with_a_gauge_that_was_silent_before_the_outage_only_the_timer_fires() {
    // The pack has been seen to charge for some time, and mains goes as the gauge does.
    let outage =
        || Situation { supply_w: lost_during(&[(900.0, f64::MAX)]), ..Situation::x1202(1.0) };
    assert_eq!(silent_from(900.0, with("below_percent: 50", outage())).play().shutdowns(), NEVER);
    let timed = silent_from(900.0, with("after_time_on_battery: 5s", outage()));
    assert_eq!(timed.play().shutdowns(), [925.0]);
}
