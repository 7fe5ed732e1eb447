//! What the log says of the connection: each fault once, however often it recurs.

use std::time::{Duration, Instant};

use super::Url;
use super::connection::Loss;

/// A connection that lasts this long ends a recurring fault. Another agent with our client
/// identifier would have come back well within it.
const HEALTHY_AFTER: Duration = Duration::from_secs(60);
/// A broker that restarts closes one connection. This many in a row have another cause.
const SUSPICIOUS_CLOSES: u32 = 3;
const MAX_CAUSES: usize = 8;

pub struct ConnectionLog {
    url: Url,
    node: String,
    connected_at: Option<Instant>,
    /// The log's last word on the connection is that there is none.
    announce: bool,
    /// The causes that have been reported since the last connection.
    causes: Vec<String>,
    closes: u32,
    discard_reported: bool,
}

impl ConnectionLog {
    pub fn new(url: Url, node: String) -> Self {
        let (connected_at, causes, closes, discard_reported) = Default::default();
        Self { url, node, connected_at, announce: true, causes, closes, discard_reported }
    }

    pub fn connected(&mut self, now: Instant) {
        if std::mem::take(&mut self.announce) {
            tracing::info!("connected to {}", self.url);
        }
        self.connected_at = Some(now);
        self.causes.clear();
    }

    /// Returns the warning that is due, if any.
    pub fn lost(&mut self, loss: Loss, now: Instant) -> Option<String> {
        if self.connected_at.take().is_some_and(|since| now - since >= HEALTHY_AFTER) {
            (self.closes, self.discard_reported) = (0, false);
        }
        let (url, node) = (&self.url, &self.node);
        match loss {
            Loss::Failed(cause) => {
                (self.closes, self.announce) = (0, true);
                let is_new = !self.causes.contains(&cause) && self.causes.len() < MAX_CAUSES;
                let warning = is_new.then(|| format!("no connection to {url}, trying on: {cause}"));
                self.causes.extend(is_new.then_some(cause));
                warning
            }
            Loss::Closed => {
                self.closes = self.closes.saturating_add(1);
                if self.closes < SUSPICIOUS_CLOSES {
                    tracing::info!("{url} closed the connection");
                    self.announce = true;
                }
                (self.closes == SUSPICIOUS_CLOSES).then(|| {
                    format!(
                        "{url} keeps closing the connection. Most likely another agent is called \
                         `{node}` too: give each its own `mqtt.node`. Otherwise see the broker's log"
                    )
                })
            }
            Loss::Discarding => (!std::mem::replace(&mut self.discard_reported, true)).then(|| {
                format!(
                    "{url} discards messages without an answer, probably over a rate limit; \
                     they will be sent again, more slowly"
                )
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log() -> ConnectionLog {
        ConnectionLog::new("mqtt://broker".parse().unwrap(), "raspberrypi".into())
    }

    /// The warnings for connections that the broker closes after so many seconds each.
    fn warnings(lifetimes_s: &[u64]) -> Vec<String> {
        let (mut log, mut now) = (log(), Instant::now());
        let one = |&seconds| {
            log.connected(now);
            now += Duration::from_secs(seconds);
            log.lost(Loss::Closed, now)
        };
        lifetimes_s.iter().filter_map(one).collect()
    }

    #[test]
    fn a_shared_name_is_reported_once_each_time_and_a_nightly_restart_never() {
        let once = warnings(&[10; 1000]);
        assert!(matches!(&once[..], [it] if it.contains("mqtt.node")), "{once:?}");
        assert_eq!(warnings(&[1, 1, 1, 1, 86_400, 1, 1, 1]).len(), 2);
        assert_eq!(warnings(&[86_400; 10]), [""; 0]);
    }

    #[test]
    fn a_first_cause_does_not_hide_a_second() {
        let mut log = log();
        let causes = ["refused", "refused", "bad certificate", "refused", "bad certificate"];
        let warned = causes.map(|it| log.lost(Loss::Failed(it.into()), Instant::now()).is_some());
        assert_eq!(warned, [true, false, true, false, false]);
    }
}
