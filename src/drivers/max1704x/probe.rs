//! Recognises a MAX1704x, which has no ID, and tells its families apart.

use super::registers::*;
use crate::bus::{Bus, BusError, Registers};
use crate::drivers::Finding;
use crate::drivers::identify::{DEV_NAME, M5_WORD_AT_VCELL, m5_chip};

/// A PiSugar 2's power chip, and a register of it that is safe to read.
const PISUGAR_2: (u8, u8) = (0x75, 0xA2);

pub fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    if address == CLONE_ADDRESS && is_a_clock(bus)? {
        return Ok(Some(Finding::note("a real-time clock, such as a PiSugar 2's")));
    }
    let mut chip = Registers::big_endian(bus, address);
    let dev_name = chip.read(DEV_NAME)?.swap_bytes();
    let (version, vcell) = (chip.read(VERSION)?, chip.read(VCELL)?);
    let is_m5 = m5_chip(dev_name, version).is_some() || vcell == M5_WORD_AT_VCELL;
    // A chip that ignores register numbers, such as a camera, gives the same word every time.
    if is_m5 || version != ABSENT && (version > 0x00FF || version == vcell) {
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
    let clone = if address == CLONE_ADDRESS {
        format!("Beware: {CLONE_WARNING}.\n")
    } else {
        String::new()
    };
    let finding = Finding { two_cell_twin: Some(twin), ..Finding::chip(driver) };
    Ok(Some(finding.advice(format!(
        "{clone}It has version 0x{version:04X} and {evidence}.\n\
         No register tells it from its two-cell twin: for two cells in series, write {twin}."
    ))))
}

/// A PiSugar 2 has its clock where the clones are, and the hour reads like a nearly empty cell.
fn is_a_clock(bus: &mut dyn Bus) -> Result<bool, BusError> {
    let mut pair = |register| bus.read(CLONE_ADDRESS, register);
    let [[second, minute], [hour, weekday], [day, month], [year, _]] =
        [pair(0x00)?, pair(0x02)?, pair(0x04)?, pair(0x06)?];
    // Bit 7 of the hour chooses 24 hours. Without it, bit 5 means the afternoon.
    let hour = if hour & 0x80 == 0 { hour & !0x20 } else { hour & !0x80 };
    let is_a_date = [
        (second, 0x00..=0x59),
        (minute, 0x00..=0x59),
        (hour, 0x00..=0x23),
        (weekday, 0x00..=0x06),
        (day, 0x01..=0x31),
        (month, 0x01..=0x12),
        (year, 0x00..=0x99),
    ]
    .iter()
    .all(|(bcd, range)| range.contains(bcd) && bcd & 0x0F <= 9);
    Ok(is_a_date || bus.read_bytes(PISUGAR_2.0, PISUGAR_2.1, &mut [0]).is_ok())
}
