use super::bench::{Bench, Cell, HOUR, Line, Supply, assert_near, monitor, update};
use crate::estimate::Learned;
use crate::model::battery::{Battery, Chemistry};
use crate::model::reading::Reading;
use crate::store::envelope;

const SAMPLE: &[u8] = include_bytes!("../../../tests/samples/estimator.v1");
const DOUBTFUL_SAMPLE: &[u8] = include_bytes!("../../../tests/samples/estimator-doubtful.v1");
const UNMETERED_SAMPLE: &[u8] = include_bytes!("../../../tests/samples/estimator-unmetered.v1");

#[test]
fn one_discharge_that_ends_in_a_power_cut_teaches_the_next() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        bench.learn(4.0);
        assert_near(bench.drain(4.0), 0.0, 0.04);
        assert_eq!(bench.notices(), [""; 0]);
    }
}

#[test]
fn what_was_learned_holds_at_another_load() {
    for (mut bench, margin) in [(Bench::metered(), 0.06), (Bench::unmetered(), 0.17)] {
        bench.learn(3.0);
        assert_near(bench.drain(6.0), 0.0, margin);
        assert_eq!(bench.notices(), [""; 0]);
    }
}

#[test]
fn a_charger_that_is_recognised_late_does_not_spoil_what_is_learned() {
    let mut bench = Bench::unmetered().with(|bench| bench.line = Line::None);
    bench.run(600.0, Supply::Rest);
    bench.drain(4.0);
    bench.run(4.0 * HOUR, Supply::Charger(1.5));
    assert_near(bench.drain(4.0), 0.0, 0.06);
}

/// The mean errors of a whole discharge: as the pack's first, and after a partial one.
fn before_and_after_a_partial_discharge(bench: impl Fn() -> Bench, watts: f64) -> (f64, f64) {
    let (mut fresh, mut taught) = (bench(), bench());
    fresh.run(60.0, Supply::Rest);
    taught.run(60.0, Supply::Rest);
    taught.run(0.55 * taught.cell.time_left_s(Supply::Watts(watts)), Supply::Watts(watts));
    taught.run(4.0 * HOUR, Supply::Charger(1.0));
    (fresh.drain(watts), taught.drain(watts))
}

#[test]
fn a_partial_discharge_teaches_the_load_that_a_runtime_needs() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        assert_eq!(bench.run(60.0, Supply::Rest).runtime_s, None);
        bench.run(HOUR, Supply::Watts(4.0));
        let estimate = bench.run(4.0 * HOUR, Supply::Charger(1.0));
        let truth_s = bench.cell.time_left_s(Supply::Watts(4.0));
        assert_near(estimate.runtime_s, truth_s, 0.2 * truth_s);
    }
}

#[test]
fn a_partial_discharge_does_little_harm_even_when_it_misleads() {
    // This flat cell, worn far below its label, passes for a larger one with a sloping curve.
    let worn = || Bench::metered().with(|bench| bench.cell.capacity_ah = 1.8);
    for (bench, most) in
        [(worn as fn() -> Bench, 1.35), (Bench::metered, 1.0), (Bench::unmetered, 1.0)]
    {
        let (before, after) = before_and_after_a_partial_discharge(bench, 4.0);
        assert_near(after, 0.0, most * before + 0.04);
    }
}

#[test]
fn the_second_part_of_a_discharge_extends_what_the_first_taught() {
    for (mut bench, margin) in [(Bench::metered(), 0.06), (Bench::unmetered(), 0.25)] {
        bench.run(60.0, Supply::Rest);
        bench.run(2.0 * HOUR, Supply::Watts(4.0));
        bench.restart();
        bench.learn(4.0);
        assert_near(bench.drain(4.0), 0.0, margin);
    }
}

#[test]
fn capacity_follows_a_pack_that_ages() {
    let mut bench = Bench::metered().with(|bench| bench.interval_s = 10.0);
    for _ in 0..8 {
        bench.cell.capacity_ah *= 0.96;
        bench.learn(4.0);
        let truth_mah = 1000.0 * bench.cell.capacity_ah;
        assert_near(bench.sample(Supply::Rest).full_capacity_mah, truth_mah, 0.06 * truth_mah);
    }
}

#[test]
fn capacity_is_withheld_after_a_discharge_that_began_part_of_the_way_down() {
    let mut bench = Bench::metered().with(|bench| bench.cell = Cell::new(2.4, 0.6));
    bench.drain(4.0);
    let estimate = bench.run(HOUR, Supply::Charger(1.5));
    assert_eq!((estimate.full_capacity_mah, estimate.health_percent), (None, None));
}

#[test]
fn short_outages_do_not_wear_away_what_a_long_one_taught() {
    for mut bench in [Bench::metered(), Bench::unmetered()] {
        bench.interval_s = 10.0;
        bench.learn(4.0);
        for _ in 0..12 {
            bench.run(1200.0, Supply::Watts(4.0));
            bench.run(2.0 * HOUR, Supply::Charger(1.5));
        }
        assert_near(bench.drain(4.0), 0.0, 0.06);
    }
}

#[test]
fn capacity_health_and_resistance_are_measured_not_copied_from_the_label() {
    let mut bench =
        Bench::metered().with(|bench| (bench.cell.capacity_ah, bench.series) = (2.1, 2));
    let new = bench.sample(Supply::Rest);
    assert_eq!(
        (new.full_capacity_mah, new.health_percent, new.resistance_ohms),
        (None, None, None)
    );
    bench.learn(4.0);
    let known = bench.sample(Supply::Rest);
    assert_near(known.full_capacity_mah, 2100.0, 100.0);
    assert_near(known.remaining_mah, 2050.0, 100.0);
    assert_near(known.health_percent, 70.0, 5.0);
    assert_near(known.resistance_ohms, 2.0 * bench.cell.series_ohms(), 0.006);
}

#[test]
fn a_missing_or_false_label_is_corrected_by_one_discharge() {
    for label_mah in [None, Some(9900.0), Some(1000.0)] {
        let mut bench = Bench::metered().with(|bench| bench.battery.capacity_mah = label_mah);
        bench.learn(4.0);
        assert_near(bench.sample(Supply::Rest).full_capacity_mah, 3000.0, 200.0);
        assert_near(bench.drain(4.0), 0.0, 0.04);
    }
}

#[test]
fn swapped_cells_are_noticed_once_and_learned_anew() {
    let mut bench = Bench::metered();
    bench.learn(4.0);
    bench.cell = Cell::new(1.7, 0.995);
    bench.drain(4.0);
    assert!(matches!(&bench.notices()[..], [notice] if notice.contains("swapped")));
    assert_near(bench.run(2.0 * HOUR, Supply::Charger(1.5)).full_capacity_mah, 1700.0, 100.0);
    assert_near(bench.drain(4.0), 0.0, 0.05);
}

#[test]
fn what_was_learned_survives_a_time_without_the_current_sensor() {
    let mut bench = Bench::metered();
    bench.monitor.restore(envelope::open(SAMPLE, 1).unwrap()).unwrap();
    let sensor = bench.sensor.take();
    assert_eq!(bench.run(600.0, Supply::Rest).full_capacity_mah, None);
    bench.restart();
    bench.run(60.0, Supply::Rest);
    bench.sensor = sensor;
    assert_near(bench.sample(Supply::Rest).full_capacity_mah, 2400.0, 120.0);
}

#[test]
fn a_record_of_another_pack_is_refused_but_a_new_cut_off_keeps_it() {
    let restore = |battery| monitor(&battery).restore(envelope::open(SAMPLE, 1).unwrap());
    let same = Bench::metered().battery;
    assert_eq!(restore(Battery { empty_cell_volts: Some(3.0), ..same.clone() }), Ok(()));
    let bigger = restore(Battery { capacity_mah: Some(5000.0), ..same.clone() });
    assert!(bigger.unwrap_err().contains("battery.capacity_mah"));
    let other = restore(Battery { chemistry: Chemistry::Lifepo4, ..same });
    assert!(other.unwrap_err().contains("battery.chemistry"));
}

#[test]
fn a_record_with_impossible_figures_is_refused() {
    let sound: serde_json::Value = envelope::open(SAMPLE, 1).unwrap();
    for field in ["/pack/cell/capacity_ah", "/pack/curve/40", "/ohms", "/energy/charged_wh"] {
        let mut record = sound.clone();
        *record.pointer_mut(field).unwrap() = (-1.0).into();
        let learned = serde_json::from_value(record).map_err(|error| error.to_string());
        assert!(learned.and_then(|l| Bench::metered().monitor.restore(l)).is_err(), "{field}");
    }
}

/// The first release learned 3400 mAh from a 2900 mAh cell, and published it.
#[test]
fn a_version_1_records_doubtful_capacity_is_withheld_and_its_curve_is_kept() {
    let battery = Battery { capacity_mah: Some(2900.0), ..Battery::default() };
    let mut device = monitor(&battery);
    let record: Learned = envelope::open(DOUBTFUL_SAMPLE, 1).unwrap();
    device.restore(record.clone()).unwrap();
    assert_eq!(device.learned().pack, record.pack);
    let reading = Reading { voltage_v: Some(4.1), current_a: Some(0.0), ..Reading::default() };
    assert_eq!(update(&mut device, 0.0, &reading).health_percent, None);
}

#[test]
fn a_version_1_record_without_a_sensor_gives_a_runtime_at_once() {
    let mut device = monitor(&Battery::default());
    device.restore(envelope::open(UNMETERED_SAMPLE, 1).unwrap()).unwrap();
    let reading =
        Reading { voltage_v: Some(4.18), external_power: Some(true), ..Reading::default() };
    // It holds a capacity of 3.0 hours.
    assert_near(update(&mut device, 0.0, &reading).runtime_s, 2.9 * HOUR, 0.3 * HOUR);
}

/// The sample was saved after one discharge of the bench's cell, worn to 2.4 Ah.
#[test]
fn a_version_1_record_still_opens_and_predicts() {
    let mut bench = Bench::metered().with(|bench| bench.cell.capacity_ah = 2.4);
    bench.monitor.restore(envelope::open::<Learned>(SAMPLE, 1).unwrap()).unwrap();
    assert_near(bench.run(60.0, Supply::Rest).full_capacity_mah, 2400.0, 120.0);
    assert_near(bench.drain(4.0), 0.0, 0.04);
}

#[test]
fn a_pack_that_fades_through_short_outages_is_followed_and_its_old_capacity_withheld() {
    let mut bench = Bench::metered().with(|bench| bench.interval_s = 20.0);
    bench.learn(4.0);
    for _ in 0..25 {
        bench.cell.capacity_ah *= 0.99;
        bench.run(1500.0, Supply::Watts(4.0));
        let estimate = bench.run(2.0 * HOUR, Supply::Charger(1.5));
        let truth_mah = 1000.0 * bench.cell.capacity_ah;
        assert_near(estimate.full_capacity_mah.unwrap_or(truth_mah), truth_mah, 0.06 * truth_mah);
    }
    assert_near(bench.drain(4.0), 0.0, 0.08);
    assert!(bench.run(HOUR, Supply::Charger(1.5)).full_capacity_mah.is_some());
}

#[test]
fn a_capacity_that_was_measured_half_a_year_ago_is_withheld() {
    let mut bench = Bench::metered();
    bench.learn(4.0);
    bench.interval_s = 900.0;
    assert!(bench.run(30.0 * 24.0 * HOUR, Supply::Rest).health_percent.is_some());
    assert_eq!(bench.run(150.0 * 24.0 * HOUR, Supply::Rest).health_percent, None);
}

#[test]
fn a_whole_discharge_measures_the_capacity_that_a_partial_one_guessed() {
    for capacity_ah in [3.0, 2.3] {
        let mut bench = Bench::metered().with(|bench| bench.cell.capacity_ah = capacity_ah);
        bench.run(60.0, Supply::Rest);
        bench.run(0.8 * bench.cell.time_left_s(Supply::Watts(4.0)), Supply::Watts(4.0));
        assert_eq!(bench.run(4.0 * HOUR, Supply::Charger(1.5)).full_capacity_mah, None);
        bench.learn(4.0);
        let truth_mah = 1000.0 * capacity_ah;
        assert_near(bench.sample(Supply::Rest).full_capacity_mah, truth_mah, 0.06 * truth_mah);
    }
}
