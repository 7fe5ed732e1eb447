//! The Cellwise gauges, smart batteries and the newer INA monitors, and the bus of fixed bytes that
//! their tests share.

mod decoding;
mod emulated;
mod vectors;

use std::collections::HashMap;
use std::time::Duration;

use crate::bus::{Bus, BusError};
use crate::drivers::testing::*;
use crate::drivers::{DriverError, Registry};
use crate::emulate::chip::send;
use crate::model::reading::Reading;

/// Each driver, with settings that it accepts.
const CHIPS: [(&str, &str); 8] = [
    ("cw2015", "battery: {cells_in_series: 1}"),
    ("cw2217", "shunt_ohms: 0.01, battery: {cells_in_series: 3}"),
    ("sbs", "battery: {cells_in_series: 3}"),
    ("ina228", "shunt_ohms: 0.01, battery: {cells_in_series: 12}"),
    ("ina237", "shunt_ohms: 0.01, battery: {cells_in_series: 4}"),
    ("ina238", "shunt_ohms: 0.01, positive_current: discharging, battery: {cells_in_series: 4}"),
    ("ina260", "battery: {cells_in_series: 2}"),
    ("ina3221", "shunt_ohms: 0.01, battery: {cells_in_series: 2}"),
];

fn settings_of(chip: &str) -> &'static str {
    CHIPS.iter().find(|it| it.0 == chip).unwrap().1
}

/// A chip whose registers hold given wire bytes. It lacks any others, and takes no write.
struct FixedChip {
    chip: String,
    settings: String,
    registers: HashMap<u8, Vec<u8>>,
}

impl FixedChip {
    /// A healthy chip, changed by `changes`, such as `02=33 3B,04=4B 80`.
    fn new(chip: &str, changes: &str) -> Self {
        let healthy = match chip {
            "cw2015" => "00=73,02=30 00,04=20 00,06=00 00,08=50,0A=00",
            "cw2217" => "00=A0,02=30 00,04=20 00,06=50,08=00,0B=80,0E=01 01,A4=00 28,A6=5F,AB=41",
            "ina228" => "00=00 00,01=FB 68,04=01 01 00,05=10 10 00,3E=54 49,3F=22 81",
            "ina238" => "00=00 00,01=FB 68,04=01 01,05=10 10,3E=54 49,3F=23 81",
            "ina260" => "00=61 27,01=01 01,02=10 10,FE=54 49,FF=22 70",
            "ina3221" => "00=71 27,01=01 08,02=10 10,FE=54 49,FF=32 20",
            _ => {
                "03=81 60,08=B4 0B,09=7C 2A,0A=10 00,0D=32 00,0F=B8 0B,10=70 17,12=78 00,13=FF FF,\
                 16=80 00,17=2A 00,18=00 19,19=5C 2B,1A=21 00,3F=2A 0E,3E=25 0E,3D=2D 0E,3C=00 00"
            }
        };
        let hex = |text: &str| u8::from_str_radix(text, 16).unwrap();
        let entries = [healthy, changes].into_iter().flat_map(|it| it.split_terminator(','));
        let registers = entries.map(|it| (hex(&it[..2]), it[3..].split(' ').map(hex).collect()));
        let settings = settings_of(chip).replace("discharging", "charging");
        Self { chip: chip.into(), settings, registers: registers.collect() }
    }

    fn try_reading(&mut self) -> Result<Reading, DriverError> {
        first_reading(&self.chip.clone(), &format!("{{{}}}", self.settings), self)
    }

    fn reading(&mut self) -> Reading {
        self.try_reading().unwrap()
    }

    /// What `gauge dump` says of a register, after its hex.
    fn in_words(&mut self, register: u8) -> String {
        dumped(&format!("driver: {}, {}", self.chip, self.settings), register, self)
    }

    fn dumped_number(&mut self, register: u8) -> Option<f64> {
        self.in_words(register).split(' ').next()?.parse().ok()
    }

    /// The drivers that `scan` would name.
    fn found_as(&mut self, address: u8) -> Vec<&'static str> {
        let registry = Registry::built_in();
        let probes = registry.probes().into_iter().filter(|it| it.addresses.contains(&address));
        probes.filter_map(|probe| (probe.identify)(self, address).ok()??.driver).collect()
    }

    /// Makes a smart battery one that sends checksums, for the registers that are given none.
    fn add_checksums(&mut self) {
        self.registers.insert(0x1A, vec![0x31, 0x00]);
        for (&command, bytes) in self.registers.iter_mut().filter(|it| it.1.len() == 2) {
            let message = [0x16, command, 0x17, bytes[0], bytes[1]];
            let bits = message.iter().flat_map(|byte| (0..8).rev().map(move |at| byte >> at & 1));
            bytes.push(bits.fold(0, |crc: u8, bit| (crc << 1) ^ (((crc >> 7) ^ bit) * 0x07)));
        }
    }
}

impl Bus for FixedChip {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let mut word = [0; 2];
        self.read_bytes(address, register, &mut word).map(|()| word)
    }

    fn write(&mut self, _address: u8, register: u8, _bytes: [u8; 2]) -> Result<(), BusError> {
        panic!("a word was written to 0x{register:02X}")
    }

    fn read_bytes(&mut self, _address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        bytes.fill(0xFF);
        send(self.registers.get(&register).ok_or(BusError::Nack)?, bytes)
            .map_err(|_| BusError::Nack)
    }

    fn write_bytes(&mut self, _address: u8, _register: u8, _bytes: &[u8]) -> Result<(), BusError> {
        Err(BusError::ReadOnly)
    }

    fn wait(&mut self, _duration: Duration) {}
}
