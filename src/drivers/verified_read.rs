//! Reads that are repeated until they can be trusted. The I2C drivers and `scan` use these.
//!
//! I2C has no checksum, and the host acknowledges read data itself. Contact lost in the middle of a
//! transfer therefore gives bytes of 0xFF, and a line held low gives 0x00, both with success. A
//! value that spans several registers can also change between them.

use std::time::Duration;

use super::DriverError;
use crate::bus::{Bus, BusError, Registers};

/// Each transfer is retried on its own. A ModelGauge m5 sample takes tens of transfers and a
/// start-up hundreds, so on a bad bus neither would finish if it started over at each failure.
const TRANSFER_TRIES: usize = 4;

/// Retries a transfer after a transient fault. The transfer must be safe to repeat.
pub(crate) fn retry<T>(
    bus: &mut dyn Bus,
    mut transfer: impl FnMut(&mut dyn Bus) -> Result<T, BusError>,
) -> Result<T, BusError> {
    for _ in 1..TRANSFER_TRIES {
        match transfer(bus) {
            Err(BusError::Nack | BusError::Io(_)) => bus.wait(Duration::from_millis(1)),
            outcome => return outcome,
        }
    }
    transfer(bus)
}

/// Reads until one value has come `needed(value)` times in a row, and returns it, or `None` after
/// `max_reads`. A read that gives `None` does not count and does not end a run.
pub(crate) fn vote<T: PartialEq, E>(
    max_reads: usize,
    needed: impl Fn(&T) -> usize,
    mut read: impl FnMut() -> Result<Option<T>, E>,
) -> Result<Option<T>, E> {
    let (mut last, mut times) = (None, 0);
    for _ in 0..max_reads {
        let Some(value) = read()? else { continue };
        times = if last.as_ref() == Some(&value) { times + 1 } else { 1 };
        if times >= needed(&value) {
            return Ok(Some(value));
        }
        last = Some(value);
    }
    Ok(None)
}

/// A [`vote`] that fails if no value wins. `register` is named in the error.
pub(crate) fn read_steady<T: PartialEq>(
    register: impl Into<u16>,
    max_reads: usize,
    needed: impl Fn(&T) -> usize,
    read: impl FnMut() -> Result<Option<T>, DriverError>,
) -> Result<T, DriverError> {
    vote(max_reads, needed, read)?.ok_or_else(|| {
        DriverError::Implausible(format!(
            "register {:#04X} gives no steady value; check the chip's power and contacts",
            register.into()
        ))
    })
}

/// The masks of the word's bytes that are 0x00 or 0xFF.
pub(crate) fn stuck_looking_bytes(word: u16) -> impl Iterator<Item = u16> {
    [0xFF00, 0x00FF].into_iter().filter(move |&byte| word & byte == 0 || word & byte == byte)
}

/// A register that is read at every sample, and in which a stuck byte could pass for a value.
pub(crate) struct CheckedRegister {
    register: u8,
    last: Option<u16>,
}

impl CheckedRegister {
    pub const fn new(register: u8) -> Self {
        Self { register, last: None }
    }

    /// The word that [`read`](Self::read) last accepted.
    pub fn last(&self) -> Option<u16> {
        self.last
    }

    /// One transfer, and a second only when a byte has newly become 0x00 or 0xFF.
    pub fn read(&mut self, chip: &mut Registers<'_>) -> Result<u16, DriverError> {
        self.read_with(|register| chip.read(register))
    }

    /// The same for an 8-bit register.
    pub fn read_byte(&mut self, chip: &mut Registers<'_>) -> Result<u8, DriverError> {
        Ok(self.read_with(|register| chip.read_byte(register).map(u16::from))? as u8)
    }

    /// The same for a register of any width, of which `read` gives the 16 bits that matter most.
    pub fn read_with(
        &mut self,
        mut read: impl FnMut(u8) -> Result<u16, BusError>,
    ) -> Result<u16, DriverError> {
        let word = read(self.register)?;
        let is_new = |byte: u16| self.last.is_none_or(|last| last & byte != word & byte);
        if stuck_looking_bytes(word).any(is_new) {
            check_equal(self.register, word, read(self.register)?)?;
        }
        self.last = Some(word);
        Ok(word)
    }
}

/// Reads a word twice and compares, because a write or a lasting decision depends on it.
pub(crate) fn read_twice(chip: &mut Registers<'_>, register: u8) -> Result<u16, DriverError> {
    let word = chip.read(register)?;
    confirm(chip, register, word)?;
    Ok(word)
}

/// Reads a word that should still be `known`. Any other value is confirmed by a second read.
pub(crate) fn reread(
    chip: &mut Registers<'_>,
    register: u8,
    known: u16,
) -> Result<u16, DriverError> {
    let word = chip.read(register)?;
    if word != known {
        confirm(chip, register, word)?;
    }
    Ok(word)
}

/// Fails unless the register gives `word` again.
pub(crate) fn confirm(
    chip: &mut Registers<'_>,
    register: u8,
    word: u16,
) -> Result<(), DriverError> {
    check_equal(register, word, chip.read(register)?)
}

fn check_equal(register: u8, word: u16, again: u16) -> Result<(), DriverError> {
    if again == word {
        return Ok(());
    }
    Err(DriverError::Implausible(format!(
        "register 0x{register:02X} read 0x{word:04X}, then 0x{again:04X}"
    )))
}
