//! What protection keeps in the state folder, so that a restart goes on where the agent stopped.
//!
//! Times are stored as seconds since the boot, with the boot's id, and hold within that boot only.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::clock::Clock;
use super::history_record::HistoryRecord;
use crate::bus::gpio::Line;
use crate::config::{Config, DeviceConfig, DeviceRecord};
use crate::device::OutageHistory;
use crate::protect::{OngoingOutage, ShutdownConfig, ShutdownMemory};
use crate::store::{Store, Writer};

/// Of each record here.
const VERSION: u32 = 1;
/// Holds the charge line that the agent controls, or null. The stop hook reads it, so that it can
/// undo a killed agent's work even if the configuration has been broken since.
const CHARGE_LINE: &str = "charge-line";
/// The same for a charger that is switched over the bus: its device, or null.
const CHARGER_DEVICE: &str = "charger-device";
const GRACE: &str = "startup-grace";
/// These two are kept for each device. The first is true or false, and the second may be null.
const AFTER_SHUTDOWN: &str = "shutdown";
const OUTAGE: &str = "outage";

/// An outage's record is renewed this often. One that is older than the second figure is not taken
/// up, because mains may have come and gone meanwhile.
const RENEW_OUTAGE_S: f64 = 120.0;
const STALE_OUTAGE_S: f64 = RENEW_OUTAGE_S + 300.0;

#[derive(Serialize, Deserialize)]
struct OutageRecord {
    boot_id: String,
    seen_s: f64,
    outage: OngoingOutage,
}

#[derive(Serialize, Deserialize)]
struct GraceRecord {
    boot_id: String,
    /// A checksum, since the command's arguments may hold a secret.
    settings_crc32: u32,
    ends_s: f64,
}

/// The charge line that an agent may have left inhibited.
pub fn inhibited_line(store: &Store) -> Option<Line> {
    store.get(CHARGE_LINE, VERSION).flatten()
}

/// The device whose charger an agent may have left stopped.
pub fn inhibited_device(store: &Store) -> Option<DeviceRecord> {
    store.get(CHARGER_DEVICE, VERSION).flatten()
}

/// The outage that the last run left, if it is of this boot and recent enough to go on with.
pub fn load_outage(store: &Store, clock: &Clock, device: &DeviceConfig) -> Option<OngoingOutage> {
    let name = device.identity().record_name(OUTAGE);
    let record = store.get::<Option<OutageRecord>>(&name, VERSION)??;
    let is_fresh =
        clock.uptime_s() - record.seen_s < STALE_OUTAGE_S + device.interval.as_secs_f64();
    let mut outage = record.outage;
    outage.since_s = clock.to_pack_time(outage.since_s, device);
    (clock.is_this_boot(&record.boot_id) && is_fresh).then_some(outage)
}

pub fn load_shutdown(store: &Store, clock: &Clock, config: &Config) -> ShutdownMemory {
    let Some(shutdown) = &config.shutdown else { return ShutdownMemory::default() };
    let fired = |pack: &DeviceConfig| {
        store.get(&pack.identity().record_name(AFTER_SHUTDOWN), VERSION) == Some(true)
    };
    let grace = store.get(GRACE, VERSION).filter(|grace: &GraceRecord| {
        clock.is_this_boot(&grace.boot_id) && grace.settings_crc32 == checksum(shutdown)
    });
    let grace = grace.zip(config.shutdown_packs().next());
    ShutdownMemory {
        after_shutdown: config.shutdown_packs().any(fired),
        grace_ends_s: grace.map(|(grace, pack)| clock.to_pack_time(grace.ends_s, pack)),
    }
}

/// Writes each record when it has changed.
pub struct Records {
    pub writer: Writer,
    clock: Clock,
    /// By device, the outage that is on record, and when that was written.
    outages: HashMap<String, (OngoingOutage, f64)>,
    shutdown: ShutdownMemory,
    charger_device: Option<DeviceRecord>,
}

impl Records {
    pub fn new(writer: Writer, clock: Clock) -> Self {
        let (outages, shutdown) = Default::default();
        Self { writer, clock, outages, shutdown, charger_device: None }
    }

    pub fn save_charge_line(&self, line: Option<Line>) {
        self.writer.save(CHARGE_LINE, VERSION, line);
    }

    pub fn save_charger_device(&mut self, device: Option<DeviceRecord>) {
        if device != self.charger_device {
            self.charger_device.clone_from(&device);
            self.writer.save(CHARGER_DEVICE, VERSION, device);
        }
    }

    pub fn save_outage(&mut self, device: &DeviceConfig, outage: Option<OngoingOutage>) {
        let Some(boot_id) = &self.clock.boot_id else { return };
        let record = match (outage, self.outages.get(&device.name)) {
            (None, None) => return,
            (None, Some(_)) => self.outages.remove(&device.name).and(None),
            (Some(mut outage), saved) => {
                let seen_s = self.clock.uptime_s();
                if saved.is_some_and(|saved| saved.0 == outage && seen_s < saved.1 + RENEW_OUTAGE_S)
                {
                    return;
                }
                self.outages.insert(device.name.clone(), (outage, seen_s));
                outage.since_s = self.clock.to_uptime(outage.since_s, device);
                Some(OutageRecord { boot_id: boot_id.clone(), seen_s, outage })
            }
        };
        self.writer.save(&device.identity().record_name(OUTAGE), VERSION, record);
    }

    pub fn save_history(&self, device: &DeviceConfig, history: &OutageHistory, stopped: bool) {
        HistoryRecord::of(history, device, &self.clock, stopped).save(&self.writer, device);
    }

    /// Takes note of what the records hold, after the shutdown's settings have been loaded.
    pub fn loaded_shutdown(&mut self, memory: ShutdownMemory) {
        self.shutdown = memory;
    }

    pub fn save_shutdown(&mut self, config: &Config, memory: ShutdownMemory) {
        let saved = std::mem::replace(&mut self.shutdown, memory);
        if saved.after_shutdown != memory.after_shutdown {
            for pack in config.shutdown_packs() {
                let name = pack.identity().record_name(AFTER_SHUTDOWN);
                self.writer.save(&name, VERSION, memory.after_shutdown);
            }
        }
        if let Some(ends_s) =
            memory.grace_ends_s.filter(|_| saved.grace_ends_s != memory.grace_ends_s)
            && let Some((shutdown, pack)) =
                config.shutdown.as_ref().zip(config.shutdown_packs().next())
            && let Some(boot_id) = self.clock.boot_id.clone()
        {
            let (settings_crc32, ends_s) = (checksum(shutdown), self.clock.to_uptime(ends_s, pack));
            self.writer.save(GRACE, VERSION, GraceRecord { boot_id, settings_crc32, ends_s });
        }
    }
}

fn checksum(shutdown: &ShutdownConfig) -> u32 {
    crc32fast::hash(&serde_json::to_vec(shutdown).unwrap_or_default())
}
