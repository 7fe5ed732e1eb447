//! A pack that the estimator knows nothing of, and the sensors that watch it.
//!
//! The cell has the form of Chen and Rincón-Mora's well-known model of a polymer cell, with fixed
//! time constants and scaled in size. Its curve is none of the estimator's, its resistances rise
//! steeply near empty, and it is full at 4.1 V.

use std::sync::Arc;

use crate::device::{DeviceMonitor, Sample};
use crate::model::battery::Battery;
use crate::model::estimate::Estimate;
use crate::model::reading::{Reading, State};

pub const FULL_V: f64 = 4.1;
pub const EMPTY_V: f64 = 3.3;
pub const HOUR: f64 = 3600.0;

/// The estimator, behind the checks and the verdict that feed it.
pub fn monitor(battery: &Battery) -> DeviceMonitor {
    DeviceMonitor::new(Arc::default(), battery)
}

pub fn update(monitor: &mut DeviceMonitor, time_s: f64, reading: &Reading) -> Estimate {
    let sample = Sample::from_log(time_s, Some(reading.clone()), reading.external_power);
    let snapshot = monitor.record(sample);
    assert!(snapshot.is_up(), "{:?}", snapshot.status);
    snapshot.estimate
}

/// What is connected to one cell.
#[derive(Clone, Copy)]
pub enum Supply {
    Watts(f64),
    /// Constant current, then constant voltage, ending at C/30.
    Charger(f64),
    Rest,
}

#[derive(Clone)]
pub struct Cell {
    pub capacity_ah: f64,
    pub charge: f64,
    pub amps: f64,
    polarisation_v: [f64; 2],
}

impl Cell {
    pub fn new(capacity_ah: f64, charge: f64) -> Self {
        Self { capacity_ah, charge, amps: 0.0, polarisation_v: [0.0; 2] }
    }

    pub fn rest_v(&self) -> f64 {
        let s = self.charge;
        -1.031 * (-35.0 * s).exp() + 3.685 + 0.2156 * s - 0.1178 * s * s + 0.3201 * s * s * s
    }

    fn ohms(&self, base: f64, near_empty: f64, steepness: f64) -> f64 {
        (base + near_empty * (-steepness * self.charge).exp()) * 0.85 / self.capacity_ah
    }

    pub fn series_ohms(&self) -> f64 {
        self.ohms(0.07446, 0.1562, 24.37)
    }

    fn inner_v(&self) -> f64 {
        self.rest_v() + self.polarisation_v.iter().sum::<f64>()
    }

    pub fn volts(&self) -> f64 {
        self.inner_v() + self.amps * self.series_ohms()
    }

    pub fn step(&mut self, seconds: f64, supply: Supply) {
        let steps = if let Supply::Rest = supply { 1.0 } else { (seconds / 2.0).ceil() };
        for _ in 0..steps as u32 {
            self.amps = match supply {
                Supply::Watts(watts) => -watts / self.volts().max(2.0),
                Supply::Charger(limit_a) => {
                    let done = self.rest_v() + self.capacity_ah / 30.0 * self.ohms(0.171, 0.0, 0.0)
                        > FULL_V;
                    if done {
                        0.0
                    } else {
                        limit_a.min((FULL_V - self.inner_v()) / self.series_ohms())
                    }
                }
                Supply::Rest => 0.0,
            };
            let pairs = [
                (self.ohms(0.04669, 0.3208, 29.14), 33.0),
                (self.ohms(0.04984, 6.603, 155.2), 223.0),
            ];
            for (volts, (ohms, time_constant_s)) in self.polarisation_v.iter_mut().zip(pairs) {
                *volts += (self.amps * ohms - *volts)
                    * (1.0 - (-seconds / steps / time_constant_s).exp());
            }
            self.charge += self.amps * seconds / steps / HOUR / self.capacity_ah;
        }
    }

    /// The true time to empty, or to the end of the charge.
    pub fn time_left_s(&self, supply: Supply) -> f64 {
        let mut cell = self.clone();
        let mut seconds = 0.0;
        while seconds == 0.0 || (cell.volts() > EMPTY_V && cell.amps != 0.0) {
            cell.step(2.0, supply);
            seconds += 2.0;
        }
        seconds
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Line {
    None,
    Working,
    StuckAt(bool),
}

pub struct Bench {
    pub cell: Cell,
    pub battery: Battery,
    pub monitor: DeviceMonitor,
    pub series: u8,
    pub interval_s: f64,
    /// The current sensor's gain and offset, if there is one.
    pub sensor: Option<(f64, f64)>,
    pub line: Line,
    /// The chip's percentage for a true charge.
    pub chip: Option<fn(f64) -> f64>,
    /// The share of the host's power that its own meter shows, and that power while on mains.
    pub host_meter: Option<(f64, f64)>,
    /// What that meter shows in place of the truth.
    pub host_fault_w: Option<f64>,
    time_s: f64,
    noise: fastrand::Rng,
}

impl Bench {
    /// A full 3 Ah cell with a correct label, behind a current sensor.
    pub fn metered() -> Self {
        let battery = Battery {
            // A label counts from 4.2 V, which holds a tenth more.
            capacity_mah: Some(3400.0),
            empty_cell_volts: Some(EMPTY_V),
            full_cell_volts: Some(FULL_V),
            ..Battery::default()
        };
        Self {
            cell: Cell::new(3.0, 0.995),
            monitor: monitor(&battery),
            battery,
            series: 1,
            interval_s: 4.0,
            sensor: Some((1.0, 0.0)),
            line: Line::None,
            chip: None,
            host_meter: None,
            host_fault_w: None,
            time_s: 0.0,
            noise: fastrand::Rng::with_seed(1),
        }
    }

    /// The same cell on a board with a voltage gauge and a mains line.
    pub fn unmetered() -> Self {
        Self { sensor: None, line: Line::Working, ..Self::metered() }
    }

    /// Applies `change`, and starts a new monitor with the resulting settings.
    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self.monitor = monitor(&self.battery);
        self
    }

    /// A new process that has only the saved record.
    pub fn restart(&mut self) {
        let record = serde_json::to_string(&self.monitor.learned()).unwrap();
        self.monitor = monitor(&self.battery);
        self.monitor.restore(serde_json::from_str(&record).unwrap()).unwrap();
        self.time_s = 0.0;
    }

    pub fn sample(&mut self, supply: Supply) -> Estimate {
        let seconds = self.interval_s * (0.9 + 0.2 * self.noise.f64());
        self.cell.step(seconds, supply);
        self.time_s += seconds;
        let volts = self.cell.volts() + 0.003 * (self.noise.f64() - 0.5);
        let amps = self.cell.amps + 0.002 * (self.noise.f64() - 0.5);
        let reading = Reading {
            voltage_v: Some((volts / 0.00125).round() * 0.00125 * f64::from(self.series)),
            current_a: self.sensor.map(|(gain, offset_a)| gain * amps + offset_a),
            soc_percent: self.chip.map(|chip| chip(self.cell.charge)),
            external_power: match self.line {
                Line::None => None,
                Line::Working => Some(!matches!(supply, Supply::Watts(_))),
                Line::StuckAt(level) => Some(level),
            },
            host_power_w: self.host_fault_w.or(self.host_meter.map(|(share, on_mains_w)| {
                let watts = if let Supply::Watts(watts) = supply { watts } else { on_mains_w };
                share * watts * f64::from(self.series) * (0.95 + 0.1 * self.noise.f64())
            })),
            ..Reading::default()
        };
        update(&mut self.monitor, self.time_s, &reading)
    }

    pub fn watch(&mut self, seconds: f64, supply: Supply) -> Vec<Estimate> {
        (0..(seconds / self.interval_s).ceil() as usize).map(|_| self.sample(supply)).collect()
    }

    pub fn run(&mut self, seconds: f64, supply: Supply) -> Estimate {
        self.watch(seconds, supply).pop().unwrap()
    }

    /// The relative error of the time to empty, after `seconds` at `watts`.
    pub fn error_after(&mut self, seconds: f64, watts: f64) -> f64 {
        let estimate = self.run(seconds, Supply::Watts(watts));
        assert_eq!(estimate.state, Some(State::Discharging));
        estimate.time_to_empty_s.unwrap() / self.cell.time_left_s(Supply::Watts(watts)) - 1.0
    }

    /// Runs to empty. Returns the mean error of the time to empty from 5 % to 90 % of the way.
    pub fn drain(&mut self, watts: f64) -> f64 {
        let step_s = self.cell.time_left_s(Supply::Watts(watts)) / 20.0;
        let total: f64 = (0..18).map(|_| self.error_after(step_s, watts).abs()).sum();
        while self.cell.volts() > EMPTY_V {
            self.sample(Supply::Watts(watts));
        }
        total / 18.0
    }

    /// Runs to empty, where the power goes. The host comes back with the pack charged.
    pub fn learn(&mut self, watts: f64) {
        self.run(60.0, Supply::Rest);
        self.drain(watts);
        self.restart();
        self.cell = Cell::new(self.cell.capacity_ah, 0.995);
        self.run(60.0, Supply::Rest);
    }

    pub fn notices(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.monitor.take_notice()).collect()
    }
}

#[track_caller]
pub fn assert_near(got: impl Into<Option<f64>>, wanted: f64, margin: f64) {
    let got = got.into().expect("a figure");
    assert!((got - wanted).abs() <= margin, "{got} is not within {margin} of {wanted}");
}
