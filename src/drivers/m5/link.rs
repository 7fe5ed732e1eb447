//! Access to an m5 chip's two pages of registers, with repeated reads and verified writes. In most
//! registers a byte of 0x00 or 0xFF is a valid value, so only repeating the read can show a stuck
//! bus.

use std::time::Duration;

use super::registers::{DEV_NAME, DNR, F_STAT, POR, STATUS};
use crate::bus::{Bus, BusError, Registers};
use crate::drivers::DriverError;
use crate::drivers::verified_read::{read_steady, retry, stuck_looking_bytes};

/// Where a MAX1720x keeps its registers from 0x100 up.
pub(crate) const UPPER_ADDRESS: u8 = 0x0B;
const VERIFY_TRIES: usize = 3;
/// Equal reads in a row before a word with a byte of 0x00 or 0xFF is published.
const READS_TO_PUBLISH: usize = 3;
/// Equal reads in a row before any word is acted on.
const READS_TO_ACT: usize = 4;
/// The same for a DevName with such a byte, which has nothing to be checked against.
const READS_TO_IDENTIFY: usize = 24;
const MAX_READS_PER_VOTE: usize = 60;
const POLL_MS: u64 = 10;
/// The first data take up to 710 ms from power-up.
const READY_LIMIT_MS: u64 = 2000;

pub(crate) struct M5Link<'a> {
    bus: &'a mut dyn Bus,
    address: u8,
    /// DevName never changes, so reading it shows whether the bus is stuck at that moment.
    dev_name: Option<u16>,
}

impl<'a> M5Link<'a> {
    /// `dev_name` is what [`identify`](Self::identify) gave earlier, if it has run.
    pub fn new(bus: &'a mut dyn Bus, address: u8, dev_name: Option<u16>) -> Self {
        Self { bus, address, dev_name }
    }

    /// Reads DevName.
    pub fn identify(&mut self) -> Result<u16, DriverError> {
        self.dev_name = None;
        let dev_name = self.read_until(DEV_NAME, |word| {
            if might_be_stuck(word) { READS_TO_IDENTIFY } else { READS_TO_ACT }
        })?;
        if matches!(dev_name, 0x0000 | 0xFFFF) {
            return Err(DriverError::Implausible(format!(
                "DevName reads {dev_name:#06X}; the chip is unpowered, or no ModelGauge m5"
            )));
        }
        self.dev_name = Some(dev_name);
        Ok(dev_name)
    }

    /// Reads a word to publish. It costs one transfer unless a byte of it might be stuck.
    pub fn read(&mut self, register: u16) -> Result<u16, DriverError> {
        self.reread(register, None)
    }

    /// As [`read`](Self::read), but a word that is still the `known` one is read only once.
    pub fn reread(&mut self, register: u16, known: Option<u16>) -> Result<u16, DriverError> {
        self.read_until(register, |word| {
            if Some(word) != known && might_be_stuck(word) { READS_TO_PUBLISH } else { 1 }
        })
    }

    /// Reads a word that decides a write, is written back, or is saved.
    pub fn read_confirmed(&mut self, register: u16) -> Result<u16, DriverError> {
        self.read_until(register, |_| READS_TO_ACT)
    }

    fn read_unchecked(&mut self, register: u16) -> Result<u16, BusError> {
        self.transfer(register, |chip, pointer| chip.read(pointer))
    }

    fn read_until(
        &mut self,
        register: u16,
        needed: impl Fn(u16) -> usize,
    ) -> Result<u16, DriverError> {
        let mut is_first = true;
        read_steady(
            register,
            MAX_READS_PER_VOTE,
            |&word| needed(word),
            || {
                // A lasting fault also gives equal words, so DevName is checked between the reads.
                let counts = std::mem::take(&mut is_first) || self.is_bus_healthy()?;
                Ok(counts.then(|| self.read_unchecked(register)).transpose()?)
            },
        )
    }

    fn is_bus_healthy(&mut self) -> Result<bool, BusError> {
        let Some(expected) = self.dev_name else {
            return Ok(true);
        };
        let word = self.read_unchecked(DEV_NAME)?;
        Ok(word == expected || !might_be_stuck(word))
    }

    pub fn write(&mut self, register: u16, word: u16) -> Result<(), DriverError> {
        Ok(self.transfer(register, |chip, pointer| chip.write(pointer, word))?)
    }

    /// For a command that must not arrive twice.
    pub fn write_once(&mut self, register: u16, word: u16) -> Result<(), BusError> {
        let (address, pointer) = self.locate(register);
        Registers::little_endian(self.bus, address).write(pointer, word)
    }

    /// The gauge updates some registers itself, and a write that collides with it is lost.
    pub fn write_and_verify(&mut self, register: u16, word: u16) -> Result<(), DriverError> {
        let mut found = word;
        for _ in 0..VERIFY_TRIES {
            self.write(register, word)?;
            self.wait_ms(1);
            found = self.read(register)?;
            if found == word {
                return Ok(());
            }
        }
        Err(DriverError::write_not_taken(register, word, found))
    }

    /// Whether the chip has been reset since its flag was last cleared.
    pub fn was_reset(&mut self) -> Result<bool, DriverError> {
        Ok(self.read_confirmed(STATUS)? & POR != 0)
    }

    /// Tells the next reader that the gauge is set up. The other flags stay as they are.
    pub fn clear_reset_flag(&mut self) -> Result<(), DriverError> {
        let status = self.read_confirmed(STATUS)?;
        self.write(STATUS, status & !POR)
    }

    pub fn wait_until_ready(&mut self) -> Result<(), DriverError> {
        self.wait_until_clear(F_STAT, DNR, READY_LIMIT_MS, "become ready")
    }

    /// Waits for the gauge to clear `bits`. `task` completes "the gauge did not".
    pub fn wait_until_clear(
        &mut self,
        register: u16,
        bits: u16,
        limit_ms: u64,
        task: &str,
    ) -> Result<(), DriverError> {
        self.poll(limit_ms, task, |link| link.is_clear(register, bits))
    }

    pub fn is_clear(&mut self, register: u16, bits: u16) -> Result<bool, DriverError> {
        Ok(self.read(register)? & bits == 0 && self.read_confirmed(register)? & bits == 0)
    }

    /// Asks `is_done` every 10 ms. Waits are counted, so no clock is needed.
    pub fn poll(
        &mut self,
        limit_ms: u64,
        task: &str,
        mut is_done: impl FnMut(&mut Self) -> Result<bool, DriverError>,
    ) -> Result<(), DriverError> {
        for _ in 0..=limit_ms / POLL_MS {
            if is_done(self)? {
                return Ok(());
            }
            self.wait_ms(POLL_MS);
        }
        Err(DriverError::Chip(format!("the gauge did not {task} within {limit_ms} ms")))
    }

    pub fn wait_ms(&mut self, milliseconds: u64) {
        self.bus.wait(Duration::from_millis(milliseconds));
    }

    fn transfer<T>(
        &mut self,
        register: u16,
        action: impl Fn(&mut Registers<'_>, u8) -> Result<T, BusError>,
    ) -> Result<T, BusError> {
        let (address, pointer) = self.locate(register);
        retry(self.bus, |bus| action(&mut Registers::little_endian(bus, address), pointer))
    }

    /// The I2C address and the pointer.
    fn locate(&self, register: u16) -> (u8, u8) {
        let [page, pointer] = register.to_be_bytes();
        (if page == 0 { self.address } else { UPPER_ADDRESS }, pointer)
    }
}

fn might_be_stuck(word: u16) -> bool {
    stuck_looking_bytes(word).next().is_some()
}
