//! One chip on a bus of its own, for tests that watch or break single transfers.
//!
//! A transfer that the chip forbids fails the test, even if the driver ignores the error.

use std::time::Duration;

use super::chip::{Chip, Refusal, Terminals};
use crate::bus::{Bus, BusError, check_length};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Transfer {
    /// A word: address and register.
    Read(u8, u8),
    /// A word: address, register and the bytes in wire order.
    Write(u8, u8, [u8; 2]),
    /// Any other length: address, register and the number of bytes.
    ReadBytes(u8, u8, usize),
    /// Any other length: address, register and the bytes.
    WriteBytes(u8, u8, Vec<u8>),
}

pub struct Bench<C> {
    pub chip: C,
    pub pack: Terminals,
    pub time_s: f64,
    /// Every transfer tried, failed ones too.
    pub transfers: Vec<Transfer>,
    /// The transfers, by their place in `transfers`, that never reach the chip.
    pub failing: std::ops::Range<usize>,
}

impl<C: Chip> Bench<C> {
    pub fn new(mut chip: C, pack: Terminals) -> Self {
        chip.sense(0.0, &pack);
        Self { chip, pack, time_s: 0.0, transfers: Vec::new(), failing: 0..0 }
    }

    fn start(&mut self, transfer: Transfer) -> Result<(), BusError> {
        let fails = self.failing.contains(&self.transfers.len());
        self.transfers.push(transfer);
        if fails { Err(BusError::Nack) } else { Ok(()) }
    }
}

impl<C: Chip> Bus for Bench<C> {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let mut word = [0; 2];
        self.read_bytes(address, register, &mut word).map(|()| word)
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.write_bytes(address, register, &bytes)
    }

    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        check_length(bytes)?;
        self.start(match bytes.len() {
            2 => Transfer::Read(address, register),
            length => Transfer::ReadBytes(address, register, length),
        })?;
        bytes.fill(0xFF);
        let outcome = self.chip.read(address, register, bytes);
        outcome.map_err(|refusal| refused(refusal, address, register, None))
    }

    fn write_bytes(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), BusError> {
        check_length(bytes)?;
        self.start(match bytes.try_into() {
            Ok(word) => Transfer::Write(address, register, word),
            Err(_) => Transfer::WriteBytes(address, register, bytes.into()),
        })?;
        let outcome = self.chip.write(address, register, bytes);
        outcome.map_err(|refusal| refused(refusal, address, register, Some(bytes)))
    }

    fn wait(&mut self, duration: Duration) {
        self.time_s += duration.as_secs_f64();
        self.chip.sense(self.time_s, &self.pack);
    }
}

fn refused(refusal: Refusal, address: u8, register: u8, written: Option<&[u8]>) -> BusError {
    match refusal {
        Refusal::Nack => BusError::Nack,
        Refusal::Forbidden(why) => panic!("{}", Refusal::report(why, address, register, written)),
    }
}

/// Access to a chip's words that bypasses the bus, and so is not recorded as a transfer.
pub trait Words: Chip {
    fn read_word(&mut self, address: u8, register: u8) -> Option<[u8; 2]> {
        let mut word = [0xFF; 2];
        self.read(address, register, &mut word).ok().map(|()| word)
    }

    #[track_caller]
    fn write_word(&mut self, address: u8, register: u8, word: [u8; 2]) {
        self.write(address, register, &word).unwrap();
    }
}

impl<C: Chip> Words for C {}
