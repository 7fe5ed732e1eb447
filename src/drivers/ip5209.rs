//! The IP5209 power-bank chip of a PiSugar 2: one cell's voltage and current, in 8-bit registers.
//!
//! The 2-LED board wires the chip's spare pins to mains and to the charger. On the 4-LED board the
//! mains pin is the button, and no register tells the two apart, so the pins need `leds: 2`.

use serde::{Deserialize, Serialize};

use super::controller::*;
use super::{
    Attachment, Device, Driver, DriverError, DriverSpec, Finding, NamedRegister, RegisterTable,
};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::Reading;
use crate::yaml::SettingError;

const ADDRESS: u8 = 0x75;
const CLOCK_ADDRESS: u8 = 0x32;

const CHARGE_VOLTAGE: u8 = 0x24;
const CHARGE_CONTROL: u8 = 0x26;
const PIN_FUNCTION_0: u8 = 0x51;
const PIN_FUNCTION_1: u8 = 0x52;
const PIN_INPUT: u8 = 0x53;
const PIN_OUTPUT: u8 = 0x54;
const PIN_LEVEL: u8 = 0x55;
const VOLTAGE: u8 = 0xA2;
const CURRENT: u8 = 0xA4;
/// These two exist only on an IP5312.
const IP5312_PIN_INPUT: u8 = 0xC2;
const IP5312_VOLTAGE: u8 = 0xD0;

const MAINS_PIN: u8 = 1 << 4;
/// High stops the charger.
const CHARGER_PIN: u8 = 1 << 2;
/// Both bits are 0 for 4.2 V.
const CHARGE_VOLTAGE_BITS: u8 = 0b11 << 5;
/// The register, mask and bits that make the mains pin an input. After the first step,
/// [`CHARGE_VOLTAGE`] sets the charge voltage instead of that pin.
const MAINS_PIN_SET_UP: [(u8, u8, u8); 3] = [
    (CHARGE_CONTROL, 1 << 6, 0),
    (PIN_FUNCTION_1, 0b11 << 2, 0b01 << 2),
    (PIN_INPUT, MAINS_PIN, MAINS_PIN),
];
/// The voltage and the current that an IP5312 shows for ever in these registers.
const IP5312_CONSTANTS: (i16, i16) = (4448, -1355);

pub(super) fn spec() -> DriverSpec<Settings, Ip5209> {
    DriverSpec::new(&["ip5209"], Attachment::I2c { default_address: ADDRESS }, Ip5209::new)
        .probe([ADDRESS], probe)
        .emulator(|driver, wiring| Box::new(emulate::ip5209::Ip5209::new(wiring, driver.has_pins)))
        .registers(|_, _| Ok(RegisterTable::little_endian(REGISTERS)))
}

fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    // A multiplexer at this address takes any register number as its channel mask, so the board's
    // clock has to answer first.
    Registers::little_endian(bus, CLOCK_ADDRESS).read_byte(0x00)?;
    let chip = &mut Registers::little_endian(bus, address);
    let advice = "It fits a PiSugar 2, which has no ID. If the board has two charge LEDs, add\n\
                  `leds: 2` for its mains flag and charge limit.";
    let finding = match refuse_ip5312(chip).and_then(|()| measure(chip)) {
        Ok(_) => Finding::chip("ip5209").advice(advice),
        Err(DriverError::Bus(error)) => return Err(error),
        Err(DriverError::Chip(text)) => Finding::note(text),
        Err(_) => return Ok(None),
    };
    Ok(Some(finding.also_at(CLOCK_ADDRESS)))
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    /// The number of charge LEDs on the board. Unless it is 2, nothing is written.
    leds: Option<u8>,
}

pub(super) struct Ip5209 {
    address: u8,
    has_pins: bool,
    /// Whether the mains pin is set up. False on a read-only bus, if that needed a write.
    senses_mains: bool,
}

impl Ip5209 {
    fn new(settings: Settings, device: &Device) -> Result<Self, SettingError> {
        if !matches!(settings.leds, None | Some(2 | 4)) {
            return Err(SettingError::new("leds", "a PiSugar 2 has 2 or 4 charge LEDs"));
        }
        let has_pins = settings.leds == Some(2);
        Ok(Self { address: device.address, has_pins, senses_mains: false })
    }
}

impl Driver for Ip5209 {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::little_endian(bus, self.address);
        refuse_ip5312(chip)?;
        // The chip has no ID, so a believable reading has to come before any write.
        measure(chip)?;
        self.senses_mains = self.has_pins
            && match set_up_mains_pin(chip) {
                Err(DriverError::Bus(BusError::ReadOnly)) => false,
                outcome => outcome.map(|()| true)?,
            };
        Ok(())
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let chip = &mut Registers::little_endian(bus, self.address);
        let (voltage_v, current_a) = measure(chip)?;
        Ok(Reading {
            voltage_v: Some(voltage_v),
            current_a: Some(current_a),
            cells_in_series: Some(1),
            external_power: self.senses_mains.then(|| read_mains_pin(chip)).transpose()?,
            ..Reading::default()
        })
    }

    fn can_stop_charging(&self) -> bool {
        self.has_pins
    }

    fn allow_charging(&mut self, bus: &mut dyn Bus, allowed: bool) -> Result<(), DriverError> {
        let chip = &mut Registers::little_endian(bus, self.address);
        let is_allowed =
            steady_byte(chip, PIN_OUTPUT)? & steady_byte(chip, PIN_LEVEL)? & CHARGER_PIN == 0;
        if is_allowed == allowed {
            return Ok(());
        }
        refuse_ip5312(chip)?;
        // Before stopping, check the voltage to rule out a stuck bus. Starting skips the check,
        // because a cell that is too flat to measure must still be charged.
        if !allowed {
            measure(chip)?;
        }
        ensure_bits(chip, (PIN_FUNCTION_0, 0b11 << 4, 0b01 << 4))?;
        ensure_bits(chip, (PIN_OUTPUT, CHARGER_PIN, 0))?;
        // This reads as the pins' levels, so it cannot be read back until the pin is an output.
        let others = steady_byte(chip, PIN_LEVEL)? & !CHARGER_PIN;
        let levels = if allowed { others } else { others | CHARGER_PIN };
        chip.write_byte(PIN_LEVEL, levels)?;
        ensure_bits(chip, (PIN_OUTPUT, CHARGER_PIN, CHARGER_PIN))?;
        match steady_byte(chip, PIN_LEVEL)? {
            found if (found ^ levels) & CHARGER_PIN == 0 => Ok(()),
            found => Err(DriverError::write_not_taken(PIN_LEVEL, levels, found)),
        }
    }
}

/// Fourteen bits with a sign, low byte first.
fn count(word: u16) -> i16 {
    (word << 2).cast_signed() >> 2
}

fn volts(count: i16) -> f64 {
    2.6 + f64::from(count) * 0.26855e-3
}

fn amperes(count: i16) -> f64 {
    f64::from(count) * 0.745985e-3
}

fn measure(chip: &mut Registers<'_>) -> Result<(f64, f64), DriverError> {
    let mut read = |register| steady_bytes(chip, register).map(u16::from_le_bytes).map(count);
    // The voltage comes last, because its range is what shows a stuck bus.
    let (current, voltage) = (read(CURRENT)?, read(VOLTAGE)?);
    if (voltage, current) == IP5312_CONSTANTS {
        return Err(ip5312_error());
    }
    Ok((check_range("voltage", volts(voltage), 2.7..=4.5, "V")?, amperes(current)))
}

fn refuse_ip5312(chip: &mut Registers<'_>) -> Result<(), DriverError> {
    let is_ip5312 =
        steady_byte(chip, IP5312_PIN_INPUT)? != 0 && steady_bytes(chip, IP5312_VOLTAGE)? != [0, 0];
    if is_ip5312 { Err(ip5312_error()) } else { Ok(()) }
}

fn ip5312_error() -> DriverError {
    DriverError::Chip("this is the IP5312 of a PiSugar 2 Plus or Pro, which has no driver".into())
}

fn set_up_mains_pin(chip: &mut Registers<'_>) -> Result<(), DriverError> {
    if steady_byte(chip, CHARGE_VOLTAGE)? & CHARGE_VOLTAGE_BITS != 0 {
        return Err(DriverError::Chip(
            "sensing mains would make this chip charge above 4.2 V; remove `leds: 2`".into(),
        ));
    }
    MAINS_PIN_SET_UP.into_iter().try_for_each(|step| ensure_bits(chip, step))
}

/// Also checks the set-up, because the chip may have slept between two samples, which resets every
/// register.
fn read_mains_pin(chip: &mut Registers<'_>) -> Result<bool, DriverError> {
    let levels = steady_byte(chip, PIN_LEVEL)?;
    for (register, mask, bits) in MAINS_PIN_SET_UP {
        if steady_byte(chip, register)? & mask != bits {
            return Err(DriverError::LostSetUp);
        }
    }
    Ok(levels & MAINS_PIN != 0)
}

fn ensure_bits(
    chip: &mut Registers<'_>,
    (register, mask, bits): (u8, u8, u8),
) -> Result<(), DriverError> {
    let found = steady_byte(chip, register)?;
    let wanted = found & !mask | bits;
    if wanted == found {
        return Ok(());
    }
    chip.write_byte(register, wanted)?;
    match steady_byte(chip, register)? {
        after if after & mask == bits => Ok(()),
        after => Err(DriverError::write_not_taken(register, wanted, after)),
    }
}

const fn bits_row(register: u8, name: &'static str) -> NamedRegister {
    NamedRegister::byte(register as u16, name, |byte, _| format!("{byte:08b}"))
}

const REGISTERS: &[NamedRegister] = &[
    bits_row(CHARGE_VOLTAGE, "Charge voltage"),
    bits_row(CHARGE_CONTROL, "Charge control"),
    bits_row(PIN_FUNCTION_0, "Pin function 0"),
    bits_row(PIN_FUNCTION_1, "Pin function 1"),
    bits_row(PIN_INPUT, "Pin input"),
    bits_row(PIN_OUTPUT, "Pin output"),
    bits_row(PIN_LEVEL, "Pin level"),
    NamedRegister::new(VOLTAGE as u16, "Voltage", |word, _| format!("{:.4} V", volts(count(word)))),
    NamedRegister::new(CURRENT as u16, "Current", |word, _| {
        format!("{:.4} A", amperes(count(word)))
    }),
];
