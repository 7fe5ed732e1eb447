//! The half of a device that talks to its chip: when to read, and when to try again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::host_meter::HostMeter;
use super::reader::DeviceReader;
use super::schedule::Schedule;
use super::{Fault, Sample};
use crate::bus::i2c::Access;
use crate::bus::mains::MainsLevel;
use crate::config::DeviceConfig;
use crate::model::snapshot::{ErrorCounts, ErrorKind, Identity};
use crate::protect::actions::ChargeControl;
use crate::yaml::SettingError;

/// Times are offsets from any monotonic origin.
pub struct Sampler {
    pub device: Arc<Identity>,
    pub mains: MainsLevel,
    /// When an emulated pack's life began.
    pub started: Duration,
    pub(super) reader: DeviceReader,
    host_meter: Option<HostMeter>,
    schedule: Schedule,
    /// Seconds of the pack's time for each real second.
    speed: f64,
    /// The mains line as the last sample saw it.
    mains_seen: Option<bool>,
    /// Of the sample under way.
    retries: u64,
    errors: ErrorCounts,
}

impl Sampler {
    pub(super) fn from_config(config: &DeviceConfig, access: Access) -> Result<Self, SettingError> {
        Ok(Self {
            device: config.identity(),
            mains: MainsLevel::NoLine,
            started: Duration::ZERO,
            reader: DeviceReader::new(config, access)?,
            host_meter: config.host_power.as_ref().map(HostMeter::start),
            schedule: Schedule::new(config.interval.0, config.retry),
            speed: config.speed(),
            mains_seen: None,
            retries: 0,
            errors: ErrorCounts::default(),
        })
    }

    pub fn charge_control(&self) -> Option<ChargeControl> {
        self.reader.charge_control()
    }

    pub fn wait_for_host_meter(&self) {
        self.host_meter.iter().for_each(HostMeter::wait_for_a_reading);
    }

    pub fn due(&self) -> Duration {
        self.schedule.due()
    }

    /// Asks for a sample out of turn, unless one is due by then.
    pub fn hurry(&mut self, by: Duration) {
        self.schedule.hurry(by);
    }

    /// Makes one try. An error means that a retry has been planned: the wait is the caller's, so
    /// that the bus serves its other devices meanwhile.
    pub fn run(&mut self, now: impl Fn() -> Duration) -> Result<Sample, Fault> {
        let began = now();
        let age_s = began.saturating_sub(self.started).as_secs_f64() * self.speed;
        let mut outcome = match self.reader.attempt(age_s, &mut self.errors) {
            Err(fault) if fault.kind != ErrorKind::Panic && self.schedule.retry(now()) => {
                self.retries += 1;
                return Err(fault);
            }
            outcome => outcome,
        };
        if let (Some(meter), Ok(reading)) = (&mut self.host_meter, &mut outcome) {
            meter.add_to(reading, &self.device.name);
        }
        self.mains_seen = self.mains.get();
        let mains_line = self.mains_seen.or_else(|| self.reader.mains_line(&outcome));
        self.reader.end_sample(outcome.is_ok());
        Ok(Sample {
            time_s: began.as_secs_f64() * self.speed,
            missed: self.schedule.finish(now(), outcome.is_ok()),
            outcome,
            mains_line,
            retries: std::mem::take(&mut self.retries),
            errors: std::mem::take(&mut self.errors),
            driver_state: self.reader.take_changed_state(),
        })
    }

    /// One whole sample, for a command that has the thread to itself and can wait for the retries.
    pub fn sample_now(&mut self, origin: Instant) -> Sample {
        loop {
            match self.run(|| origin.elapsed()) {
                Ok(sample) => return sample,
                Err(_) => std::thread::sleep(self.due().saturating_sub(origin.elapsed())),
            }
        }
    }

    pub(super) fn hurry_if_mains_changed(&mut self) {
        if self.mains.get() != self.mains_seen {
            self.hurry(Duration::ZERO);
        }
    }
}
