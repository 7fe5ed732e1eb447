//! Defences against a bus that corrupts silently and a chip that forgets.
//!
//! I2C has no checksum, and the host acknowledges read data itself. Contact lost in the middle of a
//! transfer therefore gives bytes of 0xFF, and a line held low gives 0x00, both with success.

use std::time::{Duration, Instant};

use super::DriverError;
use crate::bus::{BusError, Registers};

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
        let word = chip.read(self.register)?;
        let newly_stuck = |byte: u16| {
            let looks_stuck = word & byte == 0 || word & byte == byte;
            looks_stuck && self.last.is_none_or(|last| last & byte != word & byte)
        };
        if newly_stuck(0xFF00) || newly_stuck(0x00FF) {
            confirm(chip, self.register, word)?;
        }
        self.last = Some(word);
        Ok(word)
    }
}

/// Reads a word that a write or a lasting decision will rest on.
pub(crate) fn read_twice(chip: &mut Registers<'_>, register: u8) -> Result<u16, DriverError> {
    let word = chip.read(register)?;
    confirm(chip, register, word)?;
    Ok(word)
}

/// Reads a word that should still be `known`. Any other has to come twice.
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
    match chip.read(register)? {
        again if again == word => Ok(()),
        again => Err(DriverError::Implausible(format!(
            "register 0x{register:02X} read 0x{word:04X}, then 0x{again:04X}"
        ))),
    }
}

/// Whether the write was made: a bus that is open for reading only skips it.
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

/// Brings the bits of `mask` to `bits` in a register that holds `found`, reads it back, and gives
/// what it then holds. On a bus that is open for reading only, that is still `found`.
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
        after => Err(DriverError::Chip(format!(
            "register 0x{register:02X} reads 0x{after:04X} after 0x{wanted:04X} was written to it"
        ))),
    }
}

/// Says when to look again at something that seldom changes.
pub(crate) struct Recheck {
    every_samples: u32,
    at_least_every: Duration,
    samples: u32,
    since: Instant,
}

impl Recheck {
    /// After so many samples or so much time, whichever comes first.
    pub fn every(every_samples: u32, at_least_every: Duration) -> Self {
        Self { every_samples, at_least_every, samples: 0, since: Instant::now() }
    }

    /// For the set-up of a chip that has no flag for a reset.
    pub fn of_set_up() -> Self {
        Self::every(30, Duration::from_secs(60))
    }

    /// Counts one sample. Once due, it stays due until [`done`](Self::done).
    pub fn is_due(&mut self) -> bool {
        self.samples = self.samples.saturating_add(1);
        self.samples >= self.every_samples || self.since.elapsed() >= self.at_least_every
    }

    pub fn done(&mut self) {
        (self.samples, self.since) = (0, Instant::now());
    }
}
