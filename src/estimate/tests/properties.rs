//! What holds for any input. Memory is bounded by construction: the estimator's only heap data are
//! the settings and one discharge's bank, so its size and its record's are checked.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::bench::{monitor, update};
use crate::model::battery::{Battery, Chemistry, TableRow};
use crate::model::estimate::{Estimate, Forecast};
use crate::model::reading::{Reading, State};

/// Mostly in `usual`, and at times anything at all.
fn figure(usual: std::ops::Range<f64>) -> impl Strategy<Value = f64> {
    prop_oneof![20 => usual, 1 => Just(0.0), 1 => -2000.0..2000.0, 1 => proptest::num::f64::ANY]
}

prop_compose! {
    fn battery()(
        cells_in_series in prop::option::of(1..3u8),
        capacity_mah in prop::option::of(prop_oneof![10.0..9000.0, Just(1e7)]),
        chemistry in prop::sample::select(&[Chemistry::LiIon, Chemistry::Lipo, Chemistry::Lifepo4][..]),
        empty_cell_volts in prop::option::of(0.5..4.2),
        full_cell_volts in prop::option::of(1.0..4.6),
        table in prop::option::weighted(0.2, (0.5..4.0, 0.0..0.6)),
    ) -> Battery {
        let rows = table.map(|(low, span)| [(0.0, low), (50.0, low), (100.0, low + span)]);
        let voltage_table = rows.into_iter().flatten().map(|(percent, volts)| TableRow { percent, volts }).collect();
        Battery { cells_in_series, capacity_mah, chemistry, empty_cell_volts, full_cell_volts, voltage_table, ..Battery::default() }
    }
}

prop_compose! {
    fn reading()(
        voltage_v in prop::option::weighted(0.95, figure(2.5..4.4)),
        current_a in prop::option::weighted(0.7, figure(-6.0..2.0)),
        soc_percent in prop::option::of(figure(0.0..110.0)),
        state in prop::option::weighted(0.1, prop::sample::select(&State::ALL[..])),
        external_power in prop::option::of(any::<bool>()),
        host_power_w in prop::option::of(figure(0.0..15.0)),
        cells_in_series in prop::option::weighted(0.05, any::<u8>()),
        own in prop::array::uniform7(prop::option::weighted(0.1, figure(0.0..5000.0))),
    ) -> Reading {
        let [time_to_empty_s, time_to_full_s, remaining_mah, full_capacity_mah, design_capacity_mah, health_percent, resistance_ohms] = own;
        Reading {
            voltage_v, current_a, soc_percent, state, external_power, cells_in_series, host_power_w,
            time_to_empty_s, time_to_full_s, remaining_mah, full_capacity_mah,
            design_capacity_mah, health_percent, resistance_ohms, ..Reading::default()
        }
    }
}

fn assert_valid(e: &Estimate) {
    let times = [e.time_to_empty_s, e.time_to_empty_low_s, e.runtime_s, e.time_to_full_s];
    let volts = [e.rest_voltage_v, e.sag_v, e.sag_peak_v, e.resistance_ohms];
    let sizes = [e.remaining_mah, e.full_capacity_mah, e.design_capacity_mah, e.health_percent];
    let energy = [e.energy_charged_wh, e.energy_discharged_wh];
    let mut figures = times.into_iter().chain(volts).chain(sizes).chain(energy).flatten();
    assert!(figures.all(|figure| figure.is_finite() && figure >= 0.0), "{e:?}");
    assert!(e.soc_percent.is_none_or(|percent| (0.0..=100.0).contains(&percent)), "{e:?}");
    assert!(e.time_to_empty_low_s <= e.time_to_empty_s, "{e:?}");
    assert_eq!(e.time_to_empty_low_s.is_some(), e.time_to_empty_s.is_some(), "{e:?}");
    assert!(e.sag_peak_v >= e.sag_v, "{e:?}");
    assert!(e.time_to_empty_s.is_none() || e.state == Some(State::Discharging), "{e:?}");
    assert!(e.time_to_full_s.is_none() || e.state == Some(State::Charging), "{e:?}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(17040),
        failure_persistence: None, max_shrink_iters: 200,
        ..ProptestConfig::default()
    })]

    /// Each spell repeats a reading with a drifting voltage, so that discharges get under way.
    #[test]
    fn any_readings_give_valid_figures_and_a_small_record_that_opens(
        battery in battery().prop_filter("valid", |battery| battery.validate().is_ok()),
        spells in prop::collection::vec((reading(), figure(0.05..300.0), 1..25, -0.03..0.01), 1..20),
    ) {
        let mut device = monitor(&battery);
        let mut time_s = 0.0;
        for (mut reading, dt_s, repeats, drift_v) in spells {
            for _ in 0..repeats {
                let estimate = update(&mut device, time_s + dt_s, &reading);
                assert_valid(&estimate);
                let until = [device.until_cell_volts(3.3), device.until_percent(20.0)];
                prop_assert!(until.into_iter().flatten().all(|seconds| seconds.is_finite() && seconds >= 0.0));
                time_s += if dt_s.abs() < 1e9 { dt_s } else { 0.0 };
                reading.voltage_v = reading.voltage_v.map(|volts| volts + drift_v);
            }
            let record = serde_json::to_string(&device.learned()).unwrap();
            prop_assert!(record.len() < 3000);
            let learned = serde_json::from_str(&record).expect(&record);
            prop_assert_eq!(monitor(&battery).restore(learned), Ok(()), "{}", record);
        }
        // One for each of the three signals, the cell count, the current's sign and swapped cells.
        prop_assert!(std::iter::from_fn(|| device.take_notice()).count() <= 6);
    }
}

#[test]
fn an_estimator_takes_a_few_kilobytes() {
    let bytes = size_of::<crate::estimate::Estimator>();
    assert!(bytes < 10_000, "{bytes}");
}
