//! Recognises an INA226 by its IDs, and an INA219 by how its registers fit together.

use super::registers::*;
use crate::bus::{Bus, BusError, Registers};
use crate::drivers::Finding;

const INA260_DIE: u16 = 0x2270;
/// What breakout boards commonly carry.
const USUAL_SHUNT_OHMS: f64 = 0.1;

pub fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let mut chip = Registers::big_endian(bus, address);
    let config = chip.read(CONFIG)?;
    if config & CONFIG_RESET != 0 {
        return Ok(None);
    }
    if config & CONFIG_INA226_MARK != 0 {
        return Ok(match (chip.read(MANUFACTURER_ID)?, chip.read(DIE_ID)? & 0xFFF0) {
            (TEXAS_INSTRUMENTS, INA226_DIE) => {
                Some(Finding::chip("ina226").with_shunt(USUAL_SHUNT_OHMS))
            }
            (TEXAS_INSTRUMENTS, INA260_DIE) => {
                Some(Finding::note("an INA260, which has no driver"))
            }
            _ => None,
        });
    }
    let (bus_word, calibration) = (chip.read(BUS)?, chip.read(CALIBRATION)?);
    let is_running = config & CONFIG_CONTINUOUS == CONFIG_CONTINUOUS;
    let fits = is_running
        && bus_word & INA219_BUS_UNUSED == 0
        && Model::Ina219.bus_volts(bus_word) <= Model::Ina219.highest_bus_volts(config)
        && calibration & 1 == 0
        && (calibration != 0 || chip.read(CURRENT)? | chip.read(POWER)? == 0);
    let advice = "Its registers fit an INA219, which has no ID, so check the chip's marking.";
    Ok(fits.then(|| Finding::chip("ina219").advice(advice).with_shunt(USUAL_SHUNT_OHMS)))
}
