//! `gauge rcomp`: prints or sets a MAX1704x's RCOMP.

use std::io::Write;

use super::target::GaugeTarget;
use crate::cli::Failure;
use crate::drivers::max1704x::Max1704x;
use crate::drivers::max1704x::maintenance::{read_rcomp, write_rcomp};
use crate::yaml::parse_integer;

pub fn run(target: GaugeTarget<'_>, new: Option<u8>, out: &mut dyn Write) -> Result<(), Failure> {
    if target.driver::<Max1704x>().is_none() {
        return Err(target.unsupported("rcomp", "a MAX1704x"));
    }
    let bus = &mut *target.open()?;
    let old = read_rcomp(bus, target.address())?;
    let Some(new) = new else {
        return Ok(writeln!(out, "{target}: RCOMP is {old:#04X} ({old})")?);
    };
    write_rcomp(bus, target.address(), new)?;
    writeln!(out, "{target}: RCOMP was {old:#04X} and is now {new:#04X} ({new})")?;
    Ok(writeln!(out, "To keep it, give the device `rcomp: {new:#04X}` in the configuration.")?)
}

/// A byte, or the whole register as guides for the MAX17040 write it: 0x9700 is 0x97.
pub fn byte(text: &str) -> Result<u8, String> {
    match parse_integer(text).and_then(|n| u16::try_from(n).ok()).map(u16::to_be_bytes) {
        Some([0, byte] | [byte, 0]) => Ok(byte),
        _ => Err("RCOMP is one byte, from 0x00 to 0xFF".into()),
    }
}
