//! Starts, reloads and stops the outputs, whichever they are.
//!
//! A change has two steps. [`Outputs::stage`] does all that can fail, and undoes it if any of it
//! does. The devices change next, and then [`Outputs::commit`] moves the updates to the new outputs.

use std::any::Any;
use std::collections::HashMap;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::timeout;

use super::health::Metric;
use super::hub::{Hub, Subscriber};
use super::output::{Context, Host, Output, Reload, Thread};
use crate::yaml::SettingError;

/// How long an output may take to finish. It is slow only when the disk is.
const STOP_TIMEOUT: Duration = Duration::from_secs(4);

type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;
type AnyPrepared = dyn Any + Send + Sync;

/// An output that is configured, and ready to start.
pub struct PreparedOutput {
    name: &'static str,
    metrics: &'static [Metric],
    prepared: Box<AnyPrepared>,
    start: fn(&AnyPrepared, &mut Context) -> anyhow::Result<Box<dyn AnyOutput>>,
}

impl PreparedOutput {
    /// `None` for an output that is not configured.
    pub fn new<O: Output>(
        settings: Option<&O::Settings>,
        host: &Host<'_>,
    ) -> Option<Result<Self, SettingError>> {
        let prepared = O::prepare(settings?, host).map_err(|error| error.under(O::NAME));
        Some(prepared.map(|prepared| Self {
            name: O::NAME,
            metrics: O::METRICS,
            prepared: Box::new(prepared),
            start: |prepared, context| Ok(Box::new(O::start(downcast::<O>(prepared), context)?)),
        }))
    }
}

/// [`Output`] without its types, so that one list can hold them all.
trait AnyOutput: Send {
    fn reload<'a>(
        &'a mut self,
        old: &'a AnyPrepared,
        new: &'a AnyPrepared,
    ) -> BoxFuture<'a, anyhow::Result<Reload>>;
    fn url(&self) -> Option<String>;
    fn stop(self: Box<Self>) -> BoxFuture<'static, ()>;
}

impl<O: Output> AnyOutput for O {
    fn reload<'a>(
        &'a mut self,
        old: &'a AnyPrepared,
        new: &'a AnyPrepared,
    ) -> BoxFuture<'a, anyhow::Result<Reload>> {
        Box::pin(Output::reload(self, downcast::<O>(old), downcast::<O>(new)))
    }

    fn url(&self) -> Option<String> {
        Output::url(self)
    }

    fn stop(self: Box<Self>) -> BoxFuture<'static, ()> {
        Box::pin(Output::stop(*self))
    }
}

fn downcast<O: Output>(prepared: &AnyPrepared) -> &O::Prepared {
    prepared.downcast_ref().expect("each output has a name of its own")
}

struct Running {
    settings: PreparedOutput,
    output: Box<dyn AnyOutput>,
    thread: Option<Thread>,
}

impl Running {
    async fn stop(self) {
        let Self { settings: PreparedOutput { name, .. }, output, thread } = self;
        let ended = thread.map(|thread| thread.ended);
        let stopped = async {
            output.stop().await;
            ended?.await.ok()
        };
        if timeout(STOP_TIMEOUT, stopped).await.is_err() {
            tracing::warn!("the {name} output is slow to finish, and is not waited for");
        }
    }
}

/// A change that every output has accepted.
#[derive(Default)]
#[must_use]
pub struct Staged {
    kept: Vec<PreparedOutput>,
    started: Vec<(Running, Subscriber)>,
}

pub struct Outputs {
    hub: Arc<Hub>,
    state_dir: Option<PathBuf>,
    running: HashMap<&'static str, Running>,
}

impl Outputs {
    pub fn new(hub: Arc<Hub>, state_dir: Option<PathBuf>) -> Self {
        Self { hub, state_dir, running: HashMap::new() }
    }

    pub fn url<O: Output>(&self) -> Option<String> {
        self.running.get(O::NAME)?.output.url()
    }

    /// An error means that the outputs are as they were.
    pub async fn stage(&mut self, wanted: Vec<PreparedOutput>) -> anyhow::Result<Staged> {
        let mut staged = Staged::default();
        for new in wanted {
            if let Err(error) = self.stage_one(new, &mut staged).await {
                self.roll_back(staged).await;
                return Err(error);
            }
        }
        Ok(staged)
    }

    /// From this call on, updates go to the new outputs and not to those that they replace. The
    /// future stops the old ones, side by side.
    pub fn commit(&mut self, staged: Staged) -> impl Future<Output = ()> + use<> {
        let mut old = std::mem::take(&mut self.running);
        for settings in staged.kept {
            let kept = old.remove(settings.name);
            self.running.extend(kept.map(|kept| (settings.name, Running { settings, ..kept })));
        }
        let mut stopping = JoinSet::new();
        for (mut new, subscriber) in staged.started {
            let name = new.settings.name;
            self.hub.attach(name, subscriber);
            let begin = new.thread.as_mut().and_then(|thread| thread.begin.take());
            let replaced = old.remove(name);
            stopping.spawn(async move {
                if let Some(replaced) = replaced {
                    replaced.stop().await;
                }
                let _ = begin.map(|begin| begin.send(()));
            });
            self.running.insert(name, new);
        }
        for (name, gone) in old {
            self.hub.detach(name);
            stopping.spawn(gone.stop());
        }
        async move { while stopping.join_next().await.is_some() {} }
    }

    pub async fn stop(mut self) {
        self.commit(Staged::default()).await;
    }

    async fn stage_one(&mut self, new: PreparedOutput, staged: &mut Staged) -> anyhow::Result<()> {
        if let Some(old) = self.running.get_mut(new.name)
            && old.output.reload(&*old.settings.prepared, &*new.prepared).await? == Reload::Keep
        {
            staged.kept.push(new);
            return Ok(());
        }
        let mut context = Context {
            hub: self.hub.clone(),
            health: Arc::default(),
            state_dir: self.state_dir.clone(),
            name: new.name,
            queue: None,
            thread: None,
        };
        let output = (new.start)(&*new.prepared, &mut context)?;
        let Context { health, queue, thread, .. } = context;
        let subscriber = Subscriber { metrics: new.metrics, health, queue };
        staged.started.push((Running { settings: new, output, thread }, subscriber));
        Ok(())
    }

    async fn roll_back(&mut self, staged: Staged) {
        for (started, subscriber) in staged.started {
            drop(subscriber);
            started.stop().await;
        }
        for new in staged.kept.into_iter().rev() {
            if let Some(old) = self.running.get_mut(new.name)
                && let Err(error) = old.output.reload(&*new.prepared, &*old.settings.prepared).await
            {
                tracing::error!("the {} output cannot return to its settings: {error:#}", new.name);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;
    use crate::outputs::hub::Update;
    use crate::util::sync::lock;

    type Calls = Arc<Mutex<Vec<String>>>;

    /// Records what happens to it, and refuses the setting "bad". Output 0 reloads in place.
    struct Probe<const N: usize>;

    impl<const N: usize> Output for Probe<N> {
        const NAME: &'static str = ["server", "writer", "third"][N];
        type Settings = (&'static str, Calls);
        type Prepared = Self::Settings;

        fn prepare(it: &Self::Settings, _: &Host<'_>) -> Result<Self::Prepared, SettingError> {
            Ok(it.clone())
        }

        fn start(prepared: &Self::Prepared, context: &mut Context) -> anyhow::Result<Self> {
            let (setting, calls) = prepared.clone();
            anyhow::ensure!(setting != "bad");
            if N > 0 {
                context.spawn_thread(move |mut updates| {
                    lock(&calls).push(format!("{setting} begins"));
                    while let Some(Update::Removed(name)) = updates.blocking_recv() {
                        lock(&calls).push(format!("{setting} gets {name}"));
                    }
                    lock(&calls).push(format!("{setting} ends"));
                })?;
            }
            Ok(Self)
        }

        async fn reload(
            &mut self,
            old: &Self::Prepared,
            new: &Self::Prepared,
        ) -> anyhow::Result<Reload> {
            if N > 0 {
                return Ok(Reload::Restart);
            }
            lock(&new.1).push(format!("{} to {}", old.0, new.0));
            Ok(Reload::Keep)
        }
    }

    fn probe<const N: usize>(setting: &'static str, calls: &Calls) -> PreparedOutput {
        let (node, devices, battery_low_percent, shutdown) = Default::default();
        let host = Host { folder: "".as_ref(), node, devices, battery_low_percent, shutdown };
        PreparedOutput::new::<Probe<N>>(Some(&(setting, calls.clone())), &host).unwrap().unwrap()
    }

    #[tokio::test]
    async fn a_successor_begins_after_the_old_output_and_each_update_goes_to_one_of_them() {
        let (hub, calls) = (Arc::<Hub>::default(), Calls::default());
        let mut outputs = Outputs::new(hub.clone(), None);
        for (setting, before, after) in [("old", "0", "1"), ("new", "2", "3")] {
            let staged = outputs.stage(vec![probe::<1>(setting, &calls)]).await.unwrap();
            hub.remove_device(before.into());
            let stopped = outputs.commit(staged);
            hub.remove_device(after.into());
            stopped.await;
        }
        outputs.stop().await;
        assert_eq!(
            lock(&calls).join(", "),
            "old begins, old gets 1, old gets 2, old ends, new begins, new gets 3, new ends"
        );
        assert!(hub.health().is_empty());
    }

    #[tokio::test]
    async fn a_reload_that_one_output_refuses_is_undone_for_the_others() {
        let (hub, server, writer) = (Arc::<Hub>::default(), Calls::default(), Calls::default());
        let mut outputs = Outputs::new(hub.clone(), None);
        let list = |setting| vec![probe::<0>(setting, &server), probe::<1>(setting, &writer)];
        let staged = outputs.stage(list("old")).await.unwrap();
        outputs.commit(staged).await;

        let mut refused = list("new");
        refused.push(probe::<2>("bad", &writer));
        assert!(outputs.stage(refused).await.is_err());
        hub.remove_device("1".into());
        outputs.stop().await;
        assert_eq!(*lock(&server), ["old to new", "new to old"]);
        assert_eq!(*lock(&writer), ["old begins", "old gets 1", "old ends"]);
    }
}
