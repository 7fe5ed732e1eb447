//! The outputs that are running, kept in step with the configuration.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::config::Config;
use crate::outputs::http::{AccessControl, HttpState, Server};
use crate::outputs::mqtt::{self, Broker, MqttStats};
use crate::outputs::{Hub, Subscription, csv_log, host_name};

/// How long an output may take to finish. It is slow only when the disk is.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(4);

pub struct Outputs {
    hub: Arc<Hub>,
    state_dir: Option<PathBuf>,
    http: Arc<HttpState>,
    server: Server,
    mqtt: Option<((Broker, MqttStats), Subscription)>,
    csv_log: Option<(csv_log::Settings, Subscription)>,
}

impl Outputs {
    /// Starts the HTTP server only.
    pub fn start(
        config: &Config,
        access: AccessControl,
        state_dir: Option<PathBuf>,
        hub: Arc<Hub>,
    ) -> anyhow::Result<Self> {
        let http = Arc::new(HttpState::new(hub.clone(), access));
        let server = Server::start(config.http.listen, http.clone())?;
        Ok(Self { hub, state_dir, http, server, mqtt: None, csv_log: None })
    }

    pub fn url(&self) -> String {
        self.server.url()
    }

    pub async fn change_http(
        &mut self,
        config: &Config,
        access: AccessControl,
    ) -> anyhow::Result<()> {
        let before = self.url();
        self.server.move_to(config.http.listen).await?;
        self.http.set_access(access);
        if self.url() != before {
            tracing::info!("now listening on {}", self.url());
        }
        Ok(())
    }

    /// Starts, stops or replaces the outputs whose settings have changed.
    pub async fn reconcile(
        &mut self,
        config: &Config,
        broker: Option<Broker>,
    ) -> anyhow::Result<()> {
        match (&self.mqtt, broker) {
            (Some(((old, _), _)), Some(new)) if old.is_same_as(&new) => {}
            (_, broker) => self.replace_mqtt(broker).await?,
        }
        let node = config.mqtt.as_ref().map_or_else(host_name, |mqtt| mqtt.node.clone());
        self.http.set_node(node, self.mqtt.as_ref().map(|((_, monitor), _)| monitor.clone()));

        if self.csv_log.as_ref().map(|(settings, _)| settings) != config.csv_log.as_ref() {
            close(self.csv_log.take()).await;
            if let Some(settings) = &config.csv_log {
                self.csv_log =
                    Some((settings.clone(), csv_log::start(settings.clone(), &self.hub)?));
            }
        }
        Ok(())
    }

    pub async fn stop(mut self) {
        tokio::join!(self.server.close(), close(self.mqtt), close(self.csv_log));
    }

    /// The new output listens before the old one stops, so no sample falls between them.
    async fn replace_mqtt(&mut self, broker: Option<Broker>) -> std::io::Result<()> {
        let (handing_over, handed_over) = oneshot::channel::<()>();
        let backlog = self.state_dir.as_ref().map(|folder| folder.join("backlog"));
        let new = broker.map(|broker| {
            let started = mqtt::start(broker.clone(), backlog, &self.hub, handed_over);
            started.map(|(subscription, monitor)| ((broker, monitor), subscription))
        });
        close(std::mem::replace(&mut self.mqtt, new.transpose()?)).await;
        drop(handing_over);
        Ok(())
    }
}

async fn close<T>(output: Option<(T, Subscription)>) {
    if let Some((_, subscription)) = output
        && timeout(CLOSE_TIMEOUT, subscription.close()).await.is_err()
    {
        tracing::warn!("an output is slow to finish, and is not waited for");
    }
}
