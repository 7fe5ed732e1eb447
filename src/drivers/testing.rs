//! What the drivers' tests share.

use std::collections::HashMap;
use std::time::Duration;

use super::register_map::{NamedRegister, Scales};
use super::{Driver, DriverError, from_yaml};
use crate::bus::{Bus, BusError};
use crate::emulate::bench::{Bench, Transfer};
use crate::emulate::chip::{Chip, Terminals, Wiring};
use crate::model::reading::Reading;

/// Registers that hold given wire bytes, with no emulator between them and the driver.
#[derive(Default)]
pub struct Canned(pub HashMap<u8, [u8; 2]>);

impl Bus for Canned {
    fn read(&mut self, _address: u8, register: u8) -> Result<[u8; 2], BusError> {
        Ok(self.0.get(&register).copied().unwrap_or([0xFF; 2]))
    }

    fn write(&mut self, _address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.0.insert(register, bytes);
        Ok(())
    }

    fn wait(&mut self, _duration: Duration) {}
}

impl Canned {
    /// From register values, for chips that send the high byte first. A later entry wins.
    pub fn of(words: &[&[(u8, u16)]]) -> Self {
        Self(words.concat().into_iter().map(|(at, word)| (at, word.to_be_bytes())).collect())
    }
}

/// A bus that is open for reading only.
pub struct ReadOnly<'a>(pub &'a mut dyn Bus);

impl Bus for ReadOnly<'_> {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        self.0.read(address, register)
    }

    fn write(&mut self, _address: u8, _register: u8, _bytes: [u8; 2]) -> Result<(), BusError> {
        Err(BusError::ReadOnly)
    }

    fn wait(&mut self, duration: Duration) {
        self.0.wait(duration);
    }
}

/// Each way in which a word's bytes can stick: the bits affected, and what they become.
pub const STUCK: [(u16, u16); 6] =
    [(0xFF00, 0xFF00), (0x00FF, 0x00FF), (0xFFFF, 0xFFFF), (0xFF00, 0), (0x00FF, 0), (0xFFFF, 0)];

/// A bus on which one read, counted from 0, succeeds with stuck bytes.
pub struct Glitch<'a> {
    pub bus: &'a mut dyn Bus,
    pub reads_before: Option<usize>,
    pub stuck: (u16, u16),
}

impl Bus for Glitch<'_> {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let word = u16::from_be_bytes(self.bus.read(address, register)?);
        let (mask, level) = if self.reads_before == Some(0) { self.stuck } else { (0, 0) };
        self.reads_before = self.reads_before.and_then(|reads| reads.checked_sub(1));
        Ok((word & !mask | level).to_be_bytes())
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.bus.write(address, register, bytes)
    }

    fn wait(&mut self, duration: Duration) {
        self.bus.wait(duration);
    }
}

pub fn wiring(address: u8, shunt_ohms: f64) -> Wiring {
    Wiring {
        address,
        cells_in_series: 1,
        capacity_mah: 2000.0,
        shunt_ohms,
        charging_is_positive: true,
    }
}

pub fn pack(voltage_v: f64, current_a: f64, soc_percent: f64) -> Terminals {
    Terminals { voltage_v, current_a, soc_percent, temperature_c: 25.0, external_power: None }
}

/// A driver that has been set up on `bus`.
pub fn started(chip: &str, yaml: &str, bus: &mut dyn Bus) -> Box<dyn Driver> {
    let mut driver = from_yaml(chip, yaml).unwrap();
    driver.set_up(bus).unwrap();
    driver
}

/// Set-up and one sample.
pub fn first_reading(chip: &str, yaml: &str, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
    let mut driver = from_yaml(chip, yaml).unwrap();
    driver.set_up(bus)?;
    driver.read(bus)
}

/// The registers written so far, each with its bytes in wire order.
pub fn writes<C: Chip>(bench: &Bench<C>) -> Vec<(u8, [u8; 2])> {
    let write = |transfer: &Transfer| match *transfer {
        Transfer::Write(_, register, bytes) => Some((register, bytes)),
        Transfer::Read(..) => None,
    };
    bench.transfers.iter().filter_map(write).collect()
}

/// What `gauge dump` says of a word, with two cells and 2 mΩ.
pub fn in_words(table: &[NamedRegister], address: u16, word: u16) -> String {
    let row = table.iter().find(|row| row.address == address).unwrap();
    (row.decode)(word, Scales { shunt_ohms: 0.002, cells: 2 })
}

#[track_caller]
pub fn assert_close(found: Option<f64>, expected: f64) {
    assert!(
        found.is_some_and(|found| (found - expected).abs() < 1e-7),
        "{found:?} is not {expected}"
    );
}

/// The reference vectors of the chips that `is_wanted`: chip, register, value and expected text.
pub fn shared_vectors(is_wanted: fn(&str) -> bool) -> Vec<(String, u8, u16, String)> {
    let text = std::fs::read_to_string("../shared/chips/vectors.tsv").unwrap();
    let rows = text.lines().skip(1).map(|line| line.split('\t').collect::<Vec<_>>());
    rows.filter(|row| is_wanted(&row[0].to_lowercase()))
        .map(|row| {
            let register = u8::from_str_radix(&row[1][2..4], 16).unwrap();
            let word = u16::from_str_radix(&row[2].replace(' ', ""), 16).unwrap();
            (row[0].to_lowercase(), register, word, row[4].to_string())
        })
        .collect()
}
