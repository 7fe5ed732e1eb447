//! Where samples meet protection, on their way to the outputs.
//!
//! The buses' threads share this under one lock, so nothing here waits for a disk or a peer.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::power_cut::{self, PackRecord};
use super::records::Records;
use super::timer::Timer;
use crate::bus::mains::MainsLevel;
use crate::config::{Config, DeviceConfig, DeviceRecord};
use crate::device::{
    BusWorker, Checkpoint, DeviceMonitor, Fault, OutageHistory, Sample, SampleSink, Sampler,
};
use crate::model::event::Event;
use crate::model::snapshot::{Identity, Snapshot};
use crate::outputs::{Hub, Latest};
use crate::protect::actions::{ChargeControl, ChargeSwitch};
use crate::protect::{Action, Protector, ShutdownMemory};
use crate::util::sync::lock;

/// How late a sample may be before the one before it is withdrawn.
const OVERDUE_AFTER: Duration = Duration::from_secs(3);
/// How often a device that is down is looked at. A shutdown's countdown needs the faster pace.
const CHECK_EVERY: Duration = Duration::from_secs(4);
pub const CHECK_EVERY_WITH_SHUTDOWN: Duration = Duration::from_secs(1);
/// Keeps rounding from putting a sample just short of the deadline that it is for.
const PAST_DEADLINE: Duration = Duration::from_millis(1);

pub struct Pipeline {
    origin: Instant,
    hub: Arc<Hub>,
    events: mpsc::UnboundedSender<Event>,
    /// `None` where nothing may be stored.
    records: Option<Records>,
    config: Arc<Config>,
    devices: HashMap<String, RunningDevice>,
    protector: Protector,
    power_off_refused: bool,
    charger: Option<ChargeSwitch>,
    /// Expires when [`check`](Self::check) is needed, and when that last ran.
    check_timer: Arc<Timer>,
    checked_at: Duration,
}

struct RunningDevice {
    config: DeviceConfig,
    monitor: DeviceMonitor,
    checkpoint: Option<Checkpoint>,
    history: OutageHistory,
    latest: Arc<Latest>,
    worker: BusWorker,
    mains: MainsLevel,
    charge_control: Option<ChargeControl>,
    /// When its emulated pack's life began, and when its next sample is due.
    started: Duration,
    due: Duration,
}

impl RunningDevice {
    /// Shows the outage history to the outputs after a change, and saves it if that is due.
    fn publish_history(&mut self, records: Option<&Records>) {
        self.latest.set_outages(self.history.outages());
        if let Some(records) = records.filter(|_| self.history.take_save_due()) {
            records.save_history(&self.config, &self.history, false);
        }
    }
}

impl SampleSink for Arc<Mutex<Pipeline>> {
    fn accept(
        &self,
        device: &Arc<Identity>,
        outcome: Result<Sample, Fault>,
        due: Duration,
    ) -> Duration {
        lock(self).accept(device, outcome, due).unwrap_or(due)
    }

    fn end_round(&self) {
        lock(self).plan_check();
    }
}

impl Pipeline {
    pub fn new(
        origin: Instant,
        hub: Arc<Hub>,
        events: mpsc::UnboundedSender<Event>,
        records: Option<Records>,
        check_timer: Arc<Timer>,
    ) -> Self {
        let (config, devices, protector, charger, checked_at) = Default::default();
        Self {
            origin,
            hub,
            events,
            records,
            config,
            devices,
            protector,
            power_off_refused: false,
            charger,
            check_timer,
            checked_at,
        }
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.clone()
    }

    /// Takes a device in, in place of any of its name. The caller starts its sampler.
    pub fn add(
        &mut self,
        config: &DeviceConfig,
        sampler: &mut Sampler,
        mut monitor: DeviceMonitor,
        mut history: OutageHistory,
        worker: BusWorker,
    ) {
        let now = self.origin.elapsed();
        sampler.started = now;
        let mut checkpoint = self.records.as_ref().map(|it| Checkpoint::new(it.writer.clone()));
        // An emulated pack has a clock of its own, and says nothing of a real one.
        let clock = |it: &DeviceConfig| it.emulate.as_ref().map(|emulate| emulate.speed);
        if self.devices.get(&config.name).is_some_and(|old| clock(&old.config) != clock(config)) {
            self.remove(&config.name);
        }
        if let Some(old) = self.devices.remove(&config.name) {
            old.worker.remove(&config.name);
            monitor.take_over(old.monitor);
            (checkpoint, history) = (old.checkpoint, old.history);
            if old.config.emulate == config.emulate {
                sampler.started = old.started;
            }
        }
        let mut device = RunningDevice {
            config: config.clone(),
            checkpoint,
            history,
            latest: Latest::new(monitor.latest().clone()),
            monitor,
            worker,
            mains: sampler.mains.clone(),
            charge_control: sampler.charge_control(),
            started: sampler.started,
            due: now,
        };
        device.publish_history(self.records.as_ref());
        self.devices.insert(config.name.clone(), device);
    }

    /// Follows `config`, whose new and changed devices have been added.
    pub fn configure(&mut self, config: Arc<Config>, memory: ShutdownMemory) {
        let old = std::mem::replace(&mut self.config, config.clone());
        for gone in old.devices.iter().filter(|device| config.device(&device.name).is_none()) {
            self.remove(&gone.name);
            self.hub.remove_device(gone.name.clone());
        }
        let running = config.devices.iter().filter_map(|device| self.devices.get(&device.name));
        self.hub.set_devices(running.map(|device| device.latest.clone()).collect());

        if self.protector.configure(config.rules(), memory) {
            self.records.iter_mut().for_each(|records| records.loaded_shutdown(memory));
            self.sample_shutdown_packs();
        }
        let limited = config.charge_limit.as_ref().and_then(|limit| limit.device.as_ref());
        self.set_charger(limited.and_then(|name| self.devices.get(name)?.charge_control.clone()));
        if let Some(records) = &mut self.records {
            records.save_charger_device(config.charger_register_device().map(DeviceRecord::of));
        }
        // A register is switched only at a sample, which may be an hour away.
        if let Some(name) = old.charge_limit.as_ref().and_then(|limit| limit.device.as_ref())
            && old.charge_limit != config.charge_limit
            && let Some(device) =
                self.devices.get(name).filter(|it| it.config.has_charger_register())
        {
            device.worker.sample_now(name);
        }
        self.plan_check();
    }

    /// Withdraws overdue readings, and keeps the protection of silent devices running.
    pub fn check(&mut self) {
        let now = self.origin.elapsed();
        let is_silent = |device: &&mut RunningDevice| {
            device.monitor.latest().fault().is_some() || now > device.due + OVERDUE_AFTER
        };
        let silent = self.devices.values_mut().filter(is_silent).map(|device| {
            let time_s = now.as_secs_f64() * device.config.speed();
            device.monitor.record_silence(time_s, device.mains.get())
        });
        for snapshot in silent.collect::<Vec<_>>() {
            self.protect_and_publish(snapshot);
        }
        self.checked_at = now;
        self.plan_check();
    }

    /// Each round of samples puts the check off again, so it never runs while all is well.
    fn plan_check(&self) {
        let period =
            if self.config.shutdown.is_some() { CHECK_EVERY_WITH_SHUTDOWN } else { CHECK_EVERY };
        let needed_at = self.devices.values().map(|device| match device.monitor.latest().fault() {
            Some(_) => self.checked_at + period,
            None => device.due + OVERDUE_AFTER + PAST_DEADLINE,
        });
        if let Some(first) = needed_at.min() {
            self.check_timer.set(first.saturating_sub(self.origin.elapsed()));
        }
    }

    pub fn is_shutdown_pending(&self) -> bool {
        self.protector.is_shutdown_pending()
    }

    /// Saves everything, since the host is about to go down.
    pub fn begin_shutdown(&mut self) {
        self.set_shutting_down(true);
        for device in self.devices.values() {
            device.checkpoint.iter().for_each(|checkpoint| checkpoint.save(&device.monitor));
        }
    }

    pub fn shutdown_failed(&mut self) {
        self.set_shutting_down(false);
        self.protector.shutdown_failed();
        self.sample_shutdown_packs();
        self.plan_check();
    }

    pub fn set_power_off_refused(&mut self, is_refused: bool) {
        self.power_off_refused = is_refused;
    }

    pub fn packs_to_cut(&self) -> Vec<PackRecord> {
        power_cut::packs_to_cut(&self.config, |name| Some(self.devices.get(name)?.monitor.latest()))
    }

    /// Saves, lets the pack charge, and publishes nothing more, even if a hung sample returns.
    /// Returns the bus whose thread has yet to switch a charger on.
    pub fn stop(&mut self) -> Option<BusWorker> {
        let limited = self.config.charger_register_device();
        let worker = limited.and_then(|it| Some(self.devices.get(&it.name)?.worker.clone()));
        self.config().devices.iter().for_each(|device| self.remove(&device.name));
        self.set_charger(None);
        self.records.iter_mut().for_each(|records| records.save_charger_device(None));
        worker
    }

    /// Returns when the next try is wanted, or `None` for a sampler that has been replaced.
    fn accept(
        &mut self,
        identity: &Arc<Identity>,
        outcome: Result<Sample, Fault>,
        due: Duration,
    ) -> Option<Duration> {
        let device = self.devices.get_mut(&identity.name);
        let device = device.filter(|it| Arc::ptr_eq(&it.monitor.latest().device, identity))?;
        let mut sample = outcome.map_err(|fault| device.monitor.note_retry(fault)).ok()?;
        let driver_state = sample.driver_state.take();
        let snapshot = device.monitor.record(sample);
        while let Some(notice) = device.monitor.take_notice() {
            tracing::warn!(device = identity.name, "{notice}");
        }
        if let Some(checkpoint) = &mut device.checkpoint {
            driver_state
                .into_iter()
                .for_each(|words| checkpoint.save_driver_state(identity, words));
            checkpoint.save_if_due(self.origin.elapsed(), &device.monitor);
        }
        device.due = due;
        self.protect_and_publish(snapshot)
    }

    fn protect_and_publish(&mut self, mut snapshot: Snapshot) -> Option<Duration> {
        let device = self.devices.get_mut(&snapshot.device.name)?;
        let decision = self.protector.step(&mut snapshot, &device.monitor);
        snapshot.protection.shutdown_failed |= self.power_off_refused;
        for action in &decision.actions {
            if let (Action::InhibitCharging(inhibit), Some(charger)) = (action, &mut self.charger) {
                if charger.needs_sample_for(*inhibit) {
                    device.worker.sample_now(&device.config.name);
                }
                snapshot.protection.charging_inhibited = Some(charger.set(*inhibit));
            }
        }
        if let Some(records) = &mut self.records {
            records.save_outage(&device.config, device.monitor.ongoing_outage());
            records.save_shutdown(&self.config, self.protector.shutdown_memory());
        }
        if device.history.update(&snapshot, |time_s| device.latest.percent_at(time_s)) {
            device.publish_history(self.records.as_ref());
        }
        let snapshot = Arc::new(snapshot);
        self.hub.publish(&device.latest, snapshot.clone());
        for event in decision.actions.into_iter().filter_map(|it| it.into_event(&snapshot)) {
            self.hub.publish_event(event.clone());
            // The receiver goes only when the agent does.
            let _ = self.events.send(event);
        }
        let deadline_s = decision.deadline_s.map(|time_s| time_s / device.config.speed());
        if let Some(Ok(deadline)) = deadline_s.map(Duration::try_from_secs_f64) {
            device.due = device.due.min(deadline + PAST_DEADLINE);
        }
        Some(device.due)
    }

    /// The shutdown of an emulated pack ends no real outage.
    fn set_shutting_down(&mut self, is_shutting_down: bool) {
        let is_real = self.config.shutdown_packs().all(|pack| pack.emulate.is_none());
        for device in self.devices.values_mut() {
            if is_real || device.config.emulate.is_some() {
                device.history.set_shutting_down(is_shutting_down);
                device.publish_history(self.records.as_ref());
            }
        }
    }

    /// The shutdown has a new deadline, which only a sample will bring out.
    fn sample_shutdown_packs(&mut self) {
        for pack in self.config.shutdown_packs() {
            if let Some(device) = self.devices.get_mut(&pack.name) {
                device.due = device.due.min(self.origin.elapsed());
                device.worker.sample_now(&pack.name);
            }
        }
    }

    fn remove(&mut self, name: &str) {
        let Some(device) = self.devices.remove(name) else { return };
        device.worker.remove(name);
        self.protector.remove_device(name);
        if let Some(checkpoint) = device.checkpoint {
            checkpoint.finish(&device.monitor);
        }
        if let Some(records) =
            self.records.as_ref().filter(|_| device.history.open_since_s().is_some())
        {
            records.save_history(&device.config, &device.history, true);
        }
    }

    fn set_charger(&mut self, control: Option<ChargeControl>) {
        let old = self.charger.as_ref().map(ChargeSwitch::control);
        if old == control.as_ref() {
            return;
        }
        let lines = [old, control.as_ref()].map(|control| control?.line().cloned());
        self.charger = control.map(ChargeSwitch::new);
        if let (Some(records), [old_line, line]) = (&self.records, lines)
            && old_line != line
        {
            records.save_charge_line(line);
        }
    }
}
