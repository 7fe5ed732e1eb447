//! Read-modify-write that never writes back a byte corrupted by a bad contact. A low byte of 0xFF
//! in CONFIG would put the chip to sleep.

use super::implausible;
use super::registers::{CONFIG, CONFIG_SLEEP, VCELL, VERSION};
use crate::bus::{BusError, Registers};
use crate::drivers::DriverError;
use crate::drivers::verified_read::{stuck_looking_bytes, vote};
use crate::drivers::verified_write::{ensure, write_if_allowed};

/// How often a byte of 0x00 or 0xFF must repeat on a healthy bus. Both can be valid values.
const REPEATS: usize = 8;
const MAX_TRIES: usize = 24;

/// Sets the bits of `mask` to `bits` in a register that holds `found`, reads it back, and returns
/// its new value. On a read-only bus, that is still `found`.
pub fn update(
    chip: &mut Registers<'_>,
    register: u8,
    found: u16,
    (mask, bits): (u16, u16),
) -> Result<u16, DriverError> {
    if found & mask == bits {
        return Ok(found);
    }
    let mask = safe_mask(chip, register, found, mask)?;
    let after = ensure(chip, register, found, (mask, bits))?;
    Ok(found & !mask | after & mask)
}

/// Clears flags, which the chip may raise again at once. Says whether the write was made.
pub fn clear(
    chip: &mut Registers<'_>,
    register: u8,
    found: u16,
    flags: u16,
) -> Result<bool, DriverError> {
    let mask = safe_mask(chip, register, found, flags)?;
    Ok(write_if_allowed(chip, register, found & !mask)?)
}

/// Verifies the bits that will be kept, and returns those to replace: `mask`, and in CONFIG the
/// sleep bit too.
fn safe_mask(
    chip: &mut Registers<'_>,
    register: u8,
    found: u16,
    mask: u16,
) -> Result<u16, DriverError> {
    if register == CONFIG && found & 0x00FF == 0x00FF {
        return Err(implausible("CONFIG", found, "a word whose low byte was lost"));
    }
    for byte in stuck_looking_bytes(found) {
        if mask & byte != byte && !is_real_byte(chip, register, found, byte)? {
            return Err(DriverError::Implausible(format!(
                "register 0x{register:02X} read 0x{found:04X}, of which a byte may be stuck; \
                 check the chip's power and contacts"
            )));
        }
    }
    Ok(if register == CONFIG { mask | CONFIG_SLEEP } else { mask })
}

/// Whether `byte` of `found` is real and not stuck. A lasting fault repeats too, but it shows in
/// the same byte of every register, so other registers are read in between.
fn is_real_byte(
    chip: &mut Registers<'_>,
    register: u8,
    found: u16,
    byte: u16,
) -> Result<bool, DriverError> {
    let mut differs = |register| chip.read(register).map(|word| (word ^ found) & byte != 0);
    let repeats = vote(
        MAX_TRIES,
        |&repeats| if repeats { REPEATS } else { 1 },
        || {
            let is_bus_healthy = differs(VCELL)? || differs(VERSION)?;
            let repeats = !differs(register)?;
            Ok::<_, BusError>((is_bus_healthy || !repeats).then_some(repeats))
        },
    )?;
    Ok(repeats == Some(true))
}
