//! From a YAML file to settings that have been checked.

mod battery;
mod device;
mod host_power;
mod outputs;
mod record;
mod retry;
#[cfg(test)]
mod tests;
mod warnings;

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

pub use device::{DeviceConfig, WakeController};
pub use host_power::{HostPower, MOST_WATTS};
pub use record::DeviceRecord;
pub use retry::Retry;

use crate::drivers::Registry;
use crate::outputs::{can, csv_log, http, mqtt, nut};
use crate::protect::actions::Hook;
use crate::protect::{ChargeLimit, Rules, ShutdownConfig};
use crate::yaml::{Node, SettingError, within};

pub const DEFAULT_PATH: &str = "/etc/gaugewatch/config.yaml";
pub const DEFAULT_STATE_DIR: &str = "/var/lib/gaugewatch";
pub const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_DEVICES: usize = 2000;
const MAX_HOOKS: usize = 64;

#[derive(Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub http: http::Settings,
    pub mqtt: Option<mqtt::Settings>,
    pub csv_log: Option<csv_log::Settings>,
    pub nut: Option<nut::Settings>,
    pub can: Option<can::Settings>,
    pub state_dir: PathBuf,
    /// Filled in afterwards, because reading a device needs the registry.
    #[serde(deserialize_with = "later")]
    pub devices: Vec<DeviceConfig>,
    pub battery_low_percent: f64,
    pub shutdown: Option<ShutdownConfig>,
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
            nut: None,
            can: None,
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
pub struct ConfigError {
    /// The file and the line, unless the file cannot be read.
    pub place: Option<(PathBuf, u64)>,
    pub cause: String,
}

impl ConfigError {
    fn at(path: &Path, line: u64, cause: impl Display) -> Self {
        Self { place: Some((path.into(), line)), cause: cause.to_string() }
    }
}

impl Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Some((path, line)) => write!(f, "{}:{line}: {}", path.display(), self.cause),
            None => f.write_str(&self.cause),
        }
    }
}

#[derive(Default)]
struct Source {
    path: PathBuf,
    root: Node,
}

impl Source {
    fn parse(yaml: &str, path: &Path) -> Result<Self, ConfigError> {
        let root =
            Node::parse(yaml).map_err(|error| ConfigError::at(path, error.line, error.message))?;
        Ok(Self { path: path.into(), root })
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    fn locate(&self, error: &SettingError) -> ConfigError {
        ConfigError::at(&self.path, self.root.line_of(error), error)
    }
}

/// Whether this is the file that the service reads.
pub fn is_default_path(path: &Path) -> bool {
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.into());
    real(path) == real(DEFAULT_PATH.as_ref())
}

pub fn load(path: &Path, registry: &Registry) -> Result<Config, ConfigError> {
    parse(&read_file(path)?, path, registry)
}

/// Only the `http` section, so that a running agent can be found whatever is wrong with the rest.
pub fn load_http(path: &Path) -> Result<http::Settings, ConfigError> {
    let source = Source::parse(&read_file(path)?, path)?;
    let section = source.root.get("http").filter(|section| !section.is_empty());
    let settings = section.map(Node::typed).transpose();
    settings.map(Option::unwrap_or_default).map_err(|error| source.locate(&error.under("http")))
}

/// Relative paths in the text start at the folder of `path`.
pub fn parse(yaml: &str, path: &Path, registry: &Registry) -> Result<Config, ConfigError> {
    let source = Source::parse(yaml, path)?;
    match Config::read(&source, registry) {
        Ok(config) => Ok(Config { source, ..config }),
        Err(error) => Err(source.locate(&error)),
    }
}

fn read_file(path: &Path) -> Result<String, ConfigError> {
    crate::util::text::read(path, MAX_FILE_BYTES).map_err(|error| {
        let advice = match error.kind() {
            std::io::ErrorKind::NotFound => {
                "; name a file with --config, let `gaugewatch setup` write one, or try `gaugewatch demo`"
            }
            _ => "",
        };
        ConfigError { cause: format!("cannot read {}: {error}{advice}", path.display()), place: None }
    })
}

impl Config {
    pub fn path(&self) -> &Path {
        &self.source.path
    }

    /// Where relative paths start.
    pub fn folder(&self) -> &Path {
        self.source.folder()
    }

    pub fn device(&self, name: &str) -> Option<&DeviceConfig> {
        self.devices.iter().find(|device| device.name == name)
    }

    /// The packs that carry the host.
    pub fn shutdown_packs(&self) -> impl Iterator<Item = &DeviceConfig> {
        let names = self.shutdown.iter().flat_map(|shutdown| &shutdown.device.0);
        names.filter_map(|name| self.device(name))
    }

    /// The real device whose charger the charge limit switches over the bus.
    pub fn charger_register_device(&self) -> Option<&DeviceConfig> {
        let device = self.device(self.charge_limit.as_ref()?.device.as_ref()?);
        device.filter(|device| device.emulate.is_none() && device.has_charger_register())
    }

    pub fn rules(&self) -> Rules<'_> {
        Rules {
            battery_low_percent: self.battery_low_percent,
            shutdown: self.shutdown.as_ref(),
            charge_limit: self.charge_limit.as_ref(),
        }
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
            log.resolve(source.folder()).map_err(|error| error.under("csv_log"))?;
        }
        if let Some(shutdown) = &mut config.shutdown {
            choose_packs(&mut shutdown.device.0, &config.devices)
                .and_then(|is_emulated| shutdown.resolve(is_emulated))
                .map_err(|error| error.under("shutdown"))?;
        }
        if let Some(limit) = &mut config.charge_limit {
            choose(&mut limit.device, &config.devices)
                .and_then(DeviceConfig::require_charge_control)
                .and_then(|()| limit.resolve())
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

/// Checks the packs that carry the host, and returns whether any is emulated.
fn choose_packs(names: &mut Vec<String>, devices: &[DeviceConfig]) -> Result<bool, SettingError> {
    if names.is_empty() {
        names.push(choose(&mut None, devices)?.name.clone());
    }
    let mut packs: Vec<&DeviceConfig> = Vec::new();
    for name in names {
        let pack = choose(&mut Some(name.clone()), devices)?;
        if packs.iter().any(|other| other.name == pack.name) {
            return Err(SettingError::new("device", format!("`{name}` is listed twice")));
        }
        if packs.iter().any(|other| other.speed() != pack.speed()) {
            let message = "these packs share one clock, so give them the same emulate.speed";
            return Err(SettingError::new("device", message));
        }
        packs.push(pack);
    }
    Ok(packs.iter().any(|pack| pack.emulate.is_some()))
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
