//! Counts the failed transfers that a driver gets over by itself, so that a bus that is going bad
//! shows in the counters before it costs a sample.

use std::time::Duration;

use crate::bus::{Bus, BusError};
use crate::model::snapshot::{ErrorCounts, ErrorKind};

pub struct CountingBus<'a> {
    bus: &'a mut dyn Bus,
    pub errors: &'a mut ErrorCounts,
    /// Counted only if the driver goes on. If it gives up, the try's own error is counted.
    last_failure: Option<ErrorKind>,
}

impl<'a> CountingBus<'a> {
    pub fn new(bus: &'a mut dyn Bus, errors: &'a mut ErrorCounts) -> Self {
        Self { bus, errors, last_failure: None }
    }

    fn note<T>(&mut self, outcome: Result<T, BusError>) -> Result<T, BusError> {
        let failure = outcome.as_ref().err().map(kind_of);
        if let Some(kind) = std::mem::replace(&mut self.last_failure, failure) {
            self.errors.count(kind, 1);
        }
        outcome
    }
}

pub fn kind_of(error: &BusError) -> ErrorKind {
    match error {
        BusError::Nack => ErrorKind::Nack,
        BusError::Timeout => ErrorKind::Timeout,
        BusError::Io(_) => ErrorKind::Io,
        BusError::Unavailable(_) | BusError::ReadOnly | BusError::Unsupported(_) => {
            ErrorKind::Unavailable
        }
    }
}

impl Bus for CountingBus<'_> {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let outcome = self.bus.read(address, register);
        self.note(outcome)
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        let outcome = self.bus.write(address, register, bytes);
        self.note(outcome)
    }

    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        let outcome = self.bus.read_bytes(address, register, bytes);
        self.note(outcome)
    }

    fn write_bytes(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), BusError> {
        let outcome = self.bus.write_bytes(address, register, bytes);
        self.note(outcome)
    }

    fn wait(&mut self, duration: Duration) {
        self.bus.wait(duration);
    }
}
