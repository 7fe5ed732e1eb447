//! A CANopen producer on SocketCAN, with the layout of OreSat's battery card.
//!
//! Only `producer` and `socket` do I/O. The other modules turn snapshots and frames into frames.

mod dictionary;
mod frame;
mod layout;
mod node;
mod pack;
mod producer;
mod sdo;
mod settings;
mod socket;
#[cfg(test)]
mod tests;

pub use settings::Settings;

use super::output::{Context, Host, Output, Reload};
use crate::yaml::SettingError;
use producer::Producer;

pub struct Can;

impl Output for Can {
    const NAME: &'static str = "can";
    type Settings = Settings;
    type Prepared = Settings;

    fn prepare(settings: &Settings, host: &Host<'_>) -> Result<Settings, SettingError> {
        let devices: Vec<&str> = host.devices.iter().map(|device| device.name.as_str()).collect();
        settings.resolved(&devices)
    }

    /// On a thread of its own, because opening the socket may wait for a kernel module to load, and
    /// so that a flood of requests delays nothing else.
    fn start(settings: &Settings, context: &mut Context) -> anyhow::Result<Self> {
        let (settings, hub, health) =
            (settings.clone(), context.hub.clone(), context.health.clone());
        context.spawn_runtime(async move |updates| {
            Producer::new(&settings, &hub, health).run(updates).await;
        })?;
        Ok(Self)
    }

    async fn reload(&mut self, old: &Settings, new: &Settings) -> anyhow::Result<Reload> {
        Ok(if old == new { Reload::Keep } else { Reload::Restart })
    }
}
