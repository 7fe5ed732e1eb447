//! The emulator's pack: another curve, one quick relaxation, and a load with bursts.

use super::bench::{HOUR, assert_near, monitor, update};
use crate::device::DeviceMonitor;
use crate::emulate::Settings;
use crate::emulate::cell::Pack;
use crate::emulate::chip::Wiring;
use crate::model::battery::Battery;
use crate::model::estimate::Estimate;
use crate::model::reading::Reading;
use crate::yaml::Period;

const STEP_S: f64 = 15.0;

/// An estimate, and the truth.
struct Observation {
    estimate: Estimate,
    left_s: f64,
    sag_v: f64,
}

struct Host {
    battery: Battery,
    monitor: DeviceMonitor,
    metered: bool,
    watts: f64,
}

impl Host {
    fn new(capacity_mah: f64, watts: f64, metered: bool) -> Self {
        let battery = Battery { capacity_mah: Some(capacity_mah), ..Battery::default() };
        Self { monitor: monitor(&battery), battery, metered, watts }
    }

    fn pack(&self, start_percent: f64, mains_s: u64) -> Pack {
        let settings = Settings {
            start_percent,
            load_watts: Some(self.watts),
            mains_for: Some(Period::secs(mains_s)),
            outage_for: Period::secs(86_400),
            ..Settings::default()
        };
        let wiring = Wiring {
            address: 0,
            cells_in_series: 1,
            capacity_mah: self.battery.capacity_mah.unwrap(),
            shunt_ohms: 0.01,
            charging_is_positive: true,
        };
        Pack::new(&settings, &self.battery, &wiring)
    }

    fn rest_v(&self, percent: f64) -> f64 {
        let mut pack = self.pack(percent, 60);
        pack.charging_allowed = false;
        pack.at(1e-3).voltage_v
    }

    /// Boots with what was learned, charges for `mains_s`, and runs flat. Returns the outage.
    fn outage(&mut self, start_percent: f64, mains_s: u64) -> Vec<Observation> {
        let learned = self.monitor.learned();
        self.monitor = monitor(&self.battery);
        self.monitor.restore(learned).unwrap();
        let mut pack = self.pack(start_percent, mains_s);
        let (mut observations, mut time_s) = (Vec::new(), 0.0);
        loop {
            time_s += STEP_S;
            let truth = pack.at(time_s);
            let reading = Reading {
                voltage_v: Some(truth.voltage_v),
                current_a: self.metered.then_some(truth.current_a),
                soc_percent: (!self.metered).then_some(truth.soc_percent),
                external_power: truth.external_power,
                ..Reading::default()
            };
            let estimate = update(&mut self.monitor, time_s, &reading);
            if truth.external_power == Some(false) {
                let sag_v = self.rest_v(truth.soc_percent) - truth.voltage_v;
                observations.push(Observation { estimate, left_s: -time_s, sag_v });
            }
            if truth.voltage_v <= self.battery.empty_cell_volts() {
                observations.iter_mut().for_each(|observation| observation.left_s += time_s);
                return observations;
            }
        }
    }
}

/// The mean errors from 5 % to 90 % of the way: of the time as a share, and of the sag in volts.
fn errors(outage: &[Observation]) -> (f64, f64) {
    let scored = &outage[outage.len() / 20..outage.len() * 9 / 10];
    let mean = |error: fn(&Observation) -> f64| {
        scored.iter().map(|observation| error(observation).abs()).sum::<f64>() / scored.len() as f64
    };
    (
        mean(|observation| {
            observation.estimate.time_to_empty_s.unwrap() / observation.left_s - 1.0
        }),
        mean(|observation| observation.estimate.sag_v.unwrap() - observation.sag_v),
    )
}

#[test]
fn health_is_withheld_on_the_plateau_and_right_once_it_is_published() {
    let outage = Host::new(2000.0, 2.5, true).outage(95.0, 300);
    let health: Vec<_> =
        outage.iter().map(|observation| observation.estimate.health_percent).collect();
    assert!(health[..health.len() * 3 / 4].iter().all(Option::is_none));
    assert!(health.last().unwrap().is_some());
    for &percent in health.iter().flatten() {
        assert_near(percent, 100.0, 6.0);
    }
}

#[test]
fn a_cell_between_the_stock_kinds_is_forecast_on_its_first_discharge() {
    for (metered, margin) in [(true, 0.12), (false, 0.25)] {
        let outage = Host::new(6000.0, 7.0, metered).outage(99.0, HOUR as u64);
        assert_near(errors(&outage).0, 0.0, margin);
    }
}

#[test]
fn without_a_sensor_an_outage_during_a_charge_has_the_right_sag_and_time() {
    let mut host = Host::new(6000.0, 9.0, false);
    for (start_percent, margin) in [(40.0, 0.25), (20.0, 0.1)] {
        let (time_error, sag_error_v) = errors(&host.outage(start_percent, HOUR as u64));
        assert_near(time_error, 0.0, margin);
        assert_near(sag_error_v, 0.0, 0.025);
    }
}

#[test]
fn without_a_sensor_the_sag_shows_soon_after_a_tapering_charge_is_cut() {
    let outage = Host::new(6000.0, 9.0, false).outage(70.0, HOUR as u64);
    for observation in &outage[8..40] {
        assert_near(observation.estimate.sag_v, observation.sag_v, 0.45 * observation.sag_v);
    }
}
