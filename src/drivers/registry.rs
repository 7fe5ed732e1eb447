//! Drivers by name.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::probe::Probe;
use super::register_map::RegisterTable;
use super::spec::{AnyDriver, Built, DriverSpec, Factory};
use super::{Device, Driver, DriverError};
use crate::bus::Bus;
use crate::emulate::chip::Wiring;
use crate::emulate::{self, Emulator};
use crate::yaml::{Node, SettingError};

/// The drivers that a configuration can name.
#[derive(Clone)]
pub struct Registry {
    plugins: Vec<Plugin>,
}

/// How a chip is reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attachment {
    /// On an I2C bus.
    I2c {
        /// The 7-bit address to use when the settings give none.
        default_address: u8,
    },
    /// Through the host itself, such as sysfs. The driver leaves its bus alone.
    Host,
}

/// A registered driver, under one of its names.
#[derive(Clone)]
pub(crate) struct Plugin {
    pub name: &'static str,
    pub attachment: Attachment,
    probe: Option<Arc<Probe>>,
    factory: Arc<dyn Factory>,
}

impl Plugin {
    pub fn build(&self, settings: &Node, device: &Device) -> Result<Built, SettingError> {
        self.factory.build(settings, device)
    }

    /// The chip that `driver` expects, on a pack. Error keys are relative to `emulate`.
    pub fn emulator(
        &self,
        driver: &dyn AnyDriver,
        device: &Device,
        settings: &emulate::Settings,
    ) -> Result<Emulator, SettingError> {
        let Device { address, battery, folder, .. } = device;
        let mut wiring = Wiring {
            address: *address,
            cells_in_series: battery.cells_in_series.unwrap_or(1),
            capacity_mah: battery.capacity_mah.unwrap_or(3000.0),
            shunt_ohms: 0.01,
            charging_is_positive: true,
        };
        let Some(chip) = self.factory.chip(driver, &mut wiring) else {
            return Err(SettingError::new("", format!("`{}` has no emulator", self.name)));
        };
        Emulator::new(settings, chip, wiring, battery, folder)
    }

    pub fn has_register_table(&self) -> bool {
        self.factory.has_register_table()
    }

    pub fn register_table(
        &self,
        driver: &dyn AnyDriver,
        bus: &mut dyn Bus,
    ) -> Result<RegisterTable, DriverError> {
        let none = || Err(DriverError::Chip(format!("`{}` has no register table", self.name)));
        self.factory.register_table(driver, bus).unwrap_or_else(none)
    }
}

impl Registry {
    /// Every driver that comes with gaugewatch.
    pub fn built_in() -> Self {
        let mut registry = Self { plugins: Vec::new() };
        registry.register(super::cw2015::spec());
        registry.register(super::cw2217::spec());
        registry.register(super::ina2xx::spec());
        registry.register(super::ina238::spec());
        registry.register(super::max1704x::spec());
        registry.register(super::max1720x::spec());
        registry.register(super::max1726x::spec());
        registry.register(super::power_supply::spec());
        registry.register(super::sbs::spec());
        registry.register(super::ip5209::spec());
        registry.register(super::pijuice::spec());
        registry.register(super::pisugar3::spec());
        registry.register(super::upsplus::spec());
        registry.register(super::waveshare_e::spec());
        registry
    }

    /// Adds a driver. It replaces any driver that had one of its names, and where two probes share
    /// an address, the one added later is asked first.
    pub fn register<S, D>(&mut self, mut spec: DriverSpec<S, D>)
    where
        S: DeserializeOwned + Serialize + 'static,
        D: Driver + 'static,
    {
        let (names, attachment) = (std::mem::take(&mut spec.names), spec.attachment);
        let probe = spec.probe.take().map(Arc::new);
        let factory: Arc<dyn Factory> = Arc::new(spec);
        self.plugins.retain(|plugin| !names.contains(&plugin.name));
        for name in names {
            let (probe, factory) = (probe.clone(), factory.clone());
            self.plugins.push(Plugin { name, attachment, probe, factory });
        }
    }

    /// Adds a driver that only reads: short for [`register`](Self::register) with
    /// [`DriverSpec::new`].
    pub fn add<S, D>(
        &mut self,
        names: &[&'static str],
        attachment: Attachment,
        make: fn(S, &Device) -> Result<D, SettingError>,
    ) where
        S: DeserializeOwned + Serialize + 'static,
        D: Driver + 'static,
    {
        self.register(DriverSpec::new(names, attachment, make));
    }

    /// Each probe once, in the order in which to ask them.
    pub(crate) fn probes(&self) -> Vec<&Probe> {
        let mut probes: Vec<_> =
            self.plugins.iter().rev().filter_map(|it| it.probe.as_deref()).collect();
        probes.dedup_by(|a, b| std::ptr::eq(*a, *b));
        probes
    }

    /// Whether two names belong to one driver.
    pub(crate) fn is_one_family(&self, one: &str, other: &str) -> bool {
        let plugins = self.find(one).ok().zip(self.find(other).ok());
        plugins.is_some_and(|(one, other)| Arc::ptr_eq(&one.factory, &other.factory))
    }

    pub(crate) fn names(&self) -> Vec<&'static str> {
        self.plugins.iter().map(|plugin| plugin.name).collect()
    }

    pub(crate) fn find(&self, name: &str) -> Result<&Plugin, SettingError> {
        self.plugins
            .iter()
            .find(|plugin| plugin.name.eq_ignore_ascii_case(name))
            .ok_or_else(|| SettingError::unknown_part("driver", name, &self.names()))
    }
}
