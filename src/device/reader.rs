//! One device's way from the bus to a reading that can be believed.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Fault;
use super::charger::Charger;
use super::counting_bus::{self, CountingBus};
use super::glitch_filter::{GlitchFilter, Vote, check_ranges};
use crate::bus::i2c::{Access, LinuxBus};
use crate::bus::{Bus, BusError};
use crate::config::DeviceConfig;
use crate::drivers::{Driver, DriverError};
use crate::emulate::Emulator;
use crate::model::reading::Reading;
use crate::model::snapshot::{ErrorCounts, ErrorKind};
use crate::protect::actions::ChargeControl;
use crate::yaml::SettingError;

/// What the driver talks to.
enum Transport {
    I2c(Box<dyn Bus + Send>),
    /// With the switch that the emulated charger obeys.
    Emulated(Box<Emulator>, Arc<AtomicBool>),
    Host(NoBus),
}

pub struct DeviceReader {
    config: DeviceConfig,
    /// Made at the first try, and afresh after a panic.
    driver: Option<Box<dyn Driver>>,
    transport: Transport,
    is_set_up: bool,
    /// The driver's saved state, kept here so that it outlives the driver.
    saved_state: Option<Vec<u16>>,
    state_has_changed: bool,
    glitch_filter: GlitchFilter,
    charger: Option<Charger>,
}

impl DeviceReader {
    pub fn new(config: &DeviceConfig, access: Access) -> Result<Self, SettingError> {
        let transport = match (config.emulator()?, config.bus) {
            (Some(emulator), _) => Transport::Emulated(Box::new(emulator), Arc::new(true.into())),
            (None, Some(bus)) => Transport::I2c(Box::new(LinuxBus::new(bus, access))),
            (None, None) => Transport::Host(NoBus),
        };
        Ok(Self {
            config: config.clone(),
            driver: None,
            transport,
            is_set_up: false,
            saved_state: None,
            state_has_changed: false,
            glitch_filter: GlitchFilter::default(),
            charger: config.has_charger_register().then(|| Charger::new(config)).transpose()?,
        })
    }

    #[cfg(test)]
    pub fn replace_bus(&mut self, bus: impl Bus + Send + 'static) {
        self.transport = Transport::I2c(Box::new(bus));
    }

    pub fn charge_control(&self) -> Option<ChargeControl> {
        if let Some(charger) = &self.charger {
            return Some(charger.control());
        }
        match &self.transport {
            Transport::Emulated(_, allowed) => Some(ChargeControl::Emulated(allowed.clone())),
            _ => self.config.charge_line.clone().map(ChargeControl::Gpio),
        }
    }

    /// The driver's saved state, if it differs from when this was last asked.
    pub fn take_changed_state(&mut self) -> Option<Vec<u16>> {
        std::mem::take(&mut self.state_has_changed).then(|| self.saved_state.clone())?
    }

    /// Takes effect before the first try only.
    pub fn restore_state(&mut self, words: Vec<u16>) {
        self.saved_state = Some(words);
    }

    /// What an emulated board or the driver knows of mains, even if the sample has failed.
    pub fn mains_line(&mut self, outcome: &Result<Reading, Fault>) -> Option<bool> {
        let has_line = self.config.mains_line.is_some()
            || self.config.emulate.iter().any(|it| it.recording.is_some());
        let emulated = match &self.transport {
            Transport::Emulated(emulator, _) if has_line => emulator.external_power(),
            _ => None,
        };
        emulated.or_else(|| match outcome {
            Ok(reading) => reading.external_power,
            Err(_) => {
                let driver = self.driver.as_mut()?;
                catch_unwind(AssertUnwindSafe(|| driver.external_power())).ok()?
            }
        })
    }

    /// One try at a reading. Every error on the way is counted in `errors`.
    pub fn attempt(&mut self, time_s: f64, errors: &mut ErrorCounts) -> Result<Reading, Fault> {
        let outcome = match catch_unwind(AssertUnwindSafe(|| self.read(time_s, errors))) {
            Ok(outcome) => outcome.map_err(|error| self.note(&error)),
            Err(panic) => {
                self.driver = None;
                self.is_set_up = false;
                Err(Fault::from_panic("driver", &*panic))
            }
        };
        outcome.inspect_err(|fault| errors.count(fault.kind, 1))
    }

    /// A chip that stopped answering may have lost its power, so it is set up again.
    pub fn end_sample(&mut self, succeeded: bool) {
        self.is_set_up &= succeeded;
        self.glitch_filter.end_sample();
        if let Some(charger) = &mut self.charger {
            charger.follow_limit(self.transport.bus(), succeeded);
        }
    }

    fn read(&mut self, time_s: f64, errors: &mut ErrorCounts) -> Result<Reading, DriverError> {
        let driver = match &mut self.driver {
            Some(driver) => driver,
            None => {
                let mut driver =
                    self.config.driver().map_err(|error| DriverError::Chip(error.to_string()))?;
                if let Some(words) = &self.saved_state {
                    driver.restore_state(words);
                }
                self.driver.insert(driver)
            }
        };
        // The kernel's own drivers hand over whole values, so a jump there is no corruption.
        let filtered = !matches!(self.transport, Transport::Host(_));
        let bus = &mut CountingBus::new(self.transport.bus_at(time_s), errors);
        if !self.is_set_up {
            driver.set_up(bus)?;
            self.is_set_up = true;
        }
        let reading = loop {
            let reading = driver.read(bus)?;
            check_ranges(&reading).map_err(DriverError::Implausible)?;
            if !filtered {
                break reading;
            }
            match self.glitch_filter.check(&reading) {
                Vote::Accepted { refuted } => {
                    bus.errors.count(ErrorKind::Implausible, refuted);
                    break reading;
                }
                Vote::ReadAgain => {}
                Vote::Unsteady(field) => {
                    return Err(DriverError::Implausible(format!(
                        "the {field} differs at every read"
                    )));
                }
            }
        };
        if let Some(words) =
            driver.saved_state().filter(|words| Some(*words) != self.saved_state.as_deref())
        {
            (self.saved_state, self.state_has_changed) = (Some(words.to_vec()), true);
        }
        Ok(reading)
    }

    fn note(&mut self, error: &DriverError) -> Fault {
        let kind = match error {
            DriverError::Bus(error) => counting_bus::kind_of(error),
            DriverError::Chip(_) => ErrorKind::Chip,
            DriverError::Implausible(_) => {
                self.glitch_filter.raise_quorum();
                ErrorKind::Implausible
            }
            DriverError::LostSetUp => {
                self.is_set_up = false;
                ErrorKind::Reset
            }
        };
        Fault { kind, cause: error.to_string() }
    }
}

impl Drop for DeviceReader {
    fn drop(&mut self) {
        if let Some(charger) = &mut self.charger {
            charger.release(self.transport.bus());
        }
    }
}

impl Transport {
    /// An emulated pack's time never goes back, so it stays where it is.
    fn bus(&mut self) -> &mut dyn Bus {
        self.bus_at(0.0)
    }

    fn bus_at(&mut self, time_s: f64) -> &mut dyn Bus {
        match self {
            Self::I2c(bus) => bus.as_mut(),
            Self::Emulated(emulator, charging_allowed) => {
                emulator.allow_charging(charging_allowed.load(Ordering::Relaxed));
                emulator.advance_to(time_s);
                emulator.as_mut()
            }
            Self::Host(bus) => bus,
        }
    }
}

/// For a driver that needs none.
struct NoBus;

impl Bus for NoBus {
    fn read(&mut self, _address: u8, _register: u8) -> Result<[u8; 2], BusError> {
        Err(BusError::Unavailable("this driver was registered without an I2C bus".into()))
    }

    fn write(&mut self, address: u8, register: u8, _bytes: [u8; 2]) -> Result<(), BusError> {
        self.read(address, register).map(drop)
    }

    fn read_bytes(&mut self, address: u8, register: u8, _: &mut [u8]) -> Result<(), BusError> {
        self.read(address, register).map(drop)
    }

    fn write_bytes(&mut self, address: u8, register: u8, _: &[u8]) -> Result<(), BusError> {
        self.read(address, register).map(drop)
    }
}
