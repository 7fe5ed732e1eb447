//! A device's pipeline on a log's clock, with nothing carried out.

use std::sync::Arc;

use super::{DeviceMonitor, Sample};
use crate::model::event::Event;
use crate::model::snapshot::Snapshot;
use crate::protect::Protector;

pub struct Playback {
    pub monitor: DeviceMonitor,
    protector: Option<Protector>,
    deadline_s: Option<f64>,
}

impl Playback {
    pub fn new(monitor: DeviceMonitor, protector: Option<Protector>) -> Self {
        Self { monitor, protector, deadline_s: None }
    }

    /// Adds to `events` those of this sample, and those of any deadline since the last.
    pub fn play(&mut self, sample: Sample, events: &mut Vec<Event>) -> Arc<Snapshot> {
        // The agent would take a sample at a deadline. Here the last one stands in for it.
        while let Some(deadline_s) = self.deadline_s.filter(|&time_s| time_s < sample.time_s) {
            let snapshot = self.monitor.advance(deadline_s);
            self.protect(snapshot, events);
        }
        let snapshot = self.monitor.record(sample);
        self.protect(snapshot, events)
    }

    fn protect(&mut self, mut snapshot: Snapshot, events: &mut Vec<Event>) -> Arc<Snapshot> {
        let decision = self
            .protector
            .as_mut()
            .map(|it| it.step(&mut snapshot, &self.monitor))
            .unwrap_or_default();
        let snapshot = Arc::new(snapshot);
        self.deadline_s = decision.deadline_s;
        events.extend(decision.actions.into_iter().filter_map(|it| it.into_event(&snapshot)));
        snapshot
    }
}
