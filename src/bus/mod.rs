//! 16-bit register access behind a small trait, with Linux I2C and GPIO beneath it.

pub(crate) mod gpio;
pub(crate) mod i2c;
pub(crate) mod mains;

use std::time::Duration;

/// An I2C bus that carries SMBus word transfers. Addresses are 7-bit.
///
/// Drivers use it through [`Registers`], which applies a chip's byte order.
pub trait Bus {
    /// The register's two bytes, in the order that they cross the wire.
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError>;

    /// Sends two bytes to the register, in the order given.
    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError>;

    /// Gives the chip time to work. An emulated bus moves its chip's clock instead of sleeping.
    fn wait(&mut self, duration: Duration) {
        std::thread::sleep(duration);
    }
}

/// Why a transfer failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BusError {
    /// The address or a byte was not acknowledged.
    #[error("the chip does not answer (no acknowledgement); check its address, power and contacts")]
    Nack,
    /// The adapter gave up waiting.
    #[error("the transfer timed out; something may be holding the bus low")]
    Timeout,
    /// Any other fault during a transfer.
    #[error("the transfer failed: {0}")]
    Io(String),
    /// The bus or the address cannot be used at all. The text names the cause and the cure.
    #[error("{0}")]
    Unavailable(String),
    /// A write on a bus that was opened for reading only.
    #[error("the chip needs a write, but the bus is open for reading only")]
    ReadOnly,
}

/// One chip's registers as 16-bit values.
pub struct Registers<'a> {
    bus: &'a mut dyn Bus,
    address: u8,
    high_byte_first: bool,
}

impl<'a> Registers<'a> {
    /// For a chip that sends the high byte first.
    pub fn big_endian(bus: &'a mut dyn Bus, address: u8) -> Self {
        Self { bus, address, high_byte_first: true }
    }

    /// For a chip that sends the low byte first, as SMBus does.
    pub fn little_endian(bus: &'a mut dyn Bus, address: u8) -> Self {
        Self { bus, address, high_byte_first: false }
    }

    /// Reads one register.
    pub fn read(&mut self, register: u8) -> Result<u16, BusError> {
        let bytes = self.bus.read(self.address, register)?;
        Ok(self.ordered(u16::from_le_bytes(bytes)))
    }

    /// Writes one register.
    pub fn write(&mut self, register: u8, value: u16) -> Result<(), BusError> {
        self.bus.write(self.address, register, self.ordered(value).to_le_bytes())
    }

    /// Gives the chip time to work.
    pub fn wait(&mut self, duration: Duration) {
        self.bus.wait(duration);
    }

    fn ordered(&self, value: u16) -> u16 {
        if self.high_byte_first { value.swap_bytes() } else { value }
    }
}
