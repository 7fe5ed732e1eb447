//! The shutdown sequence: a short wait for what should come first, and then the command.

use std::time::Duration;

use anyhow::Context;
use tokio::time::timeout;

use crate::model::event::Event;
use crate::protect::ShutdownConfig;

/// What saving, sending and hooks may take together before the command runs.
const PREPARATION_TIMEOUT: Duration = Duration::from_secs(5);

pub async fn shut_down(
    event: &Event,
    preparations: impl Future,
    config: &ShutdownConfig,
) -> anyhow::Result<()> {
    if timeout(PREPARATION_TIMEOUT, preparations).await.is_err() {
        tracing::warn!("saving, sending or a hook is slow; the shutdown goes ahead");
    }
    let command = config.command.as_ref().context("there is no command")?;
    command.run(event, config.timeout).await
}
