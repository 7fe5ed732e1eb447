//! Things that happen once, as opposed to figures that are sampled.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use crate::model::snapshot::Snapshot;

#[derive(Clone, Debug)]
pub struct Event {
    pub kind: EventKind,
    /// Why, for a shutdown or a device that is down.
    pub reason: Option<String>,
    /// Set on a shutdown whose command is not run.
    pub dry_run: bool,
    /// The device as it was then.
    pub snapshot: Arc<Snapshot>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum EventKind {
    PowerLost,
    PowerRestored,
    BatteryLow,
    Shutdown,
    DeviceDown,
    DeviceUp,
}

impl EventKind {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl Event {
    pub fn log(&self) {
        let (device, event) = (&self.snapshot.device, self.kind.name());
        let emulated = device.emulated.then_some(true);
        let what = match self.kind {
            EventKind::PowerLost => "power lost, running on battery",
            EventKind::PowerRestored => "power restored",
            EventKind::BatteryLow => "battery low",
            EventKind::Shutdown if self.dry_run => "would shut down now (dry run)",
            EventKind::Shutdown => "shutting down",
            EventKind::DeviceDown => "device down",
            EventKind::DeviceUp => "device up again",
        };
        let why = self.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
        if matches!(self.kind, EventKind::PowerRestored | EventKind::DeviceUp) {
            tracing::info!(device = device.name, event, emulated, "{what}{why}");
        } else {
            tracing::warn!(device = device.name, event, emulated, "{what}{why}");
        }
    }
}
