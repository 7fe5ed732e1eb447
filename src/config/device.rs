//! One entry of `devices`: the board's preset, the keys that every device has, and the driver's own.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{HostPower, Retry};
use crate::bus::Bus;
use crate::bus::gpio::Line;
use crate::bus::i2c::HEADER_BUS;
use crate::drivers::boards::{self, PRESETS};
use crate::drivers::{AnyDriver, Attachment, Device, Driver, Plugin, RegisterTable, Registry};
use crate::emulate::{self, Emulator};
use crate::model::battery::Battery;
use crate::model::snapshot::Identity;
use crate::yaml::{Hex, Node, Period, SettingError, Value, check_name, within};

const DEFAULT_POWER_OFF_PULSE: Period = Period::secs(3);

const COMMON_KEYS: [&str; 16] = [
    "name",
    "board",
    "driver",
    "bus",
    "address",
    "interval",
    "retry",
    "battery",
    "idle_current_ma",
    "host_power",
    "mains_line",
    "charge_line",
    "power_off_line",
    "power_off_pulse",
    "wake_controller",
    "emulate",
];

#[derive(Deserialize)]
struct Common {
    name: Option<String>,
    driver: Option<String>,
    bus: Option<u8>,
    address: Option<u16>,
    interval: Option<Period>,
    #[serde(default)]
    retry: Retry,
    #[serde(default)]
    battery: Battery,
    idle_current_ma: Option<f64>,
    mains_line: Option<Line>,
    charge_line: Option<Line>,
    power_off_line: Option<Line>,
    power_off_pulse: Option<Period>,
    wake_controller: Option<WakeController>,
}

/// A second chip on the board, which can be told to start the host when mains returns.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WakeController {
    WaveshareD,
}

/// Serializes as its effective settings.
#[derive(Clone, Serialize)]
pub struct DeviceConfig {
    pub name: String,
    pub board: Option<String>,
    driver: &'static str,
    /// `None`, as is the address, for a driver that needs no bus.
    pub bus: Option<u8>,
    pub address: Option<Hex<u8>>,
    pub interval: Period,
    pub retry: Retry,
    battery: Battery,
    idle_current_ma: Option<f64>,
    pub host_power: Option<HostPower>,
    pub mains_line: Option<Line>,
    pub charge_line: Option<Line>,
    pub power_off_line: Option<Line>,
    power_off_pulse: Option<Period>,
    pub wake_controller: Option<WakeController>,
    pub emulate: Option<emulate::Settings>,
    #[serde(flatten)]
    pub driver_settings: serde_json::Value,
    #[serde(skip)]
    pub device: Device,
    #[serde(skip)]
    plugin: Plugin,
    /// The keys that are the driver's, as written.
    #[serde(skip)]
    own_keys: Node,
}

impl DeviceConfig {
    pub(super) fn read(
        node: &Node,
        registry: &Registry,
        folder: &Path,
    ) -> Result<Self, SettingError> {
        if !matches!(node.value, Value::Map(_)) {
            return Err(SettingError::new("", "expected keys, like {name: ups, board: x1202}"));
        }
        let mut own_keys = node.clone();
        let board = apply_board(&mut own_keys)?;
        let common_keys = own_keys.take(&COMMON_KEYS);
        let common: Common = common_keys.typed()?;
        // A required key that is missing has usually been misspelt, and that is the better news.
        let missing =
            |keys, message| own_keys.misspelled_key(keys).unwrap_or(SettingError::new("", message));
        let name = common.name.clone().ok_or_else(|| missing(&["name"], "give it a `name`"))?;
        let driver = common.driver.as_ref();
        let driver =
            driver.ok_or_else(|| missing(&["board", "driver"], "set `board` or `driver`"))?;
        let plugin = registry.find(driver)?.clone();
        let interval = common.interval.unwrap_or(Period::secs(1));
        check_name("name", &name)?;
        within("interval", interval, Period::millis(50)..=Period::secs(3600))?;
        common.retry.validate().map_err(|error| error.under("retry"))?;
        common.battery.validate().map_err(|error| error.under("battery"))?;
        within("idle_current_ma", common.idle_current_ma, 0.0..=100_000.0)?;
        within("power_off_pulse", common.power_off_pulse, Period::millis(10)..=Period::secs(20))?;

        let is_decimal = common_keys.get("address").is_some_and(
            |node| matches!(&node.value, Value::Scalar(text) if !text.contains(['x', 'X'])),
        );
        let place = place(&common, is_decimal, &plugin)?;
        let device = Device {
            chip: plugin.name,
            address: place.map_or(0, |(_, address)| address),
            battery: Battery { idle_current_ma: common.idle_current_ma, ..common.battery.clone() },
            folder: folder.into(),
        };
        let built =
            plugin.build(&own_keys, &device).map_err(|error| error.also_known(&COMMON_KEYS))?;
        let config = Self {
            name,
            board,
            driver: plugin.name,
            bus: place.map(|(bus, _)| bus),
            address: place.map(|(_, address)| Hex(address)),
            interval,
            retry: common.retry,
            battery: common.battery,
            idle_current_ma: common.idle_current_ma,
            host_power: common_keys
                .get("host_power")
                .map_or(Ok(None), |node| HostPower::read(node, folder))
                .map_err(|error| error.under("host_power"))?,
            mains_line: common.mains_line,
            charge_line: common.charge_line,
            power_off_line: common.power_off_line,
            power_off_pulse: common.power_off_pulse,
            wake_controller: common.wake_controller,
            emulate: emulation(common_keys.get("emulate"))
                .map_err(|error| error.under("emulate"))?,
            driver_settings: built.settings,
            device,
            plugin,
            own_keys,
        };
        config.emulator()?;
        Ok(config)
    }

    pub fn identity(&self) -> Arc<Identity> {
        Arc::new(Identity {
            name: self.name.clone(),
            driver: self.driver,
            board: self.board.clone(),
            emulated: self.emulate.is_some(),
        })
    }

    /// Seconds of the pack's time for each real second.
    pub fn speed(&self) -> f64 {
        self.emulate.as_ref().map_or(1.0, |emulate| emulate.speed)
    }

    /// A new driver, which has not touched the chip.
    pub fn driver(&self) -> Result<Box<dyn Driver>, SettingError> {
        Ok(self.build()?)
    }

    /// A new emulated chip, if the device is emulated.
    pub fn emulator(&self) -> Result<Option<Emulator>, SettingError> {
        let Some(settings) = &self.emulate else {
            return Ok(None);
        };
        let emulator = self.plugin.emulator(&*self.build()?, &self.device, settings);
        emulator.map(Some).map_err(|error| error.under("emulate"))
    }

    pub fn has_register_table(&self) -> bool {
        self.plugin.has_register_table()
    }

    pub fn register_table(&self, bus: &mut dyn Bus) -> anyhow::Result<RegisterTable> {
        Ok(self.plugin.register_table(&*self.build()?, bus)?)
    }

    /// A new driver whose type can be asked for.
    pub fn build(&self) -> Result<Box<dyn AnyDriver>, SettingError> {
        Ok(self.plugin.build(&self.own_keys, &self.device)?.driver)
    }

    /// The mains line to ask the kernel for. An emulated board never touches a real one.
    pub fn real_mains_line(&self) -> Option<&Line> {
        self.mains_line.as_ref().filter(|_| self.emulate.is_none())
    }

    /// Whether a charge limit goes through the driver. A `charge_line` comes first.
    pub fn has_charger_register(&self) -> bool {
        self.charge_line.is_none() && self.driver().is_ok_and(|driver| driver.can_stop_charging())
    }

    /// Whether the board has to be told to switch off, or to start the host again.
    pub fn can_cut_power(&self) -> bool {
        self.power_off_line.is_some()
            || self.wake_controller.is_some()
            || self.driver().is_ok_and(|driver| driver.can_cut_power())
    }

    pub fn power_off_pulse(&self) -> Duration {
        self.power_off_pulse.unwrap_or(DEFAULT_POWER_OFF_PULSE).0
    }

    pub(super) fn require_charge_control(&self) -> Result<(), SettingError> {
        if self.charge_line.is_some() || self.has_charger_register() {
            return Ok(());
        }
        let advice = "has no charge-enable line; if its board has one, set its `charge_line`, or \
                      on a PiSugar 2 with two LEDs, `leds: 2`";
        Err(SettingError::new("device", format!("`{}` {advice}", self.name)))
    }
}

/// Devices are equal when their effective settings are.
impl PartialEq for DeviceConfig {
    fn eq(&self, other: &Self) -> bool {
        serde_json::to_value(self).ok() == serde_json::to_value(other).ok()
    }
}

/// Fills in what the device's board implies, and returns the board's name.
fn apply_board(device: &mut Node) -> Result<Option<String>, SettingError> {
    let board = device.get("board").map(Node::typed::<Option<String>>).transpose();
    let Some(board) = board.map_err(|error| error.under("board"))?.flatten() else {
        return Ok(None);
    };
    let name = boards::canonical_name(&board);
    let unknown = || SettingError::unknown_part("board", &board, &PRESETS.keys());
    let preset = PRESETS.get(&name).ok_or_else(unknown)?;
    // An empty `mains_line:` turns the preset's line off. An empty `battery:` says nothing.
    if device.get("battery").is_some_and(Node::is_empty) {
        device.take(&["battery"]);
    }
    device.fill_from(preset);
    Ok(Some(name))
}

/// The bus and the address, for a chip on I2C.
fn place(
    common: &Common,
    is_decimal: bool,
    plugin: &Plugin,
) -> Result<Option<(u8, u8)>, SettingError> {
    let Attachment::I2c { default_address } = plugin.attachment else {
        return match common.bus.and(Some("bus")).or(common.address.and(Some("address"))) {
            Some(key) => {
                Err(SettingError::new(key, format!("{} uses no I2C bus; remove this", plugin.name)))
            }
            None => Ok(None),
        };
    };
    let address = common.address.map_or(Ok(default_address), |address| {
        check_address(address, is_decimal, default_address.into())
    });
    let address = address.map_err(|mistake| SettingError::new("address", mistake))?;
    Ok(Some((common.bus.unwrap_or(HEADER_BUS), address)))
}

/// Catches the two usual slips, since either would aim writes at some other chip.
fn check_address(address: u16, is_decimal: bool, default: u16) -> Result<u8, String> {
    let usual = default..=(default | 0x0F).min(0x77).max(default);
    let as_hex = u16::from_str_radix(&address.to_string(), 16)
        .ok()
        .filter(|hex| is_decimal && usual.contains(hex));
    match (address, as_hex) {
        _ if usual.contains(&address) => Ok(address as u8),
        (_, Some(hex)) => Err(format!("{address} is read as a decimal number; write 0x{hex:02X}")),
        _ if (0x80..=0xEF).contains(&address) || address >> 1 == default => Err(format!(
            "0x{address:02X} is an 8-bit address; write its 7-bit form, 0x{:02X}",
            address >> 1
        )),
        (0x08..=0x77, None) => Ok(address as u8),
        _ => Err(format!("0x{address:02X} is no I2C address; use 0x08 to 0x77")),
    }
}

/// `emulate` is either a switch or a mapping.
fn emulation(node: Option<&Node>) -> Result<Option<emulate::Settings>, SettingError> {
    match node {
        Some(switch @ Node { value: Value::Scalar(_), .. }) => {
            Ok(switch.typed::<bool>()?.then(Default::default))
        }
        Some(settings) => settings.typed(),
        None => Ok(None),
    }
}
