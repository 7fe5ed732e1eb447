//! INA228, INA237 and INA238: a pack's voltage up to 85 V, and its current through a shunt.
//!
//! An INA228's results have three bytes, of which the first two are an INA238's. So every result is
//! held here as 24 bits. As with the INA226, the calibration is never written. The die's
//! temperature is not the pack's, and the INA228's charge count needs the calibration, so both are
//! left out.

mod registers;
#[cfg(test)]
mod tests;

use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::registers::*;
use super::ina2xx::implausible;
use super::ina2xx::registers::INA226_AVERAGES;
use super::ina2xx::settings::{averages_code, time_code};
use super::shunt::{PositiveCurrent, check_shunt_ohms};
use super::verified_read::{CheckedRegister, read_twice, reread};
use super::verified_write::ensure;
use super::{Attachment, Device, Driver, DriverError, DriverSpec, Finding, RegisterTable};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::Reading;
use crate::yaml::{Period, SettingError};

/// What breakout boards commonly carry.
const USUAL_SHUNT_OHMS: f64 = 0.015;

pub(super) fn spec() -> DriverSpec<Settings, Ina238> {
    let names = ["ina228", "ina237", "ina238"];
    DriverSpec::new(&names, Attachment::I2c { default_address: 0x40 }, Ina238::new)
        .probe(0x40..=0x4F, probe)
        .emulator(|driver, wiring| {
            driver.settings.positive_current.wire(driver.settings.shunt_ohms, wiring);
            Box::new(emulate::ina238::Ina238::new(driver.name, *wiring))
        })
        .registers(|driver, bus| {
            let config = Registers::big_endian(bus, driver.address).read(CONFIG)?;
            let is_low_range = config & CONFIG_LOW_RANGE != 0;
            let table =
                RegisterTable::big_endian(&named_registers(driver.is_ina228(), is_low_range));
            Ok(table.shunt_ohms(driver.settings.shunt_ohms))
        })
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    shunt_ohms: f64,
    #[serde(default)]
    positive_current: PositiveCurrent,
    /// Without this and `conversion_time`, the chip's timing is left alone.
    averages: Option<u16>,
    conversion_time: Option<Period>,
}

impl Settings {
    /// The bits of ADC_CONFIG that have to be set, and their values.
    fn wanted_adc_config(&self) -> Result<(u16, u16), SettingError> {
        if self.averages.is_none() && self.conversion_time.is_none() {
            return Ok((ADC_CONTINUOUS, ADC_CONTINUOUS));
        }
        let averages = averages_code(self.averages, &INA226_AVERAGES)?;
        let time = time_code(self.conversion_time, &TIMES_US, 1052)?;
        Ok((ADC_CONTINUOUS | ADC_TIMING, ADC_CONTINUOUS | time << 9 | time << 6 | averages))
    }
}

pub(super) struct Ina238 {
    name: &'static str,
    address: u8,
    settings: Settings,
    wanted_adc_config: (u16, u16),
    /// CONFIG and ADC_CONFIG as they were last read.
    config: u16,
    adc_config: u16,
    /// The results are from before the chip was started, or before its range changed.
    results_are_stale: bool,
    shunt_voltage: CheckedRegister,
    bus_voltage: CheckedRegister,
}

impl Ina238 {
    fn new(settings: Settings, device: &Device) -> Result<Self, SettingError> {
        check_shunt_ohms(settings.shunt_ohms)?;
        Ok(Self {
            name: device.chip,
            address: device.address,
            wanted_adc_config: settings.wanted_adc_config()?,
            settings,
            config: 0,
            adc_config: 0,
            results_are_stale: false,
            shunt_voltage: CheckedRegister::new(VSHUNT),
            bus_voltage: CheckedRegister::new(VBUS),
        })
    }

    fn is_ina228(&self) -> bool {
        self.name == "ina228"
    }

    /// An INA237 and an INA238 differ only in accuracy, and either may have the other's ID.
    fn identify(&self, chip: &mut Registers<'_>) -> Result<(), DriverError> {
        let (maker, id) = (chip.read(MANUFACTURER_ID)?, chip.read(DEVICE_ID)?);
        if name_of(maker, id).is_some_and(|name| (name == "ina228") == self.is_ina228()) {
            return Ok(());
        }
        let evidence = format!("its IDs are 0x{maker:04X} and 0x{id:04X}");
        Err(DriverError::wrong_chip(&format!("an {}", self.name.to_uppercase()), &evidence))
    }

    /// Another program may change the range at any time, which would scale the current by four.
    fn check_set_up(&mut self, chip: &mut Registers<'_>) -> Result<(), DriverError> {
        let config = reread(chip, CONFIG, self.config)?;
        let adc_config = reread(chip, ADC_CONFIG, self.adc_config)?;
        self.results_are_stale |= (config ^ self.config) & CONFIG_LOW_RANGE != 0;
        if self.results_are_stale || (adc_config ^ self.adc_config) & self.wanted_adc_config.0 != 0
        {
            return Err(DriverError::LostSetUp);
        }
        (self.config, self.adc_config) = (config, adc_config);
        Ok(())
    }
}

impl Driver for Ina238 {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        self.identify(chip)?;
        self.config = read_twice(chip, CONFIG)?;
        if self.config & CONFIG_ALWAYS_ZERO != 0 {
            return Err(implausible("configuration", self.config, "has reserved bits set"));
        }
        let found = read_twice(chip, ADC_CONFIG)?;
        self.results_are_stale |= found & ADC_CONTINUOUS != ADC_CONTINUOUS;
        self.adc_config = ensure(chip, ADC_CONFIG, found, self.wanted_adc_config)?;
        if self.adc_config & ADC_CONTINUOUS != ADC_CONTINUOUS {
            return Err(BusError::ReadOnly.into());
        }
        if std::mem::take(&mut self.results_are_stale) {
            // CONVDLY puts up to 510 ms before the first conversion.
            let delay = Duration::from_millis(2 * u64::from(self.config >> 6 & 0xFF));
            let time = delay + period(self.adc_config);
            chip.wait(time + time / 8);
        }
        Ok(())
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let (chip, is_ina228) = (&mut Registers::big_endian(bus, self.address), self.is_ina228());
        let vbus = read_result(chip, &mut self.bus_voltage, is_ina228)?;
        let vshunt = read_result(chip, &mut self.shunt_voltage, is_ina228)?;
        self.check_set_up(chip)?;
        let voltage_v = steps(&vbus) * BUS_STEP_V;
        if voltage_v <= 0.0 || voltage_v > HIGHEST_BUS_V {
            let fault = format!("is {voltage_v:.1} V; is the chip wired to the pack?");
            return Err(implausible("bus voltage", u16::from_be_bytes([vbus[0], vbus[1]]), &fault));
        }
        // At the end of the range, the true current may be any amount greater.
        let is_clipped = steps(&vshunt).abs() >= f64::from(i16::MAX);
        let shunt_v = shunt_volts(&vshunt, self.config & CONFIG_LOW_RANGE != 0);
        let current_a = self.settings.positive_current.orient(shunt_v / self.settings.shunt_ohms);
        Ok(Reading {
            voltage_v: Some(voltage_v),
            current_a: (!is_clipped).then_some(current_a),
            flags: vec![("current_clipped", is_clipped)],
            ..Reading::default()
        })
    }
}

/// A result as three bytes. Only the first two have to repeat, since the third is mostly noise.
fn read_result(
    chip: &mut Registers<'_>,
    result: &mut CheckedRegister,
    is_ina228: bool,
) -> Result<[u8; 3], DriverError> {
    let mut third = 0;
    let word = result.read_with(|register| {
        if !is_ina228 {
            return chip.read(register);
        }
        let [high, low, rest] = chip.read_block(register)?;
        third = rest;
        Ok(u16::from_be_bytes([high, low]))
    })?;
    if third & 0x0F != 0 {
        return Err(implausible(
            "result",
            word,
            &format!("ends in 0x{third:02X}, with reserved bits set"),
        ));
    }
    let [high, low] = word.to_be_bytes();
    Ok([high, low, third])
}

fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let mut chip = Registers::big_endian(bus, address);
    if chip.read(CONFIG)? & CONFIG_ALWAYS_ZERO != 0 {
        return Ok(None);
    }
    let name = name_of(chip.read(MANUFACTURER_ID)?, chip.read(DEVICE_ID)?);
    Ok(name.map(|name| Finding::chip(name).with_shunt(USUAL_SHUNT_OHMS)))
}
