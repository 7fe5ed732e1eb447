//! PiSugar 3, 3 Plus and 3 Air: one cell behind a controller with 8-bit registers.
//!
//! The temperature is the controller's and there is no current, so neither is reported.

use super::controller::*;
use super::register_map::{describe_millivolts, set_bits};
use super::spec::NoSettings;
use super::{Attachment, Driver, DriverError, DriverSpec, Finding, NamedRegister, RegisterTable};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::Reading;

const ADDRESS: u8 = 0x57;

/// The model, and then the mode.
const IDENTITY: u8 = 0x00;
/// Write it only as a byte: the next register starts the bootloader.
const CONTROL: u8 = 0x02;
const TEMPERATURE: u8 = 0x04;
const CUT_DELAY: u8 = 0x09;
const WRITE_PROTECTION: u8 = 0x0B;
const BATTERY_CONTROL: u8 = 0x20;
/// Millivolts, high byte first.
const VOLTAGE: u8 = 0x22;
const PERCENT: u8 = 0x2A;
const OWN_ADDRESS: u8 = 0x50;
const FIRMWARE: u8 = 0xE2;

const MODEL: u8 = 0x03;
const RUNNING: u8 = 0x0F;
const UNLOCK: u8 = 0x29;
const LOCK: u8 = 0x00;

const INPUT_PRESENT: u8 = 1 << 7;
const CHARGING_ALLOWED: u8 = 1 << 6;
/// Clearing this starts the countdown of [`CUT_DELAY`].
const OUTPUT_STAYS_ON: u8 = 1 << 5;
const START_WITH_MAINS: u8 = 1 << 4;
/// Clearing this cuts the power at once.
const OUTPUT_ON: u8 = 1 << 2;

const FIRST_WITH_DELAYED_CUT: [u32; 3] = [1, 0, 6];
const FIRST_WITH_WRITE_PROTECTION: [u32; 3] = [1, 2, 4];
/// Short, because the board may not start if mains returns before the cut.
const CUT_DELAY_S: u8 = 5;

pub(super) fn spec() -> DriverSpec<NoSettings, PiSugar3> {
    DriverSpec::new(&["pisugar3"], Attachment::I2c { default_address: ADDRESS }, |_, device| {
        Ok(PiSugar3 { address: device.address, mains: None })
    })
    .probe([ADDRESS], probe)
    .emulator(|_, wiring| Box::new(emulate::pisugar3::PiSugar3::new(wiring)))
    .registers(|_, _| Ok(RegisterTable::big_endian(REGISTERS)))
}

fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let mut chip = Registers::big_endian(bus, address);
    let is_pisugar3 =
        chip.read_byte(IDENTITY)? == MODEL && chip.read_byte(IDENTITY + 1)? == RUNNING;
    Ok(is_pisugar3.then(|| Finding::chip("pisugar3")))
}

pub(super) struct PiSugar3 {
    address: u8,
    /// What the latest read found, even if it then failed. `external_power` reports it.
    mains: Option<bool>,
}

impl Driver for PiSugar3 {
    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        self.mains = None;
        let chip = &mut Registers::big_endian(bus, self.address);
        identify(chip)?;
        self.mains = Some(read_control(chip)? & INPUT_PRESENT != 0);
        let volts = from_milli(u16::from_be_bytes(steady_bytes(chip, VOLTAGE)?));
        let percent = steady_byte(chip, PERCENT)?.into();
        Ok(Reading {
            voltage_v: Some(check_range("voltage", volts, 2.5..=4.4, "V")?),
            soc_percent: Some(check_range("charge", percent, 0.0..=100.0, "%")?),
            cells_in_series: Some(1),
            external_power: self.mains,
            ..Reading::default()
        })
    }

    fn external_power(&mut self) -> Option<bool> {
        self.mains
    }

    fn can_stop_charging(&self) -> bool {
        true
    }

    fn allow_charging(&mut self, bus: &mut dyn Bus, allowed: bool) -> Result<(), DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        identify(chip)?;
        set_control_bit(chip, CHARGING_ALLOWED, allowed)
    }

    fn can_cut_power(&self) -> bool {
        true
    }

    fn cut_power(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        identify(chip)?;
        if is_older_than(chip, FIRST_WITH_DELAYED_CUT)? {
            return Err(DriverError::Chip("a delayed cut needs firmware 1.0.6 or later".into()));
        }
        set_control_bit(chip, START_WITH_MAINS, true)?;
        // The delay is 0 after each restart, so it must read back before the countdown is started.
        write(chip, CUT_DELAY, CUT_DELAY_S)?;
        match steady_byte(chip, CUT_DELAY)? {
            CUT_DELAY_S => set_control_bit(chip, OUTPUT_STAYS_ON, false),
            found => Err(DriverError::write_not_taken(CUT_DELAY, CUT_DELAY_S, found)),
        }
    }
}

/// Done at every sample, since during an update the other registers give stale bytes.
fn identify(chip: &mut Registers<'_>) -> Result<(), DriverError> {
    match steady_bytes(chip, IDENTITY)? {
        [MODEL, RUNNING] => Ok(()),
        [MODEL, mode] => Err(DriverError::Chip(format!(
            "the PiSugar is in mode 0x{mode:02X}, as during a firmware update; finish the update"
        ))),
        found => {
            Err(DriverError::wrong_chip("a PiSugar 3", &format!("its identity is {found:02X?}")))
        }
    }
}

fn read_control(chip: &mut Registers<'_>) -> Result<u8, DriverError> {
    match steady_byte(chip, CONTROL)? {
        stuck @ (0x00 | 0xFF) => {
            Err(DriverError::Implausible(format!("the control register is 0x{stuck:02X}")))
        }
        control => Ok(control),
    }
}

fn set_control_bit(chip: &mut Registers<'_>, bit: u8, set: bool) -> Result<(), DriverError> {
    let found = read_control(chip)?;
    let wanted = if set { found | bit } else { found & !bit };
    if wanted == found {
        return Ok(());
    }
    // If the read was bad, writing it back would cut the power.
    if found & OUTPUT_ON == 0 || found & OUTPUT_STAYS_ON == 0 {
        return Err(DriverError::Chip(format!(
            "the control register, 0x{found:02X}, says that the output is off, so it is left alone"
        )));
    }
    write(chip, CONTROL, wanted)?;
    match read_control(chip)? {
        after if after & bit == wanted & bit => Ok(()),
        after => Err(DriverError::write_not_taken(CONTROL, wanted, after)),
    }
}

/// The vendor's server may lock the registers between these steps, so the caller reads back.
fn write(chip: &mut Registers<'_>, register: u8, value: u8) -> Result<(), DriverError> {
    if is_older_than(chip, FIRST_WITH_WRITE_PROTECTION)? {
        return Ok(chip.write_byte(register, value)?);
    }
    chip.write_byte(WRITE_PROTECTION, UNLOCK)?;
    let written = chip.write_byte(register, value);
    let locked = chip.write_byte(WRITE_PROTECTION, LOCK);
    Ok(written.and(locked)?)
}

/// A version that cannot be parsed counts as a recent one.
fn is_older_than(chip: &mut Registers<'_>, version: [u32; 3]) -> Result<bool, DriverError> {
    // Stop at the final 0: the bytes after it are stale, and may differ from read to read.
    let mut text = Vec::new();
    for register in FIRMWARE..FIRMWARE + 15 {
        match steady_byte(chip, register)? {
            0 => break,
            byte => text.push(byte),
        }
    }
    let text = String::from_utf8_lossy(&text);
    let numbers = text.split(|c: char| !c.is_ascii_digit()).filter_map(|it| it.parse().ok());
    Ok(<[u32; 3]>::try_from(numbers.collect::<Vec<_>>()).is_ok_and(|found| found < version))
}

const REGISTERS: &[NamedRegister] = &[
    NamedRegister::opaque(IDENTITY as u16, "Identity"),
    NamedRegister::byte(CONTROL as u16, "Control", |byte, _| {
        let bits =
            [(7, "input"), (6, "charge"), (5, "stay-on"), (4, "restart"), (3, "guard"), (2, "on")];
        set_bits(byte.into(), &bits)
    }),
    NamedRegister::byte(TEMPERATURE as u16, "Temperature", |byte, _| {
        format!("{} °C, of the controller", i16::from(byte) - 40)
    }),
    NamedRegister::byte(CUT_DELAY as u16, "Cut delay", |byte, _| format!("{byte} s")),
    NamedRegister::byte(WRITE_PROTECTION as u16, "Protection", |byte, _| {
        if byte == 0 { "locked" } else { "unlocked" }.into()
    }),
    NamedRegister::byte(BATTERY_CONTROL as u16, "Battery", |byte, _| {
        set_bits(byte.into(), &[(7, "fixed-limit")])
    }),
    NamedRegister::new(VOLTAGE as u16, "Voltage", describe_millivolts),
    NamedRegister::byte(PERCENT as u16, "Charge", |byte, _| format!("{byte} %")),
    NamedRegister::byte(OWN_ADDRESS as u16, "Address", |byte, _| format!("{:#04X}", byte & 0x7F)),
    NamedRegister::block(FIRMWARE as u16, "Firmware", 15, |bytes, _| {
        bytes.split(|&byte| byte == 0).next().unwrap_or_default().escape_ascii().to_string()
    }),
];
