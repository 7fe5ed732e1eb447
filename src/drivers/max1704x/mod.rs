//! MAX17040/41, 43/44, 48/49 and 58/59: gauges that work from voltage alone.

mod alerts;
pub(crate) mod maintenance;
mod probe;
mod rcomp;
pub(crate) mod registers;
mod settings;
#[cfg(test)]
mod tests;
mod write_back;

use self::rcomp::Rcomp;
use self::registers::*;
use self::settings::Settings;
use super::identify::{DEV_NAME, M5_WORD_AT_VCELL, m5_chip};
use super::recheck::Recheck;
use super::verified_read::{CheckedRegister, confirm, read_twice, reread};
use super::{Attachment, Device, Driver, DriverError, DriverSpec, RegisterTable};
use crate::bus::{Bus, Registers};
use crate::emulate;
use crate::model::battery::Chemistry;
use crate::model::reading::Reading;
use crate::yaml::SettingError;

pub(super) fn spec() -> DriverSpec<Settings, Max1704x> {
    let names = PARTS.map(|(name, ..)| name);
    DriverSpec::new(&names, Attachment::I2c { default_address: 0x36 }, Max1704x::new)
        .probe([CLONE_ADDRESS, 0x36], probe::probe)
        .emulator(|driver, wiring| {
            // Each part is made for one number of cells, whatever its owner believes.
            wiring.cells_in_series = driver.cells;
            let one_cell_part = match driver.family {
                Family::Max17040 => 40,
                Family::Max17043 => 43,
                Family::Max17048 => 48,
                Family::Max17058 => 58,
            };
            Box::new(emulate::max1704x::Max1704x::new(one_cell_part + driver.cells - 1, *wiring))
        })
        .registers(|driver, _| {
            Ok(RegisterTable::big_endian(driver.family.named_registers()).cells(driver.cells))
        })
}

pub(crate) struct Max1704x {
    address: u8,
    pub family: Family,
    cells: u8,
    /// Whether the chip's percentage can be used. Its model is for lithium-ion, and shows a full
    /// LiFePO4 cell as nearly empty.
    model_fits: bool,
    settings: Settings,
    rcomp: Rcomp,
    version: u16,
    /// CONFIG as it was last seen.
    config: u16,
    /// VALRT as it was last seen, on a chip that has proved to have it, CRATE and STATUS.
    valrt: Option<u16>,
    /// The alerts that were already latched at the last sample.
    old_alerts: alerts::AlertBits,
    recheck: Recheck,
    vcell: CheckedRegister,
    soc: CheckedRegister,
    rate: CheckedRegister,
    /// STATUS, or CONFIG on a chip without one.
    alert_source: CheckedRegister,
}

impl Max1704x {
    fn new(settings: Settings, device: &Device) -> Result<Self, SettingError> {
        let (family, cells) = Family::of(device.chip)
            .ok_or_else(|| SettingError::new("driver", "this is not a MAX1704x"))?;
        settings.validate(family)?;
        let model_fits = device.battery.chemistry != Chemistry::Lifepo4;
        if !model_fits && settings.alert_below_percent.is_some() {
            let message = "this chip cannot tell the charge of LiFePO4 cells; remove the setting";
            return Err(SettingError::new("alert_below_percent", message));
        }
        let file = settings.rcomp_temperature_file.as_deref().map(|path| device.resolve(path));
        Ok(Self {
            address: device.address,
            family,
            cells,
            model_fits,
            rcomp: Rcomp::new(settings.rcomp.map(|byte| byte.0), file),
            settings,
            version: 0,
            config: 0,
            valrt: None,
            old_alerts: alerts::ALL,
            recheck: Recheck::for_set_up(),
            vcell: CheckedRegister::new(VCELL),
            soc: CheckedRegister::new(SOC),
            rate: CheckedRegister::new(CRATE),
            alert_source: CheckedRegister::new(CONFIG),
        })
    }

    /// The bits of CONFIG that the settings decide, and their values.
    fn wanted_config(&mut self) -> (u16, u16) {
        let rcomp = self.rcomp.wanted().map(|byte| (CONFIG_RCOMP, u16::from(byte) << 8));
        let level = self.settings.alert_below_percent;
        let level = level.map(|percent| (CONFIG_ALERT_LEVEL, 32 - u16::from(percent)));
        rcomp.into_iter().chain(level).fold((0, 0), |all, one| (all.0 | one.0, all.1 | one.1))
    }

    /// The bits of VALRT that the settings decide, and their values.
    fn wanted_valrt(&self) -> (u16, u16) {
        let limits = [self.settings.alert_below_cell_volts, self.settings.alert_above_cell_volts];
        let mask = limits.map(|volts| volts.map_or(0, |_| 0xFF));
        let steps = limits.map(|volts| volts.map_or(0, |v| (v / VALRT_STEP_V).round() as u8));
        (u16::from_be_bytes(mask), u16::from_be_bytes(steps))
    }

    /// Boards are often said to carry a MAX17048 when they have an older chip, whose missing
    /// registers would decode as a slow discharge with every alert raised.
    fn set_up_max17048(&mut self, chip: &mut Registers<'_>) -> Result<(), DriverError> {
        if read_twice(chip, STATUS)? == ABSENT {
            tracing::warn!(
                "the chip at 0x{:02X} is older than a MAX17048, so it gives no charge rate or \
                 alerts; `gaugewatch scan` tells which it is",
                self.address
            );
            self.valrt = None;
        } else {
            let found = read_twice(chip, VALRT)?;
            self.valrt = Some(write_back::update(chip, VALRT, found, self.wanted_valrt())?);
            self.alert_source = CheckedRegister::new(STATUS);
        }
        Ok(())
    }

    /// Detects a reset, which undoes what set-up wrote, and updates RCOMP for the temperature.
    fn check_set_up(&mut self, chip: &mut Registers<'_>) -> Result<(), DriverError> {
        let (mask, bits) = self.wanted_config();
        let config = reread(chip, CONFIG, self.config)?;
        if (config ^ self.config) & mask != 0 {
            return Err(DriverError::LostSetUp);
        }
        if let Some(known) = self.valrt {
            let valrt = reread(chip, VALRT, known)?;
            if (valrt ^ known) & self.wanted_valrt().0 != 0 {
                return Err(DriverError::LostSetUp);
            }
            self.valrt = Some(valrt);
        }
        self.refuse_if_asleep(chip, config)?;
        self.config = write_back::update(chip, CONFIG, config, (mask, bits))?;
        self.recheck.done();
        Ok(())
    }

    /// A sleeping chip goes on answering with its last values.
    fn refuse_if_asleep(&self, chip: &mut Registers<'_>, config: u16) -> Result<(), DriverError> {
        let asleep = config & CONFIG_SLEEP != 0
            && match self.family {
                Family::Max17040 => false,
                Family::Max17043 => true,
                Family::Max17048 | Family::Max17058 => chip.read(MODE)? & MODE_ENABLE_SLEEP != 0,
            };
        if asleep && config & 0x00FF == 0x00FF {
            return Err(implausible("CONFIG", config, "a word whose low byte was lost"));
        }
        if asleep {
            let message = "another program has put the chip to sleep, so its values are old; \
                           `gaugewatch gauge reset` wakes it";
            return Err(DriverError::Chip(message.into()));
        }
        Ok(())
    }

    fn read_cell_volts(&mut self, chip: &mut Registers<'_>) -> Result<f64, DriverError> {
        let word = self.vcell.read(chip)?;
        let volts = self.family.cell_volts(word);
        if !CREDIBLE_CELL_V.contains(&volts) {
            let is_low = volts < *CREDIBLE_CELL_V.start();
            let cause = if is_low {
                "is the battery missing, or cut off?"
            } else {
                self.likely_cause(word)
            };
            return Err(implausible("VCELL", word, &format!("{volts:.2} V a cell; {cause}")));
        }
        // Low bits on a 12-bit chip: a lost byte, a flipped bit, or a clone with a finer converter.
        if self.family.has_12_bit_vcell() && !is_later_version(self.version) && word & 0xF != 0 {
            if word & 0xFF == 0xFF {
                return Err(implausible("VCELL", word, "a word whose low byte was lost"));
            }
            confirm(chip, VCELL, word)?;
        }
        Ok(volts)
    }

    fn read_soc_percent(&mut self, chip: &mut Registers<'_>) -> Result<f64, DriverError> {
        // A chip that has just been reset has a voltage before it has a percentage.
        let was_near_empty = self.soc.last().is_some_and(|last| soc_percent(last) < 1.0);
        let mut word = self.soc.read(chip)?;
        if word == 0 && !was_near_empty {
            chip.wait(maintenance::FIRST_ESTIMATE);
            word = self.soc.read(chip).inspect_err(|_| self.soc = CheckedRegister::new(SOC))?;
        }
        match soc_percent(word) {
            percent if percent <= HIGHEST_CREDIBLE_PERCENT => Ok(percent),
            percent => Err(implausible(
                "SOC",
                word,
                &format!("{percent:.2} %; {}", self.likely_cause(word)),
            )),
        }
    }

    /// The likely cause of a word that is too high.
    fn likely_cause(&self, word: u16) -> &'static str {
        match self.address {
            _ if word >= 0xFF00 => "check the chip's power and contacts",
            CLONE_ADDRESS => CLONE_WARNING,
            _ => "if this lasts, the chip may be faulty or a clone",
        }
    }

    /// In the last fifth of its charge, a clone that reads 100 points high looks like a full cell.
    fn check_clone(&mut self, soc_percent: f64, cell_v: f64) {
        let is_ruled_out = soc_percent > 100.0 && cell_v < MIN_FULL_CELL_V;
        if self.address == CLONE_ADDRESS && is_ruled_out && std::mem::take(&mut self.model_fits) {
            tracing::warn!(
                "the gauge says {soc_percent:.0} % at {cell_v:.2} V a cell, so the charge is \
                 estimated instead; {CLONE_WARNING}"
            );
        }
    }

    fn read_alerts(
        &mut self,
        chip: &mut Registers<'_>,
        soc_percent: f64,
        cell_v: f64,
    ) -> Result<Vec<(&'static str, bool)>, DriverError> {
        let (has, latched) = match (self.family, self.valrt) {
            (Family::Max17040, _) | (Family::Max17048, None) => return Ok(Vec::new()),
            (Family::Max17048, Some(_)) => match self.alert_source.read(chip)? {
                ABSENT => return Err(implausible("STATUS", ABSENT, "all ones")),
                status => (alerts::ALL, status & alerts::ALL),
            },
            (Family::Max17043 | Family::Max17058, _) => {
                (STATUS_SOC_LOW, alerts::latched_in_config(self.alert_source.read(chip)?))
            }
        };
        let causes = alerts::causes(self.config, self.valrt, soc_percent, cell_v);
        let raised = latched & (causes | !self.old_alerts);
        let ended = latched & !raised;
        self.old_alerts = latched;
        if ended != 0 && self.settings.has_alerts() {
            self.clear_alerts(chip, ended, raised == 0)?;
        }
        Ok(alerts::flags(if self.model_fits { has } else { has & !STATUS_SOC_LOW }, raised))
    }

    /// Clears the alerts that have `ended`, and releases the alert pin if none is left.
    fn clear_alerts(
        &mut self,
        chip: &mut Registers<'_>,
        ended: alerts::AlertBits,
        none_left: bool,
    ) -> Result<(), DriverError> {
        // Release the pin first. If this is interrupted, STATUS still has the alert, so the next
        // sample tries again.
        if none_left {
            let config = read_twice(chip, CONFIG)?;
            if !write_back::clear(chip, CONFIG, config, CONFIG_ALERT)? {
                return Ok(());
            }
        }
        if self.valrt.is_some() {
            let status = read_twice(chip, STATUS)?;
            if !write_back::clear(chip, STATUS, status, ended)? {
                return Ok(());
            }
        }
        self.old_alerts &= !ended;
        Ok(())
    }
}

impl Driver for Max1704x {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        self.version = identify(chip)?;
        let config = read_twice(chip, CONFIG)?;
        if config == ABSENT {
            return Err(implausible("CONFIG", config, "all ones"));
        }
        self.refuse_if_asleep(chip, config)?;
        self.config = write_back::update(chip, CONFIG, config, self.wanted_config())?;
        if self.family == Family::Max17048 {
            self.set_up_max17048(chip)?;
        }
        self.recheck.done();
        Ok(())
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        if self.recheck.is_due() {
            self.check_set_up(chip)?;
        }
        let cell_v = self.read_cell_volts(chip)?;
        let soc_percent = self.read_soc_percent(chip)?;
        self.check_clone(soc_percent, cell_v);
        let rate =
            self.valrt.filter(|_| self.model_fits).map(|_| self.rate.read(chip)).transpose()?;
        Ok(Reading {
            voltage_v: Some(cell_v * f64::from(self.cells)),
            soc_percent: self.model_fits.then_some(soc_percent),
            cells_in_series: Some(self.cells),
            charge_rate_percent_per_hour: rate.map(charge_rate_percent_per_hour),
            flags: self.read_alerts(chip, soc_percent, cell_v)?,
            rcomp: Some(rcomp(self.config)),
            ..Reading::default()
        })
    }
}

/// Returns VERSION, after ruling out a ModelGauge m5 chip, which has the same address. The
/// datasheets list no versions, so an unknown one is accepted.
fn identify(chip: &mut Registers<'_>) -> Result<u16, DriverError> {
    let dev_name = read_twice(chip, DEV_NAME)?.swap_bytes();
    let version = read_twice(chip, VERSION)?;
    if m5_chip(dev_name, version).is_some()
        || dev_name != ABSENT && chip.read(VCELL)? == M5_WORD_AT_VCELL
    {
        return Err(DriverError::wrong_chip("a MAX1704x", "it answers as a ModelGauge m5 chip"));
    }
    if version == ABSENT {
        return Err(implausible("VERSION", version, "what a gauge without power gives"));
    }
    Ok(version)
}

fn implausible(name: &str, word: u16, meaning: &str) -> DriverError {
    DriverError::Implausible(format!("{name} is 0x{word:04X}, which is {meaning}"))
}
