//! The HTTP server: metrics, the status page and the API, all read-only. No request touches a bus.

mod api;
mod auth;
mod connections;
mod routes;
mod status_page;
mod summary;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context as _;
use serde::{Deserialize, Serialize};
use tokio::task::JoinHandle;
use tokio_rustls::TlsAcceptor;

use crate::outputs::output::{Context, Host, Output, Reload, ShutdownSettings};
use crate::outputs::{listen, tls};
use crate::yaml::{Secret, SettingError};
pub use api::{ListedOutage, OUTAGES_PATH, Outages, STATUS_PATH};
use routes::HttpState;
pub use summary::{Severity, ShutdownState, Summary};

const VERSION: &str = env!("CARGO_PKG_VERSION");

pub type Listen = listen::Listen<17040>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: Listen,
    pub tls: Option<tls::Server>,
    /// Each user's bcrypt hash.
    basic_auth_users: Option<BTreeMap<String, Secret>>,
    /// The same, in a file of `user:hash` lines.
    basic_auth_file: Option<PathBuf>,
}

/// Who gets in.
struct AccessControl {
    tls: Option<TlsAcceptor>,
    users: Option<auth::Users>,
}

impl Settings {
    /// Whether a client may need a password or a certificate.
    pub fn asks_for_credentials(&self) -> bool {
        self.tls.is_some() || self.basic_auth_users.is_some() || self.basic_auth_file.is_some()
    }

    fn access_control(&self, folder: &Path) -> Result<AccessControl, SettingError> {
        let tls = self.tls.as_ref().map(|tls| tls.load(folder)).transpose();
        let file = self.basic_auth_file.as_ref().map(|file| folder.join(file));
        Ok(AccessControl {
            tls: tls.map_err(|error| error.under("tls"))?.map(TlsAcceptor::from),
            users: auth::Users::load(self.basic_auth_users.as_ref(), file.as_deref())?,
        })
    }
}

pub struct Prepared {
    listen: Listen,
    access: Arc<AccessControl>,
    host: Arc<HostInfo>,
}

/// What the status page and the API say about the host, besides its devices.
struct HostInfo {
    node: String,
    shutdown: Option<ShutdownSettings>,
}

pub struct Http {
    /// The address that was granted, which differs when port 0 was asked for.
    address: SocketAddr,
    state: Arc<HttpState>,
    task: JoinHandle<()>,
}

impl Output for Http {
    const NAME: &'static str = "http";
    type Settings = Settings;
    type Prepared = Prepared;

    fn prepare(settings: &Settings, host: &Host<'_>) -> Result<Prepared, SettingError> {
        let access = Arc::new(settings.access_control(host.folder)?);
        let host = Arc::new(HostInfo { node: host.node.clone(), shutdown: host.shutdown.clone() });
        Ok(Prepared { listen: settings.listen, access, host })
    }

    fn start(prepared: &Prepared, context: &mut Context) -> anyhow::Result<Self> {
        context.health.set_up(true);
        Self::serve(prepared.listen, Arc::new(HttpState::new(context.hub.clone(), prepared)))
    }

    async fn reload(&mut self, old: &Prepared, new: &Prepared) -> anyhow::Result<Reload> {
        if new.listen != old.listen {
            self.move_to(new.listen).await?;
        }
        self.state.configure(new);
        Ok(Reload::Keep)
    }

    fn url(&self) -> Option<String> {
        let scheme = if self.state.tls().is_some() { "https" } else { "http" };
        Some(format!("{scheme}://{}", self.address))
    }

    async fn stop(mut self) {
        self.close().await;
    }
}

impl Http {
    fn serve(listen: Listen, state: Arc<HttpState>) -> anyhow::Result<Self> {
        let hint = "is another gaugewatch running?";
        let listener =
            listen.bind().with_context(|| format!("cannot listen on {} ({hint})", listen.0))?;
        let address = listener.local_addr()?;
        let task = tokio::spawn(connections::serve(listener, state.clone()));
        Ok(Self { address, state, task })
    }

    /// Moves to another address, or stays where it is if that one cannot be had.
    async fn move_to(&mut self, listen: Listen) -> anyhow::Result<()> {
        // The old address is let go first, because the new one may overlap it.
        self.close().await;
        match Self::serve(listen, self.state.clone()) {
            Ok(moved) => *self = moved,
            Err(error) => {
                self.task = Self::serve(listen::Listen(self.address), self.state.clone())?.task;
                return Err(error);
            }
        }
        Ok(())
    }

    /// Ends every connection too.
    async fn close(&mut self) {
        if !self.task.is_finished() {
            self.task.abort();
            let _ = (&mut self.task).await;
        }
    }
}
