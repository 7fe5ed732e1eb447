//! One device's way from the bus to a reading that can be believed.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::counting_bus::{self, CountingBus};
use super::glitch_filter::{GlitchFilter, Vote, check_ranges};
use super::health::{ErrorCounts, Fault};
use crate::bus::{Bus, BusError};
use crate::drivers::{Driver, DriverError};
use crate::emulate::Emulator;
use crate::model::reading::Reading;
use crate::model::snapshot::ErrorKind;
use crate::yaml::SettingError;

/// Makes the device's driver: at the start, and afresh after a panic.
pub type DriverFactory = Box<dyn Fn() -> Result<Box<dyn Driver>, SettingError> + Send>;

/// What the driver talks to.
pub enum Transport {
    I2c(Box<dyn Bus + Send>),
    Emulated {
        emulator: Box<Emulator>,
        /// Whether the emulated board has a mains-detect line.
        detects_mains: bool,
        charging_allowed: Arc<AtomicBool>,
    },
    /// The driver needs no bus.
    Host,
}

pub struct DeviceReader {
    make_driver: DriverFactory,
    driver: Option<Box<dyn Driver>>,
    transport: Transport,
    is_set_up: bool,
    /// The driver's saved state, kept here so that it outlives the driver.
    saved_state: Option<Vec<u16>>,
    glitch_filter: GlitchFilter,
}

impl DeviceReader {
    pub fn new(make_driver: DriverFactory, transport: Transport) -> Self {
        Self {
            make_driver,
            driver: None,
            transport,
            is_set_up: false,
            saved_state: None,
            glitch_filter: GlitchFilter::default(),
        }
    }

    pub(super) fn saved_state(&self) -> Option<&[u16]> {
        self.saved_state.as_deref()
    }

    /// Takes effect before the first try only.
    pub(super) fn restore_state(&mut self, words: Vec<u16>) {
        self.saved_state = Some(words);
    }

    pub(super) fn emulated_mains(&self) -> Option<bool> {
        match &self.transport {
            Transport::Emulated { emulator, detects_mains: true, .. } => emulator.external_power(),
            _ => None,
        }
    }

    /// What the driver knows of mains although it has no reading.
    pub(super) fn mains_despite_fault(&mut self) -> Option<bool> {
        let driver = self.driver.as_mut()?;
        catch_unwind(AssertUnwindSafe(|| driver.external_power())).ok()?
    }

    /// One try at a reading. Every error on the way is counted in `errors`.
    pub(super) fn attempt(
        &mut self,
        time_s: f64,
        errors: &mut ErrorCounts,
    ) -> Result<Reading, Fault> {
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
    pub(super) fn end_sample(&mut self, succeeded: bool) {
        self.is_set_up &= succeeded;
        self.glitch_filter.end_sample();
    }

    fn read(&mut self, time_s: f64, errors: &mut ErrorCounts) -> Result<Reading, DriverError> {
        let driver = match &mut self.driver {
            Some(driver) => driver,
            None => {
                let mut driver =
                    (self.make_driver)().map_err(|error| DriverError::Chip(error.to_string()))?;
                if let Some(words) = &self.saved_state {
                    driver.restore_state(words);
                }
                self.driver.insert(driver)
            }
        };
        // The kernel's own drivers hand over whole values, so a jump there is no corruption.
        let filtered = !matches!(self.transport, Transport::Host);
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
            self.saved_state = Some(words.to_vec());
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

impl Transport {
    fn bus_at(&mut self, time_s: f64) -> &mut dyn Bus {
        match self {
            Self::I2c(bus) => bus.as_mut(),
            Self::Emulated { emulator, charging_allowed, .. } => {
                emulator.allow_charging(charging_allowed.load(Ordering::Relaxed));
                emulator.advance_to(time_s);
                emulator.as_mut()
            }
            // Leaks nothing: the type has no size.
            Self::Host => Box::leak(Box::new(NoBus)),
        }
    }
}

struct NoBus;

impl Bus for NoBus {
    fn read(&mut self, _address: u8, _register: u8) -> Result<[u8; 2], BusError> {
        Err(BusError::Unavailable("this driver was registered without an I2C bus".into()))
    }

    fn write(&mut self, address: u8, register: u8, _bytes: [u8; 2]) -> Result<(), BusError> {
        self.read(address, register).map(drop)
    }
}
