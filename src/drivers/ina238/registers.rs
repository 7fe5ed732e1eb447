//! The registers and scales of the INA228, INA237 and INA238. Words cross the wire high byte first.

use std::time::Duration;

use crate::drivers::ina2xx::registers::{INA226_AVERAGES, TEXAS_INSTRUMENTS};
use crate::drivers::register_map::{NamedRegister, Scales};

pub const CONFIG: u8 = 0x00;
pub const ADC_CONFIG: u8 = 0x01;
pub const SHUNT_CAL: u8 = 0x02;
pub const VSHUNT: u8 = 0x04;
pub const VBUS: u8 = 0x05;
pub const DIETEMP: u8 = 0x06;
pub const CHARGE: u8 = 0x0A;
pub const MANUFACTURER_ID: u8 = 0x3E;
pub const DEVICE_ID: u8 = 0x3F;

/// The reset bit and the reserved bits.
pub const CONFIG_ALWAYS_ZERO: u16 = 0x800F;
/// ADCRANGE: the shunt's range and step are a quarter.
pub const CONFIG_LOW_RANGE: u16 = 1 << 4;
/// The mode that converts shunt and bus continuously. Bit 14 adds the temperature.
pub const ADC_CONTINUOUS: u16 = 0xB000;
/// The times for bus and shunt, and the count of averages.
pub const ADC_TIMING: u16 = 0x0FC7;
/// In the order of their codes in ADC_CONFIG.
pub const TIMES_US: [u64; 8] = [50, 84, 150, 280, 540, 1052, 2074, 4120];

/// For one step of the top 16 bits.
pub const SHUNT_STEP_V: f64 = 5e-6;
pub const BUS_STEP_V: f64 = 3.125e-3;
pub const HIGHEST_BUS_V: f64 = 85.0;

/// A signed result of two bytes or more, in steps of its top 16 bits.
pub fn steps(bytes: &[u8]) -> f64 {
    let mut padded = [0; 8];
    padded.iter_mut().zip(bytes).for_each(|(to, byte)| *to = *byte);
    i64::from_be_bytes(padded) as f64 / 2_f64.powi(48)
}

pub fn shunt_volts(bytes: &[u8], is_low_range: bool) -> f64 {
    steps(bytes) * SHUNT_STEP_V / if is_low_range { 4.0 } else { 1.0 }
}

/// How long the chip takes over one result.
pub fn period(adc_config: u16) -> Duration {
    let field = |shift: u16| usize::from(adc_config >> shift & 7);
    let inputs = [(12, 9), (13, 6), (14, 3)].into_iter();
    let enabled = inputs.filter(|(mode_bit, _)| adc_config >> mode_bit & 1 == 1);
    let round_us: u64 = enabled.map(|(_, shift)| TIMES_US[field(shift)]).sum();
    Duration::from_micros(round_us * u64::from(INA226_AVERAGES[field(0)]))
}

/// The low four bits of the ID are the revision.
pub fn name_of(maker: u16, id: u16) -> Option<&'static str> {
    match (maker, id >> 4) {
        (TEXAS_INSTRUMENTS, 0x228) => Some("ina228"),
        (TEXAS_INSTRUMENTS, 0x237) => Some("ina237"),
        (TEXAS_INSTRUMENTS, 0x238) => Some("ina238"),
        _ => None,
    }
}

/// The registers that `gauge dump` shows.
pub fn named_registers(is_ina228: bool, is_low_range: bool) -> Vec<NamedRegister> {
    let own = if is_ina228 { INA228_ROWS } else { INA238_ROWS };
    let ranged =
        if is_low_range { ranged_rows::<true>(is_ina228) } else { ranged_rows::<false>(is_ina228) };
    [COMMON_ROWS, own, &ranged].concat()
}

const COMMON_ROWS: &[NamedRegister] = &[
    NamedRegister::new(CONFIG as u16, "CONFIG", |word, _| {
        format!("shunt range {:.2} mV", shunt_volts(&[0x80], word & CONFIG_LOW_RANGE != 0) * -1e3)
    }),
    NamedRegister::new(ADC_CONFIG as u16, "ADC_CONFIG", |word, _| {
        let mode = match word >> 12 {
            0x0 | 0x8 => "off",
            0x1..=0x7 => "one shot",
            0xB | 0xF => "continuous",
            _ => "continuous, but not both shunt and bus",
        };
        format!("{mode}, {:?} a result", period(word))
    }),
    NamedRegister::new(DIETEMP as u16, "DIETEMP", |word, _| {
        format!("{:.2} °C", f64::from(word.cast_signed()) / 128.0)
    }),
    NamedRegister::opaque(MANUFACTURER_ID as u16, "MANUFACTURER"),
    NamedRegister::opaque(DEVICE_ID as u16, "DEVICE_ID"),
];

const INA228_ROWS: &[NamedRegister] = &[
    NamedRegister::block(VBUS as u16, "VBUS", 3, describe_bus),
    NamedRegister::block(CHARGE as u16, "CHARGE", 5, |bytes, _| {
        format!("{} current steps x 1 s", steps(bytes) * 2_f64.powi(24))
    }),
];

const INA238_ROWS: &[NamedRegister] = &[NamedRegister::block(VBUS as u16, "VBUS", 2, describe_bus)];

fn describe_bus(bytes: &[u8], _: Scales) -> String {
    format!("{:.4} V", steps(bytes) * BUS_STEP_V)
}

/// The rows whose scale depends on ADCRANGE.
fn ranged_rows<const IS_LOW: bool>(is_ina228: bool) -> [NamedRegister; 2] {
    let shunt = |bytes: &[u8], scales: Scales| {
        let volts = shunt_volts(bytes, IS_LOW);
        format!("{:.4} mV, {:.4} A", volts * 1e3, volts / scales.shunt_ohms)
    };
    let calibration = match is_ina228 {
        true => NamedRegister::new(SHUNT_CAL as u16, "SHUNT_CAL", |word, scales| {
            let step_a =
                f64::from(word) / 13107.2e6 / scales.shunt_ohms / if IS_LOW { 4.0 } else { 1.0 };
            format!("{:.7} µA a current step", step_a * 1e6)
        }),
        false => NamedRegister::opaque(SHUNT_CAL as u16, "SHUNT_CAL"),
    };
    [calibration, NamedRegister::block(VSHUNT as u16, "VSHUNT", 2 + usize::from(is_ina228), shunt)]
}
