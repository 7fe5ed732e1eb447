//! Register-level chips behind the bus trait, fed by a cell model or a recording.
//!
//! Nothing here shares a constant with the drivers, so a slip in one shows against the other.

#[cfg(test)]
pub mod bench;
pub mod cell;
pub mod chip;
mod faults;
pub mod ina2xx;
pub mod m5;
pub mod max1704x;
mod recording;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::cell::Pack;
use self::chip::{Chip, Terminals, Wiring};
use self::faults::Faults;
use self::ina2xx::Ina2xx;
use self::m5::{Max1720x, Max1726x};
use self::max1704x::Max1704x;
use self::recording::Recording;
use crate::bus::{Bus, BusError};
use crate::model::battery::Battery;
use crate::yaml::{Period, SettingError, within};

type ChipFactory = fn(Wiring) -> Box<dyn Chip>;

/// Each chip's driver name, its series cells when the settings give none, and its maker.
const CHIPS: &[(&str, u8, ChipFactory)] = &[
    ("ina219", 1, |wiring| Box::new(Ina2xx::ina219(wiring))),
    ("ina226", 1, |wiring| Box::new(Ina2xx::ina226(wiring))),
    ("max17040", 1, |wiring| Box::new(Max1704x::new(40, wiring))),
    ("max17041", 2, |wiring| Box::new(Max1704x::new(41, wiring))),
    ("max17043", 1, |wiring| Box::new(Max1704x::new(43, wiring))),
    ("max17044", 2, |wiring| Box::new(Max1704x::new(44, wiring))),
    ("max17048", 1, |wiring| Box::new(Max1704x::new(48, wiring))),
    ("max17049", 2, |wiring| Box::new(Max1704x::new(49, wiring))),
    ("max17058", 1, |wiring| Box::new(Max1704x::new(58, wiring))),
    ("max17059", 2, |wiring| Box::new(Max1704x::new(59, wiring))),
    ("max17055", 1, |wiring| Box::new(Max1726x::new("max17055", wiring))),
    ("max17201", 1, |wiring| Box::new(Max1720x::new("max17201", wiring))),
    ("max17205", 2, |wiring| Box::new(Max1720x::new("max17205", wiring))),
    ("max17260", 1, |wiring| Box::new(Max1726x::new("max17260", wiring))),
    ("max17261", 2, |wiring| Box::new(Max1726x::new("max17261", wiring))),
    ("max17262", 1, |wiring| Box::new(Max1726x::new("max17262", wiring))),
    ("max17262h", 1, |wiring| Box::new(Max1726x::new("max17262h", wiring))),
    ("max17262r", 1, |wiring| Box::new(Max1726x::new("max17262r", wiring))),
    ("max17263", 1, |wiring| Box::new(Max1726x::new("max17263", wiring))),
];

/// A device's `emulate` settings. `emulate: true` is the default of each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Seconds of the pack's life for each real second.
    pub speed: f64,
    /// A CSV log to play in place of the cell model, whose four settings follow.
    pub recording: Option<PathBuf>,
    pub start_percent: f64,
    /// The mean. When absent, a Pi's, or less for a small pack.
    pub load_watts: Option<f64>,
    /// When absent, a few seconds the first time, and long enough to recharge after that.
    pub mains_for: Option<Period>,
    pub outage_for: Period,
    pub faults: Faults,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            speed: 1.0,
            recording: None,
            start_percent: 90.0,
            load_watts: None,
            mains_for: None,
            outage_for: Period::secs(3600),
            faults: Faults::default(),
        }
    }
}

impl Settings {
    fn validate(&self) -> Result<(), SettingError> {
        within("speed", self.speed, 0.001..=100_000.0)?;
        within("start_percent", self.start_percent, 0.0..=100.0)?;
        within("load_watts", self.load_watts, 0.0..=10_000.0)?;
        if self.outage_for.0.is_zero() && self.mains_for.is_some_and(|period| period.0.is_zero()) {
            return Err(SettingError::new("outage_for", "this and mains_for cannot both be 0"));
        }
        let usual = Self::default();
        let of_the_model = [
            ("start_percent", self.start_percent != usual.start_percent),
            ("load_watts", self.load_watts.is_some()),
            ("mains_for", self.mains_for.is_some()),
            ("outage_for", self.outage_for != usual.outage_for),
        ];
        if let (Some(_), Some((key, _))) = (&self.recording, of_the_model.iter().find(|key| key.1))
        {
            return Err(SettingError::new(
                key,
                "a recording decides this itself; remove one of them",
            ));
        }
        self.faults.validate().map_err(|error| error.under("faults"))
    }
}

/// The device to imitate.
pub struct Target<'a> {
    pub chip: &'a str,
    pub address: u8,
    pub battery: &'a Battery,
    /// The driver's effective settings, which say how the shunt is wired.
    pub driver_settings: &'a serde_json::Value,
    /// Where a recording's relative path starts.
    pub folder: &'a Path,
}

impl Target<'_> {
    fn wiring(&self, usual_cells: u8) -> Wiring {
        // A MAX1704x or 5x is made for one number of cells, whatever its owner believes.
        let is_fixed = self.chip.starts_with("max170");
        let given_cells = self.battery.cells_in_series.filter(|_| !is_fixed);
        Wiring {
            address: self.address,
            cells_in_series: given_cells.unwrap_or(usual_cells),
            capacity_mah: self.battery.capacity_mah.unwrap_or(3000.0),
            shunt_ohms: self.driver_settings["shunt_ohms"].as_f64().unwrap_or(0.01),
            charging_is_positive: self.driver_settings["positive_current"] != "discharging",
        }
    }
}

enum PackSource {
    Model(Box<Pack>),
    Recording(Recording),
}

impl PackSource {
    fn at(&mut self, time_s: f64) -> Terminals {
        match self {
            Self::Model(pack) => pack.at(time_s),
            Self::Recording(recording) => recording.at(time_s),
        }
    }
}

/// A chip, its pack and its board's lines.
pub struct Emulator {
    chip: Box<dyn Chip>,
    source: PackSource,
    pack: Terminals,
    time_s: f64,
    /// How far a driver's waits have put the chip's clock ahead of the pack's.
    waited_s: f64,
    speed: f64,
    faults: Faults,
    dice: fastrand::Rng,
}

impl Emulator {
    /// Error keys are relative to `emulate`.
    pub fn new(settings: &Settings, target: &Target<'_>) -> Result<Self, SettingError> {
        settings.validate()?;
        let Some((_, usual_cells, make)) = CHIPS.iter().find(|chip| chip.0 == target.chip) else {
            return Err(SettingError::new("", format!("`{}` has no emulator", target.chip)));
        };
        let wiring = target.wiring(*usual_cells);
        let mut source = match &settings.recording {
            None => PackSource::Model(Box::new(Pack::new(settings, target.battery, &wiring))),
            Some(path) => PackSource::Recording(
                Recording::load(&target.folder.join(path), target.battery, wiring.cells_in_series)
                    .map_err(|error| SettingError::new("recording", format!("{error:#}")))?,
            ),
        };
        let (mut chip, pack) = (make(wiring), source.at(0.0));
        chip.sense(0.0, &pack);
        Ok(Self {
            chip,
            source,
            pack,
            time_s: 0.0,
            waited_s: 0.0,
            speed: settings.speed,
            faults: settings.faults.clone(),
            dice: fastrand::Rng::with_seed(settings.faults.seed),
        })
    }

    /// Runs the pack and the chip up to `time_s` of the pack's life.
    pub fn advance_to(&mut self, time_s: f64) {
        self.time_s = self.time_s.max(time_s);
        self.pack = self.source.at(self.time_s);
        self.chip.sense(self.time_s + self.waited_s, &self.pack);
    }

    /// What the board's mains-detect line says.
    pub fn external_power(&self) -> Option<bool> {
        self.pack.external_power
    }

    /// The board's charge-enable line. A recording takes no notice of it.
    pub fn allow_charging(&mut self, allowed: bool) {
        if let PackSource::Model(pack) = &mut self.source {
            pack.charging_allowed = allowed;
        }
    }

    /// The faults that strike before a transfer reaches the chip.
    fn start_transfer(&mut self) -> Result<(), BusError> {
        if let Some(hung) = self.faults.hung
            && let Some(left_s) = hung.left_s(self.time_s)
        {
            std::thread::sleep(Duration::from_secs_f64(left_s / self.speed));
            self.advance_to(hung.until.as_secs_f64());
            return Err(BusError::Timeout);
        }
        if self.dice.f64() < self.faults.reset {
            self.chip.power_on_reset();
        }
        let silent = self.faults.silent.and_then(|window| window.left_s(self.time_s)).is_some();
        if silent || self.dice.f64() < self.faults.nack {
            Err(BusError::Nack)
        } else if self.dice.f64() < self.faults.timeout {
            Err(BusError::Timeout)
        } else {
            Ok(())
        }
    }
}

impl Bus for Emulator {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        self.start_transfer()?;
        let bytes = self.chip.read(address, register).ok_or(BusError::Nack)?;
        let stuck = self.dice.f64() < self.faults.stuck_bytes;
        Ok(if stuck { faults::stick(bytes, &mut self.dice) } else { bytes })
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.start_transfer()?;
        self.chip.write(address, register, bytes).then_some(()).ok_or(BusError::Nack)
    }

    fn wait(&mut self, duration: Duration) {
        self.waited_s += duration.as_secs_f64();
        self.chip.sense(self.time_s + self.waited_s, &self.pack);
    }
}
