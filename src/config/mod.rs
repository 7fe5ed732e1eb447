//! From a YAML file to settings that have been checked.

mod battery;
mod device;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

pub use device::DeviceConfig;

use crate::drivers::Registry;
use crate::outputs::{csv_log, http, mqtt};
use crate::protect::hooks::Hook;
use crate::protect::{ChargeLimit, Shutdown};
use crate::yaml::{Node, SettingError, within};

pub const DEFAULT_PATH: &str = "/etc/gaugewatch/config.yaml";
pub const DEFAULT_STATE_DIR: &str = "/var/lib/gaugewatch";
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_DEVICES: usize = 2000;
const MAX_HOOKS: usize = 64;

#[derive(Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub http: http::Settings,
    pub mqtt: Option<mqtt::Settings>,
    pub csv_log: Option<csv_log::Settings>,
    pub state_dir: PathBuf,
    /// Filled in afterwards, because reading a device needs the registry.
    #[serde(deserialize_with = "later")]
    pub devices: Vec<DeviceConfig>,
    pub battery_low_percent: f64,
    pub shutdown: Option<Shutdown>,
    pub charge_limit: Option<ChargeLimit>,
    pub hooks: Vec<Hook>,
    #[serde(skip)]
    source: Source,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            http: http::Settings::default(),
            mqtt: None,
            csv_log: None,
            state_dir: DEFAULT_STATE_DIR.into(),
            devices: Vec::new(),
            battery_low_percent: 20.0,
            shutdown: None,
            charge_limit: None,
            hooks: Vec::new(),
            source: Source::default(),
        }
    }
}

fn later<'de, D: serde::Deserializer<'de>>(list: D) -> Result<Vec<DeviceConfig>, D::Error> {
    Option::<Vec<IgnoredAny>>::deserialize(list).map(|_| Vec::new())
}

/// Names the file, the line where there is one, and the likely fix.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

#[derive(Default)]
struct Source {
    path: PathBuf,
    root: Node,
}

impl Source {
    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    fn locate(&self, error: &SettingError) -> ConfigError {
        ConfigError(format!("{}:{}: {error}", self.path.display(), self.root.line_of(error)))
    }
}

/// The keys, certificates and passwords that the outputs need. They are read apart from the rest,
/// so that commands which use no output work for a user who may not read them.
pub struct Credentials {
    pub http: http::AccessControl,
    pub mqtt: Option<mqtt::Broker>,
}

pub fn load(path: &Path, registry: &Registry) -> Result<Config, ConfigError> {
    let yaml = crate::util::text::read(path, MAX_FILE_BYTES).map_err(|error| {
        let advice = match error.kind() {
            std::io::ErrorKind::NotFound => {
                "; name a file with --config, let `gaugewatch scan` write one, or try `gaugewatch demo`"
            }
            _ => "",
        };
        ConfigError(format!("cannot read {}: {error}{advice}", path.display()))
    })?;
    parse(&yaml, path, registry)
}

/// Relative paths in the text start at the folder of `path`.
pub fn parse(yaml: &str, path: &Path, registry: &Registry) -> Result<Config, ConfigError> {
    let root = Node::parse(yaml).map_err(|error| {
        ConfigError(format!("{}:{}: {}", path.display(), error.line, error.message))
    })?;
    let source = Source { path: path.into(), root };
    match Config::read(&source, registry) {
        Ok(config) => Ok(Config { source, ..config }),
        Err(error) => Err(source.locate(&error)),
    }
}

impl Config {
    pub fn path(&self) -> &Path {
        &self.source.path
    }

    pub fn device(&self, name: &str) -> Option<&DeviceConfig> {
        self.devices.iter().find(|device| device.name == name)
    }

    pub fn credentials(&self) -> Result<Credentials, ConfigError> {
        let folder = self.source.folder();
        let locate = |key| move |error: SettingError| self.source.locate(&error.under(key));
        let broker = self.mqtt.as_ref().map(|mqtt| mqtt.broker(folder));
        Ok(Credentials {
            http: self.http.gate(folder).map_err(locate("http"))?,
            mqtt: broker.transpose().map_err(locate("mqtt"))?,
        })
    }

    fn read(source: &Source, registry: &Registry) -> Result<Self, SettingError> {
        let mut config: Self = source.root.typed()?;
        refuse_empty_safeguards(&source.root)?;
        config.devices = read_devices(source, registry).map_err(|error| error.under("devices"))?;
        config.state_dir = source.folder().join(&config.state_dir);
        within("battery_low_percent", config.battery_low_percent, 0.0..=100.0)?;
        if config.hooks.len() > MAX_HOOKS {
            return Err(SettingError::new("hooks", format!("there may be at most {MAX_HOOKS}")));
        }
        if let Some(mqtt) = &config.mqtt {
            mqtt.validate().map_err(|error| error.under("mqtt"))?;
        }
        if let Some(log) = &mut config.csv_log {
            log.complete(source.folder()).map_err(|error| error.under("csv_log"))?;
        }
        if let Some(shutdown) = &mut config.shutdown {
            choose(&mut shutdown.device, &config.devices)
                .and_then(|device| shutdown.complete(device.emulate.is_some()))
                .map_err(|error| error.under("shutdown"))?;
        }
        if let Some(limit) = &mut config.charge_limit {
            choose(&mut limit.device, &config.devices)
                .and_then(DeviceConfig::require_charge_line)
                .and_then(|()| limit.complete())
                .map_err(|error| error.under("charge_limit"))?;
        }
        Ok(config)
    }
}

/// Left empty by a slip, any of these would quietly mean "no password" or "no TLS".
fn refuse_empty_safeguards(root: &Node) -> Result<(), SettingError> {
    const SAFEGUARDS: [&str; 8] = [
        "http.tls",
        "http.tls.client_ca_file",
        "http.basic_auth_users",
        "http.basic_auth_file",
        "mqtt.tls.ca_file",
        "mqtt.password",
        "mqtt.password_file",
        "mqtt.password_env",
    ];
    let is_empty =
        |key: &&str| key.split('.').try_fold(root, Node::get).is_some_and(Node::is_empty);
    let advice =
        "this is empty; remove it, or put quotes around a value that starts with #, ! or &";
    SAFEGUARDS.into_iter().find(is_empty).map_or(Ok(()), |key| Err(SettingError::new(key, advice)))
}

fn read_devices(source: &Source, registry: &Registry) -> Result<Vec<DeviceConfig>, SettingError> {
    let nodes = source.root.get("devices").map_or(&[][..], Node::items);
    if nodes.is_empty() {
        let advice = "list at least one, like `devices: [{name: ups, board: x1202}]`";
        return Err(SettingError::new("", advice));
    }
    if nodes.len() > MAX_DEVICES {
        return Err(SettingError::new("", format!("there may be at most {MAX_DEVICES}")));
    }
    let (mut names, mut addresses) = (HashMap::new(), HashMap::new());
    let mut read = |node: &Node| {
        let device = DeviceConfig::read(node, registry, source.folder())?;
        let name = &device.name;
        if let Some(line) = names.insert(name.clone(), node.line) {
            let clash = format!("the device at line {line} is called `{name}` too; rename one");
            return Err(SettingError::new("name", clash));
        }
        if let (Some(bus), Some(address), None) = (device.bus, device.address, &device.emulate)
            && let Some(other) = addresses.insert((bus, address.0), name.clone())
        {
            let clash = format!("`{other}` already has address {address} on bus {bus}");
            return Err(SettingError::new("address", clash));
        }
        Ok(device)
    };
    let numbered = nodes.iter().enumerate();
    numbered.map(|(index, node)| read(node).map_err(|error| error.under(index))).collect()
}

/// The device that a section is about. Its name is filled in when there is only one.
pub fn choose<'a>(
    name: &mut Option<String>,
    devices: &'a [DeviceConfig],
) -> Result<&'a DeviceConfig, SettingError> {
    let names: Vec<&str> = devices.iter().map(|device| device.name.as_str()).collect();
    let name = match (name, &names[..]) {
        (Some(name), _) => name,
        (unnamed, [only]) => unnamed.insert(only.to_string()),
        (None, _) => {
            return Err(SettingError::new("device", format!("name one of: {}", names.join(", "))));
        }
    };
    let found = devices.iter().find(|device| device.name == *name);
    found.ok_or_else(|| SettingError::unknown_name("device", "device", name, &names))
}
