//! Writes that are read back.

use super::DriverError;
use crate::bus::{BusError, Registers};

/// Writes, and returns whether it did: a read-only bus skips the write.
pub(crate) fn write_if_allowed(
    chip: &mut Registers<'_>,
    register: u8,
    value: u16,
) -> Result<bool, BusError> {
    match chip.write(register, value) {
        Err(BusError::ReadOnly) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

/// Sets the bits of `mask` to `bits` in a register that holds `found`, reads it back, and returns
/// its new value. On a read-only bus, that is still `found`.
pub(crate) fn ensure(
    chip: &mut Registers<'_>,
    register: u8,
    found: u16,
    (mask, bits): (u16, u16),
) -> Result<u16, DriverError> {
    let wanted = found & !mask | bits;
    if found == wanted || !write_if_allowed(chip, register, wanted)? {
        return Ok(found);
    }
    match chip.read(register)? {
        after if after & mask == bits => Ok(after),
        after => Err(DriverError::write_not_taken(register, wanted, after)),
    }
}
