//! The devices that are being sampled, kept in step with the configuration.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::guard::Guard;
use super::job::{self, PackClock};
use super::station::{Links, Station};
use crate::bus::gpio::Line;
use crate::bus::i2c::Access;
use crate::config::{Config, DeviceConfig};
use crate::device::{BusWorker, Mains, MainsLevel, Sampler, Saver};
use crate::model::event::Event;
use crate::outputs::Hub;
use crate::util::sync::lock;

/// How long to wait for a bus's thread, which may be hung, and then for the disk.
const BUS_PATIENCE: Duration = Duration::from_millis(1500);
const DISK_PATIENCE: Duration = Duration::from_secs(3);

struct Running {
    config: DeviceConfig,
    station: Arc<Station>,
    lane: BusWorker,
}

/// The devices that are new or changed, built but not yet started.
pub struct Plan(HashMap<String, (Sampler, Arc<AtomicBool>)>);

/// Starts one device's sampling.
pub type Start = Box<dyn FnOnce()>;

pub struct Devices {
    links: Links,
    saver: Option<Saver>,
    running: HashMap<String, Running>,
    /// By the name of their thread.
    lanes: Arc<Mutex<HashMap<String, BusWorker>>>,
    /// Devices on one board may share a line.
    mains: Vec<(Line, Mains)>,
}

impl Devices {
    pub fn new(hub: Arc<Hub>, saver: Option<Saver>, events: mpsc::UnboundedSender<Event>) -> Self {
        let links = Links { origin: Instant::now(), hub, events };
        Self { links, saver, running: HashMap::new(), lanes: Arc::default(), mains: Vec::new() }
    }

    /// Changes nothing.
    pub fn plan(&self, config: &Config) -> anyhow::Result<Plan> {
        let mut plan = HashMap::new();
        for device in &config.devices {
            if self.running.get(&device.name).is_none_or(|running| running.config != *device) {
                plan.insert(device.name.clone(), job::build(device, Access::Shared)?);
            }
        }
        Ok(Plan(plan))
    }

    /// Stops what has gone or changed, and shows what is new. The rest is not disturbed.
    pub async fn reconcile(
        &mut self,
        Plan(mut plan): Plan,
        config: &Config,
    ) -> anyhow::Result<Vec<Start>> {
        let mut gone: Vec<String> = self.running.keys().cloned().collect();
        gone.retain(|name| config.device(name).is_none());
        let leaving =
            self.running.extract_if(|name, _| plan.contains_key(name) || gone.contains(name));
        let removals: Vec<_> = leaving.map(|(_, running)| running.retire()).collect();
        if !removals.is_empty() {
            saved(removals, self.saver.clone()).await;
        }
        gone.into_iter().for_each(|name| self.links.hub.remove_device(name));

        let in_use =
            |line: &Line| config.devices.iter().any(|it| it.real_mains_line() == Some(line));
        for (_, mains) in self.mains.extract_if(.., |(line, _)| !in_use(line)) {
            mains.release().await;
        }
        let mut starts = Vec::new();
        for device in &config.devices {
            if let Some((job, charging_allowed)) = plan.remove(&device.name) {
                starts.push(self.add(device, job, charging_allowed)?);
            }
        }
        let stations: Vec<_> =
            config.devices.iter().filter_map(|it| self.station(&it.name)).collect();
        stations.iter().for_each(|station| station.protect(config));
        self.links.hub.set_devices(stations.iter().map(|station| station.slot.clone()).collect());
        Ok(starts)
    }

    pub fn station(&self, name: &str) -> Option<Arc<Station>> {
        self.running.get(name).map(|running| running.station.clone())
    }

    pub fn check(&self) {
        self.running.values().for_each(|running| running.station.check());
    }

    /// Ready when every device's state is on the disk.
    pub fn save(&self) -> impl Future<Output = ()> + use<> {
        saved(lock(&self.lanes).values().map(BusWorker::save).collect(), self.saver.clone())
    }

    /// Stops publishing at once. Ready when every device's state is on the disk.
    pub fn stop(self) -> impl Future<Output = ()> {
        saved(self.running.into_values().map(Running::retire).collect(), self.saver)
    }

    fn add(
        &mut self,
        config: &DeviceConfig,
        job: Sampler,
        charging_allowed: Arc<AtomicBool>,
    ) -> std::io::Result<Start> {
        let lane = self.lane(config)?;
        let mains = config.real_mains_line().map(|line| self.mains_level(line)).unwrap_or_default();
        let clock = PackClock::new(config, self.links.origin.elapsed());
        let guard = Guard::new(config, charging_allowed, self.saver.clone());
        let station =
            Arc::new(Station::new(config, self.links.clone(), clock, mains.clone(), guard));
        let mut job = job.with_mains(mains).with_clock(move |now| clock.at(now));
        if let Some(saver) = &self.saver {
            job = job.saving(saver, &config.identity());
        }
        let running =
            Running { config: config.clone(), station: station.clone(), lane: lane.clone() };
        self.running.insert(config.name.clone(), running);
        Ok(Box::new(move || lane.add(job, move |sample| station.accept(sample))))
    }

    /// An emulated bus is apart from the real one of its number.
    fn lane(&self, config: &DeviceConfig) -> std::io::Result<BusWorker> {
        let name = match (config.bus, &config.emulate) {
            (Some(bus), None) => format!("i2c-{bus}"),
            (Some(bus), Some(_)) => format!("emulated-{bus}"),
            (None, _) => "host".into(),
        };
        Ok(match lock(&self.lanes).entry(name) {
            Entry::Occupied(lane) => lane.get().clone(),
            Entry::Vacant(place) => {
                if config.emulate.is_some() {
                    tracing::info!(
                        bus = config.bus,
                        "emulated chips: their figures are of no real battery"
                    );
                }
                let lane = BusWorker::start(place.key(), self.links.origin)?;
                place.insert(lane).clone()
            }
        })
    }

    fn mains_level(&mut self, line: &Line) -> MainsLevel {
        if let Some((_, mains)) = self.mains.iter().find(|(watched, _)| watched == line) {
            return mains.level();
        }
        let lanes = self.lanes.clone();
        let mains = Mains::watch(line.clone(), move || {
            lock(&lanes).values().for_each(BusWorker::mains_changed)
        });
        let level = mains.level();
        self.mains.push((line.clone(), mains));
        level
    }
}

impl Running {
    fn retire(self) -> oneshot::Receiver<()> {
        self.station.retire();
        self.lane.remove(&self.config.name)
    }
}

/// Waits for the buses to hand their state to the saver, and for the saver to write it.
async fn saved(handed_over: Vec<oneshot::Receiver<()>>, saver: Option<Saver>) {
    let all = async {
        for answer in handed_over {
            let _ = answer.await;
        }
    };
    if timeout(BUS_PATIENCE, all).await.is_err() {
        tracing::warn!("a bus does not respond, so the latest state of its devices is not saved");
    }
    if let Some(saver) = saver
        && timeout(DISK_PATIENCE, saver.flush()).await.is_err()
    {
        tracing::warn!("the disk is slow, so some state may not be saved");
    }
}
