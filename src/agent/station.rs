//! Where one device's samples meet its protection, on their way to the outputs.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::mpsc;

use super::guard::Guard;
use super::job::PackClock;
use crate::config::{Config, DeviceConfig};
use crate::device::{Health, MainsLevel, Sample};
use crate::model::event::Event;
use crate::model::snapshot::Snapshot;
use crate::outputs::{Hub, Latest};
use crate::util::sync::lock;

/// What all stations share.
#[derive(Clone)]
pub struct Links {
    /// Where monotonic times count from.
    pub origin: Instant,
    pub hub: Arc<Hub>,
    pub events: mpsc::UnboundedSender<Event>,
}

/// Its bus's thread brings it samples, and the agent checks on it when they stop coming.
pub struct Station {
    links: Links,
    pub slot: Arc<Latest>,
    clock: PackClock,
    mains: MainsLevel,
    /// `None` once the device is retired.
    duty: Mutex<Option<(Health, Guard)>>,
}

impl Station {
    pub fn new(
        config: &DeviceConfig,
        links: Links,
        clock: PackClock,
        mains: MainsLevel,
        guard: Guard,
    ) -> Self {
        let device = config.identity();
        let health = Health::new(device.clone(), config.interval.0, links.origin.elapsed());
        let slot = Latest::new(Snapshot::starting(device));
        Self { links, slot, clock, mains, duty: Mutex::new(Some((health, guard))) }
    }

    pub fn accept(&self, sample: Sample) {
        if let Some((health, guard)) = &mut *lock(&self.duty) {
            self.publish(health.record(sample, self.links.origin.elapsed()), guard);
        }
    }

    /// Withdraws an overdue reading, and keeps a silent device's protection running.
    pub fn check(&self) {
        if let Some((health, guard)) = &mut *lock(&self.duty) {
            let now = self.links.origin.elapsed();
            if let Some(snapshot) = health.if_down(now, self.clock.at(now), self.mains.get()) {
                self.publish(snapshot, guard);
            }
        }
    }

    pub fn protect(&self, config: &Config) {
        if let Some((_, guard)) = &mut *lock(&self.duty) {
            guard.configure(config);
        }
    }

    pub fn shutdown_failed(&self) {
        if let Some((_, guard)) = &mut *lock(&self.duty) {
            guard.shutdown_failed();
        }
    }

    /// Lets the pack charge, and publishes nothing more, even if a hung sample returns.
    pub fn retire(&self) {
        *lock(&self.duty) = None;
    }

    fn publish(&self, snapshot: Snapshot, guard: &mut Guard) {
        let (snapshot, events) = guard.observe(snapshot);
        self.links.hub.publish(&self.slot, snapshot);
        for event in events {
            self.links.hub.publish_event(event.clone());
            // The receiver goes only when the agent does.
            let _ = self.links.events.send(event);
        }
    }
}
