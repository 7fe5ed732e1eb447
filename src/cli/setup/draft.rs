//! The settings that setup has worked out, and their text.

use std::fmt::Display;

use crate::bus::i2c::HEADER_BUS;
use crate::cli::Failure;
use crate::config::{self, DeviceConfig};
use crate::drivers::Registry;
use crate::yaml::{Node, check_name};

const LAST_PERCENT: u8 = 5;
/// Room for a shutdown, on a board that cuts the power by itself at its `empty_cell_volts`.
const ABOVE_CUT_OFF_V: f64 = 0.2;

/// Why a setting is there, for the owner who opens the file later.
const COMMENTS: [(&str, &str); 3] = [
    ("capacity_mah", "one cell's, times the cells in parallel"),
    ("host_power", "the time left follows the Pi's own power meter"),
    ("positive_current", "what the battery does when the sensor reads above 0"),
];

/// One device.
pub struct Draft {
    name: String,
    /// Keys and their values as YAML. A key of the pack starts with `battery.`.
    settings: Vec<(String, String)>,
}

impl Draft {
    pub fn for_board(board: &str, bus: u8) -> Self {
        let mut draft = Self::from_settings(&[format!("board: {board}")]);
        draft.set_if_given("bus", (bus != HEADER_BUS).then_some(bus));
        draft
    }

    /// From a scan's `key: value` lines. Its guess at the pack is left out, since the owner is asked.
    pub fn from_settings(lines: &[String]) -> Self {
        let settings = lines.iter().filter_map(|line| line.split("  #").next()?.split_once(": "));
        let settings = settings.filter(|(key, _)| *key != "battery");
        let settings = settings.map(|(key, value)| (key.into(), value.into())).collect();
        Self { name: "ups".into(), settings }
    }

    pub fn set(&mut self, key: &str, value: impl Display) {
        self.settings.retain(|(it, _)| it != key);
        self.settings.push((key.into(), value.to_string()));
    }

    pub fn set_if_given(&mut self, key: &str, value: Option<impl Display>) {
        value.into_iter().for_each(|value| self.set(key, value));
    }

    /// What the agent has learned, its metrics and its topics all go by the device's name.
    pub fn keep_name_from(&mut self, old_config: &str) {
        let root = Node::parse(old_config).unwrap_or_default();
        if let [only] = root.get("devices").map_or(&[][..], Node::items)
            && let Some(Ok(name)) = only.get("name").map(Node::typed::<String>)
            && check_name("name", &name).is_ok()
        {
            let is_plain = name.starts_with(char::is_alphabetic)
                && name.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
            // A JSON string is a YAML one, whatever is in it.
            self.name = if is_plain { name } else { serde_json::Value::from(name).to_string() };
        }
    }

    /// The device as the agent would load it.
    pub fn device(&self, registry: &Registry) -> Result<DeviceConfig, Failure> {
        let config = config::parse(&self.devices_section(), "the new settings".as_ref(), registry);
        Ok(config.map_err(Failure::usage)?.devices.remove(0))
    }

    /// The `devices` and `shutdown` sections.
    pub fn text(&self, registry: &Registry) -> Result<String, Failure> {
        Ok(format!("{}\n{}", self.devices_section(), shutdown_section(&self.device(registry)?)))
    }

    fn devices_section(&self) -> String {
        let (mut device, mut battery) = (String::new(), String::new());
        for (key, value) in &self.settings {
            match key.strip_prefix("battery.") {
                Some(key) => battery += &format!("      {}", setting(key, value)),
                None => device += &format!("    {}", setting(key, value)),
            }
        }
        let heading = if battery.is_empty() { "" } else { "    battery:\n" };
        format!("devices:\n  - name: {}\n{device}{heading}{battery}", self.name)
    }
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

fn shutdown_section(device: &DeviceConfig) -> String {
    let mut text = format!(
        "# On battery, the host is shut down when a limit has been passed for 20 s.\n\
         shutdown:\n  below_percent: {LAST_PERCENT}\n"
    );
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
        text += "  cut_power: true  # reboots if mains returns during the shutdown\n";
    }
    text
}
