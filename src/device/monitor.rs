//! The half of a device that never waits for its bus: samples in, snapshots out.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use jiff::Timestamp;

use super::detect::{Detector, Topic};
use super::{Fault, Sample};
use crate::estimate::{Estimator, Learned};
use crate::model::battery::Battery;
use crate::model::estimate::{Estimate, Forecast};
use crate::model::reading::Reading;
use crate::model::snapshot::{ErrorKind, Identity, Snapshot, Status};
use crate::protect::{OngoingOutage, PowerJudge};

const SWAPPED_CELLS: &str =
    "the pack no longer behaves as it did, as when cells are swapped: learning it anew";

pub struct DeviceMonitor {
    battery: Battery,
    detector: Detector,
    judge: PowerJudge,
    estimator: Estimator,
    latest: Snapshot,
    /// Why the sample under way is being tried again.
    retrying: Option<Arc<str>>,
}

impl Forecast for DeviceMonitor {
    fn until_cell_volts(&self, volts: f64) -> Option<f64> {
        let Snapshot { reading, estimate, power, .. } = &self.latest;
        let mean_v = reading.voltage_v? / f64::from(estimate.cells_in_series?);
        self.estimator.seconds_until_cell_volts(estimate, volts + mean_v - power.cell_v?)
    }

    fn until_percent(&self, percent: f64) -> Option<f64> {
        self.estimator.seconds_until_percent(&self.latest.estimate, percent)
    }
}

impl DeviceMonitor {
    pub fn new(device: Arc<Identity>, battery: &Battery) -> Self {
        Self {
            battery: battery.clone(),
            detector: Detector::new(battery),
            judge: PowerJudge::new(battery),
            estimator: Estimator::new(battery),
            latest: Snapshot::starting(device),
            retrying: None,
        }
    }

    pub fn latest(&self) -> &Snapshot {
        &self.latest
    }

    pub fn learned(&self) -> Learned {
        self.estimator.learned(self.detector.series.confirmed)
    }

    /// Takes up an earlier run's record, or says why it does not describe this pack.
    pub fn restore(&mut self, learned: Learned) -> Result<(), String> {
        let cells = learned.confirmed_cells;
        self.estimator.restore(learned).map(|()| self.detector.series.confirmed = cells)
    }

    pub fn ongoing_outage(&self) -> Option<OngoingOutage> {
        self.judge.ongoing_outage()
    }

    pub fn resume(&mut self, outage: OngoingOutage) {
        self.judge.resume(outage);
    }

    /// Goes on from the monitor that this one replaces, as after a reload.
    pub fn take_over(&mut self, old: Self) {
        if old.battery == self.battery && old.latest.device.driver == self.latest.device.driver {
            (self.detector, self.judge, self.estimator) = (old.detector, old.judge, old.estimator);
        } else {
            // What does not describe this pack is refused, and it starts blank.
            let _ = self.restore(old.learned());
            self.judge.take_over(old.judge);
        }
    }

    /// Something that the owner should hear once, such as a likely mistake in the settings.
    pub fn take_notice(&mut self) -> Option<String> {
        self.detector.notices.take().or_else(|| self.judge.take_notice())
    }

    pub fn record(&mut self, sample: Sample) -> Snapshot {
        let Sample { time_s, mains_line, .. } = sample;
        self.retrying = None;
        let counters = &mut self.latest.counters;
        counters.samples += 1;
        counters.retries += sample.retries;
        counters.missed += sample.missed;
        counters.errors.add(&sample.errors);
        let outcome = sample.outcome.and_then(|reading| {
            self.accept(time_s, Reading { external_power: mains_line, ..reading })
        });
        if let Err(fault) = outcome {
            self.latest.counters.failures += 1;
            self.withdraw(fault.cause.into(), time_s, mains_line);
        }
        self.latest.clone()
    }

    pub fn note_retry(&mut self, fault: Fault) {
        self.retrying = Some(fault.cause.into());
    }

    /// Takes the device down because no sample has come. Its own thread may never return to say so.
    pub fn record_silence(&mut self, time_s: f64, mains_line: Option<bool>) -> Snapshot {
        let cause = match (&self.latest.status, &self.retrying) {
            (Status::Down(cause), _) | (_, Some(cause)) => cause.clone(),
            _ => {
                self.latest.counters.errors.count(ErrorKind::Hung, 1);
                "the sample is overdue: the bus is hung or busy".into()
            }
        };
        self.withdraw(cause, time_s, mains_line);
        self.latest.clone()
    }

    /// The latest snapshot at a later time, for a deadline at which no sample can be taken.
    pub fn advance(&mut self, time_s: f64) -> Snapshot {
        (self.latest.time_s, self.latest.power) = (time_s, self.judge.advance(time_s));
        self.latest.clone()
    }

    fn accept(&mut self, time_s: f64, reading: Reading) -> Result<(), Fault> {
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let measured = self.detector.measure(time_s, &reading, &self.estimator.spec);
            let power = self.judge.update(&measured);
            (power, self.estimator.estimate(&reading, measured, power.discharging))
        }));
        let latest = &mut self.latest;
        (latest.power, latest.estimate) = outcome.map_err(|panic| {
            self.detector = Detector::new(&self.battery);
            self.estimator = Estimator::new(&self.battery);
            latest.counters.errors.count(ErrorKind::Panic, 1);
            Fault::from_panic("estimator", &*panic)
        })?;
        (latest.time, latest.time_s) = (Timestamp::now(), time_s);
        (latest.status, latest.reading) = (Status::Up, reading);
        latest.counters.last_success = Some(latest.time);
        if self.judge.has_named_the_current() {
            self.detector.notices.mute(Topic::Polarity);
        }
        if self.estimator.cells_seem_swapped() {
            self.detector.notices.give(Topic::SwappedCells, || SWAPPED_CELLS.into());
        }
        Ok(())
    }

    fn withdraw(&mut self, cause: Arc<str>, time_s: f64, mains_line: Option<bool>) {
        let latest = &mut self.latest;
        (latest.time, latest.time_s) = (Timestamp::now(), time_s);
        (latest.status, latest.reading) = (Status::Down(cause), Reading::default());
        latest.power = self.judge.update_without_reading(time_s, mains_line);
        // Counters outlast a fault.
        latest.estimate = Estimate {
            energy_charged_wh: latest.estimate.energy_charged_wh,
            energy_discharged_wh: latest.estimate.energy_discharged_wh,
            cells_in_series: latest.estimate.cells_in_series,
            ..Estimate::default()
        };
    }
}
