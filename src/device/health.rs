//! Whether a device is up, and its counters: samples in, snapshots out.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use crate::model::estimate::Estimate;
use crate::model::reading::Reading;
use crate::model::snapshot::{Counters, ErrorKind, Identity, Snapshot, Status};

/// How late a sample may be before the one before it is withdrawn.
const GRACE: Duration = Duration::from_secs(3);

/// The end of one sample, retries included.
pub struct Sample {
    pub time_s: f64,
    pub outcome: Result<(Reading, Estimate), Fault>,
    pub mains_line: Option<bool>,
    pub tally: ErrorCounts,
}

#[derive(Debug)]
pub struct Fault {
    pub kind: ErrorKind,
    pub cause: String,
}

/// What went wrong on the way to one sample.
#[derive(Default)]
pub struct ErrorCounts {
    pub retries: u64,
    pub missed: u64,
    errors: [u64; ErrorKind::ALL.len()],
}

impl Fault {
    pub(super) fn from_panic(culprit: &str, panic: &(dyn Any + Send)) -> Self {
        let text = panic
            .downcast_ref::<&str>()
            .copied()
            .or(panic.downcast_ref::<String>().map(String::as_str));
        let cause =
            format!("the {culprit} panicked, which is a bug: {}", text.unwrap_or("no message"));
        Self { kind: ErrorKind::Panic, cause }
    }
}

impl ErrorCounts {
    pub(super) fn count(&mut self, kind: ErrorKind, errors: u64) {
        self.errors[kind as usize] += errors;
    }
}

/// Times are offsets from any monotonic origin.
pub struct Health {
    device: Arc<Identity>,
    interval: Duration,
    counters: Counters,
    /// The energy meters, which as counters outlast a fault.
    meters: Estimate,
    cause: Option<Arc<str>>,
    /// The level of a mains line that the pack was last seen to contradict.
    overruled: Option<bool>,
    last_sample: Duration,
}

impl Health {
    pub fn new(device: Arc<Identity>, interval: Duration, now: Duration) -> Self {
        let (counters, meters) = Default::default();
        Self { device, interval, counters, meters, cause: None, overruled: None, last_sample: now }
    }

    pub fn record(&mut self, sample: Sample, now: Duration) -> Snapshot {
        let time = Timestamp::now();
        self.last_sample = now;
        self.counters.samples += 1;
        self.counters.retries += sample.tally.retries;
        self.counters.missed += sample.tally.missed;
        for (total, new) in self.counters.errors.iter_mut().zip(sample.tally.errors) {
            *total += new;
        }
        match sample.outcome {
            Ok((reading, estimate)) => {
                self.cause = None;
                self.overruled =
                    sample.mains_line.filter(|&line| estimate.external_power == Some(!line));
                self.counters.last_success = Some(time);
                self.meters.energy_charged_wh = estimate.energy_charged_wh;
                self.meters.energy_discharged_wh = estimate.energy_discharged_wh;
                self.meters.cells_in_series = estimate.cells_in_series;
                Snapshot {
                    reading,
                    estimate,
                    ..self.without_readings(time, sample.time_s, sample.mains_line)
                }
            }
            Err(fault) => {
                self.counters.failures += 1;
                self.cause = Some(fault.cause.into());
                self.without_readings(time, sample.time_s, sample.mains_line)
            }
        }
    }

    /// The device as it stands between samples, if that is down. One whose sample is overdue goes
    /// down here, since its own thread may never return to say so.
    pub fn if_down(
        &mut self,
        now: Duration,
        time_s: f64,
        mains_line: Option<bool>,
    ) -> Option<Snapshot> {
        if self.cause.is_none() && now > self.last_sample + self.interval + GRACE {
            self.counters.errors[ErrorKind::Hung as usize] += 1;
            self.cause = Some("the sample is overdue: the bus is hung or busy".into());
        }
        self.cause.is_some().then(|| self.without_readings(Timestamp::now(), time_s, mains_line))
    }

    fn without_readings(
        &mut self,
        time: Timestamp,
        time_s: f64,
        mains_line: Option<bool>,
    ) -> Snapshot {
        // The gauge's silence does not make a stuck line credible. Only a change of level does.
        self.overruled.take_if(|stuck| mains_line == Some(!*stuck));
        let mains_line = mains_line.filter(|_| self.cause.is_none() || self.overruled.is_none());
        Snapshot {
            device: self.device.clone(),
            time,
            time_s,
            status: self.cause.clone().map_or(Status::Up, Status::Down),
            reading: Reading::default(),
            estimate: self.meters.clone(),
            mains_line,
            counters: self.counters.clone(),
            protection: Default::default(),
        }
    }
}
