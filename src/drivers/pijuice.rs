//! PiJuice HAT and PiJuice Zero: one cell. Each register is a command, and its data, low byte
//! first, is followed by a checksum.
//!
//! The current is not measured, and can be out by tens of amperes, so it is not reported.

use std::time::Duration;

use super::controller::*;
use super::register_map::set_bits;
use super::spec::NoSettings;
use super::{Attachment, Driver, DriverError, DriverSpec, Finding, NamedRegister, RegisterTable};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::{Reading, State};

const ADDRESS: u8 = 0x14;

const STATUS: u8 = 0x40;
const PERCENT: u8 = 0x41;
const PER_MILLE: u8 = 0x42;
const FAULTS: u8 = 0x44;
const TEMPERATURE: u8 = 0x47;
const VOLTAGE: u8 = 0x49;
const CURRENT: u8 = 0x4B;
const CHARGING: u8 = 0x51;
const POWER_OFF: u8 = 0x62;
const WAKE_ON_CHARGE: u8 = 0x63;
const VERSION: u8 = 0xFD;

const BATTERY_ABSENT: u8 = 0b11 << 2;
/// The high bit of each input's field, which is set for "weak" and for "good".
const EITHER_INPUT: u8 = 1 << 7 | 1 << 5;
/// In [`CHARGING`] and [`WAKE_ON_CHARGE`]. It is never written.
const SAVED_TO_FLASH: u8 = 1 << 7;
const NO_POWER_OFF: u8 = 0xFF;
const NO_WAKE: u8 = 0x7F;

const POWER_OFF_STEP_S: f64 = 1.024;
const POWER_OFF_STEPS: u8 = 10;
/// With 0, the host starts as soon as mains is back, so a wrong percentage cannot keep it off.
const WAKE_AT_PERCENT: u8 = 0;
const READ_TRIES: usize = 3;
/// For the firmware to act on a write, before it is read back.
const AFTER_WRITE: Duration = Duration::from_millis(100);

pub(super) fn spec() -> DriverSpec<NoSettings, PiJuice> {
    DriverSpec::new(&["pijuice"], Attachment::I2c { default_address: ADDRESS }, |_, device| {
        Ok(PiJuice { address: device.address, mains: None })
    })
    .probe([ADDRESS], probe)
    .emulator(|_, wiring| Box::new(emulate::pijuice::PiJuice::new(wiring)))
    .registers(|_, _| Ok(RegisterTable::little_endian(REGISTERS)))
}

fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let answer = Registers::little_endian(bus, address).read_block::<3>(VERSION)?;
    Ok(matches!(checked_data(&answer), Some([0x10..=0x1F, 0])).then(|| Finding::chip("pijuice")))
}

pub(super) struct PiJuice {
    address: u8,
    /// What the latest read found, even if it then failed. `external_power` reports it.
    mains: Option<bool>,
}

impl Driver for PiJuice {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        self.mains = None;
        identify(&mut Registers::little_endian(bus, self.address))
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        self.mains = None;
        let chip = &mut Registers::little_endian(bus, self.address);
        let status = read_byte(chip, STATUS)?;
        self.mains = Some(status & EITHER_INPUT != 0);
        let board =
            Reading { cells_in_series: Some(1), external_power: self.mains, ..Reading::default() };
        if status & BATTERY_ABSENT == BATTERY_ABSENT {
            return Ok(Reading { state: Some(State::Absent), ..board });
        }
        // FF FF FF passes the checksum, so each word needs a check of its own.
        let volts = from_milli(read_word(chip, VOLTAGE)?);
        let percent = f64::from(read_word(chip, PER_MILLE)?) / 10.0;
        Ok(Reading {
            voltage_v: Some(check_range("voltage", volts, 2.5..=4.5, "V")?),
            soc_percent: Some(check_range("charge", percent, 0.0..=100.0, "%")?),
            temperature_c: celsius(read_word(chip, TEMPERATURE)?),
            ..board
        })
    }

    fn external_power(&mut self) -> Option<bool> {
        self.mains
    }

    fn can_stop_charging(&self) -> bool {
        true
    }

    fn allow_charging(&mut self, bus: &mut dyn Bus, allowed: bool) -> Result<(), DriverError> {
        let chip = &mut Registers::little_endian(bus, self.address);
        let is_set = |found: u8| found & !SAVED_TO_FLASH == u8::from(allowed);
        if is_set(read_byte(chip, CHARGING)?) {
            return Ok(());
        }
        identify(chip)?;
        write(chip, CHARGING, allowed.into(), is_set)
    }

    fn can_cut_power(&self) -> bool {
        true
    }

    fn cut_power(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::little_endian(bus, self.address);
        identify(chip)?;
        // The order matters: a wake-up that is armed before the cut would restart a running host.
        write(chip, POWER_OFF, POWER_OFF_STEPS, |left| left != NO_POWER_OFF)?;
        write(chip, WAKE_ON_CHARGE, WAKE_AT_PERCENT, |it| it & !SAVED_TO_FLASH == WAKE_AT_PERCENT)
    }
}

fn identify(chip: &mut Registers<'_>) -> Result<(), DriverError> {
    match read_word(chip, VERSION)?.to_le_bytes() {
        [0x10..=0x1F, _] => Ok(()),
        found => Err(DriverError::wrong_chip("a PiJuice", &format!("its version is {found:02X?}"))),
    }
}

/// The second byte is always 0xFF. So -1 °C cannot be told from a stuck bus, and is left out.
fn celsius(word: u16) -> Option<f64> {
    let [degrees, _] = word.to_le_bytes();
    (word != 0xFFFF).then(|| degrees.cast_signed().into())
}

fn checksum(data: &[u8]) -> u8 {
    data.iter().fold(0xFF, |sum, byte| sum ^ byte)
}

/// The data of an answer whose checksum is right.
fn checked_data(answer: &[u8]) -> Option<&[u8]> {
    let (&sum, data) = answer.split_last()?;
    (sum == checksum(data)).then_some(data)
}

/// Reads `N` bytes, the checksum included. An answer's first bit is sometimes lost, so a bad
/// checksum is retried.
fn read<const N: usize>(chip: &mut Registers<'_>, command: u8) -> Result<[u8; N], DriverError> {
    for _ in 0..READ_TRIES {
        let answer = chip.read_block(command)?;
        if checked_data(&answer).is_some() {
            return Ok(answer);
        }
    }
    Err(DriverError::Implausible(format!("the answer to 0x{command:02X} fails its checksum")))
}

fn read_byte(chip: &mut Registers<'_>, command: u8) -> Result<u8, DriverError> {
    read(chip, command).map(|[byte, _]| byte)
}

fn read_word(chip: &mut Registers<'_>, command: u8) -> Result<u16, DriverError> {
    read(chip, command).map(|[low, high, _]| u16::from_le_bytes([low, high]))
}

/// A damaged write is acknowledged and dropped, so each is read back.
fn write(
    chip: &mut Registers<'_>,
    command: u8,
    value: u8,
    is_taken: impl Fn(u8) -> bool,
) -> Result<(), DriverError> {
    chip.write_block(command, &[value, checksum(&[value])])?;
    chip.wait(AFTER_WRITE);
    let found = read_byte(chip, command)?;
    if is_taken(found) { Ok(()) } else { Err(DriverError::write_not_taken(command, value, found)) }
}

/// Decodes an answer of one or two bytes for `gauge dump`.
fn describe(answer: &[u8], decode: fn(u16) -> String) -> String {
    match checked_data(answer) {
        Some(&[byte]) => decode(byte.into()),
        Some(&[low, high]) => decode(u16::from_le_bytes([low, high])),
        _ => "wrong checksum".into(),
    }
}

const REGISTERS: &[NamedRegister] = &[
    NamedRegister::block(STATUS as u16, "Status", 2, |answer, _| {
        describe(answer, |status| {
            let field = |shift: u16| usize::from(status >> shift & 0b11);
            let battery = ["not charging", "charging", "charging", "absent"][field(2)];
            let [own, pi] = [4, 6].map(|at| ["absent", "bad", "weak", "good"][field(at)]);
            format!("battery {battery}, own input {own}, Pi's input {pi}")
        })
    }),
    NamedRegister::block(PERCENT as u16, "Charge", 2, |answer, _| {
        describe(answer, |percent| format!("{percent} %"))
    }),
    NamedRegister::block(PER_MILLE as u16, "Fine charge", 3, |answer, _| {
        describe(answer, |tenths| format!("{:.1} %", f64::from(tenths) / 10.0))
    }),
    NamedRegister::block(FAULTS as u16, "Faults", 2, |answer, _| {
        describe(answer, |faults| {
            let off = [(0, "button-off"), (1, "forced-off"), (2, "forced-off"), (3, "watchdog")];
            let charger = [(5, "no-profile"), (6, "temperature"), (7, "temperature")];
            set_bits(faults, &[&off[..], &charger].concat())
        })
    }),
    NamedRegister::block(TEMPERATURE as u16, "Temperature", 3, |answer, _| {
        describe(answer, |word| celsius(word).map_or("unknown".into(), |it| format!("{it} °C")))
    }),
    NamedRegister::block(VOLTAGE as u16, "Voltage", 3, |answer, _| {
        describe(answer, |word| format!("{:.3} V", from_milli(word)))
    }),
    NamedRegister::block(CURRENT as u16, "Current", 3, |answer, _| {
        describe(answer, |out| format!("{:.3} A, a guess", 0.0 - from_milli(out.cast_signed())))
    }),
    NamedRegister::block(CHARGING as u16, "Charging", 2, |answer, _| {
        describe(answer, |byte| set_bits(byte, &[(0, "allowed"), (7, "saved")]))
    }),
    NamedRegister::block(POWER_OFF as u16, "Power off", 2, |answer, _| {
        describe(answer, |steps| match steps as u8 {
            NO_POWER_OFF => "none".into(),
            steps => format!("{:.2} s", f64::from(steps) * POWER_OFF_STEP_S),
        })
    }),
    NamedRegister::block(WAKE_ON_CHARGE as u16, "Wake on charge", 2, |answer, _| {
        describe(answer, |byte| match byte as u8 & !SAVED_TO_FLASH {
            NO_WAKE => "none".into(),
            percent => format!("{percent} %"),
        })
    }),
    NamedRegister::block(VERSION as u16, "Firmware", 3, |answer, _| {
        describe(answer, |word| format!("{}.{}", word >> 4 & 0xF, word & 0xF))
    }),
];
