//! The `can` section of the configuration.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::layout::MAX_PACKS;
use crate::yaml::{OneOrMany, Period, SettingError, within};

const MAX_NODE_ID: u8 = 127;
/// Linux's IFNAMSIZ, less the closing zero.
const MAX_INTERFACE_BYTES: usize = 15;
const MIN_INTERVAL: Duration = Duration::from_millis(100);
/// A TPDO's event timer is 16 bits of milliseconds.
const MAX_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub(super) interface: String,
    #[serde(default = "default_node_id")]
    pub(super) node_id: u8,
    /// Pack 1 and pack 2.
    #[serde(default)]
    pub(super) devices: OneOrMany,
    #[serde(default = "default_interval")]
    pub(super) interval: Period,
}

/// As on OreSat's card.
fn default_node_id() -> u8 {
    4
}

/// As on OreSat's card.
fn default_interval() -> Period {
    Period(Duration::from_secs(10))
}

impl Settings {
    /// Checks the settings against the names of all devices, and fills in the only one.
    pub(super) fn resolved(&self, known: &[&str]) -> Result<Self, SettingError> {
        let is_forbidden = |c: char| c.is_whitespace() || c.is_control() || "/:".contains(c);
        if !(1..=MAX_INTERFACE_BYTES).contains(&self.interface.len())
            || self.interface.contains(is_forbidden)
        {
            let message = "give the name that `ip link` shows, such as can0, of at most 15 bytes";
            return Err(SettingError::new("interface", message));
        }
        if !(MIN_INTERVAL..=MAX_INTERVAL).contains(&self.interval.0) {
            return Err(SettingError::new("interval", "this is out of range; use 100ms to 60s"));
        }
        let packs = choose_packs(&self.devices.0, known)?;
        within("node_id", self.node_id, 1..=MAX_NODE_ID)?;
        let highest = MAX_NODE_ID - packs.len() as u8;
        if self.node_id > highest {
            let message = format!(
                "each pack also takes PDO ids of one following node, and the last node is \
                 {MAX_NODE_ID}; use at most {highest}"
            );
            return Err(SettingError::new("node_id", message));
        }
        Ok(Self { devices: OneOrMany(packs), ..self.clone() })
    }
}

fn choose_packs(names: &[String], known: &[&str]) -> Result<Vec<String>, SettingError> {
    let refuse = |message: String| Err(SettingError::new("devices", message));
    if let Some(name) = names.iter().find(|name| !known.contains(&name.as_str())) {
        return Err(SettingError::unknown_name("devices", "device", name, known));
    }
    match (names, known) {
        ([], [only]) => Ok(vec![only.to_string()]),
        ([], _) => refuse(format!("name one or two of: {}", known.join(", "))),
        _ if names.len() > MAX_PACKS => refuse("a CAN node has room for two packs at most".into()),
        ([first, second], _) if first == second => refuse(format!("`{first}` is listed twice")),
        _ => Ok(names.to_vec()),
    }
}
