//! The settings that setup has worked out, and their text.

use std::fmt::Display;

use crate::bus::i2c::HEADER_BUS;
use crate::cli::Failure;
use crate::config::{self, DeviceConfig};
use crate::drivers::{Registry, boards};
use crate::yaml::{Node, Value};

const LAST_PERCENT: u8 = 5;
/// Room for a shutdown, on a board that cuts the power by itself at its `empty_cell_volts`.
const ABOVE_CUT_OFF_V: f64 = 0.2;

/// Why a setting is there, for the owner who opens the file later.
const COMMENTS: [(&str, &str); 3] = [
    ("capacity_mah", "one cell's, times the cells in parallel"),
    ("host_power", "the time left follows the Pi's own power meter"),
    ("positive_current", "what the battery does when the sensor reads above 0"),
];

/// The device that is being set up.
pub struct Draft {
    name: String,
    /// Keys and their values as YAML. A key of the pack starts with `battery.`.
    settings: Vec<(String, String)>,
    /// The old file's other devices, each as one line of YAML.
    other_devices: Vec<String>,
}

impl Draft {
    pub fn for_board(board: &str, bus: u8) -> Self {
        let mut draft = Self::from_settings(&[format!("board: {board}")]);
        draft.set_if_given("bus", (bus != HEADER_BUS).then_some(bus));
        draft
    }

    /// From a scan's `key: value` lines. Its guesses at the pack and at the sign are left out.
    pub fn from_settings(lines: &[String]) -> Self {
        let settings = lines.iter().filter_map(|line| line.split("  #").next()?.split_once(": "));
        let settings = settings.filter(|(key, _)| !["battery", "positive_current"].contains(key));
        let settings = settings.map(|(key, value)| (key.into(), value.into())).collect();
        Self { name: "ups".into(), settings, other_devices: Vec::new() }
    }

    pub fn set(&mut self, key: &str, value: impl Display) {
        self.settings.retain(|(it, _)| it != key);
        self.settings.push((key.into(), value.to_string()));
    }

    pub fn set_if_given(&mut self, key: &str, value: Option<impl Display>) {
        value.into_iter().for_each(|value| self.set(key, value));
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.settings.iter().find(|(it, _)| it == key).map(|(_, value)| value.as_str())
    }

    /// Keeps the old file's other devices, and its settings for this same board. A single device on
    /// another board is replaced, but for its name: metrics, topics and state files go by that.
    pub fn take_over(&mut self, old_config: &Node) {
        let mut devices = Vec::from_iter(old_config.get("devices").map_or(&[][..], Node::items));
        let same = devices.iter().position(|old| self.is_same_board(old));
        let old = same.or((devices.len() == 1).then_some(0)).map(|at| devices.remove(at));
        self.other_devices = devices.iter().map(|device| one_line(device)).collect();
        let name_of = |device: &Node| device.get("name").map(one_line);
        match old.and_then(name_of) {
            Some(name) => self.name = name,
            None if devices.iter().any(|it| name_of(it).as_ref() == Some(&self.name)) => {
                self.name = format!("ups{}", devices.len() + 1);
            }
            None => {}
        }
        if let Some(old) = old.filter(|_| same.is_some()) {
            self.fill_from(old, "");
            old.get("battery").into_iter().for_each(|battery| self.fill_from(battery, "battery."));
        }
    }

    fn is_same_board(&self, old: &Node) -> bool {
        let key = ["board", "path", "driver"].into_iter().find(|key| self.has(key)).unwrap_or("");
        let plain = |value: &str| boards::canonical_name(value.trim_matches('"'));
        old.get(key).map(|value| plain(&one_line(value))) == self.get(key).map(plain)
    }

    fn fill_from(&mut self, old: &Node, prefix: &str) {
        let Value::Map(entries) = &old.value else { return };
        for (key, value) in entries {
            let key = format!("{prefix}{key}");
            if !["name", "battery", "emulate"].contains(&&*key) && !self.has(&key) {
                self.set(&key, one_line(value));
            }
        }
    }

    /// The device as the agent would load it.
    pub fn device(&self, registry: &Registry) -> Result<DeviceConfig, Failure> {
        let config = config::parse(&self.devices_section(), "the new settings".as_ref(), registry);
        Ok(config.map_err(Failure::usage)?.devices.remove(0))
    }

    pub fn shutdown_section(&self, registry: &Registry) -> Result<String, Failure> {
        let mut text = String::from(
            "# On battery, the host is shut down when a limit has been passed for 20 s.\nshutdown:\n",
        );
        if !self.other_devices.is_empty() {
            text += &format!("  device: {}\n", self.name);
        }
        Ok(text + &shutdown_rules(&self.device(registry)?))
    }

    pub fn devices_section(&self) -> String {
        let (mut device, mut battery) = (String::new(), String::new());
        for (key, value) in &self.settings {
            match key.strip_prefix("battery.") {
                Some(key) => battery += &format!("      {}", setting(key, value)),
                None => device += &format!("    {}", setting(key, value)),
            }
        }
        let heading = if battery.is_empty() { "" } else { "    battery:\n" };
        let others: String = self.other_devices.iter().map(|it| format!("  - {it}\n")).collect();
        format!("devices:\n  - name: {}\n{device}{heading}{battery}{others}", self.name)
    }
}

/// As YAML in flow style.
fn one_line(node: &Node) -> String {
    match &node.value {
        Value::Null => "~".into(),
        Value::Scalar(text) => scalar(text),
        Value::List(items) => {
            format!("[{}]", Vec::from_iter(items.iter().map(one_line)).join(", "))
        }
        Value::Map(entries) => {
            let entries =
                entries.iter().map(|(key, it)| format!("{}: {}", scalar(key), one_line(it)));
            format!("{{{}}}", Vec::from_iter(entries).join(", "))
        }
    }
}

fn scalar(text: &str) -> String {
    let is_plain = text.starts_with(|c: char| c.is_alphanumeric() || c == '/')
        && text.chars().all(|c| c.is_alphanumeric() || "-_./".contains(c))
        && !text.eq_ignore_ascii_case("null");
    // A JSON string is a YAML one, whatever is in it.
    if is_plain { text.into() } else { serde_json::Value::from(text).to_string() }
}

fn setting(key: &str, value: &str) -> String {
    match COMMENTS.iter().find(|(it, _)| *it == key) {
        Some((_, comment)) => format!("{key}: {value}  # {comment}\n"),
        None => format!("{key}: {value}\n"),
    }
}

/// The voltage of a cell at which the host is shut down.
pub fn floor_volts(device: &DeviceConfig) -> f64 {
    let battery = &device.device.battery;
    battery.empty_cell_volts.map_or(battery.empty_cell_volts(), |volts| volts + ABOVE_CUT_OFF_V)
}

fn shutdown_rules(device: &DeviceConfig) -> String {
    let mut text = format!("  below_percent: {LAST_PERCENT}\n");
    // With a guessed number of cells, a floor could fire on a good pack.
    if device.device.battery.cells_in_series.is_some() {
        let volts = floor_volts(device);
        text += &format!(
            "  below_cell_volts: {volts:.1}  # protects the cells if the percentage is wrong\n"
        );
    }
    if device.can_cut_power() {
        text += "  cut_power: true  # the board switches off, and starts again with mains\n";
    } else if device.mains_line.is_some() {
        text += "  cut_power: true  # restart if mains returns before the board switches off\n";
    }
    text
}
