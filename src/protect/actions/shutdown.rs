//! The shutdown sequence: a short wait for what should come first, and then the command.

use std::time::Duration;

use anyhow::Context;
use tokio::time::timeout;

use crate::model::event::Event;
use crate::protect::ShutdownConfig;

/// What saving, sending and hooks may take together before the command runs.
const PREPARATION_TIMEOUT: Duration = Duration::from_secs(5);
/// How long other machines may take to begin their own shutdown. It is `HOSTSYNC`, NUT's default.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(15);

pub async fn shut_down(
    event: &Event,
    preparations: impl Future,
    clients: impl Future,
    config: &ShutdownConfig,
) -> anyhow::Result<()> {
    let preparations = async { timeout(PREPARATION_TIMEOUT, preparations).await.map(drop) };
    let clients = async { timeout(CLIENT_TIMEOUT, clients).await.map(drop) };
    let (prepared, clients_left) = tokio::join!(preparations, clients);
    if prepared.is_err() {
        tracing::warn!("saving, sending or a hook is slow; the shutdown goes ahead");
    }
    if clients_left.is_err() {
        tracing::warn!("another machine has not begun to shut down; the shutdown goes ahead");
    }
    let command = config.command.as_ref().context("there is no command")?;
    command.run(event, config.timeout).await
}
