//! The MQTT output. It has a thread of its own, so neither a broker nor the backlog's disk can hold
//! up a sample or a scrape.

mod backlog;
mod connection;
mod home_assistant;
mod outbox;
mod publisher;
pub(crate) mod segment;
mod settings;
mod topics;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

pub use settings::{Broker, Settings, Url};

use super::hub::{Hub, Subscription};
use publisher::Publisher;

/// The output's health, for other threads to read. Clones share their values.
#[derive(Clone, Default)]
pub struct MqttStats {
    connected: Arc<AtomicBool>,
    backlog_bytes: Arc<AtomicU64>,
    dropped_by_backlog: Arc<AtomicU64>,
    /// Updates that never reached the output.
    dropped_by_hub: Arc<AtomicU64>,
}

/// [`MqttStats`] at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MqttStatsSnapshot {
    pub connected: bool,
    pub backlog_bytes: u64,
    pub dropped: u64,
}

impl MqttStats {
    pub fn snapshot(&self) -> MqttStatsSnapshot {
        let read = |count: &AtomicU64| count.load(Ordering::Relaxed);
        MqttStatsSnapshot {
            connected: self.connected.load(Ordering::Relaxed),
            backlog_bytes: read(&self.backlog_bytes),
            dropped: read(&self.dropped_by_backlog) + read(&self.dropped_by_hub),
        }
    }
}

/// Updates queue from now on, but nothing is touched until `predecessor` is ready: an output that
/// is being replaced still has the connection and the backlog.
pub fn start(
    broker: Broker,
    backlog_folder: Option<PathBuf>,
    hub: &Arc<Hub>,
    predecessor: impl Future + Send + 'static,
) -> io::Result<(Subscription, MqttStats)> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let stats = MqttStats::default();
    let (its_hub, its_stats) = (hub.clone(), stats.clone());
    let subscription = hub.subscribe("mqtt", move |updates| {
        runtime.block_on(async {
            predecessor.await;
            Publisher::new(&broker, backlog_folder, its_hub, its_stats).run(updates).await;
        });
        // A name lookup may still be blocking.
        runtime.shutdown_background();
    })?;
    let stats = MqttStats { dropped_by_hub: subscription.dropped(), ..stats };
    Ok((subscription, stats))
}
