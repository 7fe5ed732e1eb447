//! How an output is doing. The output writes it, and `/metrics` reads it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

#[derive(Default)]
pub struct Health {
    up: AtomicBool,
    dropped: AtomicU64,
    backlog_bytes: AtomicU64,
}

/// [`Health`] at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HealthSnapshot {
    pub up: bool,
    pub dropped: u64,
    pub backlog_bytes: u64,
}

/// A metric that only one output has.
pub struct Metric {
    /// After `gaugewatch_`.
    pub name: &'static str,
    pub help: &'static str,
    pub value: fn(&HealthSnapshot) -> f64,
}

/// One running output's health.
#[derive(Clone, Copy)]
pub struct Report {
    pub output: &'static str,
    pub metrics: &'static [Metric],
    pub health: HealthSnapshot,
}

impl Health {
    pub fn set_up(&self, up: bool) {
        self.up.store(up, Relaxed);
    }

    /// For what the output itself gives up. The hub counts what its queue has no room for.
    pub fn count_dropped(&self, count: u64) {
        self.dropped.fetch_add(count, Relaxed);
    }

    pub fn set_backlog_bytes(&self, bytes: u64) {
        self.backlog_bytes.store(bytes, Relaxed);
    }

    pub fn snapshot(&self) -> HealthSnapshot {
        HealthSnapshot {
            up: self.up.load(Relaxed),
            dropped: self.dropped.load(Relaxed),
            backlog_bytes: self.backlog_bytes.load(Relaxed),
        }
    }
}
