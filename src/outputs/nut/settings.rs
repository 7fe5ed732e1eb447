//! The `nut` settings, and what they come to beside the rest of the configuration.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::request::{MAX_NAME_BYTES, is_name};
use crate::model::snapshot::Identity;
use crate::outputs::listen;
use crate::outputs::output::Host;
use crate::yaml::{OneOrMany, SettingError};

const MAX_NAMES: usize = 16;

pub type Listen = listen::Listen<3493>;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    listen: Listen,
    /// When absent, the shutdown's, or the only one.
    device: Option<String>,
    /// What clients call the UPS. All of them mean the one device.
    names: OneOrMany,
}

impl Default for Settings {
    fn default() -> Self {
        Self { listen: Listen::default(), device: None, names: OneOrMany(vec!["ups".into()]) }
    }
}

pub struct Prepared {
    pub(super) listen: Listen,
    pub(super) names: Vec<String>,
    pub(super) device: Arc<Identity>,
    pub(super) node: String,
    pub(super) low_percent: f64,
    pub(super) role: Role,
}

/// What may tell the clients to shut down.
#[derive(Clone, Debug, PartialEq)]
pub enum Role {
    /// The host shuts down on these packs, the device among them: `LB`, and `FSD` at the end.
    Primary(Vec<String>),
    /// No shutdown watches the device, so `LB` is all that the clients get.
    Monitor,
    /// Nothing may, for this reason.
    DryRun(&'static str),
}

impl Settings {
    pub(super) fn prepare(&self, host: &Host<'_>) -> Result<Prepared, SettingError> {
        self.check_names().map_err(|message| SettingError::new("names", message))?;
        let device = self.choose_device(host)?;
        Ok(Prepared {
            listen: self.listen,
            names: self.names.0.clone(),
            role: role(&device, host),
            device,
            node: host.node.clone(),
            low_percent: host.battery_low_percent,
        })
    }

    fn check_names(&self) -> Result<(), String> {
        let names = &self.names.0;
        if !(1..=MAX_NAMES).contains(&names.len()) {
            return Err(format!("list from 1 to {MAX_NAMES} names, like [ups]"));
        }
        for (at, name) in names.iter().enumerate() {
            if !is_name(name) {
                return Err(format!(
                    "`{name}` cannot be a NUT name; use up to {MAX_NAME_BYTES} ASCII letters, \
                     digits, `.`, `-` and `_`"
                ));
            }
            if names[..at].iter().any(|other| other.eq_ignore_ascii_case(name)) {
                return Err(format!("`{name}` is listed twice; NUT ignores letter case"));
            }
        }
        Ok(())
    }

    fn choose_device(&self, host: &Host<'_>) -> Result<Arc<Identity>, SettingError> {
        let names: Vec<&str> = host.devices.iter().map(|device| device.name.as_str()).collect();
        let of_shutdown = host.shutdown.as_ref().and_then(|shutdown| shutdown.devices.first());
        let name = match (self.device.as_ref().or(of_shutdown), &names[..]) {
            (Some(name), _) => name.as_str(),
            (None, &[only]) => only,
            (None, _) => {
                let message = format!("name one of: {}", names.join(", "));
                return Err(SettingError::new("device", message));
            }
        };
        let found = host.devices.iter().find(|device| device.name == name).cloned();
        found.ok_or_else(|| SettingError::unknown_name("device", "device", name, &names))
    }
}

fn role(device: &Identity, host: &Host<'_>) -> Role {
    let is_emulated = |name: &String| host.devices.iter().any(|it| it.emulated && it.name == *name);
    match host.shutdown.as_ref().filter(|shutdown| shutdown.devices.contains(&device.name)) {
        _ if device.emulated => Role::DryRun("the device is emulated"),
        None => Role::Monitor,
        Some(shutdown) if shutdown.dry_run => Role::DryRun("the shutdown is a dry run"),
        Some(shutdown) if shutdown.devices.iter().any(is_emulated) => {
            Role::DryRun("one of the shutdown's packs is emulated")
        }
        Some(shutdown) => Role::Primary(shutdown.devices.clone()),
    }
}
