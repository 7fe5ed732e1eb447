//! The running agent: it starts the parts, and answers signals.

pub(crate) mod clock;
mod devices;
pub(crate) mod history_record;
mod pipeline;
mod power_cut;
mod power_off_right;
mod records;
pub mod shutdown_test;
mod supervise;
mod timer;

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::timeout;

pub use power_cut::requested_power_cut;
pub use records::{inhibited_device, inhibited_line};

use crate::config::{self, Config};
use crate::drivers::Registry;
use crate::outputs::http::Http;
use crate::outputs::{Hub, Outputs, PreparedOutput, Staged};
use crate::store::{Store, Writer};
use crate::util::runtime;
use crate::util::sync::lock;
use clock::Clock;
use devices::{Devices, Plan};
use pipeline::Pipeline;
use records::Records;
use timer::Timer;

const DISK_TIMEOUT: Duration = Duration::from_secs(3);
const CHARGER_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
pub enum Mode<'a> {
    /// Keeps state, and reads its file again on SIGHUP.
    Service(&'a Registry),
    /// Touches no file.
    Demo,
}

/// Runs until SIGTERM or SIGINT. `on_ready` is told the status page's address.
pub fn run(
    config: Config,
    outputs: Vec<PreparedOutput>,
    mode: Mode<'_>,
    on_ready: impl FnOnce(&str, &Arc<Hub>),
) -> anyhow::Result<()> {
    runtime::block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut hang_up = signal(SignalKind::hangup())?;
        let mut agent = Agent::start(config, outputs, mode).await?;
        on_ready(&agent.url(), &agent.hub);
        notify(NotifyState::Ready);
        // A later SIGHUP takes the place of one whose files have not yet been read.
        let mut loading = None;
        loop {
            tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                _ = hang_up.recv() => {
                    let Mode::Service(registry) = mode else { break };
                    loading = Some(Box::pin(agent.load(registry.clone())));
                }
                Some(loaded) = async { Some(loading.as_mut()?.await) } => {
                    loading = None;
                    if let Err(error) = agent.reload(loaded).await {
                        tracing::error!("not reloaded; the old settings stay: {error:#}");
                    }
                }
            }
        }
        notify(NotifyState::Stopping);
        agent.stop().await;
        Ok(())
    })?
}

/// Where other commands find and leave requests. systemd keeps it under `/run`, which is writable
/// when the disk is not, and is still mounted at the very end of a power-off.
fn runtime_folder() -> PathBuf {
    std::env::var_os("RUNTIME_DIRECTORY").map_or("/run/gaugewatch".into(), PathBuf::from)
}

/// Does nothing outside systemd.
fn notify(state: NotifyState<'_>) {
    let _ = sd_notify::notify(&[state]);
}

struct Agent {
    clock: Clock,
    store: Option<Store>,
    /// `None` unless the state folder is ours.
    writer: Option<Writer>,
    _state_lock: Option<File>,
    hub: Arc<Hub>,
    devices: Devices,
    outputs: Outputs,
    power_off_check: Option<JoinHandle<()>>,
}

impl Agent {
    async fn start(
        config: Config,
        wanted: Vec<PreparedOutput>,
        mode: Mode<'_>,
    ) -> anyhow::Result<Self> {
        config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        let (clock, hub) = (Clock::start(), Arc::<Hub>::default());
        let (store, state_lock) = match mode {
            Mode::Service(_) => claim_state_folder(&config.state_dir).unzip(),
            Mode::Demo => (None, None),
        };
        let state_dir = store.as_ref().map(|_| config.state_dir.clone());
        let mut outputs = Outputs::new(hub.clone(), state_dir);
        let staged = outputs.stage(wanted).await?;
        let writer = store.clone().map(Writer::start).transpose()?;
        let records = writer.clone().map(|writer| Records::new(writer, clock.clone()));
        let (events_in, events) = mpsc::unbounded_channel();
        let check_timer = Arc::new(Timer::new()?);
        let pipeline =
            Pipeline::new(clock.origin, hub.clone(), events_in, records, check_timer.clone());
        let devices = Devices::new(pipeline, clock.origin);
        let plan = Plan::new(config, &Config::default(), store.as_ref(), &clock)?;
        devices.start_workers(&plan.config)?;

        let _state_lock = state_lock.flatten();
        let mut agent = Self {
            clock,
            store,
            writer,
            _state_lock,
            hub,
            devices,
            outputs,
            power_off_check: None,
        };
        agent.apply(plan, staged).await;
        let (pipeline, hub) = (agent.devices.pipeline.clone(), agent.hub.clone());
        tokio::spawn(supervise::supervise(
            pipeline,
            hub,
            agent.writer.clone(),
            events,
            check_timer,
        ));
        let version = env!("CARGO_PKG_VERSION");
        tracing::info!("gaugewatch {version} is listening on {}", agent.url());
        Ok(agent)
    }

    /// Reads the files on a thread of its own, since a disk may stall.
    fn load(
        &self,
        registry: Registry,
    ) -> impl Future<Output = anyhow::Result<(Plan, Vec<PreparedOutput>)>> + use<> {
        let running = lock(&self.devices.pipeline).config();
        let (store, clock) = (self.store.clone(), self.clock.clone());
        let load = move || {
            let config = config::load(running.path(), &registry)?;
            let outputs = config.outputs()?;
            ensure!(config.state_dir == running.state_dir, "a new state_dir needs a restart");
            config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
            Ok((Plan::new(config, &running, store.as_ref(), &clock)?, outputs))
        };
        let (done, loaded) = oneshot::channel();
        let thread = std::thread::Builder::new().name("reload".into());
        let started = thread.spawn(move || drop(done.send(load())));
        async {
            started?;
            loaded.await?
        }
    }

    /// An error means that nothing has changed: whatever can be refused is tried first.
    async fn reload(
        &mut self,
        loaded: anyhow::Result<(Plan, Vec<PreparedOutput>)>,
    ) -> anyhow::Result<()> {
        let (plan, outputs) = loaded?;
        let (config, url) = (plan.config.clone(), self.url());
        self.devices.start_workers(&config)?;
        let staged = self.outputs.stage(outputs).await?;
        if self.url() != url {
            tracing::info!("now listening on {}", self.url());
        }
        self.apply(plan, staged).await;
        tracing::info!("reloaded {}", config.path().display());
        Ok(())
    }

    /// In this order, the outputs know every device before they begin and miss no first sample,
    /// and sampling does not wait for an old output to finish.
    async fn apply(&mut self, plan: Plan, outputs: Staged) {
        let samplers = self.devices.reconcile(plan).await;
        let old_outputs_stopped = self.outputs.commit(outputs);
        samplers.into_iter().for_each(|(worker, sampler)| worker.add(sampler));
        let check = tokio::spawn(power_off_right::check(self.devices.pipeline.clone()));
        self.power_off_check.replace(check).iter().for_each(JoinHandle::abort);
        old_outputs_stopped.await;
    }

    fn url(&self) -> String {
        self.outputs.url::<Http>().unwrap_or_default()
    }

    async fn stop(self) {
        // The devices fall silent at once, and the rest may take its time side by side.
        let charger_bus = lock(&self.devices.pipeline).stop();
        let charging = async {
            if let Some(bus) = charger_bus
                && timeout(CHARGER_TIMEOUT, bus.flush()).await.is_err()
            {
                tracing::warn!("the bus is hung, so the charger may still be stopped");
            }
        };
        tokio::join!(flush(self.writer.as_ref()), self.outputs.stop(), charging);
        tracing::info!("stopped");
    }
}

/// The store and its lock, unless another agent has the folder. One that cannot be locked at all,
/// as on some network disks, is used all the same.
fn claim_state_folder(folder: &Path) -> Option<(Store, Option<File>)> {
    let store = Store::open(folder);
    let lock = store.lock();
    if matches!(lock, Err(TryLockError::WouldBlock)) {
        tracing::warn!(
            "another gaugewatch is using the state folder {}, so this one leaves it alone and \
             saves nothing; give each agent its own state_dir",
            folder.display()
        );
        return None;
    }
    Some((store, lock.ok()))
}

async fn flush(writer: Option<&Writer>) {
    if let Some(writer) = writer
        && timeout(DISK_TIMEOUT, writer.flush()).await.is_err()
    {
        tracing::warn!("the disk is slow, so some state may not be saved");
    }
}
