//! Word, byte and block transfers behind a small trait, with Linux I2C and GPIO beneath it.

pub(crate) mod gpio;
pub(crate) mod i2c;
mod lock;
pub(crate) mod mains;

use std::time::Duration;

/// An I2C bus. Each transfer is a register number and then data. Addresses are 7-bit.
///
/// Drivers use it through [`Registers`], which applies a chip's byte order. A bus that wraps
/// another must forward the provided methods too.
pub trait Bus {
    /// The register's two bytes, in the order that they cross the wire.
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError>;

    /// Sends two bytes to the register, in the order given.
    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError>;

    /// Fills `bytes`, 1 to 32 of them, in one transfer that starts at the register. No count comes
    /// before the data, and a checksum is data like any other.
    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        let length = bytes.len();
        let word: &mut [u8; 2] = bytes.try_into().map_err(|_| BusError::Unsupported(length))?;
        *word = self.read(address, register)?;
        Ok(())
    }

    /// Sends exactly `bytes`, 1 to 32 of them, after the register's number.
    fn write_bytes(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), BusError> {
        let word = bytes.try_into().map_err(|_| BusError::Unsupported(bytes.len()))?;
        self.write(address, register, word)
    }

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
    /// The bus or the address cannot be used at all. The text names the cause and the fix.
    #[error("{0}")]
    Unavailable(String),
    /// A write on a bus that was opened for reading only.
    #[error("the chip needs a write, but the bus is open for reading only")]
    ReadOnly,
    /// The bus cannot move this many bytes in one transfer.
    #[error("this bus cannot make a {0}-byte transfer")]
    Unsupported(usize),
}

/// Refuses a length that SMBus has no transfer for.
pub(crate) fn check_length(bytes: &[u8]) -> Result<(), BusError> {
    match bytes.len() {
        1..=32 => Ok(()),
        length => Err(BusError::Unsupported(length)),
    }
}

/// One chip's registers. The byte order applies to its 16-bit words only.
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

    /// Reads one 16-bit register.
    pub fn read(&mut self, register: u8) -> Result<u16, BusError> {
        let bytes = self.bus.read(self.address, register)?;
        Ok(self.ordered(u16::from_le_bytes(bytes)))
    }

    /// Writes one 16-bit register.
    pub fn write(&mut self, register: u8, value: u16) -> Result<(), BusError> {
        self.bus.write(self.address, register, self.ordered(value).to_le_bytes())
    }

    /// Reads one 8-bit register.
    pub fn read_byte(&mut self, register: u8) -> Result<u8, BusError> {
        self.read_block(register).map(|[byte]| byte)
    }

    /// Writes one 8-bit register. A word in its place could reach the next register too.
    pub fn write_byte(&mut self, register: u8, value: u8) -> Result<(), BusError> {
        self.write_block(register, &[value])
    }

    /// Reads `N` bytes in one transfer, in the order that they cross the wire.
    pub fn read_block<const N: usize>(&mut self, register: u8) -> Result<[u8; N], BusError> {
        let mut bytes = [0; N];
        self.bus.read_bytes(self.address, register, &mut bytes)?;
        Ok(bytes)
    }

    /// Writes `bytes` in one transfer, in the order given.
    pub fn write_block(&mut self, register: u8, bytes: &[u8]) -> Result<(), BusError> {
        self.bus.write_bytes(self.address, register, bytes)
    }

    /// Gives the chip time to work.
    pub fn wait(&mut self, duration: Duration) {
        self.bus.wait(duration);
    }

    fn ordered(&self, value: u16) -> u16 {
        if self.high_byte_first { value.swap_bytes() } else { value }
    }
}
