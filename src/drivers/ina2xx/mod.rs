//! INA219, INA226, INA260 and INA3221: a pack's voltage, and its current through a shunt.
//!
//! The current comes from the shunt voltage. Unlike the current register, that is right straight
//! after a loss of power, and whatever another program writes to the calibration. So the
//! calibration is never written.

mod probe;
pub(crate) mod registers;
pub(super) mod settings;
#[cfg(test)]
mod tests;

use strum::VariantNames;

use self::registers::*;
use self::settings::Settings;
use super::recheck::Recheck;
use super::verified_read::{CheckedRegister, confirm, read_twice, reread};
use super::verified_write::ensure;
use super::{Attachment, Device, Driver, DriverError, DriverSpec, RegisterTable};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::Reading;
use crate::util::warn_once::WarnOnce;
use crate::yaml::SettingError;

pub(super) fn spec() -> DriverSpec<Settings, Ina2xx> {
    DriverSpec::new(Part::VARIANTS, Attachment::I2c { default_address: 0x40 }, Ina2xx::new)
        .probe(0x40..=0x4F, probe::probe)
        .emulator(|driver, wiring| {
            driver.settings.positive_current.wire(driver.shunt_ohms, wiring);
            let emulated = match driver.part {
                Part::Ina219 => emulate::ina2xx::Part::Ina219,
                Part::Ina226 => emulate::ina2xx::Part::Ina226,
                Part::Ina260 => emulate::ina2xx::Part::Ina260,
                Part::Ina3221 => emulate::ina2xx::Part::Ina3221(driver.channel),
            };
            Box::new(emulate::ina2xx::Ina2xx::new(emulated, *wiring))
        })
        .registers(|driver, _| {
            let table = RegisterTable::big_endian(driver.part.named_registers());
            Ok(table.shunt_ohms(driver.shunt_ohms))
        })
}

pub(super) struct Ina2xx {
    address: u8,
    part: Part,
    settings: Settings,
    shunt_ohms: f64,
    channel: u8,
    /// The bits of CONFIG that matter, and their values.
    wanted_config: (u16, u16),
    /// CONFIG as it was last read. It differs from the wanted bits if set-up could not write.
    config: u16,
    /// The chip was found stopped, and has not yet had the time for a new result.
    results_are_stale: bool,
    /// The INA226's overflow flag, which is in a register of its own.
    overflow: bool,
    compatible_chip: WarnOnce,
    recheck: Recheck,
    shunt_voltage: CheckedRegister,
    bus_voltage: CheckedRegister,
}

impl Ina2xx {
    fn new(settings: Settings, device: &Device) -> Result<Self, SettingError> {
        let part = device
            .chip
            .parse()
            .map_err(|_| SettingError::new("driver", "this is not an INA2xx"))?;
        let (shunt_ohms, channel) = (settings.shunt_ohms(part)?, settings.channel(part)?);
        let wanted_config = settings.wanted_config(part)?;
        Ok(Self {
            address: device.address,
            part,
            settings,
            shunt_ohms,
            channel,
            wanted_config,
            config: 0,
            results_are_stale: false,
            overflow: false,
            compatible_chip: WarnOnce::default(),
            recheck: Recheck::for_set_up(),
            shunt_voltage: CheckedRegister::new(SHUNT + 2 * (channel - 1)),
            bus_voltage: CheckedRegister::new(BUS + 2 * (channel - 1)),
        })
    }

    /// Comes before any write: all sorts of chips use these addresses, and the parts scale the
    /// same registers differently.
    fn identify(&mut self, chip: &mut Registers<'_>, config: u16) -> Result<(), DriverError> {
        if config & CONFIG_RESET != 0 {
            return Err(implausible("configuration", config, "has its reset bit set"));
        }
        if self.part == Part::Ina219 {
            // An INA228 or INA238 looks like a stopped INA219, which set-up would write to.
            let is_stopped = config & CONFIG_CONTINUOUS != CONFIG_CONTINUOUS;
            let is_later = is_stopped && chip.read(LATER_MANUFACTURER_ID) == Ok(TEXAS_INSTRUMENTS);
            if is_later || config & CONFIG_INA226_FIXED_BIT != 0 {
                let evidence = format!("its configuration is 0x{config:04X}");
                return Err(DriverError::wrong_chip("an INA219", &evidence));
            }
            return Ok(());
        }
        let (maker, die) = (chip.read(MANUFACTURER_ID)?, chip.read(DIE_ID)?);
        if Part::with_ids(maker, die) == Some(self.part) {
            return Ok(());
        }
        confirm(chip, MANUFACTURER_ID, maker)?;
        confirm(chip, DIE_ID, die)?;
        let ids = format!("its IDs are 0x{maker:04X} and 0x{die:04X}");
        if self.part != Part::Ina226 || !probe::is_ina226_compatible(chip, config, maker, die)? {
            let name = self.part.to_string().to_uppercase();
            return Err(DriverError::wrong_chip(&format!("an {name}"), &ids));
        }
        self.compatible_chip.warn(format_args!(
            "the chip at 0x{:02X} is not TI's INA226: {ids}. Its other registers fit, so it is \
             read as one; compare its voltage with a meter",
            self.address
        ));
        Ok(())
    }

    fn is_running(&self, config: u16) -> bool {
        config & CONFIG_CONTINUOUS == CONFIG_CONTINUOUS
            && (self.part != Part::Ina3221 || config & ina3221_enable_bit(self.channel) != 0)
    }

    fn check_set_up(&mut self, chip: &mut Registers<'_>) -> Result<(), DriverError> {
        let config = reread(chip, CONFIG, self.config)?;
        if (config ^ self.config) & self.wanted_config.0 != 0 {
            return Err(DriverError::LostSetUp);
        }
        self.config = config;
        self.recheck.done();
        Ok(())
    }

    fn read_ina226_overflow(&mut self, chip: &mut Registers<'_>) -> Result<(), DriverError> {
        if self.part == Part::Ina226 {
            let mut raised = || chip.read(MASK_ENABLE).map(|word| word & INA226_MASK_OVERFLOW != 0);
            self.overflow = raised()? && raised()?;
        }
        Ok(())
    }

    fn bus_volts(&self, word: u16) -> Result<f64, DriverError> {
        let volts = self.part.bus_volts(word);
        if volts == 0.0 {
            Err(implausible("bus voltage", word, "is 0 V; is the chip wired to the pack?"))
        } else if volts > self.part.highest_bus_volts(self.config) {
            Err(implausible("bus voltage", word, &format!("is {volts:.1} V, beyond its range")))
        } else if self.part == Part::Ina219 && word & INA219_BUS_UNUSED != 0 {
            Err(implausible("bus voltage", word, "has its unused bit set"))
        } else {
            Ok(volts)
        }
    }

    /// `None` at the end of the range, where the true current may be any amount greater.
    fn current_a(&self, word: u16) -> Option<f64> {
        let in_range = word.cast_signed().unsigned_abs() < self.part.shunt_full_scale(self.config);
        let raw_a = self.part.shunt_volts(word) / self.shunt_ohms;
        in_range.then(|| self.settings.positive_current.orient(raw_a))
    }
}

impl Driver for Ina2xx {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        let found = read_twice(chip, CONFIG)?;
        self.identify(chip, found)?;
        self.results_are_stale |= !self.is_running(found);
        self.config = ensure(chip, CONFIG, found, self.wanted_config)?;
        if !self.is_running(self.config) {
            return Err(BusError::ReadOnly.into());
        }
        if std::mem::take(&mut self.results_are_stale) {
            chip.wait(self.part.settling_time(self.config));
        }
        self.recheck.done();
        self.read_ina226_overflow(chip)
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        let due = self.recheck.is_due();
        if due {
            self.check_set_up(chip)?;
        }
        // An overflow spoils only the current and power registers, which we do not use, so the
        // INA226's flag is not worth a transfer in every sample.
        if due || self.overflow {
            self.read_ina226_overflow(chip)?;
        }
        let bus_word = self.bus_voltage.read(chip)?;
        let voltage_v = self.bus_volts(bus_word)?;
        let shunt_word = self.shunt_voltage.read(chip)?;
        let current_a = self.current_a(shunt_word);
        let mut flags = vec![("current_clipped", current_a.is_none())];
        match self.part {
            Part::Ina219 => flags.push(("overflow", bus_word & INA219_BUS_OVERFLOW != 0)),
            Part::Ina226 => flags.push(("overflow", self.overflow)),
            Part::Ina3221 if (bus_word | shunt_word) & INA3221_UNUSED != 0 => {
                let word = if bus_word & INA3221_UNUSED != 0 { bus_word } else { shunt_word };
                return Err(implausible("result", word, "has unused bits set"));
            }
            Part::Ina260 | Part::Ina3221 => {}
        }
        Ok(Reading { voltage_v: Some(voltage_v), current_a, flags, ..Reading::default() })
    }
}

pub(super) fn implausible(name: &str, word: u16, fault: &str) -> DriverError {
    DriverError::Implausible(format!("the {name} register, 0x{word:04X}, {fault}"))
}
