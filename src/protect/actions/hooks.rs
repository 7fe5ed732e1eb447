//! The user's own commands, run on events.

use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use super::CommandLine;
use crate::model::event::{Event, EventKind};
use crate::util::warn_once::WarnOnce;
use crate::yaml::Period;

/// Events that may wait for one slow hook.
const QUEUE: usize = 64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hook {
    /// When absent, every event.
    pub events: Option<Vec<EventKind>>,
    pub command: CommandLine,
    #[serde(default = "default_timeout")]
    pub timeout: Period,
}

fn default_timeout() -> Period {
    Period::secs(10)
}

/// Each hook runs on a task of its own, for one event at a time and in their order.
#[derive(Default)]
pub struct Hooks(Vec<HookQueue>);

struct HookQueue {
    hook: Hook,
    queue: mpsc::Sender<(Event, oneshot::Sender<()>)>,
    overrun: WarnOnce,
}

impl Hooks {
    /// An unchanged hook keeps its task, so that its events stay in order.
    pub fn configure(&mut self, hooks: &[Hook]) {
        let mut old = std::mem::take(&mut self.0);
        let queue = |hook: &Hook| match old.iter().position(|queue| queue.hook == *hook) {
            Some(at) => old.remove(at),
            None => HookQueue::start(hook.clone()),
        };
        self.0 = hooks.iter().map(queue).collect();
    }

    /// Queues the event at once. The future, which need not be awaited, is ready when every hook
    /// has finished with it.
    pub fn run(&mut self, event: &Event) -> impl Future<Output = ()> + use<> {
        let running: Vec<_> = self.0.iter_mut().map(|queue| queue.offer(event)).collect();
        async {
            for finished in running {
                let _ = finished.await;
            }
        }
    }
}

impl HookQueue {
    fn start(hook: Hook) -> Self {
        let (queue, mut events) = mpsc::channel::<(Event, oneshot::Sender<()>)>(QUEUE);
        let Hook { command, timeout, .. } = hook.clone();
        tokio::spawn(async move {
            while let Some((event, _done)) = events.recv().await {
                if let Err(error) = command.run(&event, Some(timeout)).await {
                    tracing::warn!("the hook for {} failed: {error:#}", event.kind.name());
                }
            }
        });
        Self { hook, queue, overrun: WarnOnce::default() }
    }

    /// The receiver wakes when the hook has finished with this event, or at once if it is not run.
    fn offer(&mut self, event: &Event) -> oneshot::Receiver<()> {
        let (done, finished) = oneshot::channel();
        if self.hook.events.as_ref().is_none_or(|wanted| wanted.contains(&event.kind)) {
            let command = &self.hook.command;
            match self.queue.try_send((event.clone(), done)) {
                Ok(()) if self.queue.capacity() > QUEUE / 2 => {
                    self.overrun.recovered(format_args!("the hook {command} has caught up"));
                }
                Ok(()) => {}
                Err(_) => self
                    .overrun
                    .warn(format_args!("the hook {command} is too slow, and misses events")),
            }
        }
        finished
    }
}
