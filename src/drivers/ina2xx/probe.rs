//! Recognises these chips by their IDs. An INA219 or a clone of the INA226 has none, and is
//! recognised by plausible values in its other registers.

use super::registers::*;
use crate::bus::{Bus, BusError, Registers};
use crate::drivers::Finding;

/// What breakout boards commonly carry.
const USUAL_SHUNT_OHMS: f64 = 0.1;
/// Where breakout boards answer until their jumpers are changed.
const BREAKOUT_ADDRESS: u8 = 0x40;
const LAST_INA3221_ADDRESS: u8 = 0x43;

pub fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let chip = &mut Registers::big_endian(bus, address);
    let config = chip.read(CONFIG)?;
    if config & CONFIG_RESET != 0 {
        return Ok(None);
    }
    let with_shunt = |driver| Finding::chip(driver).with_shunt(USUAL_SHUNT_OHMS);
    let ina3221 = with_shunt("ina3221").setting("channel: 1  # or 2 or 3: the one with the pack");
    if config & CONFIG_INA226_FIXED_BIT != 0 {
        let (maker, die) = (chip.read(MANUFACTURER_ID)?, chip.read(DIE_ID)?);
        return Ok(match Part::with_ids(maker, die) {
            Some(Part::Ina226) => Some(with_shunt("ina226")),
            Some(Part::Ina260) => Some(Finding::chip("ina260").setting(
                "positive_current: charging  # or discharging, if the sign comes out wrong",
            )),
            Some(Part::Ina3221) => Some(ina3221),
            _ => is_ina226_compatible(chip, config, maker, die)?.then(|| {
                with_shunt("ina226").advice(format!(
                    "Its IDs, 0x{maker:04X} and 0x{die:04X}, are not TI's, but its other \
                     registers fit an INA226."
                ))
            }),
        });
    }
    // An INA3221 whose first channel is off. An INA219 has no IDs, and may refuse these reads.
    if address <= LAST_INA3221_ADDRESS
        && config != 0
        && chip.read(MANUFACTURER_ID) == Ok(TEXAS_INSTRUMENTS)
    {
        let part = Part::with_ids(TEXAS_INSTRUMENTS, chip.read(DIE_ID)?);
        return Ok((part == Some(Part::Ina3221)).then_some(ina3221));
    }
    let (bus_word, calibration) = (chip.read(BUS)?, chip.read(CALIBRATION)?);
    let is_running = config & CONFIG_CONTINUOUS == CONFIG_CONTINUOUS;
    let fits = is_running
        && bus_word & INA219_BUS_UNUSED == 0
        && Part::Ina219.bus_volts(bus_word) <= Part::Ina219.highest_bus_volts(config)
        && calibration & 1 == 0
        && (calibration != 0 || chip.read(CURRENT)? | chip.read(POWER)? == 0);
    let advice = "Its registers fit an INA219, which has no ID, so check the chip's marking.";
    let mut ina219 = with_shunt("ina219").advice(advice);
    ina219.may_be_a_breakout = address == BREAKOUT_ADDRESS;
    Ok(fits.then_some(ina219))
}

/// Whether a chip without the INA226's IDs can be read as one: another maker's version, a copy, or
/// a relative that has no IDs.
pub fn is_ina226_compatible(
    chip: &mut Registers<'_>,
    config: u16,
    maker: u16,
    die: u16,
) -> Result<bool, BusError> {
    if config & CONFIG_TOP != CONFIG_INA226_FIXED_BIT {
        return Ok(false);
    }
    Ok(match (maker, die) {
        (SILERGY, _) => true,
        // Another of TI's parts, whose scales we do not know.
        (TEXAS_INSTRUMENTS, 0x0001..=0xFFFE) => false,
        // It must be running already, so that an unknown chip gets no write unasked.
        _ => {
            config & CONFIG_CONTINUOUS == CONFIG_CONTINUOUS
                && (chip.read(BUS)? | chip.read(CALIBRATION)?) & 0x8000 == 0
                // A chip without registers gives one answer to every read.
                && maker != config
                && chip.read(LATER_MANUFACTURER_ID)? != TEXAS_INSTRUMENTS
        }
    })
}
