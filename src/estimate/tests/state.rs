use super::bench::{Bench, Cell, HOUR, Line, Supply, assert_near};
use crate::model::estimate::Estimate;
use crate::model::reading::State::{self, Charging, Discharging, Full, Idle};

const LOAD: Supply = Supply::Watts(4.0);
const CHARGER: Supply = Supply::Charger(1.5);

/// The states in the order that they came.
fn states(estimates: &[Estimate]) -> Vec<State> {
    let mut states: Vec<_> = estimates.iter().filter_map(|e| e.state).collect();
    states.dedup();
    states
}

#[test]
fn an_outage_and_a_recharge_give_the_same_states_with_every_set_of_sensors() {
    for sensor in [None, Some((1.0, 0.003))] {
        for line in [Line::None, Line::Working] {
            for interval_s in [2.0, 60.0] {
                let mut bench = Bench::metered()
                    .with(|b| (b.sensor, b.line, b.interval_s) = (sensor, line, interval_s));
                let phases = [(HOUR, Supply::Rest), (HOUR, LOAD), (4.0 * HOUR, CHARGER)];
                let estimates: Vec<_> =
                    phases.iter().flat_map(|&(s, supply)| bench.watch(s, supply)).collect();
                assert_eq!(states(&estimates), [Full, Discharging, Charging, Full]);
                assert_eq!(bench.notices(), [""; 0]);
            }
        }
    }
}

#[test]
fn an_edge_on_the_mains_line_is_followed_at_once() {
    for sensor in [None, Some((1.0, 0.0))] {
        let mut bench = Bench::unmetered().with(|bench| bench.sensor = sensor);
        bench.run(60.0, Supply::Rest);
        assert_eq!(states(&bench.watch(HOUR, LOAD)), [Discharging]);
        assert_eq!(states(&bench.watch(600.0, CHARGER)), [Charging]);
    }
}

#[test]
fn a_charge_that_is_stopped_on_mains_is_idle_not_an_outage() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        bench.cell = Cell::new(3.0, 0.3);
        let mut estimates = bench.watch(1200.0, Supply::Charger(3.0));
        estimates.extend(bench.watch(3.0 * HOUR, Supply::Rest));
        assert_eq!(states(&estimates), [Charging, Idle]);
    }
}

#[test]
fn a_lighter_load_is_not_taken_for_a_charger() {
    for line in [Line::None, Line::Working] {
        let mut bench = Bench::unmetered().with(|bench| bench.line = line);
        bench.run(60.0, Supply::Rest);
        bench.run(1800.0, Supply::Watts(9.0));
        assert_eq!(states(&bench.watch(HOUR, Supply::Watts(2.0))), [Discharging]);
    }
}

#[test]
fn a_moments_dip_in_the_current_on_mains_changes_nothing() {
    for (line, interval_s, dip_s) in
        [(Line::None, 0.1, 3.0), (Line::None, 60.0, 1.0), (Line::StuckAt(true), 1.0, 15.0)]
    {
        let mut bench = Bench::metered().with(|bench| {
            (bench.line, bench.interval_s, bench.cell) = (line, interval_s, Cell::new(3.0, 0.3));
        });
        let mut estimates = Vec::new();
        for _ in 0..10 {
            estimates.extend(bench.watch(120.0, CHARGER));
            estimates.extend(bench.watch(dip_s, Supply::Watts(2.0)));
        }
        assert_eq!(states(&estimates), [Charging]);
    }
}

#[test]
fn a_load_as_small_as_an_offset_is_recognised_by_the_voltage() {
    let mut bench = Bench::metered().with(|bench| bench.interval_s = 300.0);
    assert_near(bench.error_after(10.0 * 24.0 * HOUR, 0.02), 0.0, 0.3);
}

#[test]
fn a_reversed_sensor_gets_one_notice_and_stops_misleading() {
    for rest_s in [0.0, 600.0] {
        let mut bench = Bench::metered().with(|bench| bench.sensor = Some((-1.0, 0.0)));
        bench.watch(rest_s, Supply::Rest);
        assert_eq!(bench.run(1800.0, LOAD).state, Some(Discharging));
        assert_eq!(bench.run(300.0, CHARGER).state, Some(Charging));
        let notices = bench.notices();
        assert!(matches!(&notices[..], [it] if it.contains("positive_current")), "{notices:?}");
    }
}

#[test]
fn a_load_that_comes_and_goes_in_an_outage_never_reads_as_a_charge() {
    let mut bench = Bench::unmetered();
    bench.run(600.0, Supply::Rest);
    for _ in 0..8 {
        let mut estimates = bench.watch(300.0, Supply::Watts(8.0));
        estimates.extend(bench.watch(600.0, Supply::Watts(2.0)));
        assert!(estimates.iter().all(|it| it.time_to_empty_s.is_some()));
    }
}
