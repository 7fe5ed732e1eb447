//! What the drivers' tests share.

use std::collections::HashMap;
use std::time::Duration;

use super::register_map::{NamedRegister, Scales};
use super::{AnyDriver, Attachment, Device, Driver, DriverError, Plugin, Registry};
use crate::bus::{Bus, BusError};
use crate::config::{self, DeviceConfig};
use crate::emulate::Emulator;
use crate::emulate::bench::{Bench, Transfer};
use crate::emulate::chip::{Chip, Terminals, Wiring};
use crate::model::reading::Reading;
use crate::yaml::{self, Node, SettingError};

/// A built-in driver. `yaml` has its own settings, and may also have `battery` and `address`.
pub fn from_yaml(chip: &str, yaml: &str) -> Result<Box<dyn Driver>, SettingError> {
    Ok(build(&Registry::built_in(), chip, yaml)?.2)
}

/// The emulator that such a device gets with the given `emulate` settings.
pub fn emulator_from_yaml(
    registry: &Registry,
    chip: &str,
    yaml: &str,
    emulate: &str,
) -> Result<Emulator, SettingError> {
    let (plugin, device, driver) = build(registry, chip, yaml)?;
    plugin.emulator(&*driver, &device, &yaml::from_yaml(emulate)?)
}

fn build(
    registry: &Registry,
    chip: &str,
    yaml: &str,
) -> Result<(Plugin, Device, Box<dyn AnyDriver>), SettingError> {
    let plugin = registry.find(chip)?.clone();
    let mut settings = Node::parse(yaml).unwrap();
    let common = settings.take(&["battery", "address"]);
    let address = match plugin.attachment {
        Attachment::I2c { default_address } => default_address,
        Attachment::Host => 0,
    };
    let device = Device {
        chip: plugin.name,
        address: common.get("address").map_or(Ok(address), Node::typed)?,
        battery: common.get("battery").map(Node::typed).transpose()?.unwrap_or_default(),
        folder: Default::default(),
    };
    let driver = plugin.build(&settings, &device)?.driver;
    Ok((plugin, device, driver))
}

/// A device as a configuration file would give it, from `keys` such as `board: x1202`.
pub fn device_config(keys: &str) -> DeviceConfig {
    let yaml = format!("devices: [{{name: pack, {keys}}}]");
    config::parse(&yaml, "test".as_ref(), &Registry::built_in()).unwrap().devices.remove(0)
}

/// Registers that hold given wire bytes, with no emulator between them and the driver.
#[derive(Default)]
pub struct FixedWords(pub HashMap<u8, [u8; 2]>);

impl Bus for FixedWords {
    fn read(&mut self, _address: u8, register: u8) -> Result<[u8; 2], BusError> {
        Ok(self.0.get(&register).copied().unwrap_or([0xFF; 2]))
    }

    fn write(&mut self, _address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.0.insert(register, bytes);
        Ok(())
    }

    fn wait(&mut self, _duration: Duration) {}
}

impl FixedWords {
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

    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        self.0.read_bytes(address, register, bytes)
    }

    fn write_bytes(&mut self, _address: u8, _register: u8, _bytes: &[u8]) -> Result<(), BusError> {
        Err(BusError::ReadOnly)
    }

    fn wait(&mut self, duration: Duration) {
        self.0.wait(duration);
    }
}

/// Each way in which a word's bytes can stick: the bits affected, and what they become.
pub const STUCK: [(u16, u16); 6] =
    [(0xFF00, 0xFF00), (0x00FF, 0x00FF), (0xFFFF, 0xFFFF), (0xFF00, 0), (0x00FF, 0), (0xFFFF, 0)];

/// Applies one of [`STUCK`]: its high byte to the first of `bytes`, and its low byte to the rest.
pub fn stick(bytes: &mut [u8], (mask, level): (u16, u16)) {
    let (mask, level) = (mask.to_be_bytes(), level.to_be_bytes());
    for (at, byte) in bytes.iter_mut().enumerate() {
        *byte = *byte & !mask[at.min(1)] | level[at.min(1)];
    }
}

/// A bus on which one read, counted from 0, succeeds with stuck bytes.
pub struct Glitch<'a> {
    pub bus: &'a mut dyn Bus,
    pub reads_before: Option<usize>,
    pub stuck: (u16, u16),
}

impl Bus for Glitch<'_> {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let mut word = [0; 2];
        self.read_bytes(address, register, &mut word).map(|()| word)
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.bus.write(address, register, bytes)
    }

    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        self.bus.read_bytes(address, register, bytes)?;
        if self.reads_before == Some(0) {
            stick(bytes, self.stuck);
        }
        self.reads_before = self.reads_before.and_then(|reads| reads.checked_sub(1));
        Ok(())
    }

    fn write_bytes(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), BusError> {
        self.bus.write_bytes(address, register, bytes)
    }

    fn wait(&mut self, duration: Duration) {
        self.bus.wait(duration);
    }
}

/// A bus on which `change` may alter each answer. It is told the address and the register.
pub struct Altered<B, F>(pub B, pub F);

impl<B: Bus, F: FnMut(u8, u8, &mut [u8])> Bus for Altered<B, F> {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let mut word = [0; 2];
        self.read_bytes(address, register, &mut word).map(|()| word)
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.0.write(address, register, bytes)
    }

    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        self.0.read_bytes(address, register, bytes).map(|()| self.1(address, register, bytes))
    }

    fn write_bytes(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), BusError> {
        self.0.write_bytes(address, register, bytes)
    }

    fn wait(&mut self, duration: Duration) {
        self.0.wait(duration);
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

/// The words written so far, each with its register and in wire order.
pub fn writes<C: Chip>(bench: &Bench<C>) -> Vec<(u8, [u8; 2])> {
    let word = |(register, bytes): (u8, Vec<u8>)| (register, bytes.try_into().expect("a word"));
    writes_of_any_length(bench).into_iter().map(word).collect()
}

pub fn writes_of_any_length<C: Chip>(bench: &Bench<C>) -> Vec<(u8, Vec<u8>)> {
    let write = |transfer: &Transfer| match transfer {
        Transfer::Write(_, register, word) => Some((*register, word.to_vec())),
        Transfer::WriteBytes(_, register, bytes) => Some((*register, bytes.clone())),
        Transfer::Read(..) | Transfer::ReadBytes(..) => None,
    };
    bench.transfers.iter().filter_map(write).collect()
}

/// What `gauge dump` says of a word, with two cells and 2 mΩ.
pub fn in_words(table: &[NamedRegister], address: u16, word: u16) -> String {
    let row = table.iter().find(|row| row.address == address).unwrap();
    row.decode_word(word, Scales { shunt_ohms: 0.002, cells: 2 })
}

/// What `gauge dump` prints after a register's hex, for the device of `keys`.
pub fn dumped(keys: &str, register: u8, bus: &mut dyn Bus) -> String {
    let device = device_config(keys);
    let table = device.register_table(bus).unwrap();
    let row = table.rows.iter().find(|row| row.address == u16::from(register)).unwrap();
    let text = table.read(bus, device.device.address(), row).unwrap();
    text.split_once("  ").unwrap().1.trim().into()
}

#[track_caller]
pub fn assert_fails<T: std::fmt::Debug>(outcome: Result<T, DriverError>, text: &str) {
    let error = outcome.unwrap_err().to_string();
    assert!(error.contains(text), "{error}");
}

#[track_caller]
pub fn assert_settings_refused(chip: &str, yaml: &str, reason: &str) {
    let error = from_yaml(chip, yaml).err().unwrap().to_string();
    assert!(error.contains(reason), "{chip} {yaml}: {error}");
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
    let text = std::fs::read_to_string("tests/vectors/vectors.tsv").unwrap();
    let rows = text.lines().skip(1).map(|line| line.split('\t').collect::<Vec<_>>());
    rows.filter(|row| is_wanted(&row[0].to_lowercase()))
        .map(|row| {
            let register = u8::from_str_radix(&row[1][2..4], 16).unwrap();
            let word = u16::from_str_radix(&row[2].replace(' ', ""), 16).unwrap();
            (row[0].to_lowercase(), register, word, row[4].to_string())
        })
        .collect()
}
