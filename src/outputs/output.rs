//! What an output implements, and what it is given.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::health::{Health, Metric};
use super::hub::{Hub, Queue, Update};
use crate::model::snapshot::Identity;
use crate::util::runtime;
use crate::yaml::SettingError;

/// All but `prepare` run on the main thread, inside its tokio runtime, and must not block. Work
/// that may block belongs in [`Context::spawn_thread`].
pub trait Output: Sized + Send + 'static {
    /// Its key in the configuration file, and its label in the metrics.
    const NAME: &'static str;
    /// Metrics of its own, besides those that every output has.
    const METRICS: &'static [Metric] = &[];

    /// Its section of the configuration file.
    type Settings;
    /// The settings, with all that they need from the disk and from the rest of the configuration.
    type Prepared: Send + Sync + 'static;

    /// May read files, but changes nothing: `gaugewatch check` calls it too.
    fn prepare(settings: &Self::Settings, host: &Host<'_>) -> Result<Self::Prepared, SettingError>;

    /// An error ends the agent's start, or refuses the whole reload.
    fn start(prepared: &Self::Prepared, context: &mut Context) -> anyhow::Result<Self>;

    /// Called at every reload, before the devices change. An error refuses the whole reload, and
    /// must leave the output as it was. If another output refuses, this is called again with `old`
    /// and `new` exchanged.
    fn reload(
        &mut self,
        old: &Self::Prepared,
        new: &Self::Prepared,
    ) -> impl Future<Output = anyhow::Result<Reload>> + Send;

    /// Where a server can be reached.
    fn url(&self) -> Option<String> {
        None
    }

    /// Ends the output's tasks. Its queue has ended already, and its thread is waited for next.
    fn stop(self) -> impl Future<Output = ()> + Send {
        async {}
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reload {
    /// The output runs on, with the new settings.
    Keep,
    /// Another is started with the new settings, and then this one is stopped.
    Restart,
}

/// What an output may know of the rest of the configuration.
pub struct Host<'a> {
    /// Relative paths start here.
    pub folder: &'a Path,
    pub node: String,
    pub devices: Vec<Arc<Identity>>,
    pub battery_low_percent: f64,
    pub shutdown: Option<ShutdownSettings>,
}

/// The part of `shutdown` that the outputs tell others about.
#[derive(Clone, Debug, PartialEq)]
pub struct ShutdownSettings {
    /// The packs that carry the host.
    pub devices: Vec<String>,
    pub dry_run: bool,
    /// Why the command cannot run, as a sentence, if that is known beforehand.
    pub fault: Option<String>,
}

/// What an output gets at its start.
pub struct Context {
    /// The latest snapshots, and the state of the shutdown.
    pub hub: Arc<Hub>,
    /// It starts as down, and the output keeps it current.
    pub health: Arc<Health>,
    /// `None` where nothing may be stored.
    pub state_dir: Option<PathBuf>,
    pub(super) name: &'static str,
    pub(super) queue: Option<Queue>,
    pub(super) thread: Option<Thread>,
}

pub(super) struct Thread {
    /// Lets the thread begin. If this is dropped instead, the thread ends without running.
    pub begin: Option<oneshot::Sender<()>>,
    pub ended: oneshot::Receiver<()>,
}

impl Context {
    /// The output's one queue of updates, for a task. It ends when the output is stopped.
    pub fn subscribe(&mut self) -> mpsc::Receiver<Update> {
        let (queue, updates) = Queue::new();
        self.queue = Some(queue);
        updates
    }

    /// Subscribes, and runs `work` on the output's one thread, where it may block. It begins once
    /// the hub has the devices and the output that this one replaces has let go of its files.
    pub fn spawn_thread(
        &mut self,
        work: impl FnOnce(mpsc::Receiver<Update>) + Send + 'static,
    ) -> io::Result<()> {
        let updates = self.subscribe();
        let ((begin, begun), (end, ended)) = (oneshot::channel(), oneshot::channel());
        std::thread::Builder::new().name(self.name.replace('_', "-")).spawn(move || {
            if begun.blocking_recv().is_ok() {
                work(updates);
            }
            drop(end);
        })?;
        self.thread = Some(Thread { begin: Some(begin), ended });
        Ok(())
    }

    /// The same for async work, which gets a tokio runtime of its own.
    pub fn spawn_runtime(
        &mut self,
        work: impl AsyncFnOnce(mpsc::Receiver<Update>) + Send + 'static,
    ) -> io::Result<()> {
        let name = self.name;
        self.spawn_thread(move |updates| {
            if let Err(error) = runtime::block_on(work(updates)) {
                tracing::error!("the {name} output cannot start: {error}");
            }
        })
    }
}
