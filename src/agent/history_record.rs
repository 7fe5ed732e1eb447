//! A device's outage history in the state folder.
//!
//! A host that loses its power cannot say so. The record therefore names its boot, and the next
//! run works out from that how an unfinished outage ended.

use serde::{Deserialize, Serialize};

use super::clock::Clock;
use crate::config::DeviceConfig;
use crate::device::{Interrupted, OutageHistory};
use crate::model::outage::{EndedBy, Outage};
use crate::store::{Store, Writer};

const NAME: &str = "outage-history";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct HistoryRecord {
    /// Oldest first.
    outages: Vec<Outage>,
    /// Set if the newest was under way.
    unfinished: Option<Unfinished>,
}

#[derive(Serialize, Deserialize)]
struct Unfinished {
    boot_id: Option<String>,
    start_uptime_s: f64,
    /// The agent was told to stop, as it is when the host is shut down cleanly.
    agent_stopped: bool,
}

impl HistoryRecord {
    pub fn load(store: &Store, device: &DeviceConfig) -> Option<Self> {
        store.get(&device.identity().record_name(NAME), VERSION)
    }

    /// `is_resumed` says whether the verdict on power goes on with the last run's outage.
    pub fn into_history(
        self,
        device: &DeviceConfig,
        clock: &Clock,
        is_resumed: bool,
    ) -> OutageHistory {
        let newest = self.unfinished.map(|it| match it.boot_id == clock.boot_id {
            true if is_resumed => {
                Interrupted::Continues { start_s: clock.to_pack_time(it.start_uptime_s, device) }
            }
            true => Interrupted::Ended(EndedBy::Mains),
            false if it.agent_stopped => Interrupted::Ended(EndedBy::Shutdown),
            false => Interrupted::Ended(EndedBy::PowerCut),
        });
        OutageHistory::restored(self.outages, newest, device.speed())
    }

    pub fn of(
        history: &OutageHistory,
        device: &DeviceConfig,
        clock: &Clock,
        agent_stopped: bool,
    ) -> Self {
        let unfinished = history.open_since_s().map(|start_s| Unfinished {
            boot_id: clock.boot_id.clone(),
            start_uptime_s: clock.to_uptime(start_s, device),
            agent_stopped,
        });
        Self { outages: history.outages().to_vec(), unfinished }
    }

    pub fn save(self, writer: &Writer, device: &DeviceConfig) {
        writer.save(&device.identity().record_name(NAME), VERSION, self);
    }
}
