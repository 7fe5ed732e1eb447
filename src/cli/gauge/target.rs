//! The device that a command is aimed at.

use std::fmt::{self, Display};

use anyhow::anyhow;

use crate::bus::Bus;
use crate::bus::i2c::{Access, LinuxBus};
use crate::cli::Failure;
use crate::config::{self, Config, DeviceConfig};
use crate::drivers::max1720x::{self, Max1720x};
use crate::drivers::max1726x::Max1726x;
use crate::drivers::max1726x::registers::Part;
use crate::drivers::{ina2xx, max1704x};
use crate::yaml::SettingError;

pub enum ChipKind {
    Ina2xx(ina2xx::registers::Model),
    /// With its number of series cells.
    Max1704x(max1704x::registers::Family, u8),
    Max1720x(Max1720x),
    Max1726x(Max1726x),
    Other,
}

pub struct GaugeTarget<'a> {
    pub config: &'a DeviceConfig,
    pub chip: ChipKind,
    access: Access,
}

impl<'a> GaugeTarget<'a> {
    /// Touches no bus, so that a command can first refuse a chip that it is not for.
    pub fn choose(
        config: &'a Config,
        mut name: Option<String>,
        access: Access,
    ) -> Result<Self, Failure> {
        let config = config::choose(&mut name, &config.devices).map_err(Failure::usage)?;
        Ok(Self { config, chip: chip_of(config).map_err(Failure::usage)?, access })
    }

    pub fn address(&self) -> u8 {
        self.config.device.address()
    }

    pub fn is_emulated(&self) -> bool {
        self.config.emulate.is_some()
    }

    /// An emulated chip lives for this one command, and starts as the agent would have set it up.
    pub fn open(&self) -> Result<Box<dyn Bus>, Failure> {
        if let Some(mut emulator) = self.config.emulator().map_err(Failure::usage)? {
            emulator.advance_to(1.0);
            self.config.driver().map_err(Failure::usage)?.set_up(&mut emulator)?;
            emulator.advance_to(2.0);
            return Ok(Box::new(emulator));
        }
        let number = self.config.bus.ok_or_else(|| anyhow!("{self} is on no I2C bus"))?;
        let mut bus = LinuxBus::new(number, self.access);
        bus.claim()?;
        Ok(Box::new(bus))
    }

    /// The error for a chip that the command is not for. `chips` completes "is for".
    pub fn unsupported(&self, command: &str, chips: &str) -> Failure {
        Failure::usage(anyhow!("`gauge {command}` is for {chips}, not for {self}"))
    }
}

impl Display for GaugeTarget<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let emulated = if self.is_emulated() { "emulated " } else { "" };
        write!(f, "{} ({emulated}{})", self.config.name, self.config.device.chip())
    }
}

fn chip_of(config: &DeviceConfig) -> Result<ChipKind, SettingError> {
    let name = config.device.chip();
    Ok(if let Some(model) = ina2xx::registers::Model::of(name) {
        ChipKind::Ina2xx(model)
    } else if let Some((family, cells)) = max1704x::registers::Family::of(name) {
        ChipKind::Max1704x(family, cells)
    } else if max1720x::NAMES.contains(&name) {
        ChipKind::Max1720x(Max1720x::new(config.typed_settings()?, &config.device)?)
    } else if Part::named(name).is_some() {
        ChipKind::Max1726x(Max1726x::new(config.typed_settings()?, &config.device)?)
    } else {
        ChipKind::Other
    })
}
