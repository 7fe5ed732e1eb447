//! `gauge dump`. It shows whatever the chip answers, since it is the tool for finding faults.

use std::io::Write;

use anyhow::anyhow;

use super::target::{ChipKind, GaugeTarget};
use crate::bus::{Bus, BusError, Registers};
use crate::cli::Failure;
use crate::drivers::m5::link::M5Link;
use crate::drivers::max1720x;
use crate::drivers::register_map::{NamedRegister, Scales};

pub fn run(target: GaugeTarget<'_>, out: &mut dyn Write) -> Result<(), Failure> {
    let (mut rows, cells): (Vec<&NamedRegister>, u8) = match &target.chip {
        ChipKind::Ina2xx(model) => (model.named_registers().iter().collect(), 1),
        ChipKind::Max1704x(family, cells) => (family.named_registers().iter().collect(), *cells),
        ChipKind::Max1720x(_) => (max1720x::registers::register_map(), 1),
        ChipKind::Max1726x(chip) => (chip.part.register_map(), 1),
        ChipKind::Other => return Err(target.unsupported("dump", "the built-in I2C chips")),
    };
    rows.sort_by_key(|row| row.address);
    let bus = &mut *target.open()?;
    let scales = Scales { shunt_ohms: shunt_ohms(&target, bus)?, cells };

    let words: Vec<_> = rows.iter().map(|row| read(&target, bus, row.address)).collect();
    let first_error = words.iter().find_map(|word| word.clone().err());
    if let Some(error) = first_error.clone().filter(|_| words.iter().all(Result::is_err)) {
        return Err(error.into());
    }
    writeln!(out, "{target}")?;
    for (NamedRegister { address, name, decode }, word) in rows.into_iter().zip(words) {
        let value = match word {
            Ok(word) => format!("{word:#06X}  {}", decode(word, scales)),
            Err(_) => "unreadable".into(),
        };
        writeln!(out, "{:>5}  {name:<14} {}", format!("{address:#04X}"), value.trim_end())?;
    }
    first_error
        .map_or(Ok(()), |error| Err(anyhow!("some registers are unreadable: {error}").into()))
}

fn shunt_ohms(target: &GaugeTarget<'_>, bus: &mut dyn Bus) -> Result<f64, Failure> {
    Ok(match &target.chip {
        ChipKind::Max1720x(chip) => chip.sense(&mut M5Link::new(bus, target.address(), None))?.ohms,
        ChipKind::Max1726x(chip) => chip.sense.ohms,
        _ => target.config.driver_settings["shunt_ohms"].as_f64().unwrap_or_default(),
    })
}

fn read(target: &GaugeTarget<'_>, bus: &mut dyn Bus, register: u16) -> Result<u16, BusError> {
    match target.chip {
        ChipKind::Max1720x(_) | ChipKind::Max1726x(_) => {
            M5Link::new(bus, target.address(), None).read_unchecked(register)
        }
        _ => Registers::big_endian(bus, target.address()).read(register as u8),
    }
}
