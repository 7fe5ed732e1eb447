//! The device that a `gauge` command works on.

use std::any::Any;
use std::fmt::{self, Display};

use anyhow::anyhow;

use crate::bus::Bus;
use crate::bus::i2c::{Access, LinuxBus};
use crate::cli::Failure;
use crate::config::{self, Config, DeviceConfig};
use crate::drivers::AnyDriver;

pub struct GaugeTarget<'a> {
    pub config: &'a DeviceConfig,
    driver: Box<dyn AnyDriver>,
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
        Ok(Self { config, driver: config.build().map_err(Failure::usage)?, access })
    }

    /// The device's driver, if it is of the family `D`.
    pub fn driver<D: Any>(&self) -> Option<&D> {
        (&*self.driver as &dyn Any).downcast_ref()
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
