//! One device's protection: the decisions of `protect`, tied to their settings and their records.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::bus::gpio::Line;
use crate::config::{Config, DeviceConfig};
use crate::device::Saver;
use crate::model::event::{Event, EventKind};
use crate::model::snapshot::Snapshot;
use crate::protect::{ChargeLimit, ChargeSwitch, EventWatch, Shutdown, ShutdownWatch};
use crate::store::Store;

/// Holds the charge line that the agent controls, or null. The stop hook reads it, so that it can
/// undo a killed agent's work even if the configuration has been broken since.
const CHARGE_LINE_RECORD: &str = "charge-line";
/// Of that record, and of each device's `shutdown` record, which is true or false.
const VERSION: u32 = 1;

/// The charge line that an agent may have left inhibited.
pub fn inhibited_line(store: &Store) -> Option<Line> {
    load(store, CHARGE_LINE_RECORD)
}

fn load<T: DeserializeOwned + Default>(store: &Store, name: &str) -> T {
    let mut found = T::default();
    store.load(name, VERSION, |record| {
        found = record;
        Ok(())
    });
    found
}

pub struct Guard {
    name: String,
    empty_cell_volts: f64,
    charger: Charger,
    saver: Option<Saver>,
    shutdown_record: String,
    low_percent: f64,
    events: EventWatch,
    shutdown: Option<ShutdownWatch>,
    /// What the shutdown record holds.
    after_shutdown: bool,
    limit: Option<(ChargeLimit, ChargeSwitch)>,
}

enum Charger {
    OnLine(Option<Line>),
    Emulated(Arc<AtomicBool>),
}

impl Guard {
    pub fn new(
        device: &DeviceConfig,
        charging_allowed: Arc<AtomicBool>,
        saver: Option<Saver>,
    ) -> Self {
        Self {
            name: device.name.clone(),
            empty_cell_volts: device.device.battery.empty_cell_volts(),
            charger: match device.emulate {
                Some(_) => Charger::Emulated(charging_allowed),
                None => Charger::OnLine(device.charge_line.clone()),
            },
            saver,
            shutdown_record: device.identity().record_name("shutdown"),
            low_percent: 0.0,
            events: EventWatch::default(),
            shutdown: None,
            after_shutdown: false,
            limit: None,
        }
    }

    /// A part whose settings have not changed keeps its state.
    pub fn configure(&mut self, config: &Config) {
        self.low_percent = config.battery_low_percent;
        let ours = |device: &Option<String>| device.as_ref() == Some(&self.name);
        let shutdown = config.shutdown.as_ref().filter(|shutdown| ours(&shutdown.device));
        let limit = config.charge_limit.clone().filter(|limit| ours(&limit.device));
        if shutdown != self.shutdown.as_ref().map(ShutdownWatch::settings) {
            self.shutdown = shutdown.map(|settings| self.watch_for(settings.clone()));
        }
        match (limit, &mut self.limit) {
            (Some(new), Some((old, _))) => *old = new,
            (Some(new), None) => self.limit = self.take_charger().map(|switch| (new, switch)),
            (None, _) => self.release_charger(),
        }
    }

    pub fn observe(&mut self, mut snapshot: Snapshot) -> (Arc<Snapshot>, Vec<Event>) {
        let happened = self.events.observe(&mut snapshot, self.low_percent);
        if let Some((limit, switch)) = &mut self.limit {
            let inhibit = limit.inhibits(switch.is_inhibited(), &snapshot, self.empty_cell_volts);
            switch.set(inhibit, snapshot.time_s);
            snapshot.protection.charging_inhibited = Some(switch.is_inhibited());
        }
        let shutdown = self.judge_shutdown(&mut snapshot);

        let snapshot = Arc::new(snapshot);
        let event =
            |kind, reason, dry_run| Event { kind, reason, dry_run, snapshot: snapshot.clone() };
        let cause =
            |kind| snapshot.fault().filter(|_| kind == EventKind::DeviceDown).map(String::from);
        let events = happened.into_iter().map(|kind| event(kind, cause(kind), false));
        let shutdown =
            shutdown.map(|(reason, dry_run)| event(EventKind::Shutdown, Some(reason), dry_run));
        let events = events.chain(shutdown).collect();
        (snapshot, events)
    }

    pub fn shutdown_failed(&mut self) {
        self.shutdown.iter_mut().for_each(ShutdownWatch::command_failed);
    }

    fn watch_for(&mut self, settings: Shutdown) -> ShutdownWatch {
        let store = self.saver.as_ref().map(Saver::store);
        self.after_shutdown = store.is_some_and(|store| load(store, &self.shutdown_record));
        ShutdownWatch::new(settings, self.empty_cell_volts, self.after_shutdown)
    }

    /// The reason to shut down now, and whether that is only a rehearsal.
    fn judge_shutdown(&mut self, snapshot: &mut Snapshot) -> Option<(String, bool)> {
        let watch = self.shutdown.as_mut()?;
        let verdict = watch.observe(snapshot).map(|reason| (reason, watch.settings().dry_run));
        snapshot.protection.shutdown_pending = Some(watch.is_pending());
        if self.after_shutdown != watch.is_after_shutdown() {
            self.after_shutdown = watch.is_after_shutdown();
            self.save(&self.shutdown_record, self.after_shutdown);
        }
        verdict
    }

    fn take_charger(&self) -> Option<ChargeSwitch> {
        match &self.charger {
            Charger::Emulated(allowed) => Some(ChargeSwitch::emulated(allowed.clone())),
            Charger::OnLine(line) => {
                self.save(CHARGE_LINE_RECORD, line.clone());
                line.clone().map(ChargeSwitch::on_line)
            }
        }
    }

    fn release_charger(&mut self) {
        if self.limit.take().is_some() && matches!(self.charger, Charger::OnLine(_)) {
            self.save(CHARGE_LINE_RECORD, None::<Line>);
        }
    }

    fn save(&self, name: &str, record: impl Serialize + Send + 'static) {
        if let Some(saver) = &self.saver {
            saver.save(name, VERSION, record);
        }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.release_charger();
    }
}
