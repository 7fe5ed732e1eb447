//! The drivers: one for each chip family, with its own typed settings.

pub(crate) mod boards;
pub(crate) mod controller;
mod cw2015;
mod cw2217;
mod error;
mod identify;
mod ina238;
pub(crate) mod ina2xx;
mod ip5209;
pub(crate) mod m5;
pub(crate) mod max1704x;
pub(crate) mod max1720x;
pub(crate) mod max1726x;
mod pijuice;
mod pisugar3;
pub(crate) mod power_supply;
pub(crate) mod probe;
mod recheck;
pub(crate) mod register_map;
mod registry;
mod sbs;
pub(crate) mod shunt;
mod spec;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod upsplus;
pub(crate) mod verified_read;
mod verified_write;
pub(crate) mod waveshare_e;

use std::path::{Path, PathBuf};

pub use error::DriverError;
pub use probe::Finding;
pub use register_map::{NamedRegister, RegisterTable, Scales};
pub(crate) use registry::Plugin;
pub use registry::{Attachment, Registry};
pub(crate) use spec::AnyDriver;
pub use spec::DriverSpec;

use crate::bus::Bus;
use crate::model::battery::Battery;
use crate::model::reading::Reading;

/// Talks to one chip. The agent supplies the schedule, retries, estimates and every output.
pub trait Driver: Send {
    /// Brings the chip to the state that the settings ask for.
    ///
    /// Runs before the first reading, after the device was down, and after
    /// [`DriverError::LostSetUp`]. It may be cut short at any step and run again, and it should
    /// write only what differs.
    fn set_up(&mut self, _bus: &mut dyn Bus) -> Result<(), DriverError> {
        Ok(())
    }

    /// Takes one sample. An impossible value in a register is an error, never a reading.
    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError>;

    /// Whether mains is present. It is asked when [`read`](Self::read) has failed, and is for a
    /// board that senses mains apart from its gauge. `Some(true)` ends the countdown to a shutdown.
    fn external_power(&mut self) -> Option<bool> {
        None
    }

    /// The state that the chip forgets when it loses power. It is asked for after every sample and
    /// written to disk whenever it differs, so it should seldom change.
    fn saved_state(&self) -> Option<&[u16]> {
        None
    }

    /// Hands back an earlier run's [`saved_state`](Self::saved_state), before the first set-up.
    fn restore_state(&mut self, _words: &[u16]) {}

    /// Whether the board has [`allow_charging`](Self::allow_charging), for `charge_limit`.
    fn can_stop_charging(&self) -> bool {
        false
    }

    /// Starts or stops the charger, and checks that it has. Called after every sample while there
    /// is a charge limit, so it should write only what differs. Set-up may not have run.
    fn allow_charging(&mut self, _bus: &mut dyn Bus, _allowed: bool) -> Result<(), DriverError> {
        Err(DriverError::Chip("this board cannot stop its charger".into()))
    }

    /// Whether the board has [`cut_power`](Self::cut_power), for `shutdown.cut_power`.
    fn can_cut_power(&self) -> bool {
        false
    }

    /// Tells the board to switch off within seconds, and to start again with mains. Called at the
    /// very end of a power-off, without set-up, and again if it fails.
    fn cut_power(&mut self, _bus: &mut dyn Bus) -> Result<(), DriverError> {
        Err(DriverError::Chip("this board cannot cut its power".into()))
    }
}

/// The device that a driver is being made for.
#[derive(Clone, Debug)]
pub struct Device {
    pub(crate) chip: &'static str,
    pub(crate) address: u8,
    pub(crate) battery: Battery,
    /// The configuration file's folder.
    pub(crate) folder: PathBuf,
}

impl Device {
    /// The name that the driver was registered under.
    pub fn chip(&self) -> &'static str {
        self.chip
    }

    /// The chip's 7-bit I2C address. It means nothing to an [`Attachment::Host`] driver.
    pub fn address(&self) -> u8 {
        self.address
    }

    /// The device's `battery.cells_in_series`, if it is given.
    pub fn cells_in_series(&self) -> Option<u8> {
        self.battery.cells_in_series
    }

    /// The device's `battery.capacity_mah`, if it is given.
    pub fn capacity_mah(&self) -> Option<f64> {
        self.battery.capacity_mah
    }

    /// A path from the settings. A relative one starts at the configuration file's folder.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        self.folder.join(path)
    }
}
