//! What the clients are told of the battery. Pure, on the snapshots' clock.
//!
//! On battery, one stale answer shuts some clients down. So this remembers what a snapshot forgets
//! when a sample fails or a reload replaces the device.

use std::sync::Arc;

use super::settings::{Prepared, Role};
use crate::model::power::Drain;
use crate::model::reading::State;
use crate::model::snapshot::{Snapshot, Status};

/// How long the last reading stands in for failed samples.
const READING_KEPT_S: f64 = 30.0;
/// Where no shutdown watches the pack, it is low with this little left, whatever its percentage.
/// A secondary takes 25 s to act on `LB`, and then it has to halt.
const LOW_TIME_LEFT_S: f64 = 180.0;
const LOW_ABOVE_EMPTY_V: f64 = 0.1;
/// How long either must last, so that one burst of load switches nobody off.
const LOW_HOLD_S: f64 = 10.0;
/// No host empties a full pack in less than an hour.
const SHORTEST_S_PER_PERCENT: f64 = 36.0;

#[derive(Default)]
pub struct StatusTracker {
    /// The latest snapshot, and the latest that had a reading.
    latest: Option<Arc<Snapshot>>,
    reading: Option<Arc<Snapshot>>,
    /// When the first sample since that reading failed.
    silent_since_s: Option<f64>,
    /// For how long the pack has been running down since that reading.
    unseen_drain_s: f64,
    on_battery: bool,
    nearly_empty_since_s: Option<f64>,
    /// The limits above have been reached in this outage.
    has_run_low: bool,
}

/// What concerns the clients beyond the device's own snapshots.
#[derive(Clone, Copy, Default)]
pub struct HostState {
    pub shutdown_is_final: bool,
    /// `battery_low` has been told for one of the shutdown's packs.
    pub any_pack_is_low: bool,
}

pub struct UpsStatus<'a> {
    /// The value of `ups.status`.
    pub flags: String,
    /// `None` once the gauge has been silent for some time.
    pub reading: Option<&'a Snapshot>,
    pub charge_percent: Option<f64>,
    pub runtime_s: Option<f64>,
}

impl StatusTracker {
    /// The same snapshot may be given any number of times.
    pub fn update(&mut self, snapshot: Arc<Snapshot>, low_percent: f64) {
        if snapshot.status == Status::Starting {
            return;
        }
        let power = snapshot.power;
        // A device that a reload has renamed has no verdict at first, and the old one stands.
        let has_verdict = power.outages.is_some() || power.in_outage();
        if self.latest.as_ref().is_some_and(|old| {
            old.device.emulated != snapshot.device.emulated
                || has_verdict && old.device.name != snapshot.device.name
        }) {
            *self = Self::default();
        }
        let before_s = self.latest.as_ref().map_or(snapshot.time_s, |old| old.time_s);
        let was_on_battery = self.on_battery;
        if has_verdict {
            self.on_battery = power.in_outage();
        }
        let is_draining = self.on_battery && (power.drain != Drain::No || !has_verdict);
        let silent_since_s = self.silent_since_s.unwrap_or(snapshot.time_s);
        self.silent_since_s = (!snapshot.is_up()).then_some(silent_since_s);
        if snapshot.is_up() {
            (self.reading, self.unseen_drain_s) = (Some(snapshot.clone()), 0.0);
        } else if is_draining && was_on_battery {
            self.unseen_drain_s += snapshot.time_s - before_s;
        }

        let is_nearly_empty = is_draining && self.is_nearly_empty(low_percent);
        let since_s = self.nearly_empty_since_s.unwrap_or(snapshot.time_s);
        self.nearly_empty_since_s = is_nearly_empty.then_some(since_s);
        self.has_run_low |= is_nearly_empty && snapshot.time_s - since_s >= LOW_HOLD_S;
        self.has_run_low &= self.on_battery;
        self.latest = Some(snapshot);
    }

    /// `None` when the data is stale, which it never is in an outage or a shutdown.
    pub fn status(&self, settings: &Prepared, host: HostState) -> Option<UpsStatus<'_>> {
        let latest = self.latest.as_deref()?;
        let last = self.reading.as_deref();
        let silent_s = self.silent_since_s.map_or(0.0, |since_s| latest.time_s - since_s);
        let reading = last.filter(|_| silent_s <= READING_KEPT_S);
        let (is_forced, is_low) = match settings.role {
            // During a reload, the snapshot may still be that of an emulated device.
            _ if latest.device.emulated => (false, false),
            Role::DryRun(_) => (false, false),
            Role::Primary(_) => {
                (host.shutdown_is_final, latest.protection.battery_low || host.any_pack_is_low)
            }
            Role::Monitor => (false, latest.protection.battery_low || self.has_run_low),
        };
        let on_mains = latest.power.external_power == Some(true);
        if reading.is_none() && !(self.on_battery || on_mains || is_forced) {
            return None;
        }

        let carried = reading.or(last.filter(|_| self.on_battery));
        let state = carried.filter(|it| it.power.in_outage() == self.on_battery);
        let state = state.and_then(|it| it.estimate.state);
        let flags = [
            ("FSD", is_forced),
            ("OL", !self.on_battery),
            ("OB", self.on_battery),
            ("CHRG", state == Some(State::Charging)),
            ("DISCHRG", state == Some(State::Discharging)),
            ("LB", is_forced || is_low && self.on_battery),
        ];
        let flags: Vec<_> = flags.iter().filter(|flag| flag.1).map(|flag| flag.0).collect();

        // A silent gauge's last estimate runs down in a straight line, as it does for protection.
        let runtime_s = carried.and_then(runtime_s);
        let share = runtime_s.map(|whole_s| self.share_left(whole_s)).or(reading.map(|_| 1.0));
        let scaled = |value: Option<f64>| Some(value? * share?);
        Some(UpsStatus {
            flags: flags.join(" "),
            reading,
            charge_percent: scaled(carried.and_then(|it| it.estimate.soc_percent)),
            runtime_s: scaled(runtime_s),
        })
    }

    /// By the last reading, less what has been drained since. Figures that the voltage rules out
    /// count for nothing.
    fn is_nearly_empty(&self, low_percent: f64) -> bool {
        let Some(last) = self.reading.as_deref() else { return false };
        let percent = last.estimate.soc_percent.map(|it| last.power.credible_percent(it));
        let left_s = runtime_s(last).map(|it| last.power.credible_time_left_s(it));
        let is_silent = self.unseen_drain_s > 0.0;
        let shortest_s = percent.filter(|_| is_silent).map(|it| it * SHORTEST_S_PER_PERCENT);
        let runs_out = |whole_s: f64| {
            let is_low = |percent: f64| percent * self.share_left(whole_s) < low_percent;
            whole_s - self.unseen_drain_s < LOW_TIME_LEFT_S || percent.is_some_and(is_low)
        };
        left_s.or(shortest_s).is_some_and(runs_out)
            || last.power.above_empty_v.is_some_and(|volts| volts < LOW_ABOVE_EMPTY_V)
    }

    fn share_left(&self, whole_s: f64) -> f64 {
        (1.0 - self.unseen_drain_s / whole_s.max(1.0)).clamp(0.0, 1.0)
    }
}

fn runtime_s(snapshot: &Snapshot) -> Option<f64> {
    snapshot.estimate.runtime_s.or(snapshot.estimate.time_to_empty_s)
}
