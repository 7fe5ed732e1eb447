//! What the drivers share for UPS boards that have their own microcontroller.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::DriverError;
use super::verified_read::read_steady;
use crate::bus::{Bus, BusError, Registers};

const MAX_READS: usize = 10;
const WRITE_TRIES: usize = 5;
const BETWEEN_TRIES: Duration = Duration::from_millis(100);

/// Reads `N` registers in one transfer, until the result repeats. No board documents a latch, so a
/// value can change between its bytes.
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

/// All zeros or all ones, which a stuck data line also gives, must be read four times in a row.
/// Anything else must be read twice.
fn steady<const N: usize>(
    register: u8,
    mut read: impl FnMut() -> Result<[u8; N], BusError>,
) -> Result<[u8; N], DriverError> {
    let needed = |bytes: &[u8; N]| if [[0; N], [0xFF; N]].contains(bytes) { 4 } else { 2 };
    read_steady(register, MAX_READS, needed, || Ok(Some(read()?)))
}

/// Retries a procedure that cannot be left to the next sample, such as cutting the power.
pub fn retry_procedure(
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

pub fn check_range(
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
