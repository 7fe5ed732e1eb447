//! A chip's registers by name, with their values in words: what `gauge dump` prints.

/// One row of a chip's register table.
pub(crate) struct NamedRegister {
    /// As the datasheet numbers it. Only the MAX1720x goes beyond 0xFF.
    pub address: u16,
    pub name: &'static str,
    /// The value in words, such as `3.912 V`. Empty for a word that only the chip understands.
    pub decode: fn(u16, Scales) -> String,
}

/// What a register's meaning depends on, besides its value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scales {
    /// The sense resistance that currents and capacities are scaled by.
    pub shunt_ohms: f64,
    /// The series cells that the chip measures as one voltage.
    pub cells: u8,
}

impl NamedRegister {
    pub const fn new(address: u16, name: &'static str, decode: fn(u16, Scales) -> String) -> Self {
        Self { address, name, decode }
    }

    /// A register that has no decoded form.
    pub const fn opaque(address: u16, name: &'static str) -> Self {
        Self::new(address, name, |_, _| String::new())
    }
}

/// The names of the bits that are set in `value`, or `none`.
pub(crate) fn set_bits(value: u16, bits: &[(u8, &str)]) -> String {
    let names: Vec<_> =
        bits.iter().filter(|(bit, _)| value >> bit & 1 == 1).map(|(_, name)| *name).collect();
    if names.is_empty() { "none".into() } else { names.join(" ") }
}
