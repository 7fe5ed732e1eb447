//! What the drivers of boards with a controller share.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::DriverError;
use super::verified_read::read_steady;
use crate::bus::{Bus, BusError, Registers};

const MAX_READS: usize = 10;
const WRITE_TRIES: usize = 5;
const BETWEEN_TRIES: Duration = Duration::from_millis(100);

/// `N` registers in one transfer, read until they repeat: no board documents a latch.
pub fn steady_block<const N: usize>(
    chip: &mut Registers<'_>,
    register: u8,
) -> Result<[u8; N], DriverError> {
    steady(register, || chip.read_block(register))
}

/// The same with one transfer for each byte.
pub fn steady_bytes<const N: usize>(
    chip: &mut Registers<'_>,
    register: u8,
) -> Result<[u8; N], DriverError> {
    steady(register, || {
        let mut bytes = [0; N];
        for (byte, register) in bytes.iter_mut().zip(register..=u8::MAX) {
            *byte = chip.read_byte(register)?;
        }
        Ok(bytes)
    })
}

pub fn steady_byte(chip: &mut Registers<'_>, register: u8) -> Result<u8, DriverError> {
    steady_block(chip, register).map(|[byte]| byte)
}

/// What a stuck data line would give has to come four times, and anything else twice.
fn steady<const N: usize>(
    register: u8,
    mut read: impl FnMut() -> Result<[u8; N], BusError>,
) -> Result<[u8; N], DriverError> {
    let needed = |bytes: &[u8; N]| if [[0; N], [0xFF; N]].contains(bytes) { 4 } else { 2 };
    read_steady(register, MAX_READS, needed, || Ok(Some(read()?)))
}

/// Repeats a procedure that gets no later chance, until it works or the tries run out.
pub fn persist(
    bus: &mut dyn Bus,
    mut procedure: impl FnMut(&mut dyn Bus) -> Result<(), DriverError>,
) -> Result<(), DriverError> {
    for _ in 1..WRITE_TRIES {
        if procedure(bus).is_ok() {
            return Ok(());
        }
        bus.wait(BETWEEN_TRIES);
    }
    procedure(bus)
}

pub fn accept(
    name: &str,
    value: f64,
    range: RangeInclusive<f64>,
    unit: &str,
) -> Result<f64, DriverError> {
    if range.contains(&value) {
        return Ok(value);
    }
    let (low, high) = range.into_inner();
    Err(DriverError::Implausible(format!(
        "the {name} is {value:.3} {unit}, outside {low} to {high} {unit}"
    )))
}

/// Millivolts as volts, or milliamperes as amperes.
pub fn from_milli(count: impl Into<f64>) -> f64 {
    count.into() / 1000.0
}
