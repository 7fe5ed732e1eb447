//! A device's `host_power` setting: where the host's own draw is read.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::yaml::{Node, SettingError, Value, within};

/// More than any host that runs on a battery.
pub const MOST_WATTS: f64 = 10_000.0;
const FORMS: &str = "write pi5, or {file: PATH, unit: uW}, or {watts: 5}";

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum HostPower {
    /// The power management chip of a Raspberry Pi 5, through `vcgencmd`.
    Pi5,
    #[serde(untagged)]
    File { file: PathBuf, unit: PowerUnit },
    #[serde(untagged)]
    Fixed { watts: f64 },
}

/// Letter case matters nowhere in the settings, so there are no megawatts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum PowerUnit {
    #[serde(rename = "uW", alias = "µW", alias = "μW")]
    Microwatts,
    #[serde(rename = "mW")]
    Milliwatts,
    #[serde(rename = "W")]
    Watts,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    file: Option<PathBuf>,
    unit: Option<PowerUnit>,
    watts: Option<f64>,
}

impl HostPower {
    pub fn fixed_watts(&self) -> Option<f64> {
        match self {
            Self::Fixed { watts } => Some(*watts),
            Self::Pi5 | Self::File { .. } => None,
        }
    }

    /// A relative path starts at `folder`.
    pub(super) fn read(node: &Node, folder: &Path) -> Result<Option<Self>, SettingError> {
        let keys: Keys = match &node.value {
            Value::Null => return Ok(None),
            Value::Scalar(name) if name.eq_ignore_ascii_case("pi5") => return Ok(Some(Self::Pi5)),
            Value::Map(_) => node.typed()?,
            Value::Scalar(_) | Value::List(_) => return Err(SettingError::new("", FORMS)),
        };
        match keys {
            Keys { file: Some(file), unit: Some(unit), watts: None } => {
                Ok(Some(Self::File { file: folder.join(file), unit }))
            }
            Keys { file: Some(_), unit: None, watts: None } => {
                Err(SettingError::new("", "add the file's `unit`: uW, as in hwmon, or mW or W"))
            }
            Keys { file: None, unit: None, watts: Some(watts) } => {
                within("watts", watts, 0.01..=MOST_WATTS).map(|()| Some(Self::Fixed { watts }))
            }
            _ => Err(SettingError::new("", FORMS)),
        }
    }
}

impl PowerUnit {
    pub fn to_watts(self, value: f64) -> f64 {
        match self {
            Self::Microwatts => value / 1e6,
            Self::Milliwatts => value / 1e3,
            Self::Watts => value,
        }
    }
}
