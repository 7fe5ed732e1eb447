//! `gauge dump`. It shows whatever the chip answers, since it is the tool for finding faults.

use std::io::Write;

use anyhow::anyhow;

use super::target::GaugeTarget;
use crate::cli::Failure;
use crate::drivers::verified_read::retry;

pub fn run(target: GaugeTarget<'_>, out: &mut dyn Write) -> Result<(), Failure> {
    if !target.config.has_register_table() {
        return Err(target.unsupported("dump", "I2C chips whose driver has a register table"));
    }
    let bus = &mut *target.open()?;
    let table = target.config.register_table(bus)?;
    let read = |row| retry(bus, |bus| table.read(bus, target.address(), row));
    let values: Vec<_> = table.rows.iter().map(read).collect();
    let first_error = values.iter().find_map(|value| value.clone().err());
    if let Some(error) = &first_error
        && values.iter().all(Result::is_err)
    {
        return Err(error.clone().into());
    }
    writeln!(out, "{target}")?;
    for (row, value) in table.rows.iter().zip(values) {
        let (address, name) = (format!("{:#04X}", row.address), row.name);
        let value = value.as_deref().unwrap_or("unreadable");
        writeln!(out, "{address:>5}  {name:<14} {}", value.trim_end())?;
    }
    match first_error {
        Some(error) => Err(anyhow!("some registers are unreadable: {error}").into()),
        None => Ok(()),
    }
}
