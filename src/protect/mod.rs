//! Protection. `power` gives each device's verdict on power, and [`Protector`] decides from it on
//! events, shutdown and the charge limit. All of that is pure; `actions` carries it out.

pub mod actions;
mod charge_limit;
mod events;
mod power;
mod shutdown;

use std::collections::HashMap;
use std::sync::Arc;

pub use charge_limit::ChargeLimit;
use events::EventDetector;
pub use power::{OngoingOutage, PowerJudge};
use shutdown::ShutdownPolicy;
pub use shutdown::{ShutdownConfig, ShutdownMemory};

use crate::model::estimate::Forecast;
use crate::model::event::{Event, EventKind};
use crate::model::snapshot::Snapshot;

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Notify(EventKind),
    Shutdown { reason: String, dry_run: bool },
    InhibitCharging(bool),
}

#[derive(Default)]
pub struct Decision {
    pub actions: Vec<Action>,
    /// When to step again at the latest, on the snapshot's clock.
    pub deadline_s: Option<f64>,
}

/// The settings that protection goes by.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub battery_low_percent: f64,
    pub shutdown: Option<&'a ShutdownConfig>,
    pub charge_limit: Option<&'a ChargeLimit>,
}

/// The decisions for one host. What it remembers is kept by device name, so it outlives a reload.
#[derive(Default)]
pub struct Protector {
    low_percent: f64,
    events: HashMap<String, EventDetector>,
    shutdown: Option<ShutdownPolicy>,
    charge_limit: Option<ChargeLimit>,
    charging_inhibited: bool,
}

impl Protector {
    /// Only a change to the shutdown's settings starts it anew, from `memory`. Returns whether
    /// that has happened.
    pub fn configure(&mut self, rules: Rules<'_>, memory: ShutdownMemory) -> bool {
        let Rules { battery_low_percent, shutdown, charge_limit } = rules;
        self.low_percent = battery_low_percent;
        let is_new = shutdown != self.shutdown.as_ref().map(ShutdownPolicy::config);
        if is_new {
            let new = shutdown.map(|config| ShutdownPolicy::new(config.clone(), memory));
            if let (Some(old), Some(new)) =
                (std::mem::replace(&mut self.shutdown, new), &mut self.shutdown)
            {
                new.take_over(&old);
            }
        }
        let old = std::mem::replace(&mut self.charge_limit, charge_limit.cloned());
        self.charging_inhibited &=
            old.map(|it| it.device) == charge_limit.map(|it| it.device.clone());
        is_new
    }

    /// Forgets a device that has gone, or whose name has passed to one on another clock.
    pub fn remove_device(&mut self, name: &str) {
        self.events.remove(name);
        self.shutdown.take_if(|policy| policy.config().covers(name));
    }

    /// What the next run must be told of the shutdown.
    pub fn shutdown_memory(&self) -> ShutdownMemory {
        self.shutdown.as_ref().map(ShutdownPolicy::memory).unwrap_or_default()
    }

    /// Whether a shutdown that is no dry run is counting down, or has fired and not been called off.
    pub fn is_shutdown_pending(&self) -> bool {
        self.shutdown.as_ref().is_some_and(|it| it.is_pending() && !it.config().dry_run)
    }

    pub fn shutdown_failed(&mut self) {
        self.shutdown.iter_mut().for_each(ShutdownPolicy::command_failed);
    }

    /// Decides on one snapshot, and fills in its `protection`.
    pub fn step(&mut self, snapshot: &mut Snapshot, forecast: &impl Forecast) -> Decision {
        let name = snapshot.device.name.as_str();
        let power = &snapshot.power;
        snapshot.protection.outages = power.outages;
        snapshot.protection.time_on_battery_s = power.time_on_battery_s(snapshot.time_s);
        let mut deadline_s = power.deadline_s;
        let mut percent = snapshot.estimate.soc_percent.map(|it| power.credible_percent(it));

        let mut shutdown = None;
        if let Some(policy) = self.shutdown.as_mut().filter(|it| it.config().covers(name)) {
            let dry_run = policy.config().dry_run;
            shutdown =
                policy.step(snapshot, forecast).map(|reason| Action::Shutdown { reason, dry_run });
            snapshot.protection.shutdown_pending = Some(policy.is_pending());
            snapshot.protection.time_to_shutdown_s = policy.time_left_s();
            snapshot.protection.shutdown_failed = policy.has_failed();
            deadline_s = deadline_s.into_iter().chain(policy.deadline_s()).reduce(f64::min);
            percent = percent.and(policy.percent());
        }
        let detector = match self.events.get_mut(name) {
            Some(detector) => detector,
            None => self.events.entry(name.into()).or_insert(EventDetector::new(power)),
        };
        let is_low = percent.is_some_and(|percent| percent < self.low_percent);
        let events = detector.step(snapshot, is_low).map(Action::Notify);
        snapshot.protection.battery_low = detector.is_low();
        let mut actions: Vec<_> = events.chain(shutdown).collect();

        if let Some(limit) = self.charge_limit.as_ref().filter(|limit| limit.covers(name)) {
            self.charging_inhibited = limit.inhibits(self.charging_inhibited, snapshot);
            snapshot.protection.charging_inhibited = Some(self.charging_inhibited);
            actions.push(Action::InhibitCharging(self.charging_inhibited));
        }
        Decision { actions, deadline_s: deadline_s.filter(|&time_s| time_s > snapshot.time_s) }
    }
}

impl Action {
    /// The event that tells of this action, if there is one.
    pub fn into_event(self, snapshot: &Arc<Snapshot>) -> Option<Event> {
        let (kind, reason, dry_run) = match self {
            Self::Notify(kind @ EventKind::DeviceDown) => {
                (kind, snapshot.fault().map(String::from), false)
            }
            Self::Notify(kind) => (kind, None, false),
            Self::Shutdown { reason, dry_run } => (EventKind::Shutdown, Some(reason), dry_run),
            Self::InhibitCharging(_) => return None,
        };
        Some(Event { kind, reason, dry_run, snapshot: snapshot.clone() })
    }
}
