//! The buses' threads and the mains lines, kept in step with the configuration.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::clock::Clock;
use super::history_record::HistoryRecord;
use super::pipeline::Pipeline;
use super::records::{load_outage, load_shutdown};
use crate::bus::gpio::Line;
use crate::bus::i2c::Access;
use crate::bus::mains::{MainsLevel, MainsWatcher};
use crate::config::{Config, DeviceConfig};
use crate::device::{self, BusWorker, DeviceMonitor, OutageHistory, Sampler};
use crate::protect::ShutdownMemory;
use crate::store::Store;
use crate::util::sync::lock;

/// A configuration with all that it needs from the disk. Making one changes nothing that runs.
pub struct Plan {
    pub config: Arc<Config>,
    /// The devices that are new or changed.
    opened: HashMap<String, (Sampler, DeviceMonitor, OutageHistory)>,
    shutdown: ShutdownMemory,
}

impl Plan {
    pub fn new(
        config: Config,
        running: &Config,
        store: Option<&Store>,
        clock: &Clock,
    ) -> anyhow::Result<Self> {
        let mut opened = HashMap::new();
        for device in config.devices.iter().filter(|it| running.device(&it.name) != Some(it)) {
            let (sampler, mut monitor) = device::open(device, Access::Shared, store)?;
            let outage = store.and_then(|store| load_outage(store, clock, device));
            outage.into_iter().for_each(|outage| monitor.resume(outage));
            let history = match store.and_then(|store| HistoryRecord::load(store, device)) {
                Some(record) => record.into_history(device, clock, outage.is_some()),
                None => OutageHistory::new(device.speed()),
            };
            opened.insert(device.name.clone(), (sampler, monitor, history));
        }
        let mut shutdown =
            store.map(|store| load_shutdown(store, clock, &config)).unwrap_or_default();
        let is_reload = !running.devices.is_empty();
        shutdown.grace_ends_s.take_if(|_| is_reload && running.shutdown != config.shutdown);
        Ok(Self { config: Arc::new(config), opened, shutdown })
    }
}

pub struct Devices {
    pub pipeline: Arc<Mutex<Pipeline>>,
    origin: Instant,
    /// By the name of their thread.
    workers: Arc<Mutex<HashMap<String, BusWorker>>>,
    /// Devices on one board may share a line.
    mains: Vec<(Line, MainsWatcher)>,
}

impl Devices {
    pub fn new(pipeline: Pipeline, origin: Instant) -> Self {
        let pipeline = Arc::new(Mutex::new(pipeline));
        Self { pipeline, origin, workers: Arc::default(), mains: Vec::new() }
    }

    /// The only part of a change of devices that can fail, so it comes first.
    pub fn start_workers(&self, config: &Config) -> io::Result<()> {
        for device in &config.devices {
            if let Entry::Vacant(place) = lock(&self.workers).entry(worker_name(device)) {
                if device.emulate.is_some() {
                    let message = "emulated chips: their figures are of no real battery";
                    tracing::info!(bus = device.bus, "{message}");
                }
                let worker = BusWorker::start(place.key(), self.origin, self.pipeline.clone())?;
                place.insert(worker);
            }
        }
        Ok(())
    }

    /// Stops what has gone or changed, and takes in what is new. The rest is not disturbed.
    /// Returns the new samplers, which are not yet running.
    pub async fn reconcile(&mut self, mut plan: Plan) -> Vec<(BusWorker, Sampler)> {
        let devices = &plan.config.devices;
        let in_use = |line: &Line| devices.iter().any(|it| it.real_mains_line() == Some(line));
        for (_, watcher) in self.mains.extract_if(.., |(line, _)| !in_use(line)) {
            watcher.release().await;
        }
        let mut samplers = Vec::new();
        let pipeline = self.pipeline.clone();
        let mut pipeline = lock(&pipeline);
        for device in devices {
            let Some((mut sampler, monitor, history)) = plan.opened.remove(&device.name) else {
                continue;
            };
            if let Some(line) = device.real_mains_line() {
                sampler.mains = self.mains_level(line);
            }
            let worker = lock(&self.workers)[&worker_name(device)].clone();
            pipeline.add(device, &mut sampler, monitor, history, worker.clone());
            samplers.push((worker, sampler));
        }
        pipeline.configure(plan.config, plan.shutdown);
        samplers
    }

    fn mains_level(&mut self, line: &Line) -> MainsLevel {
        if let Some((_, watcher)) = self.mains.iter().find(|(watched, _)| watched == line) {
            return watcher.level();
        }
        let workers = self.workers.clone();
        let on_change = move || lock(&workers).values().for_each(BusWorker::mains_changed);
        let watcher = MainsWatcher::watch(line.clone(), on_change);
        let level = watcher.level();
        self.mains.push((line.clone(), watcher));
        level
    }
}

/// An emulated bus is apart from the real one of its number.
fn worker_name(device: &DeviceConfig) -> String {
    match (device.bus, &device.emulate) {
        (Some(bus), None) => format!("i2c-{bus}"),
        (Some(bus), Some(_)) => format!("emulated-{bus}"),
        (None, _) => "host".into(),
    }
}
