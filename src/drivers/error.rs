//! A driver's errors, and the messages that several drivers share.

use std::fmt::UpperHex;

use crate::bus::BusError;

/// Why a driver has no reading.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum DriverError {
    /// A transfer failed.
    #[error(transparent)]
    Bus(#[from] BusError),
    /// The chip answered with something that cannot be true. The text says what.
    #[error("implausible reading: {0}")]
    Implausible(String),
    /// The chip has been reset, and needs [`Driver::set_up`] again.
    #[error("the chip has lost its set-up, probably with its power")]
    LostSetUp,
    /// The chip is not the one named, or a command failed. The text says which.
    #[error("{0}")]
    Chip(String),
}

impl DriverError {
    /// `expected` has its article, as in "a CW2217".
    pub(super) fn wrong_chip(expected: &str, evidence: &str) -> Self {
        Self::Chip(format!(
            "this is not {expected}: {evidence}; `gaugewatch scan` tells what it is"
        ))
    }

    /// A byte or a word did not read back as it was written.
    pub(super) fn write_not_taken<T: UpperHex>(
        register: impl UpperHex,
        written: T,
        found: T,
    ) -> Self {
        let digits = 2 * size_of::<T>();
        Self::Chip(format!(
            "register 0x{register:02X} reads 0x{found:0digits$X} after 0x{written:0digits$X} was \
             written to it"
        ))
    }
}
