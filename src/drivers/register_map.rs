//! A chip's registers by name, with their values in words: what `gauge dump` prints.

use crate::bus::{Bus, BusError};

/// One row of a [`RegisterTable`]. Its `decode` gives the value in words, such as `3.912 V`.
#[derive(Clone, Copy, Debug)]
pub struct NamedRegister {
    /// As the datasheet numbers it. Beyond 0xFF it is on the table's second page.
    pub(crate) address: u16,
    pub(crate) name: &'static str,
    format: Format,
}

#[derive(Clone, Copy, Debug)]
enum Format {
    Byte(fn(u8, Scales) -> String),
    Word(fn(u16, Scales) -> String),
    Block(usize, fn(&[u8], Scales) -> String),
}

/// What a register's meaning depends on, besides its value.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Scales {
    /// The sense resistance that currents and capacities are scaled by.
    pub shunt_ohms: f64,
    /// The series cells that the chip measures as one voltage.
    pub cells: u8,
}

impl NamedRegister {
    /// A 16-bit register.
    pub const fn new(address: u16, name: &'static str, decode: fn(u16, Scales) -> String) -> Self {
        Self { address, name, format: Format::Word(decode) }
    }

    /// A 16-bit register that has no decoded form.
    pub const fn opaque(address: u16, name: &'static str) -> Self {
        Self::new(address, name, |_, _| String::new())
    }

    /// An 8-bit register.
    pub const fn byte(address: u16, name: &'static str, decode: fn(u8, Scales) -> String) -> Self {
        Self { address, name, format: Format::Byte(decode) }
    }

    /// `length` bytes that are read in one transfer, and decoded in wire order.
    pub const fn block(
        address: u16,
        name: &'static str,
        length: usize,
        decode: fn(&[u8], Scales) -> String,
    ) -> Self {
        Self { address, name, format: Format::Block(length, decode) }
    }

    /// A 16-bit register's value in words. Empty for a register of another width.
    pub(crate) fn decode_word(&self, word: u16, scales: Scales) -> String {
        match self.format {
            Format::Word(decode) => decode(word, scales),
            Format::Byte(_) | Format::Block(..) => String::new(),
        }
    }
}

/// The registers that `gaugewatch gauge dump` shows, and how to read them.
#[derive(Clone, Debug)]
#[must_use]
pub struct RegisterTable {
    /// In order of address.
    pub(crate) rows: Vec<NamedRegister>,
    high_byte_first: bool,
    scales: Scales,
    second_page: Option<u8>,
}

impl RegisterTable {
    /// For a chip that sends the high byte of a word first.
    pub fn big_endian<'a>(rows: impl IntoIterator<Item = &'a NamedRegister>) -> Self {
        Self { high_byte_first: true, ..Self::little_endian(rows) }
    }

    /// For a chip that sends the low byte of a word first, or has no words.
    pub fn little_endian<'a>(rows: impl IntoIterator<Item = &'a NamedRegister>) -> Self {
        let mut rows: Vec<_> = rows.into_iter().copied().collect();
        rows.sort_by_key(|row| row.address);
        let scales = Scales { shunt_ohms: 0.01, cells: 1 };
        Self { rows, high_byte_first: false, scales, second_page: None }
    }

    /// Sets [`Scales::shunt_ohms`], which is otherwise 0.01.
    pub fn shunt_ohms(mut self, ohms: f64) -> Self {
        self.scales.shunt_ohms = ohms;
        self
    }

    /// Sets [`Scales::cells`], which is otherwise 1.
    pub fn cells(mut self, cells: u8) -> Self {
        self.scales.cells = cells;
        self
    }

    /// The I2C address that has the rows from 0x100 up.
    pub fn second_page_at(mut self, address: u8) -> Self {
        self.second_page = Some(address);
        self
    }

    /// Reads one row of the chip at `address`, and gives it in hex and then in words.
    pub(crate) fn read(
        &self,
        bus: &mut dyn Bus,
        address: u8,
        row: &NamedRegister,
    ) -> Result<String, BusError> {
        let [page, register] = row.address.to_be_bytes();
        let address = self.second_page.filter(|_| page != 0).unwrap_or(address);
        let mut read = |length| {
            let mut bytes = vec![0; length];
            bus.read_bytes(address, register, &mut bytes).map(|()| bytes)
        };
        Ok(match row.format {
            Format::Byte(decode) => {
                let byte = read(1)?[0];
                format!("{byte:#04X}    {}", decode(byte, self.scales))
            }
            Format::Word(decode) => {
                let order =
                    if self.high_byte_first { u16::from_be_bytes } else { u16::from_le_bytes };
                let word = order(bus.read(address, register)?);
                format!("{word:#06X}  {}", decode(word, self.scales))
            }
            Format::Block(length, decode) => {
                let bytes = read(length)?;
                let hex: Vec<_> = bytes.iter().map(|byte| format!("{byte:02X}")).collect();
                format!("{:<6}  {}", hex.join(" "), decode(&bytes, self.scales))
            }
        })
    }
}

/// Decodes a register that counts millivolts.
pub(crate) fn describe_millivolts(word: u16, _: Scales) -> String {
    format!("{:.3} V", f64::from(word) / 1000.0)
}

/// The names of the bits that are set in `value`, or `none`.
pub(crate) fn set_bits(value: u16, bits: &[(u8, &str)]) -> String {
    let names: Vec<_> =
        bits.iter().filter(|(bit, _)| value >> bit & 1 == 1).map(|(_, name)| *name).collect();
    if names.is_empty() { "none".into() } else { names.join(" ") }
}
