//! Follows a mains-detect line by its edges.

use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

use crate::bus::gpio::{Line, WatchedLine};
use crate::util::warn_once::WarnOnce;

/// A level counts once it has held this long: plugs and relays bounce.
const DEBOUNCE: Duration = Duration::from_millis(100);
/// A line that chatters for this long is taken at its present level.
const MAX_BOUNCE: Duration = Duration::from_secs(2);
/// For a chip that cannot report edges.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const RETRY_INTERVAL: Duration = Duration::from_secs(30);

/// Whether mains is present, by a line.
#[derive(Clone)]
pub enum MainsLevel {
    NoLine,
    Watched(watch::Receiver<Option<bool>>),
    /// The line is requested for each reading and then released, so a starting agent can have it.
    OnDemand(Line),
}

impl MainsLevel {
    pub fn get(&self) -> Option<bool> {
        match self {
            Self::NoLine => None,
            Self::Watched(level) => *level.borrow(),
            Self::OnDemand(line) => line.input().ok()?.is_active(),
        }
    }
}

/// Holds a line, and requests it again and again while it is unavailable.
pub struct MainsWatcher {
    level: MainsLevel,
    task: JoinHandle<()>,
}

impl MainsWatcher {
    /// The level is known on return, so that a device's first sample has it.
    pub fn watch(line: Line, on_change: impl Fn() + Send + Sync + 'static) -> Self {
        let mut input = Input::open(&line);
        let (sender, level) =
            watch::channel(input.as_ref().ok().and_then(|input| input.line.is_active()));
        let task = tokio::spawn(async move {
            let report = |level| {
                if sender.send_replace(level) != level {
                    on_change();
                }
            };
            let mut warning = WarnOnce::default();
            loop {
                let error = match input {
                    Ok(input) => {
                        warning.recovered("the mains line is available again");
                        input.follow(&report).await
                    }
                    Err(error) => error,
                };
                report(None);
                warning.warn(format_args!(
                    "no mains line, so the readings go on without it: {error:#}"
                ));
                sleep(RETRY_INTERVAL).await;
                input = Input::open(&line);
            }
        });
        Self { level: MainsLevel::Watched(level), task }
    }

    pub fn level(&self) -> MainsLevel {
        self.level.clone()
    }

    /// Returns once the line is free for another request.
    pub async fn release(self) {
        self.task.abort();
        let _ = self.task.await;
    }
}

struct Input {
    line: WatchedLine,
    has_edges: bool,
}

impl Input {
    fn open(line: &Line) -> anyhow::Result<Self> {
        Ok(match line.input_with_edges() {
            Ok(held) => Self { line: held.watch(), has_edges: true },
            Err(_) => Self { line: line.input()?.watch(), has_edges: false },
        })
    }

    /// Reports each settled level, until the line fails.
    async fn follow(self, report: &impl Fn(Option<bool>)) -> anyhow::Error {
        loop {
            report(self.line.is_active());
            if let Err(error) = self.settled_change().await {
                return error;
            }
        }
    }

    async fn settled_change(&self) -> anyhow::Result<()> {
        if !self.has_edges {
            loop {
                let before = self.line.is_active();
                sleep(POLL_INTERVAL).await;
                if self.line.is_active() == before {
                    return Ok(());
                }
            }
        }
        self.line.edge().await?;
        let give_up = Instant::now() + MAX_BOUNCE;
        while let Ok(edge) = timeout(DEBOUNCE, self.line.edge()).await {
            edge?;
            if Instant::now() > give_up {
                break;
            }
        }
        Ok(())
    }
}
