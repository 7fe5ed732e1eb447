//! What the `gauge` command does to a MAX1704x. The agent calls none of it.

use std::time::Duration;

use super::registers::{
    COMMAND, CONFIG, CONFIG_RCOMP, Family, MODE, MODE_QUICK_START, VERSION, is_later_version, rcomp,
};
use super::{identify, write_back};
use crate::bus::{Bus, BusError, Registers};
use crate::drivers::DriverError;
use crate::drivers::verified_read::read_twice;

/// The first voltage takes 125 ms and the first percentage 250 ms.
pub(super) const FIRST_ESTIMATE: Duration = Duration::from_millis(250);

/// Makes the chip estimate afresh from the present voltage, as if the cell had rested.
pub fn quick_start(bus: &mut dyn Bus, address: u8) -> Result<(), DriverError> {
    let mut chip = Registers::big_endian(bus, address);
    identify(&mut chip)?;
    chip.write(MODE, MODE_QUICK_START)?;
    chip.wait(FIRST_ESTIMATE);
    Ok(())
}

/// Resets the chip as a loss of power would. The command is sent once and never again.
pub fn reset(bus: &mut dyn Bus, address: u8, family: Family) -> Result<(), DriverError> {
    let mut chip = Registers::big_endian(bus, address);
    let version = identify(&mut chip)?;
    // The later chips' command can corrupt the memory of a MAX17040.
    let command = match (family.has_12_bit_vcell(), is_later_version(version)) {
        (true, false) => 0x0054,
        (false, true) => 0x5400,
        _ => {
            return Err(DriverError::Chip(format!(
                "VERSION 0x{version:04X} does not fit the chip named in `driver`, and the reset \
                 command differs between them; `gaugewatch scan` tells which this is"
            )));
        }
    };
    match chip.write(COMMAND, command) {
        // The chip resets on the last bit and so does not acknowledge it, which a bit-banged bus
        // reports as a general fault.
        Ok(()) | Err(BusError::Nack | BusError::Io(_)) => {}
        Err(error) => return Err(error.into()),
    }
    chip.wait(FIRST_ESTIMATE);
    match chip.read(VERSION)? {
        after if after == version => Ok(()),
        after => Err(DriverError::Chip(format!(
            "VERSION reads 0x{after:04X} after the reset, but read 0x{version:04X} before it"
        ))),
    }
}

pub fn read_rcomp(bus: &mut dyn Bus, address: u8) -> Result<u8, DriverError> {
    let mut chip = Registers::big_endian(bus, address);
    identify(&mut chip)?;
    read_twice(&mut chip, CONFIG).map(rcomp)
}

/// Sets RCOMP and reads it back. The alert level in the same register is kept.
pub fn write_rcomp(bus: &mut dyn Bus, address: u8, value: u8) -> Result<(), DriverError> {
    let mut chip = Registers::big_endian(bus, address);
    identify(&mut chip)?;
    let found = read_twice(&mut chip, CONFIG)?;
    let config =
        write_back::update(&mut chip, CONFIG, found, (CONFIG_RCOMP, u16::from(value) << 8))?;
    if rcomp(config) == value { Ok(()) } else { Err(BusError::ReadOnly.into()) }
}
