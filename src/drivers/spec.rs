//! One driver's entry in the registry: all that the rest of the program knows of its chips.

use std::any::Any;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::probe::{Probe, ProbeFn};
use super::register_map::RegisterTable;
use super::{Attachment, Device, Driver, DriverError};
use crate::bus::Bus;
use crate::emulate::chip::{Chip, Wiring};
use crate::yaml::{Node, SettingError};

type EmulatorFn<D> = fn(&D, &mut Wiring) -> Box<dyn Chip>;
type RegistersFn<D> = fn(&D, &mut dyn Bus) -> Result<RegisterTable, DriverError>;

/// A driver `D` with its settings `S`, and optionally its probe, emulator and register table.
#[must_use]
pub struct DriverSpec<S, D> {
    pub(super) names: Vec<&'static str>,
    pub(super) attachment: Attachment,
    pub(super) probe: Option<Probe>,
    make: fn(S, &Device) -> Result<D, SettingError>,
    emulator: Option<EmulatorFn<D>>,
    registers: Option<RegistersFn<D>>,
}

impl<S, D> DriverSpec<S, D> {
    /// A driver that goes by each of `names`, which are in lower case.
    ///
    /// `S` receives the device's keys that the agent does not know itself; give it
    /// `#[serde(deny_unknown_fields)]`, so that typos are caught. `make` must not touch the chip,
    /// since `gaugewatch check` calls it too.
    pub fn new(
        names: &[&'static str],
        attachment: Attachment,
        make: fn(S, &Device) -> Result<D, SettingError>,
    ) -> Self {
        Self { names: names.into(), attachment, probe: None, make, emulator: None, registers: None }
    }

    /// For `gaugewatch scan`, which calls `identify` with each of `addresses` on a bus that refuses
    /// writes. It gives `None` for some other chip, and passes a failed transfer on with `?`.
    pub fn probe(mut self, addresses: impl IntoIterator<Item = u8>, identify: ProbeFn) -> Self {
        self.probe = Some(Probe { addresses: addresses.into_iter().collect(), identify });
        self
    }

    /// For the `emulate` setting. `make` may first change the wiring, for a chip with a shunt or a
    /// fixed number of cells. The emulated pack follows the wiring as `make` leaves it.
    pub fn emulator(mut self, make: EmulatorFn<D>) -> Self {
        self.emulator = Some(make);
        self
    }

    /// For `gaugewatch gauge dump`. `table` gets a driver that has not been set up, and may read
    /// the chip to learn a scale.
    pub fn registers(mut self, table: RegistersFn<D>) -> Self {
        self.registers = Some(table);
        self
    }
}

/// For a driver that has no settings of its own.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NoSettings {}

/// A driver that can be downcast, for the `gauge` commands that work on one family.
pub(crate) trait AnyDriver: Driver + Any {}

impl<D: Driver + Any> AnyDriver for D {}

pub(crate) struct Built {
    pub driver: Box<dyn AnyDriver>,
    /// The driver's own settings, with their defaults filled in.
    pub settings: serde_json::Value,
}

/// A [`DriverSpec`] without its types. `driver` is one that `build` has made.
pub(super) trait Factory: Send + Sync {
    fn build(&self, settings: &Node, device: &Device) -> Result<Built, SettingError>;

    fn chip(&self, driver: &dyn Any, wiring: &mut Wiring) -> Option<Box<dyn Chip>>;

    fn has_register_table(&self) -> bool;

    fn register_table(
        &self,
        driver: &dyn Any,
        bus: &mut dyn Bus,
    ) -> Option<Result<RegisterTable, DriverError>>;
}

impl<S: DeserializeOwned + Serialize, D: Driver + 'static> Factory for DriverSpec<S, D> {
    fn build(&self, settings: &Node, device: &Device) -> Result<Built, SettingError> {
        let typed: S = settings.typed()?;
        let settings = serde_json::to_value(&typed)
            .map_err(|error| SettingError::new("", error.to_string()))?;
        Ok(Built { driver: Box::new((self.make)(typed, device)?), settings })
    }

    fn chip(&self, driver: &dyn Any, wiring: &mut Wiring) -> Option<Box<dyn Chip>> {
        Some(self.emulator?(driver.downcast_ref()?, wiring))
    }

    fn has_register_table(&self) -> bool {
        self.registers.is_some()
    }

    fn register_table(
        &self,
        driver: &dyn Any,
        bus: &mut dyn Bus,
    ) -> Option<Result<RegisterTable, DriverError>> {
        Some(self.registers?(driver.downcast_ref()?, bus))
    }
}
