//! The verdict on power, and the events that follow from it.

use super::simulation::*;
use crate::model::event::EventKind::{BatteryLow, DeviceDown, DeviceUp, PowerLost, PowerRestored};
use crate::model::power::Drain;
use crate::model::reading::{Reading, State};

const TIMER: &str = "below_percent: 5, below_cell_volts: 3.2, after_time_on_battery: 10m";
const NEVER: [f64; 0] = [];

fn on_mains(situation: Situation) -> Situation {
    Situation { supply_w: lost_during(&[]), rules: TIMER.into(), ..situation }
}

fn silence(reading: &mut Reading) {
    *reading = Reading { external_power: reading.external_power, ..Reading::default() };
}

#[test]
fn a_loss_is_told_at_once_and_a_first_return_after_five_seconds() {
    let supply_w = lost_during(&[(60.0, 400.0), (700.0, 900.0)]);
    let outcome = Situation { supply_w, seconds: 1000, ..Situation::x1202(21.0) }.play();
    assert_eq!(outcome.times_of(PowerLost), [60.0, 700.0]);
    assert_eq!(outcome.times_of(BatteryLow), [60.0, 700.0]);
    assert_eq!(outcome.times_of(PowerRestored), [405.0, 905.0]);
    let figures = [30.0, 160.0, 500.0, 800.0].map(|time_s| {
        let protection = outcome.at(time_s).protection;
        (protection.outages.unwrap(), protection.time_on_battery_s.unwrap())
    });
    assert_eq!(figures, [(0, 0.0), (1, 100.0), (1, 0.0), (2, 100.0)]);
}

#[test]
fn a_supply_that_comes_and_goes_is_one_outage_on_one_clock() {
    for period_s in [12.0, 50.0, 150.0] {
        let comes = move |t: f64| t < 60.0 || (t - 60.0) % period_s >= period_s / 2.0 || t > 1500.0;
        let supply_w = Box::new(move |t| if comes(t) { 6.5 } else { 0.0 });
        let outcome = Situation { supply_w, ..Situation::x1202(80.0) }.play();
        assert_eq!(outcome.times_of(PowerLost), [60.0, 60.0 + period_s]);
        assert_eq!(outcome.at(1400.0).protection.time_on_battery_s, Some(1340.0));
        assert_once_within(&outcome.times_of(PowerRestored)[1..], 1500.0, 1800.0);
    }
}

#[test]
fn losses_that_the_charger_makes_up_for_never_add_up_to_the_timer() {
    for (period_s, away_s) in [(240.0, 30.0), (100.0, 30.0), (480.0, 220.0)] {
        let supply_w =
            Box::new(move |t: f64| if t % period_s > period_s - away_s { 0.0 } else { AMPLE_W });
        let outcome = Situation { supply_w, rules: TIMER.into(), ..Situation::x1202(90.0) }.play();
        assert_eq!((outcome.times_of(PowerLost).len(), outcome.shutdowns()), (2, vec![]));
    }
}

#[test]
fn a_flicker_of_mains_does_not_leave_the_state_at_charging() {
    // The gauge's values stand still afterwards, as they did in a real log.
    let distort = Box::new(|t, reading: &mut Reading| {
        if t > 600.0 {
            (reading.voltage_v, reading.soc_percent) = (Some(3.63), Some(53.0));
        }
    });
    let supply_w = lost_during(&[(60.0, 600.0), (601.0, f64::MAX)]);
    let outcome = Situation { supply_w, distort, ..Situation::x1202(60.0) }.play();
    for snapshot in &outcome.snapshots[601..] {
        assert_eq!(snapshot.estimate.state, Some(State::Discharging), "{}", snapshot.time_s);
        assert_eq!(snapshot.power.external_power, Some(false));
    }
}

#[test]
fn an_outage_that_only_the_voltage_shows_is_told_within_ten_minutes_and_timed() {
    for (curve, interval_s, start_percent) in CURVES
        .into_iter()
        .flat_map(|curve| [(curve, 1, 99.0), (curve, 10, 70.0), (curve, 60, 85.0)])
    {
        for has_line in [true, false] {
            let distort = Box::new(|_, reading: &mut Reading| {
                reading.external_power = reading.external_power.map(|_| true);
            });
            let (rules, pack) =
                ("after_time_on_battery: 20m".into(), Situation::x1202(start_percent));
            let outcome = Situation { curve, interval_s, has_line, distort, rules, ..pack }.play();
            assert_once_within(&outcome.times_of(PowerLost), 60.0, 660.0);
            assert_once_within(&outcome.shutdowns(), 1280.0, 1880.0);
            assert_eq!(outcome.at(700.0).estimate.state, Some(State::Discharging));
            if has_line {
                outcome.assert_one_notice_with("mains_line");
            }
        }
    }
}

#[test]
fn a_rebound_ends_no_outage_but_a_charger_does() {
    let load_w = Box::new(|t| if (900.0..1500.0).contains(&t) { 13.0 } else { 4.0 });
    let supply_w = lost_during(&[(60.0, 3000.0)]);
    let pack = Situation { has_line: false, seconds: 4500, ..Situation::x1202(90.0) };
    let outcome = Situation { load_w, supply_w, ..pack }.play();
    assert_eq!(outcome.times_of(PowerLost).len(), 1);
    assert_once_within(&outcome.times_of(PowerRestored), 3000.0, 3900.0);
}

#[test]
fn a_charger_that_stops_and_a_standby_drain_are_no_outage() {
    for (seed, curve) in (0..30).zip(CURVES.into_iter().cycle()) {
        // From 2 A to nothing, as under a charge limit.
        let supply_w = Box::new(|t| if t < 1800.0 { AMPLE_W } else { 5.8 });
        let stops =
            Situation { curve, supply_w, seconds: 5000, seed, ..on_mains(Situation::x1202(60.0)) };
        let droops = Situation {
            curve,
            charges: false,
            standby_a: 0.02,
            interval_s: 40,
            seconds: 100_000,
            seed,
            ..on_mains(Situation::x1202(100.0))
        };
        for outcome in [stops.play(), droops.play()] {
            assert_eq!(outcome.times_of(PowerLost), NEVER);
        }
    }
}

#[test]
fn an_offset_within_the_idle_current_is_a_full_pack_on_mains() {
    let distort = Box::new(|t: f64, reading: &mut Reading| {
        reading.current_a = Some(if t % 400.0 >= 390.0 { -0.18 } else { -0.09 });
    });
    let outcome = Situation { distort, ..on_mains(Situation::hat(100.0)) }.play();
    let last = outcome.at(2999.0);
    assert_eq!((outcome.events.len(), last.estimate.state), (0, Some(State::Full)));
}

#[test]
fn a_larger_offset_fires_nothing_and_is_named_with_its_cure() {
    let distort = Box::new(|_, reading: &mut Reading| reading.current_a = Some(-0.25));
    let outcome = Situation { distort, ..on_mains(Situation::hat(100.0)) }.play();
    assert_eq!(outcome.shutdowns(), NEVER);
    assert_eq!(outcome.at(2999.0).power.external_power, Some(true));
    outcome.assert_one_notice_with("idle_current_ma");
}

#[test]
fn a_flat_pack_on_charge_overrules_a_line_that_sticks_at_lost() {
    for (has_current, within_s) in [(true, 60.0), (false, 1500.0)] {
        let distort = Box::new(|_, reading: &mut Reading| reading.external_power = Some(false));
        let outcome = Situation { has_current, distort, ..on_mains(Situation::x1202(1.0)) }.play();
        assert_once_within(&outcome.times_of(PowerRestored), 0.0, within_s);
        assert_eq!(
            (outcome.shutdowns(), outcome.at(2999.0).estimate.state),
            (vec![], Some(State::Charging))
        );
        outcome.assert_one_notice_with("mains_line");
    }
}

#[test]
fn a_full_pack_behind_a_line_that_sticks_at_lost_is_never_timed_out() {
    for noise_v in [0.0, 0.001] {
        let distort = Box::new(|_, reading: &mut Reading| reading.external_power = Some(false));
        let outcome = Situation { noise_v, distort, ..on_mains(Situation::x1202(100.0)) }.play();
        assert_eq!(outcome.shutdowns(), NEVER);
        assert_eq!(outcome.times_of(PowerRestored).len(), 1);
    }
}

#[test]
fn a_real_outage_behind_an_overruled_line_is_timed_from_its_own_start() {
    let distort = Box::new(|_, reading: &mut Reading| reading.external_power = Some(false));
    let supply_w = lost_during(&[(7200.0, f64::MAX)]);
    let (rules, pack) = ("after_time_on_battery: 30m".into(), Situation::x1202(80.0));
    let outcome =
        Situation { distort, supply_w, rules, seconds: 10_000, interval_s: 5, ..pack }.play();
    assert_once_within(&outcome.shutdowns(), 9020.0, 9620.0);
}

#[test]
fn a_load_that_creeps_up_on_mains_is_no_outage() {
    for pack in [Situation::x1202(50.0), Situation::hat(50.0)] {
        let load_w = Box::new(|t: f64| (4.0 + t / 160.0).min(11.0));
        let situation =
            Situation { load_w, supply_w: Box::new(|_| 12.0), ohms: 0.1, ..on_mains(pack) };
        assert_eq!(situation.play().times_of(PowerLost), NEVER);
    }
}

#[test]
fn the_plateau_of_lifepo4_ends_no_outage() {
    let situation = Situation {
        device: "driver: ina219, shunt_ohms: 0.1, battery: {chemistry: lifepo4}".into(),
        rules: "after_time_on_battery: 3h".into(),
        curve: &[(0.0, 2.5), (10.0, 3.2), (40.0, 3.29), (65.0, 3.3), (70.0, 3.33), (100.0, 3.34)],
        load_w: Box::new(|_| 1.0),
        interval_s: 5,
        seconds: 11_000,
        ..Situation::hat(95.0)
    };
    let outcome = situation.play();
    assert_eq!(outcome.times_of(PowerRestored), NEVER);
    assert_once_within(&outcome.shutdowns(), 10_880.0, 10_890.0);
}

#[test]
fn the_mains_line_is_heard_while_the_gauge_is_silent() {
    let distort = Box::new(|t, reading: &mut Reading| {
        if (30.0..100.0).contains(&t) {
            silence(reading);
        }
    });
    let outcome = Situation { distort, seconds: 200, ..Situation::x1202(90.0) }.play();
    let told: Vec<_> = outcome.events.iter().map(|it| (it.snapshot.time_s, it.kind)).collect();
    assert_eq!(told, [(30.0, DeviceDown), (60.0, PowerLost), (100.0, DeviceUp)]);
    assert_eq!(outcome.at(80.0).power.external_power, Some(false));
}

#[test]
fn an_overruled_line_is_not_believed_again_when_the_gauge_falls_silent() {
    let distort = Box::new(|t, reading: &mut Reading| {
        reading.external_power = Some(false);
        if t > 1500.0 {
            silence(reading);
        }
    });
    let outcome = Situation { distort, ..on_mains(Situation::x1202(30.0)) }.play();
    assert_eq!((outcome.times_of(PowerLost), outcome.shutdowns()), (vec![0.0], vec![]));
}

#[test]
fn an_idle_pack_beside_the_one_in_use_is_in_the_outage_but_is_not_low() {
    let distort = Box::new(|t, reading: &mut Reading| {
        (reading.state, reading.external_power) = (Some(State::Idle), Some(t < 60.0));
    });
    let pack = Situation { has_current: true, charges: false, ..Situation::x1202(8.0) };
    let outcome = Situation { distort, ..on_mains(pack) }.play();
    let told: Vec<_> = outcome.events.iter().map(|event| event.kind).collect();
    assert_eq!(told, [PowerLost]);
}

#[test]
fn the_charge_limit_holds_between_its_levels_and_gives_way_to_any_doubt() {
    let inhibited = |change: fn(f64, &mut Reading)| {
        let rules =
            "below_percent: 5}\ncharge_limit: {stop_above_percent: 80, resume_below_percent: 70";
        let pack = Situation { rules: rules.into(), seconds: 6, ..Situation::x1202(85.0) };
        let outcome = Situation { distort: Box::new(change), ..pack }.play();
        let states = outcome.snapshots.iter().map(|it| it.protection.charging_inhibited.unwrap());
        states.map(u8::from).collect::<Vec<_>>()
    };
    let swings = |t: f64, it: &mut Reading| {
        it.soc_percent = Some([75.0, 80.1, 75.0, 70.0, 69.9, 75.0][t as usize]);
    };
    assert_eq!(inhibited(swings), [0, 1, 1, 1, 0, 0]);
    let doubts: [fn(f64, &mut Reading); 3] = [
        |t, it| it.external_power = Some(t < 3.0),
        |t, it| it.voltage_v = it.voltage_v.filter(|_| t < 3.0),
        |t, it| it.voltage_v = it.voltage_v.filter(|_| t < 3.0).or(Some(3.4)),
    ];
    for doubt in doubts {
        assert_eq!(inhibited(doubt), [1, 1, 1, 0, 0, 0]);
    }
}

#[test]
fn a_current_that_goes_missing_as_mains_returns_is_no_drain() {
    let distort = Box::new(|t, reading: &mut Reading| {
        reading.current_a = reading.current_a.filter(|_| t < 400.0);
    });
    let supply_w = lost_during(&[(60.0, 400.0)]);
    let outcome =
        Situation { supply_w, distort, has_current: true, ..Situation::x1202(60.0) }.play();
    assert_eq!(outcome.at(390.0).power.drain, Drain::Shown);
    assert_eq!(outcome.at(410.0).power.drain, Drain::No);
}
