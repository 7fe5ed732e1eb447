//! What a device has learned, kept across restarts, and how seldom that is written.

use std::time::Duration;

use super::{DeviceMonitor, Sampler};
use crate::estimate::Learned;
use crate::model::estimate::Estimate;
use crate::model::reading::State;
use crate::model::snapshot::{Identity, Snapshot};
use crate::store::{Store, Writer};

/// The layout of a driver's record: a list of 16-bit words, which the driver versions itself.
const DRIVER_VERSION: u32 = 1;
/// A counter that comes back a little lower reads as a reset, and so as its whole value again. So a
/// running agent saves each energy counter this far ahead, and a kill can only make it skip.
const ENERGY_AHEAD_S: f64 = 60.0;
const LEAST_AHEAD_WH: f64 = 0.05;

pub fn estimator_record(device: &Identity) -> String {
    device.record_name("estimator")
}

pub fn restore_estimator(store: &Store, monitor: &mut DeviceMonitor) {
    let record = estimator_record(&monitor.latest().device);
    store.load(&record, Learned::VERSION, |learned| monitor.restore(learned));
}

pub(super) fn restore_driver(store: &Store, sampler: &mut Sampler) {
    let record = sampler.device.record_name(sampler.device.driver);
    if let Some(words) = store.get(&record, DRIVER_VERSION) {
        sampler.reader.restore_state(words);
    }
}

/// Times are offsets from any monotonic origin.
pub struct Checkpoint {
    writer: Writer,
    /// `None` for a device that never gave a reading, which has learned nothing.
    saved_at: Option<Duration>,
    state_when_saved: Option<State>,
    /// The energy counters, discharged and charged: as they are saved, and at the last sample.
    saved_wh: [f64; 2],
    last: Option<(Duration, [f64; 2])>,
}

impl Checkpoint {
    pub fn new(writer: Writer) -> Self {
        Self { writer, saved_at: None, state_when_saved: None, saved_wh: [0.0; 2], last: None }
    }

    pub fn save_driver_state(&self, device: &Identity, words: Vec<u16>) {
        self.writer.save(&device.record_name(device.driver), DRIVER_VERSION, words);
    }

    pub fn save_if_due(&mut self, now: Duration, monitor: &DeviceMonitor) {
        let snapshot @ Snapshot { estimate, .. } = monitor.latest();
        if !snapshot.is_up() {
            return;
        }
        let saved_at = *self.saved_at.get_or_insert(now);
        let period = saving_period(estimate, estimate.state != self.state_when_saved);
        if self.keep_energy_ahead(now, estimate) || now >= saved_at + period {
            (self.saved_at, self.state_when_saved) = (Some(now), estimate.state);
            self.save(monitor);
        }
    }

    /// For a device that goes on counting.
    pub fn save(&self, monitor: &DeviceMonitor) {
        self.write(monitor, monitor.learned().with_energy_at_least(self.saved_wh));
    }

    /// For a device that has stopped, whose counters are saved as they are.
    pub fn finish(self, monitor: &DeviceMonitor) {
        self.write(monitor, monitor.learned());
    }

    fn write(&self, monitor: &DeviceMonitor, learned: Learned) {
        if self.saved_at.is_some() {
            let record = estimator_record(&monitor.latest().device);
            self.writer.save(&record, Learned::VERSION, learned);
        }
    }

    /// Returns whether a counter has come so near its saved value that this must move on.
    fn keep_energy_ahead(&mut self, now: Duration, estimate: &Estimate) -> bool {
        let counters = [estimate.energy_discharged_wh, estimate.energy_charged_wh];
        let now_wh = counters.map(Option::unwrap_or_default);
        let Some((then, then_wh)) = self.last.replace((now, now_wh)) else { return false };
        let elapsed_s = now.saturating_sub(then).as_secs_f64().max(1e-3);
        let mut moved = false;
        for ((saved_wh, now_wh), then_wh) in self.saved_wh.iter_mut().zip(now_wh).zip(then_wh) {
            let ahead_wh = ((now_wh - then_wh) / elapsed_s * ENERGY_AHEAD_S).max(LEAST_AHEAD_WH);
            if now_wh > then_wh && *saved_wh < now_wh + ahead_wh / 4.0 {
                (*saved_wh, moved) = (now_wh + ahead_wh, true);
            }
        }
        moved
    }
}

/// How long the estimator's record may go unsaved. Near empty the power may go at any moment, and
/// the end of a discharge is what teaches most; on mains nothing changes.
fn saving_period(estimate: &Estimate, state_changed: bool) -> Duration {
    let near_empty = estimate.time_to_empty_s.is_some_and(|left| left < 900.0)
        || estimate.soc_percent.is_some_and(|soc| soc < 5.0) && estimate.time_to_empty_s.is_none();
    let minutes = match estimate.state {
        _ if state_changed => 1,
        Some(State::Discharging) if near_empty => 1,
        Some(State::Discharging) => 5,
        Some(State::Charging) => 15,
        _ => 6 * 60,
    };
    Duration::from_secs(60 * minutes)
}
