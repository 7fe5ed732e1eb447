//! The registers and scales of the INA219, INA226, INA260 and INA3221. Words cross the wire high
//! byte first.

use std::time::Duration;

use strum::{Display, EnumString, VariantNames};

use crate::drivers::register_map::{NamedRegister, Scales, set_bits};

pub const CONFIG: u8 = 0x00;
/// An INA260 has its current here, which is the voltage across its own shunt.
pub const SHUNT: u8 = 0x01;
pub const BUS: u8 = 0x02;
pub const POWER: u8 = 0x03;
pub const CURRENT: u8 = 0x04;
pub const CALIBRATION: u8 = 0x05;
/// This and the rest are not on the INA219.
pub const MASK_ENABLE: u8 = 0x06;
pub const ALERT_LIMIT: u8 = 0x07;
pub const MANUFACTURER_ID: u8 = 0xFE;
pub const DIE_ID: u8 = 0xFF;

pub const TEXAS_INSTRUMENTS: u16 = 0x5449;
/// The maker of the SQ52201, which is on many modules that are sold as an INA226.
pub const SILERGY: u16 = 0x190F;
/// Where TI's later monitors, which have other scales, keep their maker's ID.
pub const LATER_MANUFACTURER_ID: u8 = 0x3E;
pub const INA260_SHUNT_OHMS: f64 = 0.002;
/// Reads 0 on every chip of the family.
pub const CONFIG_RESET: u16 = 1 << 15;
/// Always set on an INA226 or INA260, and never on an INA219.
pub const CONFIG_INA226_FIXED_BIT: u16 = 1 << 14;
/// The reset bit and the three fixed bits. On an INA3221 those enable the channels.
pub const CONFIG_TOP: u16 = 0xF000;
/// The mode that converts both shunt and bus continuously.
pub const CONFIG_CONTINUOUS: u16 = 0b111;
/// 32 V on the bus and 320 mV on the shunt. A narrower range has no finer step.
pub const INA219_WIDEST_RANGES: u16 = 0b111 << 11;
pub const INA219_BUS_OVERFLOW: u16 = 1 << 0;
pub const INA219_BUS_UNUSED: u16 = 1 << 2;
pub const INA226_MASK_OVERFLOW: u16 = 1 << 2;
/// In the shunt and bus registers.
pub const INA3221_UNUSED: u16 = 0b111;

/// In the order of their codes in CONFIG. The INA260 and INA3221 have the INA226's.
pub const INA226_AVERAGES: [u16; 8] = [1, 4, 16, 64, 128, 256, 512, 1024];
pub const INA226_TIMES_US: [u64; 8] = [140, 204, 332, 588, 1100, 2116, 4156, 8244];
pub const INA219_AVERAGES: [u16; 8] = [1, 2, 4, 8, 16, 32, 64, 128];
/// For 9 to 12 bits. Only 12-bit conversions can be averaged.
pub const INA219_TIMES_US: [u64; 4] = [84, 148, 276, 532];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum Part {
    Ina219,
    Ina226,
    Ina260,
    Ina3221,
}

/// The bit of an INA3221's CONFIG that enables a channel, from 1 to 3.
pub fn ina3221_enable_bit(channel: u8) -> u16 {
    0x8000 >> channel
}

impl Part {
    /// The part that has these IDs. The die's low four bits are its revision.
    pub fn with_ids(maker: u16, die: u16) -> Option<Self> {
        match (maker, die & 0xFFF0) {
            (TEXAS_INSTRUMENTS, 0x2260) => Some(Self::Ina226),
            (TEXAS_INSTRUMENTS, 0x2270) => Some(Self::Ina260),
            (TEXAS_INSTRUMENTS, 0x3220) => Some(Self::Ina3221),
            _ => None,
        }
    }

    pub fn shunt_volts(self, word: u16) -> f64 {
        let steps_per_volt = match self {
            Self::Ina219 => 100_000.0,
            Self::Ina226 | Self::Ina260 => 400_000.0,
            // 40 µV above three unused bits.
            Self::Ina3221 => 200_000.0,
        };
        f64::from(word.cast_signed()) / steps_per_volt
    }

    /// The count at which the shunt reading stops following the current.
    pub fn shunt_full_scale(self, config: u16) -> u16 {
        match self {
            Self::Ina219 => 4000 << (config >> 11 & 0b11),
            Self::Ina226 | Self::Ina260 => 0x7FFF,
            Self::Ina3221 => 0x7FF8,
        }
    }

    /// A step is 4 mV on an INA219 and 8 mV on an INA3221, above three low bits. On the others it
    /// is 1.25 mV.
    pub fn bus_volts(self, word: u16) -> f64 {
        match self {
            Self::Ina219 => f64::from(word >> 3) / 250.0,
            Self::Ina226 | Self::Ina260 => f64::from(word) / 800.0,
            Self::Ina3221 => f64::from(word >> 3) / 125.0,
        }
    }

    /// The most that the chip is rated for, or that its range can show.
    pub fn highest_bus_volts(self, config: u16) -> f64 {
        match self {
            Self::Ina219 if config >> 13 & 1 == 0 => 15.996,
            Self::Ina219 | Self::Ina3221 => 26.0,
            Self::Ina226 | Self::Ina260 => 36.0,
        }
    }

    /// The calibration that makes the current register equal the shunt register.
    fn calibration(self) -> u16 {
        if self == Self::Ina219 { 4096 } else { 2048 }
    }

    /// One step of the current register.
    pub fn current_step_a(self, calibration: u16, shunt_ohms: f64) -> f64 {
        self.shunt_volts(1) / shunt_ohms * f64::from(self.calibration()) / f64::from(calibration)
    }

    /// How long the chip takes over one result for both shunt and bus.
    pub fn period(self, config: u16) -> Duration {
        let field = |shift: u16, mask: u16| usize::from(config >> shift & mask);
        let ina219_us = |code: usize| match code.checked_sub(8) {
            Some(averages) => u64::from(INA219_AVERAGES[averages]) * INA219_TIMES_US[3],
            None => INA219_TIMES_US[code & 0b11],
        };
        let ina226_us = u64::from(INA226_AVERAGES[field(9, 7)])
            * (INA226_TIMES_US[field(6, 7)] + INA226_TIMES_US[field(3, 7)]);
        Duration::from_micros(match self {
            Self::Ina219 => ina219_us(field(7, 0xF)) + ina219_us(field(3, 0xF)),
            Self::Ina226 | Self::Ina260 => ina226_us,
            Self::Ina3221 => ina226_us * u64::from(field(12, 7).count_ones()),
        })
    }

    /// How long a chip that has just been started takes to replace its old results.
    pub fn settling_time(self, config: u16) -> Duration {
        let period = self.period(config);
        // An INA3221 keeps a running average, in which the old result falls to 0.1 % in 7 periods.
        let periods = if self == Self::Ina3221 && config >> 9 & 7 != 0 { 7 } else { 1 };
        // The chip's clock may be a tenth slow.
        (period + period / 8) * periods
    }

    /// The registers that this chip has, for `gauge dump`.
    pub fn named_registers(self) -> &'static [NamedRegister] {
        match self {
            Self::Ina219 => INA219_ROWS,
            Self::Ina226 => INA226_ROWS,
            Self::Ina260 => INA260_ROWS,
            Self::Ina3221 => INA3221_ROWS,
        }
    }

    fn describe_config(self, config: u16) -> String {
        let mode = match config & CONFIG_CONTINUOUS {
            0 | 4 => "off",
            1..=3 => "one shot",
            5 => "continuous, shunt only",
            6 => "continuous, bus only",
            _ => "continuous",
        };
        let range_mv = self.shunt_volts(self.shunt_full_scale(config)) * 1e3;
        format!("{mode}, {:?} a result, shunt range {range_mv:.0} mV", self.period(config))
    }

    fn describe_shunt(self, word: u16, shunt_ohms: f64) -> String {
        let volts = self.shunt_volts(word);
        format!("{:.4} mV, {:.4} A", volts * 1e3, volts / shunt_ohms)
    }

    fn describe_calibration(self, word: u16, shunt_ohms: f64) -> String {
        match word {
            0 => "not set, so Current and Power read 0".into(),
            _ => format!("a current step is {:.4} mA", self.current_step_a(word, shunt_ohms) * 1e3),
        }
    }
}

const CURRENT_ROW: NamedRegister = NamedRegister::new(CURRENT as u16, "Current", |word, _| {
    format!("{} current steps", word.cast_signed())
});

const INA219_ROWS: &[NamedRegister] = &[
    NamedRegister::new(CONFIG as u16, "Configuration", |word, _| {
        Part::Ina219.describe_config(word)
    }),
    NamedRegister::new(SHUNT as u16, "Shunt", |word, scales| {
        Part::Ina219.describe_shunt(word, scales.shunt_ohms)
    }),
    NamedRegister::new(BUS as u16, "Bus", |word, _| {
        let flags = set_bits(word, &[(1, "CNVR"), (0, "OVF")]);
        format!("{:.3} V, flags: {flags}", Part::Ina219.bus_volts(word))
    }),
    NamedRegister::new(POWER as u16, "Power", |word, _| {
        format!("{} current steps x 1 V", u32::from(word) * 20)
    }),
    CURRENT_ROW,
    NamedRegister::new(CALIBRATION as u16, "Calibration", |word, scales| {
        Part::Ina219.describe_calibration(word, scales.shunt_ohms)
    }),
];

const INA226_ROWS: &[NamedRegister] = &[
    NamedRegister::new(CONFIG as u16, "Configuration", |word, _| {
        Part::Ina226.describe_config(word)
    }),
    NamedRegister::new(SHUNT as u16, "Shunt", |word, scales| {
        Part::Ina226.describe_shunt(word, scales.shunt_ohms)
    }),
    NamedRegister::new(BUS as u16, "Bus", |word, _| {
        format!("{:.4} V", Part::Ina226.bus_volts(word))
    }),
    NamedRegister::new(POWER as u16, "Power", |word, _| {
        format!("{} current steps x 1 V", u32::from(word) * 25)
    }),
    CURRENT_ROW,
    NamedRegister::new(CALIBRATION as u16, "Calibration", |word, scales| {
        Part::Ina226.describe_calibration(word, scales.shunt_ohms)
    }),
    NamedRegister::new(MASK_ENABLE as u16, "Mask/Enable", |word, _| {
        set_bits(word, &[(3, "CVRF"), (2, "OVF")])
    }),
    NamedRegister::opaque(ALERT_LIMIT as u16, "Alert Limit"),
    NamedRegister::opaque(MANUFACTURER_ID as u16, "Manufacturer ID"),
    NamedRegister::opaque(DIE_ID as u16, "Die ID"),
];

const INA260_ROWS: &[NamedRegister] = &[
    NamedRegister::new(CONFIG as u16, "Configuration", |word, _| {
        Part::Ina260.describe_config(word)
    }),
    NamedRegister::new(SHUNT as u16, "Current", |word, _| {
        format!("{:.5} A", Part::Ina260.shunt_volts(word) / INA260_SHUNT_OHMS)
    }),
    NamedRegister::new(BUS as u16, "Bus", |word, _| {
        format!("{:.4} V", Part::Ina260.bus_volts(word))
    }),
    NamedRegister::new(POWER as u16, "Power", |word, _| {
        format!("{:.2} W", f64::from(word) / 100.0)
    }),
    NamedRegister::opaque(MANUFACTURER_ID as u16, "Manufacturer ID"),
    NamedRegister::opaque(DIE_ID as u16, "Die ID"),
];

fn ina3221_shunt(word: u16, scales: Scales) -> String {
    Part::Ina3221.describe_shunt(word, scales.shunt_ohms)
}

fn ina3221_bus(word: u16, _: Scales) -> String {
    format!("{:.3} V", Part::Ina3221.bus_volts(word))
}

const INA3221_ROWS: &[NamedRegister] = &[
    NamedRegister::new(CONFIG as u16, "Configuration", |word, _| {
        let channels = set_bits(word, &[(14, "1"), (13, "2"), (12, "3")]);
        format!("{}, channels: {channels}", Part::Ina3221.describe_config(word))
    }),
    NamedRegister::new(0x01, "Shunt 1", ina3221_shunt),
    NamedRegister::new(0x02, "Bus 1", ina3221_bus),
    NamedRegister::new(0x03, "Shunt 2", ina3221_shunt),
    NamedRegister::new(0x04, "Bus 2", ina3221_bus),
    NamedRegister::new(0x05, "Shunt 3", ina3221_shunt),
    NamedRegister::new(0x06, "Bus 3", ina3221_bus),
    NamedRegister::opaque(MANUFACTURER_ID as u16, "Manufacturer ID"),
    NamedRegister::opaque(DIE_ID as u16, "Die ID"),
];
