//! One device's sampling: its schedule, its gauge, its estimator and its memory together.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use super::checkpoint::{self, Checkpoint};
use super::health::{ErrorCounts, Fault, Sample};
use super::{DeviceReader, MainsLevel, Saver, Schedule};
use crate::estimate::Estimator;
use crate::model::battery::Battery;
use crate::model::estimate::Estimate;
use crate::model::reading::Reading;
use crate::model::snapshot::{ErrorKind, Identity};
use crate::store::Store;

/// Times are offsets from any monotonic origin.
pub struct Sampler {
    pub(super) name: String,
    gauge: DeviceReader,
    schedule: Schedule,
    battery: Battery,
    estimator: Estimator,
    mains: MainsLevel,
    /// The mains line as the last sample saw it.
    mains_seen: Option<bool>,
    memory: Option<Checkpoint>,
    /// The pack's own time, at a given time.
    clock: Box<dyn Fn(Duration) -> f64 + Send>,
    tally: ErrorCounts,
}

impl Sampler {
    pub fn new(name: &str, gauge: DeviceReader, schedule: Schedule, battery: &Battery) -> Self {
        Self {
            name: name.into(),
            gauge,
            schedule,
            battery: battery.clone(),
            estimator: Estimator::new(battery),
            mains: MainsLevel::default(),
            mains_seen: None,
            memory: None,
            clock: Box::new(|now| now.as_secs_f64()),
            tally: ErrorCounts::default(),
        }
    }

    pub fn with_mains(self, mains: MainsLevel) -> Self {
        Self { mains, ..self }
    }

    pub fn with_clock(self, clock: impl Fn(Duration) -> f64 + Send + 'static) -> Self {
        Self { clock: Box::new(clock), ..self }
    }

    /// Starts from what was saved of the device.
    pub fn recalling(mut self, store: &Store, device: &Identity) -> Self {
        checkpoint::recall(store, device, &mut self.estimator, &mut self.gauge);
        self
    }

    /// Starts from what was saved of the device, and saves what it learns.
    pub fn saving(self, saver: &Saver, device: &Identity) -> Self {
        let job = self.recalling(saver.store(), device);
        Self { memory: Some(Checkpoint::new(saver.clone(), device, &job.gauge)), ..job }
    }

    pub fn due(&self) -> Duration {
        self.schedule.due()
    }

    /// Makes one try. There is no sample yet when a retry has been planned instead: the wait is
    /// the lane's, so that the bus serves its other devices meanwhile.
    pub fn run(&mut self, now: impl Fn() -> Duration) -> Option<Sample> {
        let time_s = (self.clock)(now());
        let attempt = self.gauge.attempt(time_s, &mut self.tally);
        let worth_retrying = attempt.as_ref().is_err_and(|fault| fault.kind != ErrorKind::Panic);
        if worth_retrying && self.schedule.retry(now()) {
            self.tally.retries += 1;
            return None;
        }
        self.mains_seen = self.mains.get();
        let mut mains_line = self.mains_seen.or_else(|| self.gauge.emulated_mains());
        if attempt.is_err() {
            mains_line = mains_line.or_else(|| self.gauge.mains_despite_fault());
        }
        let outcome = attempt.and_then(|mut reading| {
            reading.external_power = mains_line.or(reading.external_power);
            let estimate = self.estimate(time_s, &reading)?;
            Ok((reading, estimate))
        });
        let ended = now();
        self.gauge.end_sample(outcome.is_ok());
        self.tally.missed = self.schedule.finish(ended, outcome.is_ok());
        if let (Some(memory), Ok((_, estimate))) = (&mut self.memory, &outcome) {
            memory.save_if_due(ended, estimate, &self.estimator, &self.gauge);
        }
        Some(Sample { time_s, outcome, mains_line, tally: std::mem::take(&mut self.tally) })
    }

    fn estimate(&mut self, time_s: f64, reading: &Reading) -> Result<Estimate, Fault> {
        let estimate = catch_unwind(AssertUnwindSafe(|| self.estimator.update(time_s, reading)));
        while let Some(notice) = self.estimator.take_notice() {
            tracing::warn!(device = self.name, "{notice}");
        }
        estimate.map_err(|panic| {
            self.estimator = Estimator::new(&self.battery);
            self.tally.count(ErrorKind::Panic, 1);
            Fault::from_panic("estimator", &*panic)
        })
    }

    pub(super) fn hurry_if_mains_changed(&mut self) {
        if self.mains.get() != self.mains_seen {
            self.schedule.hurry();
        }
    }

    pub(super) fn save(&self) {
        if let Some(memory) = &self.memory {
            memory.save(&self.estimator);
        }
    }
}
