//! A read-only server for Network UPS Tools (NUT), so that other machines can share the battery.

mod request;
mod server;
mod session;
mod settings;
mod status;
mod variables;

#[cfg(any(test, fuzzing))]
pub mod reply_check;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Context as _;
use tokio::task::JoinHandle;

use crate::outputs::listen;
use crate::outputs::output::{Context, Host, Output, Reload};
use crate::yaml::SettingError;
use server::Server;
pub use settings::Settings;
use settings::{Listen, Prepared};

pub struct Nut {
    server: Arc<Server>,
    /// The address that was granted, which differs when port 0 was asked for.
    address: SocketAddr,
    /// Connections do not belong to this task, so they outlive a change of address.
    listener: JoinHandle<()>,
    tasks: [JoinHandle<()>; 2],
}

impl Output for Nut {
    const NAME: &'static str = "nut";
    type Settings = Settings;
    type Prepared = Arc<Prepared>;

    fn prepare(settings: &Settings, host: &Host<'_>) -> Result<Arc<Prepared>, SettingError> {
        settings.prepare(host).map(Arc::new)
    }

    fn start(prepared: &Arc<Prepared>, context: &mut Context) -> anyhow::Result<Self> {
        let server = Server::new(context.hub.clone(), prepared.clone(), server::IDLE_TIMEOUT);
        let (address, listener) = listen_on(prepared.listen, &server)?;
        let tasks = [
            tokio::spawn(server.clone().follow_samples(context.subscribe())),
            tokio::spawn(server.clone().hold_shutdowns()),
        ];
        context.health.set_up(true);
        warn_of_dry_run(prepared);
        Ok(Self { server, address, listener, tasks })
    }

    /// Never a restart: on battery, some clients shut down when one connection is closed.
    async fn reload(&mut self, old: &Arc<Prepared>, new: &Arc<Prepared>) -> anyhow::Result<Reload> {
        if new.listen != old.listen {
            // The old address is let go first, because the new one may overlap it.
            end(&mut self.listener).await;
            match listen_on(new.listen, &self.server) {
                Ok(moved) => (self.address, self.listener) = moved,
                Err(error) => {
                    self.listener = listen_on(listen::Listen(self.address), &self.server)?.1;
                    return Err(error);
                }
            }
        }
        if new.role != old.role {
            warn_of_dry_run(new);
        }
        self.server.configure(new.clone());
        Ok(Reload::Keep)
    }

    async fn stop(mut self) {
        end(&mut self.listener).await;
        self.tasks.iter().for_each(JoinHandle::abort);
        self.server.close_connections();
    }
}

fn listen_on(listen: Listen, server: &Arc<Server>) -> anyhow::Result<(SocketAddr, JoinHandle<()>)> {
    let hint = "is NUT's upsd, or another gaugewatch, running?";
    let listener =
        listen.bind().with_context(|| format!("cannot serve NUT on {} ({hint})", listen.0))?;
    let address = listener.local_addr()?;
    tracing::info!("serving NUT on {address}");
    Ok((address, tokio::spawn(server.clone().accept(listener))))
}

async fn end(task: &mut JoinHandle<()>) {
    if !task.is_finished() {
        task.abort();
        let _ = task.await;
    }
}

fn warn_of_dry_run(prepared: &Prepared) {
    if let settings::Role::DryRun(cause) = prepared.role {
        tracing::warn!(
            "NUT clients are never told to shut down, because {cause}; one that times the outage \
             itself, as TrueNAS does, will still act on OB"
        );
    }
}
