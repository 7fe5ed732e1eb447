//! Drivers that the crate does not know, through the agent's own reader.

use std::collections::HashMap;

use super::sampling::{Rig, device};
use crate::drivers::testing::{pack, writes_of_any_length};
use crate::emulate::bench::Bench;
use crate::emulate::chip::send;
use crate::*;

/// A made-up board with 8-bit registers: 0x02 allows charging, 0x03 starts a bootloader, 0x10 is a
/// block of 3 bytes to write, and 0x20 has the millivolts, the milliamps and then that block.
#[derive(Default)]
struct Board {
    pack: Terminals,
    charging: u8,
    block: [u8; 3],
}

impl Chip for Board {
    fn sense(&mut self, _time_s: f64, pack: &Terminals) {
        self.pack = *pack;
    }

    fn read(&mut self, _address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        let [volts, amps] =
            [self.pack.voltage_v, self.pack.current_a].map(|it| ((it * 1e3) as i16).to_le_bytes());
        match register {
            0x02 => send(&[self.charging], bytes),
            0x20 => send(&[&volts[..], &amps, &self.block].concat(), bytes),
            _ => Err(Refusal::Nack),
        }
    }

    fn write(&mut self, _address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        match (register, bytes) {
            (0x02, &[byte]) => self.charging = byte,
            (0x10, &[a, b, c]) => self.block = [a, b, c],
            _ => return Err(Refusal::Forbidden("it may start the bootloader")),
        }
        Ok(())
    }

    fn power_on_reset(&mut self) {}

    fn allows_charging(&self) -> bool {
        self.charging != 0
    }
}

/// Writes `charging` to 0x02. If that is over 255, it writes a word and ignores the error.
struct BoardDriver {
    charging: u16,
}

impl Driver for BoardDriver {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let mut chip = Registers::little_endian(bus, 0x57);
        match u8::try_from(self.charging) {
            Ok(byte) => chip.write_byte(0x02, byte)?,
            Err(_) => drop(chip.write(0x02, self.charging)),
        }
        Ok(chip.write_block(0x10, &[7, 8, 9])?)
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let mut chip = Registers::little_endian(bus, 0x57);
        assert_eq!(u16::from(chip.read_byte(0x02)?), self.charging);
        let [v0, v1, a0, a1, rest @ ..] = chip.read_block::<8>(0x20)?;
        assert_eq!(rest, [7, 8, 9, 0xFF]);
        let [voltage_v, current_a] =
            [[v0, v1], [a0, a1]].map(|it| Some(f64::from(i16::from_le_bytes(it)) / 1e3));
        Ok(Reading { voltage_v, current_a, ..Reading::default() })
    }
}

fn registry() -> Registry {
    const ROWS: &[NamedRegister] = &[
        NamedRegister::block(0x20, "Pack", 3, |bytes, _| format!("{} bytes", bytes.len())),
        NamedRegister::byte(0x02, "Charging", |byte, _| format!("bit 0 is {}", byte & 1)),
    ];
    let make =
        |keys: HashMap<String, u16>, _: &Device| Ok(BoardDriver { charging: keys["charging"] });
    let mut registry = Registry::built_in();
    registry.register(
        DriverSpec::new(&["board"], Attachment::I2c { default_address: 0x57 }, make)
            .emulator(|_, _| Box::new(Board::default()))
            .registers(|_, _| Ok(RegisterTable::little_endian(ROWS))),
    );
    registry
}

fn second_sample(charging: u16) -> crate::model::snapshot::Snapshot {
    let keys = format!("driver: board, charging: {charging}, emulate: {{start_percent: 50}}");
    let mut rig = Rig::with(&keys, &registry());
    rig.sample();
    rig.sample()
}

#[test]
fn bytes_and_blocks_reach_the_chip_and_it_can_stop_the_charger() {
    let currents = [1, 0].map(|charging| second_sample(charging).reading.current_a);
    // The emulated charger gives half of 3000 mAh an hour.
    assert_eq!(currents, [Some(1.5), Some(0.0)]);
}

#[test]
fn a_forbidden_write_keeps_the_device_down_even_if_the_driver_ignores_it() {
    let snapshot = second_sample(0x8001);
    let fault = snapshot.fault().unwrap();
    assert!(
        fault.contains("wrote [01, 80] to register 0x02") && fault.contains("bootloader"),
        "{fault}"
    );
}

#[test]
#[should_panic = "it may start the bootloader"]
fn a_forbidden_write_fails_a_test_on_the_bench() {
    let mut bench = Bench::new(Board::default(), pack(4.0, 0.0, 50.0));
    let _ = BoardDriver { charging: 0x8001 }.set_up(&mut bench);
}

#[test]
fn a_register_table_reads_each_row_at_its_own_width() {
    let mut bench = Bench::new(Board::default(), pack(4.0, 0.0, 50.0));
    BoardDriver { charging: 1 }.set_up(&mut bench).unwrap();
    assert_eq!(writes_of_any_length(&bench), [(0x02, vec![1]), (0x10, vec![7, 8, 9])]);
    let table =
        device("driver: board, charging: 1", &registry()).register_table(&mut bench).unwrap();
    let rows: Vec<_> =
        table.rows.iter().map(|row| table.read(&mut bench, 0x57, row).unwrap()).collect();
    assert_eq!(rows, ["0x01    bit 0 is 1", "A0 0F 00  3 bytes"]);
}

#[test]
fn a_bus_that_has_only_words_says_so() {
    let mut words = crate::drivers::testing::FixedWords::of(&[&[(0x02, 0x1234)]]);
    let mut chip = Registers::big_endian(&mut words, 0x57);
    assert_eq!(chip.read_block(0x02), Ok([0x12, 0x34]));
    assert_eq!(chip.read_byte(0x02), Err(BusError::Unsupported(1)));
    assert_eq!(chip.write_byte(0x02, 0), Err(BusError::Unsupported(1)));
}

#[test]
fn the_example_driver_reads_its_own_emulator() {
    let keys = "driver: bq27441, shunt_ohms: 0.02, emulate: {start_percent: 64}";
    let reading = Rig::with(keys, &example::registry()).sample().reading;
    assert_eq!((reading.soc_percent, reading.current_a), (Some(64.0), Some(1.5)));
}

#[test]
fn a_driver_without_an_emulator_refuses_the_setting() {
    let yaml = "devices: [{name: a, driver: power_supply, path: BAT0, emulate: true}]";
    let error = config::parse(yaml, "test".as_ref(), &registry()).err().unwrap().to_string();
    assert!(error.contains("`power_supply` has no emulator"), "{error}");
}
