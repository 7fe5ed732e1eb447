use super::bench::{Bench, Cell, HOUR, Supply, assert_near};
use crate::model::estimate::Estimate;
use crate::model::reading::State;

fn largest_jump(estimates: &[Estimate]) -> f64 {
    let jump =
        |pair: &[Estimate]| (pair[1].soc_percent.unwrap() - pair[0].soc_percent.unwrap()).abs();
    estimates.windows(2).map(jump).fold(0.0, f64::max)
}

#[test]
fn a_5_ma_offset_for_30_days_at_rest_moves_the_charge_by_under_3_points() {
    for (offset_a, charge) in [(0.005, 0.6), (-0.005, 0.6), (-0.005, 0.995), (0.005, 0.2)] {
        let mut bench = Bench::metered().with(|bench| {
            (bench.sensor, bench.interval_s) = (Some((1.0, offset_a)), 300.0);
            bench.cell = Cell::new(3.0, charge);
        });
        let first = bench.sample(Supply::Rest);
        for estimate in bench.watch(30.0 * 24.0 * HOUR, Supply::Rest) {
            assert_near(estimate.soc_percent, first.soc_percent.unwrap(), 3.0);
            assert_eq!((estimate.state, estimate.energy_discharged_wh), (first.state, Some(0.0)));
        }
    }
}

#[test]
fn a_5_ma_offset_for_30_days_of_shallow_cycles_moves_the_charge_by_under_3_points() {
    let charge_after_a_month = |offset_a| {
        let mut bench = Bench::metered().with(|bench| {
            (bench.sensor, bench.interval_s) = (Some((1.0, offset_a)), 900.0);
            bench.cell = Cell::new(3.0, 0.8);
        });
        for _ in 0..30 {
            bench.run(12.0 * HOUR, Supply::Watts(0.4));
            while bench.cell.charge < 0.8 {
                bench.sample(Supply::Charger(0.11));
            }
        }
        bench.sample(Supply::Rest).soc_percent.unwrap()
    };
    let without = charge_after_a_month(0.0);
    assert_near(charge_after_a_month(0.005), without, 3.0);
    assert_near(charge_after_a_month(-0.005), without, 3.0);
}

#[test]
fn the_charge_does_not_jump_when_a_load_or_a_charger_is_connected() {
    let mut bench = Bench::metered().with(|bench| bench.cell = Cell::new(3.0, 0.7));
    let mut estimates = Vec::new();
    for supply in
        [Supply::Rest, Supply::Watts(10.0), Supply::Charger(3.0), Supply::Watts(3.0), Supply::Rest]
    {
        estimates.extend(bench.watch(600.0, supply));
    }
    assert_near(largest_jump(&estimates), 0.0, 0.5);
}

#[test]
fn a_start_under_load_agrees_with_a_start_at_rest() {
    let mut at_rest = Bench::metered().with(|bench| bench.cell = Cell::new(3.0, 0.85));
    at_rest.run(60.0, Supply::Rest);
    at_rest.run(600.0, Supply::Watts(4.0));
    let under_load = Bench::metered().with(|bench| bench.cell = at_rest.cell.clone());
    let [wanted, got] =
        [at_rest, under_load].each_mut().map(|b| b.run(120.0, Supply::Watts(4.0)).soc_percent);
    assert_near(got, wanted.unwrap(), 5.0);
}

#[test]
fn a_charger_that_stops_short_still_reaches_100_percent() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        bench.cell = Cell::new(3.0, 0.5);
        let estimates = bench.watch(3.0 * HOUR, Supply::Charger(1.5));
        let last = estimates.last().unwrap();
        assert_eq!((last.state, last.soc_percent), (Some(State::Full), Some(100.0)));
        assert_near(largest_jump(&estimates), 0.0, 5.0);
    }
}

#[test]
fn sag_is_the_distance_from_the_rest_voltage_and_its_peak_lasts_a_minute() {
    let mut bench = Bench::metered().with(|bench| bench.series = 2);
    let true_sag_v = |bench: &Bench| 2.0 * (bench.cell.rest_v() - bench.cell.volts());
    assert_near(bench.run(60.0, Supply::Rest).sag_v, 0.0, 0.001);
    let steady = bench.run(1800.0, Supply::Watts(4.0));
    assert_near(steady.sag_v, true_sag_v(&bench), 0.03);
    assert_near(steady.rest_voltage_v, 2.0 * bench.cell.rest_v(), 0.03);

    let dip_v = bench.run(4.0, Supply::Watts(16.0)).sag_v.unwrap();
    assert_near(dip_v, true_sag_v(&bench), 0.04);
    assert_eq!(bench.run(50.0, Supply::Watts(4.0)).sag_peak_v, Some(dip_v));
    assert_near(bench.run(70.0, Supply::Watts(4.0)).sag_peak_v, true_sag_v(&bench), 0.04);
    assert_eq!(bench.run(300.0, Supply::Charger(1.0)).sag_v, Some(0.0));
}

#[test]
fn sag_is_measured_without_a_sensor_too() {
    let mut bench = Bench::unmetered();
    bench.run(60.0, Supply::Rest);
    let estimate = bench.run(600.0, Supply::Watts(5.0));
    assert_near(estimate.sag_v, bench.cell.rest_v() - bench.cell.volts(), 0.02);
}

#[test]
fn energy_is_counted_both_ways_and_survives_a_restart() {
    let mut bench = Bench::metered().with(|bench| bench.series = 2);
    bench.run(HOUR, Supply::Watts(4.0));
    bench.restart();
    let estimate = bench.run(HOUR / 2.0, Supply::Charger(1.0));
    assert_near(estimate.energy_discharged_wh, 8.0, 0.05);
    assert_near(estimate.energy_charged_wh, 2.0 * 3.96 * 0.5, 0.1);
}
