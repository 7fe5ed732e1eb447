//! Recognises a MAX1704x, which has no ID, and tells its families apart.

use super::registers::*;
use crate::bus::{Bus, BusError, Registers};
use crate::drivers::Finding;
use crate::drivers::identify::{DEV_NAME, M5_WORD_AT_VCELL, m5_chip};

pub fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let mut chip = Registers::big_endian(bus, address);
    let dev_name = chip.read(DEV_NAME)?.swap_bytes();
    let (version, vcell) = (chip.read(VERSION)?, chip.read(VCELL)?);
    let is_m5 = m5_chip(dev_name, version).is_some() || vcell == M5_WORD_AT_VCELL;
    if is_m5 || version > 0x00FF && version != ABSENT {
        return Ok(None);
    }
    if version == ABSENT || !CREDIBLE_CELL_V.contains(&Family::Max17048.cell_volts(vcell)) {
        return Ok(Some(Finding::note(
            "something answers with no credible voltage; if it is a gauge, is its battery fitted?",
        )));
    }
    let (driver, twin, evidence) = if is_later_version(version) {
        match chip.read(VALRT)? & chip.read(CRATE)? {
            ABSENT => ("max17058", "max17059", "no charge rate register"),
            _ => ("max17048", "max17049", "a charge rate register, which a MAX17058/59 lacks"),
        }
    } else if chip.read(CONFIG)? & 0x00FF == 0 && version != 0x0003 {
        ("max17040", "max17041", "no alert level, which a MAX17043/44 would have")
    } else {
        ("max17043", "max17044", "what looks like an alert level, which a MAX17040/41 lacks")
    };
    Ok(Some(Finding::chip(driver).advice(format!(
        "It has version 0x{version:04X} and {evidence}.\n\
         No register tells it from its two-cell twin: for two cells in series, write {twin}."
    ))))
}
