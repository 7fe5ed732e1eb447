//! Turns the changes in a device's snapshots into events.

use crate::model::event::EventKind;
use crate::model::power::{Drain, PowerStatus};
use crate::model::snapshot::Snapshot;

/// What has been told so far.
pub struct EventDetector {
    down: bool,
    in_outage: bool,
    low: bool,
}

impl EventDetector {
    pub fn new(first: &PowerStatus) -> Self {
        Self { down: false, in_outage: first.outage_resumed, low: false }
    }

    pub fn is_low(&self) -> bool {
        self.low
    }

    pub fn step(
        &mut self,
        snapshot: &Snapshot,
        is_low: bool,
    ) -> impl Iterator<Item = EventKind> + use<> {
        let power = &snapshot.power;
        let runs_low = is_low && power.drain != Drain::No;
        let low = power.in_outage() && (self.low || runs_low);
        let events = [
            changed(&mut self.down, snapshot.fault().is_some())
                .map(|down| if down { EventKind::DeviceDown } else { EventKind::DeviceUp }),
            changed(&mut self.in_outage, power.in_outage())
                .map(|lost| if lost { EventKind::PowerLost } else { EventKind::PowerRestored }),
            changed(&mut self.low, low).and_then(|low| low.then_some(EventKind::BatteryLow)),
        ];
        events.into_iter().flatten()
    }
}

/// Stores `now`, and returns it if it is news.
fn changed(told: &mut bool, now: bool) -> Option<bool> {
    (std::mem::replace(told, now) != now).then_some(now)
}
