//! Carries out the charge limit on a board whose charger is switched over the bus.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use crate::bus::Bus;
use crate::config::DeviceConfig;
use crate::drivers::controller::retry_procedure;
use crate::drivers::{Driver, DriverError};
use crate::protect::actions::{ChargeControl, ChargerRegister};
use crate::util::sync::lock;
use crate::util::warn_once::WarnOnce;
use crate::yaml::SettingError;

pub struct Charger {
    /// Apart from the one that samples, which may be failing or gone.
    driver: Box<dyn Driver>,
    register: Arc<Mutex<ChargerRegister>>,
    /// Set before the write, since one that fails may still have reached the chip.
    may_be_stopped: bool,
    warning: WarnOnce,
}

impl Charger {
    pub fn new(config: &DeviceConfig) -> Result<Self, SettingError> {
        let (register, warning) = Default::default();
        Ok(Self { driver: config.driver()?, register, may_be_stopped: false, warning })
    }

    pub fn control(&self) -> ChargeControl {
        ChargeControl::Register(self.register.clone())
    }

    /// With no limit in force, the chip is touched only to undo an earlier one.
    pub fn follow_limit(&mut self, bus: &mut dyn Bus, sample_succeeded: bool) {
        let wanted = lock(&self.register).wanted;
        let Some(inhibit) = wanted.or(self.may_be_stopped.then_some(false)) else { return };
        match self.switch(bus, inhibit && sample_succeeded) {
            Ok(()) => self.warning.recovered("the charger can be switched again"),
            Err(error) => self.warning.warn(format_args!("cannot switch the charger: {error}")),
        }
    }

    /// Lets the pack charge, as the device is stopped or replaced.
    pub fn release(&mut self, bus: &mut dyn Bus) {
        if self.may_be_stopped {
            match retry_procedure(bus, |bus| self.switch(bus, false)) {
                Ok(()) => tracing::info!("charging allowed"),
                Err(error) => tracing::error!("the charger may still be stopped: {error}"),
            }
        }
    }

    fn switch(&mut self, bus: &mut dyn Bus, inhibit: bool) -> Result<(), DriverError> {
        self.may_be_stopped |= inhibit;
        catch_unwind(AssertUnwindSafe(|| self.driver.allow_charging(bus, !inhibit)))
            .unwrap_or_else(|_| Err(DriverError::Chip("the driver panicked".into())))?;
        self.may_be_stopped = inhibit;
        lock(&self.register).inhibited = inhibit;
        Ok(())
    }
}
