//! A smart battery's commands and their formats. Words cross the wire low byte first.

use crate::drivers::register_map::{NamedRegister, Scales, describe_millivolts, set_bits};

pub const BATTERY_MODE: u8 = 0x03;
pub const TEMPERATURE: u8 = 0x08;
pub const VOLTAGE: u8 = 0x09;
pub const CURRENT: u8 = 0x0A;
pub const AVERAGE_CURRENT: u8 = 0x0B;
pub const RELATIVE_SOC: u8 = 0x0D;
pub const REMAINING_CAPACITY: u8 = 0x0F;
pub const FULL_CAPACITY: u8 = 0x10;
pub const RUN_TIME_TO_EMPTY: u8 = 0x11;
pub const AVERAGE_TIME_TO_EMPTY: u8 = 0x12;
pub const AVERAGE_TIME_TO_FULL: u8 = 0x13;
pub const BATTERY_STATUS: u8 = 0x16;
pub const CYCLE_COUNT: u8 = 0x17;
pub const DESIGN_CAPACITY: u8 = 0x18;
pub const DESIGN_VOLTAGE: u8 = 0x19;
pub const SPECIFICATION_INFO: u8 = 0x1A;
/// Cells 1 to 4 on TI's gauges. Other makers keep other things here.
pub const CELLS: [u8; 4] = [0x3F, 0x3E, 0x3D, 0x3C];

/// Capacities are in 10 mWh, not mAh.
pub const MODE_ENERGY: u16 = 1 << 15;
pub const STATUS_FULL: u16 = 1 << 5;
pub const STATUS_EMPTY: u16 = 1 << 4;
pub const VERSION_WITH_PEC: u16 = 3;
pub const UNKNOWN: u16 = 0xFFFF;
/// The pack's own read address, which some packs send for a command that they lack.
pub const FILLER: u16 = 0x1717;
const ZERO_CELSIUS_K: f64 = 273.15;

/// SMBus's packet error code: CRC-8 with the polynomial 0x07.
pub fn pec(bytes: &[u8]) -> u8 {
    let shift = |crc: u8, _| if crc & 0x80 == 0 { crc << 1 } else { crc << 1 ^ 0x07 };
    bytes.iter().fold(0, |crc, byte| (0..8).fold(crc ^ byte, shift))
}

pub fn amps(word: u16) -> f64 {
    f64::from(word.cast_signed()) / 1e3
}

pub fn celsius(word: u16) -> f64 {
    f64::from(word) / 10.0 - ZERO_CELSIUS_K
}

pub fn version(info: u16) -> u16 {
    info >> 4 & 0xF
}

fn describe_amps(word: u16, _: Scales) -> String {
    format!("{:.3} A", amps(word))
}

fn describe_capacity(word: u16, _: Scales) -> String {
    format!("{word} in BatteryMode's unit")
}

fn describe_minutes(word: u16, _: Scales) -> String {
    if word == UNKNOWN { "none".into() } else { format!("{word} min") }
}

pub const REGISTERS: &[NamedRegister] = &[
    NamedRegister::new(BATTERY_MODE as u16, "BatteryMode", |word, _| {
        format!("capacities in {}", if word & MODE_ENERGY == 0 { "mAh" } else { "10 mWh" })
    }),
    NamedRegister::new(TEMPERATURE as u16, "Temperature", |word, _| {
        format!("{:.2} °C", celsius(word))
    }),
    NamedRegister::new(VOLTAGE as u16, "Voltage", describe_millivolts),
    NamedRegister::new(CURRENT as u16, "Current", describe_amps),
    NamedRegister::new(AVERAGE_CURRENT as u16, "AverageCurrent", describe_amps),
    NamedRegister::new(RELATIVE_SOC as u16, "RelativeSOC", |word, _| format!("{word} %")),
    NamedRegister::new(REMAINING_CAPACITY as u16, "RemainingCap", describe_capacity),
    NamedRegister::new(FULL_CAPACITY as u16, "FullChargeCap", describe_capacity),
    NamedRegister::new(RUN_TIME_TO_EMPTY as u16, "RunTimeToEmpty", describe_minutes),
    NamedRegister::new(AVERAGE_TIME_TO_EMPTY as u16, "AvgTimeToEmpty", describe_minutes),
    NamedRegister::new(AVERAGE_TIME_TO_FULL as u16, "AvgTimeToFull", describe_minutes),
    NamedRegister::new(BATTERY_STATUS as u16, "BatteryStatus", |word, _| {
        set_bits(word, &[(6, "DISCHARGING"), (5, "FULLY_CHARGED"), (4, "FULLY_DISCHARGED")])
    }),
    NamedRegister::new(CYCLE_COUNT as u16, "CycleCount", |word, _| format!("{word} cycles")),
    NamedRegister::new(DESIGN_CAPACITY as u16, "DesignCapacity", describe_capacity),
    NamedRegister::new(DESIGN_VOLTAGE as u16, "DesignVoltage", describe_millivolts),
    NamedRegister::new(SPECIFICATION_INFO as u16, "SpecInfo", |word, _| {
        match version(word) {
            1 => "SBS 1.0",
            2 => "SBS 1.1",
            VERSION_WITH_PEC => "SBS 1.1 with PEC",
            _ => "no known version",
        }
        .into()
    }),
];
