//! The running agent: it wires samplers to protection and outputs, and answers signals.

mod devices;
mod guard;
pub mod job;
mod outputs;
mod station;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval, timeout};

pub use guard::inhibited_line;

use crate::config::{self, Config, Credentials};
use crate::device::Saver;
use crate::drivers::Registry;
use crate::model::event::{Event, EventKind};
use crate::outputs::Hub;
use crate::outputs::mqtt::Broker;
use crate::protect::hooks::{self, Runner};
use crate::store::Store;
use crate::util::warn_once::WarnOnce;
use crate::yaml::Period;
use devices::{Devices, Plan};
use outputs::Outputs;

/// How often devices are checked for silence. A shutdown's countdown needs the faster pace.
const ROUNDS: Duration = Duration::from_secs(4);
const ROUNDS_WITH_SHUTDOWN: Duration = Duration::from_secs(1);
/// What saving, sending and hooks may take together before the shutdown command runs.
const BEFORE_SHUTDOWN: Duration = Duration::from_secs(5);
const SHUTDOWN_COMMAND_LIMIT: Period = Period::secs(60);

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
    credentials: Credentials,
    mode: Mode<'_>,
    on_ready: impl FnOnce(&str, &Arc<Hub>),
) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut hang_up = signal(SignalKind::hangup())?;
        let (events_in, mut events) = mpsc::unbounded_channel();
        let mut agent = Agent::start(config, credentials, mode, events_in).await?;
        on_ready(&agent.outputs.url(), &agent.hub);
        notify(NotifyState::Ready);
        let mut rounds = agent.rounds();
        loop {
            tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                _ = hang_up.recv() => {
                    let Mode::Service(registry) = mode else { break };
                    match agent.reload(registry).await {
                        Ok(()) => tracing::info!("reloaded {}", agent.config.path().display()),
                        Err(error) => tracing::error!("not reloaded; the old settings stay: {error:#}"),
                    }
                    rounds = agent.rounds();
                }
                Some(event) = events.recv() => agent.act_on(event),
                _ = rounds.tick() => {
                    agent.devices.check();
                    notify(NotifyState::Watchdog);
                }
            }
        }
        notify(NotifyState::Stopping);
        agent.stop().await;
        Ok(())
    });
    runtime.shutdown_background();
    outcome
}

/// Does nothing outside systemd.
fn notify(state: NotifyState<'_>) {
    let _ = sd_notify::notify(&[state]);
}

struct Agent {
    config: Config,
    hub: Arc<Hub>,
    devices: Devices,
    outputs: Outputs,
    hooks: Vec<Runner>,
}

impl Agent {
    async fn start(
        config: Config,
        credentials: Credentials,
        mode: Mode<'_>,
        events: mpsc::UnboundedSender<Event>,
    ) -> anyhow::Result<Self> {
        let hub = Arc::<Hub>::default();
        let state_dir = matches!(mode, Mode::Service(_)).then(|| config.state_dir.clone());
        let outputs = Outputs::start(&config, credentials.http, state_dir.clone(), hub.clone())?;
        let devices =
            Devices::new(hub.clone(), state_dir.as_deref().map(saver).transpose()?, events);
        let plan = devices.plan(&config)?;
        let mut agent = Self { config, hub, devices, outputs, hooks: Vec::new() };
        agent.apply(plan, credentials.mqtt).await?;
        let version = env!("CARGO_PKG_VERSION");
        tracing::info!("gaugewatch {version} is listening on {}", agent.outputs.url());
        Ok(agent)
    }

    /// Whatever can be refused is tried before anything is changed.
    async fn reload(&mut self, registry: &Registry) -> anyhow::Result<()> {
        let config = config::load(self.config.path(), registry)?;
        let credentials = config.credentials()?;
        ensure!(config.state_dir == self.config.state_dir, "a new state_dir needs a restart");
        let plan = self.devices.plan(&config)?;
        self.outputs.change_http(&config, credentials.http).await?;
        self.config = config;
        self.apply(plan, credentials.mqtt).await
    }

    async fn apply(&mut self, plan: Plan, broker: Option<Broker>) -> anyhow::Result<()> {
        self.hooks = hooks::runners(&self.config.hooks, std::mem::take(&mut self.hooks));
        // In this order, the outputs know every device before they start, and miss no first sample.
        let starts = self.devices.reconcile(plan, &self.config).await?;
        let outcome = self.outputs.reconcile(&self.config, broker).await;
        starts.into_iter().for_each(|start| start());
        outcome
    }

    fn rounds(&self) -> tokio::time::Interval {
        let pace = if self.config.shutdown.is_some() { ROUNDS_WITH_SHUTDOWN } else { ROUNDS };
        let watchdog = sd_notify::watchdog_enabled().map_or(pace, |limit| limit / 2);
        let mut rounds = interval(watchdog.clamp(pace / 100, pace));
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        rounds
    }

    fn act_on(&mut self, event: Event) {
        event.log();
        let hooks: Vec<_> = self.hooks.iter_mut().map(|hook| hook.offer(&event)).collect();
        if event.kind != EventKind::Shutdown || event.dry_run {
            return;
        }
        let Some(command) = self.config.shutdown.as_ref().and_then(|it| it.command.clone()) else {
            return;
        };
        let (saved, hub) = (self.devices.save(), self.hub.clone());
        let station = self.devices.station(&event.snapshot.device.name);
        tokio::spawn(async move {
            let hooks_done = async {
                for hook in hooks {
                    let _ = hook.await;
                }
            };
            let ready = async { tokio::join!(saved, hub.flush(), hooks_done) };
            if timeout(BEFORE_SHUTDOWN, ready).await.is_err() {
                tracing::warn!("saving, sending or a hook is slow; the shutdown goes ahead");
            }
            if let Err(error) = command.run(&event, SHUTDOWN_COMMAND_LIMIT).await {
                tracing::error!("the shutdown command failed, and will be tried again: {error:#}");
                station.inspect(|station| station.shutdown_failed());
            }
        });
    }

    async fn stop(self) {
        // The devices fall silent at once, and the rest may take its time side by side.
        let devices_stopped = self.devices.stop();
        tokio::join!(devices_stopped, self.outputs.stop());
        tracing::info!("stopped");
    }
}

fn saver(folder: &Path) -> std::io::Result<Saver> {
    let store = Store::open(folder);
    let mut warning = WarnOnce::default();
    if let Err(error) = store.check_writable() {
        warning.warn(format_args!(
            "cannot write to the state folder {}, so what is learned will not outlast a restart; \
             set state_dir ({error})",
            folder.display()
        ));
    }
    Saver::start(store, warning)
}
