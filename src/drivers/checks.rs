//! Writes that are read back, and checks that a chip still has its set-up.

use std::time::{Duration, Instant};

use super::DriverError;
use crate::bus::{BusError, Registers};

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
