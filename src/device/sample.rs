//! What a sampler hands to its device's monitor.

use std::any::Any;

use crate::model::reading::Reading;
use crate::model::snapshot::{ErrorCounts, ErrorKind};

/// The end of one sample, retries included.
pub struct Sample {
    /// On the pack's own clock.
    pub time_s: f64,
    pub outcome: Result<Reading, Fault>,
    /// It goes on working when the gauge does not.
    pub mains_line: Option<bool>,
    pub retries: u64,
    /// Slots that passed unused while this sample was taken.
    pub missed: u64,
    pub errors: ErrorCounts,
    /// The driver's saved state, if that has changed.
    pub driver_state: Option<Vec<u16>>,
}

#[derive(Debug)]
pub struct Fault {
    pub kind: ErrorKind,
    pub cause: String,
}

impl Sample {
    /// A row of a log. One without a reading stands for a sample that failed.
    pub fn from_log(time_s: f64, reading: Option<Reading>, mains_line: Option<bool>) -> Self {
        let fault =
            || Fault { kind: ErrorKind::Implausible, cause: "the log has no reading".into() };
        Self {
            time_s,
            outcome: reading.ok_or_else(fault),
            mains_line,
            retries: 0,
            missed: 0,
            errors: ErrorCounts::default(),
            driver_state: None,
        }
    }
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
