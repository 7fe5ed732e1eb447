//! Drivers by name.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Device, Driver};
use crate::yaml::{Node, SettingError};

/// The drivers that a configuration can name.
#[derive(Clone)]
pub struct Registry {
    plugins: Vec<Plugin>,
}

/// How a chip is reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attachment {
    /// On an I2C bus.
    I2c {
        /// The 7-bit address to use when the settings give none.
        default_address: u8,
    },
    /// Through the host itself, such as sysfs. The driver leaves its bus alone.
    Host,
}

type Factory = dyn Fn(&Node, &Device) -> Result<Built, SettingError> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Plugin {
    pub name: &'static str,
    pub attachment: Attachment,
    factory: Arc<Factory>,
}

pub(crate) struct Built {
    pub driver: Box<dyn Driver>,
    /// The driver's own settings, with their defaults filled in.
    pub settings: serde_json::Value,
}

impl Plugin {
    pub fn build(&self, settings: &Node, device: &Device) -> Result<Built, SettingError> {
        (self.factory)(settings, device)
    }
}

impl Registry {
    /// Every driver that comes with gaugewatch.
    pub fn built_in() -> Self {
        let mut registry = Self { plugins: Vec::new() };
        super::ina2xx::register(&mut registry);
        super::max1704x::register(&mut registry);
        super::max1720x::register(&mut registry);
        super::max1726x::register(&mut registry);
        super::power_supply::register(&mut registry);
        registry
    }

    /// Adds a driver under each of `names`, which are in lower case. It replaces any driver that
    /// had the name.
    ///
    /// `S` receives the device's keys that the agent does not know itself; give it
    /// `#[serde(deny_unknown_fields)]`, so that slips are caught. `make` must not touch the chip,
    /// since `gaugewatch check` calls it too.
    pub fn add<S, D>(
        &mut self,
        names: &[&'static str],
        attachment: Attachment,
        make: fn(S, &Device) -> Result<D, SettingError>,
    ) where
        S: DeserializeOwned + Serialize + 'static,
        D: Driver + 'static,
    {
        let factory: Arc<Factory> = Arc::new(move |node: &Node, device: &Device| {
            let typed: S = node.typed()?;
            let settings = serde_json::to_value(&typed)
                .map_err(|error| SettingError::new("", error.to_string()))?;
            Ok(Built { driver: Box::new(make(typed, device)?), settings })
        });
        self.plugins.retain(|plugin| !names.contains(&plugin.name));
        for &name in names {
            self.plugins.push(Plugin { name, attachment, factory: factory.clone() });
        }
    }

    pub(crate) fn names(&self) -> Vec<&'static str> {
        self.plugins.iter().map(|plugin| plugin.name).collect()
    }

    pub(crate) fn find(&self, name: &str) -> Result<&Plugin, SettingError> {
        self.plugins
            .iter()
            .find(|plugin| plugin.name.eq_ignore_ascii_case(name))
            .ok_or_else(|| SettingError::unknown_name("driver", "driver", name, &self.names()))
    }
}
