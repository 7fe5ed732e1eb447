//! What is known of one device at one moment: the input of protection and of every output.

use std::sync::Arc;

use jiff::Timestamp;
use strum::{EnumCount, VariantNames};

use crate::model::estimate::Estimate;
use crate::model::power::PowerStatus;
use crate::model::reading::Reading;

#[derive(Clone, Debug)]
pub struct Snapshot {
    pub device: Arc<Identity>,
    /// The wall clock, for stamping only: it may step.
    pub time: Timestamp,
    /// Monotonic, from any origin. An emulated pack's runs at its `speed`.
    pub time_s: f64,
    pub status: Status,
    /// Empty unless the device is up.
    pub reading: Reading,
    pub estimate: Estimate,
    pub power: PowerStatus,
    pub counters: Counters,
    pub protection: Protection,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    pub name: String,
    pub driver: &'static str,
    pub board: Option<String>,
    pub emulated: bool,
}

impl Identity {
    /// The name of one of the device's stored records. An emulated device has records of its own,
    /// so that what it learns is never believed of a real pack.
    pub fn record_name(&self, record: &str) -> String {
        format!("{}{}.{record}", self.name, if self.emulated { ".emulated" } else { "" })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Status {
    /// The first sample is not yet in.
    Starting,
    Up,
    /// With the cause.
    Down(Arc<str>),
}

#[derive(Clone, Debug, Default)]
pub struct Counters {
    pub samples: u64,
    pub failures: u64,
    /// Slots that passed while the bus was busy.
    pub missed: u64,
    pub retries: u64,
    pub errors: ErrorCounts,
    pub last_success: Option<Timestamp>,
}

/// What `protect` makes of the device. Each is `None` where it does not apply.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Protection {
    pub outages: Option<u64>,
    pub time_on_battery_s: Option<f64>,
    /// The `battery_low` event has been told in the present outage.
    pub battery_low: bool,
    pub shutdown_pending: Option<bool>,
    pub time_to_shutdown_s: Option<f64>,
    /// The shutdown command failed when it last ran, or would be refused.
    pub shutdown_failed: bool,
    pub charging_inhibited: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumCount, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum ErrorKind {
    Nack,
    Timeout,
    Io,
    Unavailable,
    Implausible,
    Reset,
    Chip,
    Hung,
    Panic,
}

/// In the order of [`ErrorKind`]'s variants.
#[derive(Clone, Debug, Default)]
pub struct ErrorCounts(pub [u64; ErrorKind::COUNT]);

impl ErrorCounts {
    pub fn count(&mut self, kind: ErrorKind, errors: u64) {
        self.0[kind as usize] += errors;
    }

    pub fn add(&mut self, more: &Self) {
        self.0.iter_mut().zip(more.0).for_each(|(total, more)| *total += more);
    }
}

impl Snapshot {
    pub fn starting(device: Arc<Identity>) -> Self {
        Self {
            device,
            time: Timestamp::now(),
            time_s: 0.0,
            status: Status::Starting,
            reading: Reading::default(),
            estimate: Estimate::default(),
            power: PowerStatus::default(),
            counters: Counters::default(),
            protection: Protection::default(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.status == Status::Up
    }

    pub fn fault(&self) -> Option<&str> {
        match &self.status {
            Status::Down(cause) => Some(cause),
            Status::Starting | Status::Up => None,
        }
    }
}

/// A device named `ups` that is up, on one cell, for tests.
#[cfg(test)]
pub fn example(time_s: f64, voltage_v: f64, soc_percent: f64) -> Snapshot {
    let device = Identity { name: "ups".into(), driver: "max17040", ..Identity::default() };
    Snapshot {
        time: Timestamp::from_millisecond(1_700_000_000_000 + (time_s * 1000.0) as i64).unwrap(),
        time_s,
        status: Status::Up,
        reading: Reading { voltage_v: Some(voltage_v), ..Reading::default() },
        estimate: Estimate {
            soc_percent: Some(soc_percent),
            cells_in_series: Some(1),
            ..Estimate::default()
        },
        ..Snapshot::starting(Arc::new(device))
    }
}
