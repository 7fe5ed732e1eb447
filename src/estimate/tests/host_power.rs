//! A board with no current sensor, under a host that meters itself.

use super::bench::{Bench, HOUR, Supply, assert_near};

/// The meter shows `share` of the load, which is 4 W while on mains.
fn with_meter(share: f64) -> Bench {
    Bench::unmetered().with(|bench| bench.host_meter = Some((share, 4.0)))
}

#[test]
fn the_meters_scale_is_learned_and_holds_at_another_load() {
    for (share, series) in [(0.45, 1), (0.9, 3)] {
        let mut bench = with_meter(share).with(|bench| bench.series = series);
        bench.learn(3.0);
        assert_near(bench.drain(7.0), 0.0, 0.08);
    }
}

#[test]
fn a_change_of_load_too_small_for_the_sag_to_show_is_followed() {
    let mut bench = with_meter(0.7);
    bench.learn(4.0);
    bench.run(HOUR, Supply::Watts(4.0));
    assert_near(bench.error_after(300.0, 4.7), 0.0, 0.05);
}

#[test]
fn nothing_that_needs_a_measured_current_is_published() {
    let mut bench = with_meter(0.8);
    bench.learn(4.0);
    let e = bench.run(HOUR, Supply::Watts(4.0));
    let figures = [e.remaining_mah, e.full_capacity_mah, e.resistance_ohms, e.energy_discharged_wh];
    assert_eq!(figures, [None; 4]);
}

#[test]
fn a_meter_that_fails_or_comes_late_does_not_move_the_estimate() {
    for learned_with_meter in [true, false] {
        let mut bench = with_meter(0.5);
        let meter = bench.host_meter;
        bench.host_meter = meter.filter(|_| learned_with_meter);
        bench.learn(4.0);
        for host_meter in [meter, None, meter] {
            bench.host_meter = host_meter;
            assert_near(bench.error_after(1200.0, 4.0), 0.0, 0.08);
        }
    }
}

#[test]
fn runtime_follows_the_hosts_load_on_mains() {
    for sensor in [None, Some((1.0, 0.0))] {
        let mut bench = with_meter(0.6).with(|bench| bench.sensor = sensor);
        bench.learn(4.0);
        bench.host_meter = Some((0.6, 8.0));
        let runtime_s = bench.run(1800.0, Supply::Rest).runtime_s;
        let truth_s = bench.cell.time_left_s(Supply::Watts(8.0));
        assert_near(runtime_s, truth_s, 0.05 * truth_s);
    }
}

#[test]
fn with_a_label_there_is_a_cautious_runtime_before_any_outage() {
    let mut bench = with_meter(0.8);
    let runtime_s = bench.run(60.0, Supply::Rest).runtime_s;
    let truth_s = bench.cell.time_left_s(Supply::Watts(4.0));
    assert_near(runtime_s, 0.85 * truth_s, 0.15 * truth_s);

    let mut unlabelled = with_meter(0.8).with(|bench| bench.battery.capacity_mah = None);
    assert_eq!(unlabelled.run(60.0, Supply::Rest).runtime_s, None);
}

#[test]
fn a_meter_that_spikes_fails_after_a_spike_or_falls_to_zero_does_not_mislead() {
    for (first_w, then_w, dies) in [
        (60.0, None, false),
        (15.0, None, false),
        (9.0, None, true),
        (0.05, Some(0.05), false),
        (0.0, Some(0.0), false),
    ] {
        let mut bench = with_meter(0.8);
        bench.learn(4.0);
        bench.run(1800.0, Supply::Watts(4.0));
        bench.host_fault_w = Some(first_w);
        bench.sample(Supply::Watts(4.0));
        (bench.host_fault_w, bench.host_meter) = (then_w, bench.host_meter.filter(|_| !dies));
        assert_near(bench.error_after(1200.0, 4.0), 0.0, 0.08);
    }
}

#[test]
fn a_meter_that_is_added_to_a_learned_pack_counts_after_one_outage() {
    let mut bench = Bench::unmetered();
    bench.learn(4.0);
    bench.host_meter = Some((0.8, 8.0));
    bench.run(1800.0, Supply::Watts(4.0));
    let runtime_s = bench.run(3.0 * HOUR, Supply::Charger(1.5)).runtime_s;
    let truth_s = bench.cell.time_left_s(Supply::Watts(8.0));
    assert_near(runtime_s, truth_s, 0.15 * truth_s);
}
