//! The user's own commands, run on events.

use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use super::command::CommandLine;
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

/// Runs one hook, for one event at a time and in their order.
pub struct Runner {
    hook: Hook,
    queue: mpsc::Sender<(Event, oneshot::Sender<()>)>,
    overrun: WarnOnce,
}

/// A runner for each hook. An unchanged hook keeps its own, so that its events stay in order.
pub fn runners(hooks: &[Hook], mut old: Vec<Runner>) -> Vec<Runner> {
    let runner = |hook: &Hook| match old.iter().position(|runner| runner.hook == *hook) {
        Some(at) => old.remove(at),
        None => Runner::start(hook.clone()),
    };
    hooks.iter().map(runner).collect()
}

impl Runner {
    fn start(hook: Hook) -> Self {
        let (queue, mut events) = mpsc::channel::<(Event, oneshot::Sender<()>)>(QUEUE);
        let Hook { command, timeout, .. } = hook.clone();
        tokio::spawn(async move {
            while let Some((event, _done)) = events.recv().await {
                if let Err(error) = command.run(&event, timeout).await {
                    tracing::warn!("the hook for {} failed: {error:#}", event.kind.name());
                }
            }
        });
        Self { hook, queue, overrun: WarnOnce::default() }
    }

    /// The receiver wakes when the hook is through with this event, or at once if it is not run.
    pub fn offer(&mut self, event: &Event) -> oneshot::Receiver<()> {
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
