//! Register-level chips behind the bus trait, fed by a cell model or a recording.
//!
//! Nothing here shares a constant with the drivers, so a mistake in either one fails a test.

#[cfg(test)]
pub mod bench;
pub mod cell;
pub mod chip;
pub mod cw2015;
pub mod cw2217;
mod faults;
pub mod ina238;
pub mod ina2xx;
pub mod ip5209;
pub mod m5;
pub mod max1704x;
pub mod pijuice;
pub mod pisugar3;
mod recording;
pub mod sbs;
#[cfg(test)]
mod tests;
pub mod upsplus;
pub mod waveshare_e;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::cell::Pack;
use self::chip::{Chip, Refusal, Terminals, Wiring};
use self::faults::Faults;
use self::recording::Recording;
use crate::bus::{Bus, BusError, check_length};
use crate::model::battery::Battery;
use crate::yaml::{Period, SettingError, within};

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
        let model_settings = [
            ("start_percent", self.start_percent != usual.start_percent),
            ("load_watts", self.load_watts.is_some()),
            ("mains_for", self.mains_for.is_some()),
            ("outage_for", self.outage_for != usual.outage_for),
        ];
        if let (Some(_), Some((key, _))) =
            (&self.recording, model_settings.iter().find(|key| key.1))
        {
            return Err(SettingError::new(
                key,
                "a recording decides this itself; remove one of them",
            ));
        }
        self.faults.validate().map_err(|error| error.under("faults"))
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
    rng: fastrand::Rng,
    line_allows_charging: bool,
    /// The first forbidden transfer. Every later one fails with it, so no retry can hide it.
    violation: Option<BusError>,
}

impl Emulator {
    /// A recording's relative path starts at `folder`. Error keys are relative to `emulate`.
    pub fn new(
        settings: &Settings,
        mut chip: Box<dyn Chip>,
        wiring: Wiring,
        battery: &Battery,
        folder: &Path,
    ) -> Result<Self, SettingError> {
        settings.validate()?;
        let mut source = match &settings.recording {
            None => PackSource::Model(Box::new(Pack::new(settings, battery, &wiring))),
            Some(path) => PackSource::Recording(
                Recording::load(&folder.join(path), battery, wiring.cells_in_series)
                    .map_err(|error| SettingError::new("recording", format!("{error:#}")))?,
            ),
        };
        let pack = source.at(0.0);
        chip.sense(0.0, &pack);
        Ok(Self {
            chip,
            source,
            pack,
            time_s: 0.0,
            waited_s: 0.0,
            speed: settings.speed,
            faults: settings.faults.clone(),
            rng: fastrand::Rng::with_seed(settings.faults.seed),
            line_allows_charging: true,
            violation: None,
        })
    }

    /// Runs the pack and the chip up to `time_s` of the pack's life.
    pub fn advance_to(&mut self, time_s: f64) {
        if let PackSource::Model(pack) = &mut self.source {
            pack.charging_allowed = self.line_allows_charging && self.chip.allows_charging();
        }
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
        self.line_allows_charging = allowed;
    }

    fn refused(
        &mut self,
        refusal: Refusal,
        address: u8,
        register: u8,
        written: Option<&[u8]>,
    ) -> BusError {
        let Refusal::Forbidden(why) = refusal else {
            return BusError::Nack;
        };
        let report = Refusal::report(why, address, register, written);
        self.violation.insert(BusError::Unavailable(report)).clone()
    }

    /// The faults that strike before a transfer reaches the chip.
    fn start_transfer(&mut self) -> Result<(), BusError> {
        if let Some(violation) = &self.violation {
            return Err(violation.clone());
        }
        if let Some(hung) = self.faults.hung
            && let Some(left_s) = hung.left_s(self.time_s)
        {
            std::thread::sleep(Duration::from_secs_f64(left_s / self.speed));
            self.advance_to(hung.until.as_secs_f64());
            return Err(BusError::Timeout);
        }
        if self.rng.f64() < self.faults.reset {
            self.chip.power_on_reset();
        }
        let silent = self.faults.silent.and_then(|window| window.left_s(self.time_s)).is_some();
        if silent || self.rng.f64() < self.faults.nack {
            Err(BusError::Nack)
        } else if self.rng.f64() < self.faults.timeout {
            Err(BusError::Timeout)
        } else {
            Ok(())
        }
    }
}

impl Bus for Emulator {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let mut word = [0; 2];
        self.read_bytes(address, register, &mut word).map(|()| word)
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.write_bytes(address, register, &bytes)
    }

    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        check_length(bytes)?;
        self.start_transfer()?;
        bytes.fill(0xFF);
        let outcome = self.chip.read(address, register, bytes);
        outcome.map_err(|refusal| self.refused(refusal, address, register, None))?;
        if self.rng.f64() < self.faults.stuck_bytes {
            faults::stick(bytes, &mut self.rng);
        }
        Ok(())
    }

    fn write_bytes(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), BusError> {
        check_length(bytes)?;
        self.start_transfer()?;
        let outcome = self.chip.write(address, register, bytes);
        outcome.map_err(|refusal| self.refused(refusal, address, register, Some(bytes)))
    }

    fn wait(&mut self, duration: Duration) {
        self.waited_s += duration.as_secs_f64();
        self.chip.sense(self.time_s + self.waited_s, &self.pack);
    }
}
