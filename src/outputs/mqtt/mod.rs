//! The MQTT output. It has a thread of its own, so neither a broker nor the backlog's disk can hold
//! up a sample or a scrape.

mod backlog;
mod connection;
mod connection_log;
mod discards;
mod home_assistant;
mod outbox;
mod publisher;
pub(crate) mod segment;
mod settings;
mod topics;

pub use connection::try_login;
pub use settings::{Broker, Settings, Url};

use super::health::Metric;
use super::output::{Context, Host, Output, Reload};
use crate::yaml::SettingError;
use publisher::Publisher;

pub struct Mqtt;

impl Output for Mqtt {
    const NAME: &'static str = "mqtt";
    const METRICS: &'static [Metric] = &[
        Metric {
            name: "mqtt_connected",
            help: "Whether the broker is connected.",
            value: |health| health.up.into(),
        },
        Metric {
            name: "mqtt_backlog_bytes",
            help: "Size of the messages that wait for the broker.",
            value: |health| health.backlog_bytes as f64,
        },
        Metric {
            name: "mqtt_dropped_total",
            help: "Messages given up because the backlog was full or damaged.",
            value: |health| health.dropped as f64,
        },
    ];
    type Settings = Settings;
    type Prepared = Broker;

    fn prepare(settings: &Settings, host: &Host<'_>) -> Result<Broker, SettingError> {
        settings.broker(host.folder)
    }

    fn start(broker: &Broker, context: &mut Context) -> anyhow::Result<Self> {
        let (broker, hub, health) = (broker.clone(), context.hub.clone(), context.health.clone());
        let backlog_folder = context.state_dir.as_ref().map(|folder| folder.join("backlog"));
        context.spawn_runtime(async move |updates| {
            Publisher::new(&broker, backlog_folder, hub, health).run(updates).await;
        })?;
        Ok(Self)
    }

    async fn reload(&mut self, old: &Broker, new: &Broker) -> anyhow::Result<Reload> {
        Ok(if old.is_same_as(new) { Reload::Keep } else { Reload::Restart })
    }
}
