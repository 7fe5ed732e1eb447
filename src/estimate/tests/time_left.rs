use super::bench::{Bench, Cell, HOUR, Line, Supply, assert_near};
use crate::model::reading::State;

#[test]
fn the_first_estimate_comes_within_two_minutes_of_losing_mains() {
    let no_line = Bench::unmetered().with(|bench| bench.line = Line::None);
    for (mut bench, margin) in
        [(Bench::metered(), 0.15), (Bench::unmetered(), 0.65), (no_line, 0.65)]
    {
        assert_eq!(bench.run(HOUR, Supply::Rest).time_to_empty_s, None);
        assert_near(bench.error_after(120.0, 4.0), 0.0, margin);
    }
}

#[test]
fn five_minutes_after_the_load_doubles_the_estimate_is_within_a_fifth() {
    for learned in [false, true] {
        for before_s in [600.0, 2.0 * HOUR] {
            let mut bench = Bench::metered();
            if learned {
                bench.learn(3.0);
            }
            bench.run(before_s, Supply::Watts(3.0));
            assert_near(bench.error_after(300.0, 6.0), 0.0, 0.2);
        }
    }
}

#[test]
fn without_a_sensor_a_learned_pack_shows_a_change_of_load_by_its_sag() {
    for (before_w, after_w) in [(3.0, 6.0), (4.0, 2.0)] {
        for before_s in [900.0, 2.0 * HOUR] {
            let mut bench = Bench::unmetered();
            bench.learn(before_w);
            bench.run(before_s, Supply::Watts(before_w));
            assert_near(bench.error_after(300.0, after_w), 0.0, 0.2);
        }
    }
}

#[test]
fn without_a_sensor_a_doubled_load_about_halves_a_first_estimate() {
    let mut bench = Bench::unmetered();
    bench.run(60.0, Supply::Rest);
    let before = 1.0 + bench.error_after(HOUR, 3.0);
    let after = 1.0 + bench.error_after(300.0, 6.0);
    assert_near(after / before, 1.0, 0.2);
}

#[test]
fn packs_of_two_and_three_cells_score_like_one_cell() {
    for sensor in [Some((1.0, 0.0)), None] {
        let score = |series| {
            Bench::unmetered().with(|b| (b.series, b.sensor) = (series, sensor)).drain(5.0)
        };
        let one = score(1);
        assert_near(score(2), one, 0.005);
        assert_near(score(3), one, 0.005);
    }
}

#[test]
fn the_sampling_interval_hardly_matters() {
    for interval_s in [0.05, 10.0, 100.0, 300.0] {
        let mut bench = Bench::metered().with(|bench| bench.interval_s = interval_s);
        bench.run(60.0, Supply::Rest);
        assert_near(bench.error_after(900.0, 3.0), 0.0, 0.15);
    }
}

#[test]
fn bursts_are_averaged_and_do_not_swing_the_estimate() {
    let mut bench = Bench::metered();
    for round in 0..40 {
        let in_burst = bench.run(20.0, Supply::Watts(9.0));
        let in_lull = bench.run(100.0, Supply::Watts(1.8));
        let truth_s = bench.cell.time_left_s(Supply::Watts(3.0));
        if round >= 8 {
            assert_near(in_burst.time_to_empty_s, truth_s, 0.25 * truth_s);
            assert_near(in_lull.time_to_empty_s, truth_s, 0.25 * truth_s);
        }
    }
}

#[test]
fn a_bursty_load_that_doubles_is_followed_too() {
    let mut bench = Bench::metered();
    let mut bursts = |rounds, scale: f64| {
        let round = |_| {
            bench.run(12.0, Supply::Watts(6.0 * scale));
            bench.run(48.0, Supply::Watts(1.5 * scale));
            bench.run(24.0, Supply::Watts(6.0 * scale));
            bench.run(36.0, Supply::Watts(1.5 * scale))
        };
        (0..rounds).map(round).fold(None, |_, estimate| estimate.time_to_empty_s)
    };
    bursts(25, 1.0);
    let time_to_empty_s = bursts(3, 2.0);
    let truth_s = bench.cell.time_left_s(Supply::Watts(5.7));
    assert_near(time_to_empty_s, truth_s, 0.2 * truth_s);
}

#[test]
fn time_to_empty_follows_the_pack_when_the_chip_is_under_5_percent_for_half_the_run() {
    let mut bench = Bench::unmetered().with(|bench| {
        bench.chip = Some(|charge| (200.0 * charge - 100.0).max(8.0 * charge));
        bench.interval_s = 30.0;
    });
    bench.run(60.0, Supply::Rest);
    let estimate = bench.run(12.0 * HOUR, Supply::Watts(0.52));
    let truth_s = bench.cell.time_left_s(Supply::Watts(0.52));
    assert!(estimate.soc_percent.unwrap() < 5.0 && truth_s > 9.0 * HOUR);
    assert_near(estimate.time_to_empty_s, truth_s, 0.35 * truth_s);
}

#[test]
fn time_and_charge_run_out_at_the_hosts_cut_off() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        bench.drain(4.0);
        let estimate = bench.run(4.0, Supply::Watts(4.0));
        assert_near(estimate.time_to_empty_s, 0.0, 10.0);
        assert_near(estimate.soc_percent, 0.0, 1.0);
    }
}

#[test]
fn time_to_full_allows_for_the_taper() {
    let charger = Supply::Charger(1.5);
    let mut bench = Bench::metered();
    bench.drain(4.0);
    for _ in 0..8 {
        let estimate = bench.run(900.0, charger);
        let truth_s = bench.cell.time_left_s(charger);
        assert_eq!((estimate.state, estimate.time_to_empty_s), (Some(State::Charging), None));
        assert_near(estimate.time_to_full_s, truth_s, 0.33 * truth_s);
    }
}

#[test]
fn without_a_sensor_time_to_full_comes_from_the_chips_percentage() {
    let charger = Supply::Charger(1.0);
    let mut bench = Bench::unmetered().with(|bench| {
        bench.cell = Cell::new(3.0, 0.2);
        bench.chip = Some(|charge| 100.0 * charge);
    });
    let estimate = bench.run(600.0, charger);
    let truth_s = bench.cell.time_left_s(charger);
    assert_near(estimate.time_to_full_s, truth_s, 0.2 * truth_s);
}
