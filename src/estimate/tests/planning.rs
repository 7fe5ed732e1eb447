//! The low bound, the runtime on mains, and the time until a voltage or a percentage.

use super::bench::{Bench, Cell, HOUR, Line, Supply, assert_near};
use crate::model::estimate::Forecast;

const LOAD: Supply = Supply::Watts(4.0);

#[test]
fn the_low_bound_holds_and_is_close_once_the_pack_is_known() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        for least_share in [0.25, 0.7] {
            bench.run(60.0, Supply::Rest);
            for _ in 0..8 {
                let low_s = bench.run(900.0, LOAD).time_to_empty_low_s.unwrap();
                let share = low_s / bench.cell.time_left_s(LOAD);
                assert!((least_share..1.0).contains(&share), "{share}");
            }
            bench.cell = Cell::new(3.0, 0.995);
            bench.restart();
            bench.learn(4.0);
        }
    }
}

#[test]
fn the_time_to_empty_moves_little_from_one_sample_to_the_next() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        bench.run(60.0, Supply::Rest);
        bench.run(300.0, LOAD);
        let mut estimates = bench.watch(HOUR, LOAD);
        estimates.extend(bench.watch(900.0, Supply::Watts(6.0)));
        for pair in estimates.windows(2) {
            assert_near(
                pair[1].time_to_empty_s.unwrap() / pair[0].time_to_empty_s.unwrap(),
                1.0,
                0.06,
            );
        }
    }
}

#[test]
fn time_on_mains_does_not_count_as_a_lighter_load() {
    let mut bench = Bench::metered().with(|bench| bench.line = Line::Working);
    bench.learn(4.0);
    bench.run(900.0, LOAD);
    bench.run(900.0, Supply::Rest);
    assert_near(bench.error_after(20.0, 4.0), 0.0, 0.05);
}

#[test]
fn runtime_is_unknown_until_a_load_is_and_then_follows_the_charge() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        assert_eq!(bench.run(HOUR, Supply::Rest).runtime_s, None);
        bench.learn(4.0);
        for charge in [0.995, 0.6] {
            bench.restart();
            bench.cell = Cell::new(3.0, charge);
            let estimate = bench.run(HOUR, Supply::Rest);
            let truth_s = bench.cell.time_left_s(LOAD);
            assert_eq!(estimate.time_to_empty_s, None);
            assert_near(estimate.runtime_s, truth_s, 0.1 * truth_s);
        }
        let on_battery = bench.run(600.0, LOAD);
        assert_eq!(on_battery.runtime_s, on_battery.time_to_empty_s);
    }
}

#[test]
fn the_time_until_a_voltage_or_a_percentage_is_forecast() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        bench.learn(4.0);
        bench.sample(Supply::Rest);
        assert_eq!(bench.monitor.until_cell_volts(3.6), None);

        bench.run(1800.0, LOAD);
        let until_volts = |volts| bench.monitor.until_cell_volts(volts);
        let until_percent = |percent| bench.monitor.until_percent(percent);
        assert_eq!((until_volts(4.1), until_percent(99.0)), (Some(0.0), Some(0.0)));
        let (volts_s, percent_s) = (until_volts(3.6), until_percent(30.0));

        let rest = bench.watch(bench.cell.time_left_s(LOAD) - 1500.0, LOAD);
        let mut passed_s = 4.0 * rest.len() as f64;
        let truth_s = 4.0 * rest.iter().position(|e| e.soc_percent < Some(30.0)).unwrap() as f64;
        assert_near(percent_s, truth_s, 0.05 * truth_s);
        while bench.cell.volts() > 3.6 {
            bench.sample(LOAD);
            passed_s += 4.0;
        }
        assert_near(volts_s, passed_s, 0.05 * passed_s);
    }
}

#[test]
fn a_chips_percentage_that_falls_fast_is_forecast_at_its_own_rate() {
    let mut bench =
        Bench::unmetered().with(|b| b.chip = Some(|charge| (200.0 * charge - 100.0).max(0.0)));
    bench.learn(4.0);
    bench.run(1800.0, LOAD);
    let forecast_s = bench.monitor.until_percent(20.0);
    let rest = bench.watch(HOUR, LOAD);
    let truth_s = 4.0 * rest.iter().position(|e| e.soc_percent < Some(20.0)).unwrap() as f64;
    assert_near(forecast_s, truth_s, 0.1 * truth_s);
}

#[test]
fn a_restart_during_an_outage_or_a_charge_keeps_the_time_left() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        bench.learn(4.0);
        bench.run(2.0 * HOUR, LOAD);
        bench.restart();
        assert_near(bench.error_after(300.0, 4.0), 0.0, 0.25);
        let before_s = bench.run(900.0, Supply::Charger(1.5)).runtime_s.unwrap();
        bench.restart();
        assert_near(bench.sample(Supply::Charger(1.5)).runtime_s, before_s, 0.1 * before_s);
    }
}

#[test]
fn one_spike_of_current_does_not_bring_the_cut_off_forward() {
    let mut bench = Bench::metered();
    bench.learn(4.0);
    bench.run(1800.0, LOAD);
    bench.sample(Supply::Watts(25.0));
    assert_near(bench.error_after(300.0, 4.0), 0.0, 0.06);
}

#[test]
fn at_empty_there_is_still_time_until_a_lower_voltage() {
    let mut bench = Bench::metered();
    bench.drain(4.0);
    assert!(bench.monitor.until_cell_volts(3.0) > Some(30.0));
}
