//! The task that acts on events and watches for silent devices.
//!
//! It awaits nothing but its own inputs, so no reload, hook or output can hold up a shutdown.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};

use super::notify;
use super::pipeline::{CHECK_EVERY_WITH_SHUTDOWN, Pipeline};
use super::timer::Timer;
use crate::config::Config;
use crate::model::event::{Event, EventKind};
use crate::outputs::Hub;
use crate::protect::actions::{self, Hooks};
use crate::store::Writer;
use crate::util::sync::lock;

/// However short a limit systemd gives its watchdog.
const FASTEST_PING: Duration = Duration::from_millis(10);

pub async fn supervise(
    pipeline: Arc<Mutex<Pipeline>>,
    hub: Arc<Hub>,
    writer: Option<Writer>,
    mut events: mpsc::UnboundedReceiver<Event>,
    check_timer: Arc<Timer>,
) {
    let mut hooks = Hooks::default();
    let mut shutdown: Option<JoinHandle<()>> = None;
    let watchdog_period = sd_notify::watchdog_enabled().map(|limit| (limit / 2).max(FASTEST_PING));
    let mut checked_at = Instant::now();
    notify(NotifyState::Watchdog);
    loop {
        // After a shutdown, we watch for it to be called off.
        let periods = shutdown.as_ref().map(|_| CHECK_EVERY_WITH_SHUTDOWN).into_iter();
        let period = periods.chain(watchdog_period).min();
        let event = tokio::select! {
            Some(event) = events.recv() => Some(event),
            () = check_timer.expired() => None,
            () = sleep_until(checked_at + period.unwrap_or_default()), if period.is_some() => None,
        };
        let Some(event) = event else {
            let mut pipeline = lock(&pipeline);
            pipeline.check();
            if !is_running(&shutdown) && !pipeline.is_shutdown_pending() {
                shutdown = None;
                hub.set_shutdown_final(false);
            }
            notify(NotifyState::Watchdog);
            checked_at = Instant::now();
            continue;
        };
        event.log();
        let config = lock(&pipeline).config();
        hooks.configure(&config.hooks);
        let hooks_done = hooks.run(&event);
        if event.kind == EventKind::Shutdown && !event.dry_run && !is_running(&shutdown) {
            lock(&pipeline).begin_shutdown();
            let cut = super::power_cut::request(lock(&pipeline).packs_to_cut());
            // An emulated pack may run a command of the owner's, but switches no other machine off.
            hub.set_shutdown_final(config.shutdown_packs().all(|pack| pack.emulate.is_none()));
            let released = hub.shutdown_released();
            let (hub, writer) = (hub.clone(), writer.clone());
            let preparations = async move {
                tokio::join!(super::flush(writer.as_ref()), hub.flush(), hooks_done, cut);
            };
            let sequence = shut_down(event, preparations, released, config, pipeline.clone());
            shutdown = Some(tokio::spawn(sequence));
        }
    }
}

fn is_running(task: &Option<JoinHandle<()>>) -> bool {
    task.as_ref().is_some_and(|task| !task.is_finished())
}

async fn shut_down(
    event: Event,
    preparations: impl Future,
    clients: impl Future,
    config: Arc<Config>,
    pipeline: Arc<Mutex<Pipeline>>,
) {
    let Some(shutdown) = &config.shutdown else { return };
    if let Err(error) = actions::shut_down(&event, preparations, clients, shutdown).await {
        tracing::error!("the shutdown command failed, and will be tried again: {error:#}");
        lock(&pipeline).shutdown_failed();
    }
}
