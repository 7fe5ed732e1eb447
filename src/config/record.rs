//! A device's settings as a stored record, for the commands that run after the agent has gone. The
//! configuration file may have been broken by then.

use std::path::PathBuf;

use anyhow::{Context, anyhow};
use serde::{Deserialize, Serialize};

use super::DeviceConfig;
use crate::drivers::Registry;
use crate::yaml::Node;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct DeviceRecord {
    /// Where relative paths start.
    folder: PathBuf,
    /// The effective settings, with the keys of the configuration file.
    settings: serde_json::Value,
}

impl DeviceRecord {
    pub fn of(device: &DeviceConfig) -> Self {
        let folder = device.device.resolve(".".as_ref());
        Self {
            folder: std::path::absolute(&folder).unwrap_or(folder),
            settings: serde_json::to_value(device).unwrap_or_default(),
        }
    }

    pub fn load(&self, registry: &Registry) -> anyhow::Result<DeviceConfig> {
        let node = Node::parse(&self.settings.to_string()).map_err(|error| anyhow!(error.message));
        node.and_then(|node| Ok(DeviceConfig::read(&node, registry, &self.folder)?))
            .context("cannot use the device's stored settings")
    }
}
