//! The HTTP server: `/metrics`, `/` and `/healthz`, all read-only. A request never touches a bus.

mod auth;
mod connections;
mod routes;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use anyhow::Context;
use serde::{Deserialize, Serialize};
use tokio::net::TcpSocket;
use tokio::task::JoinHandle;
use tokio_rustls::TlsAcceptor;

pub use routes::HttpState;

use crate::outputs::tls;
use crate::yaml::{Secret, SettingError};

/// Connections that the kernel holds until we take them.
const LISTEN_BACKLOG: u32 = 1024;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: Listen,
    tls: Option<tls::Server>,
    /// Each user's bcrypt hash.
    basic_auth_users: Option<BTreeMap<String, Secret>>,
    /// The same, in a file of `user:hash` lines.
    basic_auth_file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Listen(pub SocketAddr);

impl Default for Listen {
    fn default() -> Self {
        Self((Ipv4Addr::LOCALHOST, 17040).into())
    }
}

impl FromStr for Listen {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let spelt_out = match text.split_once(':') {
            Some(("", port)) => format!("0.0.0.0:{port}"),
            Some(("localhost", port)) => format!("127.0.0.1:{port}"),
            _ => text.into(),
        };
        let advice = "write 127.0.0.1:17040, or 0.0.0.0:17040 for every interface";
        spelt_out
            .parse()
            .map(Self)
            .map_err(|_| format!("`{text}` is not an address and a port; {advice}"))
    }
}

impl TryFrom<String> for Listen {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// Who gets in.
pub struct AccessControl {
    tls: Option<TlsAcceptor>,
    users: Option<auth::Users>,
}

impl Settings {
    pub fn access_control(&self, folder: &Path) -> Result<AccessControl, SettingError> {
        let tls = self.tls.as_ref().map(|tls| tls.load(folder)).transpose();
        let file = self.basic_auth_file.as_ref().map(|file| folder.join(file));
        Ok(AccessControl {
            tls: tls.map_err(|error| error.under("tls"))?.map(TlsAcceptor::from),
            users: auth::Users::load(self.basic_auth_users.as_ref(), file.as_deref())?,
        })
    }
}

pub struct Server {
    listen: Listen,
    /// The address that was granted, which differs when port 0 was asked for.
    address: SocketAddr,
    state: Arc<HttpState>,
    task: JoinHandle<()>,
}

impl Server {
    pub fn start(listen: Listen, state: Arc<HttpState>) -> anyhow::Result<Self> {
        let bind = || {
            let socket =
                if listen.0.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.bind(listen.0)?;
            socket.listen(LISTEN_BACKLOG)
        };
        let hint = "is another gaugewatch running?";
        let listener = bind().with_context(|| format!("cannot listen on {} ({hint})", listen.0))?;
        let address = listener.local_addr()?;
        let task = tokio::spawn(connections::serve(listener, state.clone()));
        Ok(Self { listen, address, state, task })
    }

    /// Moves to another address, or stays where it is if that one cannot be had.
    pub async fn move_to(&mut self, listen: Listen) -> anyhow::Result<()> {
        if listen == self.listen {
            return Ok(());
        }
        // The old address is let go first, because the new one may overlap it.
        self.close().await;
        match Self::start(listen, self.state.clone()) {
            Ok(moved) => *self = moved,
            Err(error) => {
                self.task = Self::start(Listen(self.address), self.state.clone())?.task;
                return Err(error);
            }
        }
        Ok(())
    }

    /// Ends every connection too.
    pub async fn close(&mut self) {
        if !self.task.is_finished() {
            self.task.abort();
            let _ = (&mut self.task).await;
        }
    }

    pub fn url(&self) -> String {
        format!("{}://{}", if self.state.tls().is_some() { "https" } else { "http" }, self.address)
    }
}
