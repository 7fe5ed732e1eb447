//! Recognises a MAX1720x. Real ones have given a garbled DevName, so an answer at the second
//! address decides.

use super::registers::{N_CELLS, N_R_SENSE, PACK_CFG};
use crate::bus::{Bus, BusError, Registers};
use crate::drivers::Finding;
use crate::drivers::identify::{DEV_NAME, M5_WORD_AT_VCELL, m5_chip};
use crate::drivers::m5::link::UPPER_ADDRESS;
use crate::drivers::max1704x::registers::{ABSENT, VCELL, VERSION};

pub fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let mut chip = Registers::big_endian(bus, address);
    let (dev_name, version) = (chip.read(DEV_NAME)?.swap_bytes(), chip.read(VERSION)?);
    let is_not_max1704x =
        chip.read(VCELL)? == M5_WORD_AT_VCELL || version > 0x00FF && version != ABSENT;
    let finding = match m5_chip(dev_name, version) {
        Some(driver @ ("max17201" | "max17205")) => Finding::chip(driver)
            .advice("With no more settings, it is read as the pack's maker programmed it."),
        None if is_not_max1704x => {
            let cells = chip.read(PACK_CFG as u8)?.swap_bytes() & N_CELLS;
            Finding::chip(if cells > 1 { "max17205" } else { "max17201" }).advice(
                "Its name register is not recognised, but it answers at 0x0B too, as a MAX1720x \
                 does.\nIts count of cells is all that tells a MAX17201 from a MAX17205 here.",
            )
        }
        _ => return Ok(None),
    };
    bus.read(UPPER_ADDRESS, N_R_SENSE as u8)?;
    Ok(Some(finding.also_at(UPPER_ADDRESS)))
}
