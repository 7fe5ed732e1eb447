//! The MAX1704x's registers and scales. Words cross the wire high byte first.

use std::ops::RangeInclusive;

use crate::drivers::register_map::{NamedRegister, set_bits};

/// Where some copies of the MAX17043 answer. Maxim's own parts are all at 0x36.
pub const CLONE_ADDRESS: u8 = 0x32;
pub const CLONE_WARNING: &str =
    "a chip at 0x32 is a clone, and some of those read 100 points too high";

pub const VCELL: u8 = 0x02;
pub const SOC: u8 = 0x04;
pub const MODE: u8 = 0x06;
pub const VERSION: u8 = 0x08;
pub const HIBRT: u8 = 0x0A;
/// RCOMP is its high byte on every chip. The MAX17040/41 has no fields in the low byte.
pub const CONFIG: u8 = 0x0C;
pub const VALRT: u8 = 0x14;
pub const CRATE: u8 = 0x16;
pub const VRESET_ID: u8 = 0x18;
pub const STATUS: u8 = 0x1A;
pub const COMMAND: u8 = 0xFE;

pub const MODE_QUICK_START: u16 = 1 << 14;
pub const MODE_ENABLE_SLEEP: u16 = 1 << 13;
pub const CONFIG_RCOMP: u16 = 0xFF00;
pub const CONFIG_SLEEP: u16 = 1 << 7;
pub const CONFIG_ALERT: u16 = 1 << 5;
pub const CONFIG_ALERT_LEVEL: u16 = 0x001F;
pub const STATUS_VOLTAGE_HIGH: u16 = 1 << 9;
pub const STATUS_VOLTAGE_LOW: u16 = 1 << 10;
pub const STATUS_SOC_LOW: u16 = 1 << 12;

/// What a register that the chip lacks reads as, with no error.
pub const ABSENT: u16 = 0xFFFF;
pub const DEFAULT_RCOMP: u8 = 0x97;
pub const VALRT_STEP_V: f64 = 0.02;

/// Ruined cells have been logged at 2.5 V, and a faulty module at 4.9 V.
pub const CREDIBLE_CELL_V: RangeInclusive<f64> = 2.0..=4.6;
/// The register does not stop at 100: 106 % has been seen on a charger, 190 % on a faulty module.
pub const HIGHEST_CREDIBLE_PERCENT: f64 = 120.0;

/// A full cell stays above this even under a heavy load.
pub const MIN_FULL_CELL_V: f64 = 3.75;

/// A one-cell chip and its two-cell twin, which no register tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Max17040,
    Max17043,
    Max17048,
    Max17058,
}

/// Each driver name, with its family and its cells in series.
pub const PARTS: [(&str, Family, u8); 8] = [
    ("max17040", Family::Max17040, 1),
    ("max17041", Family::Max17040, 2),
    ("max17043", Family::Max17043, 1),
    ("max17044", Family::Max17043, 2),
    ("max17048", Family::Max17048, 1),
    ("max17049", Family::Max17048, 2),
    ("max17058", Family::Max17058, 1),
    ("max17059", Family::Max17058, 2),
];

impl Family {
    /// The family and the series cells of a driver name.
    pub fn of(chip: &str) -> Option<(Self, u8)> {
        PARTS
            .into_iter()
            .find_map(|(name, family, cells)| (name == chip).then_some((family, cells)))
    }

    /// The older chips leave the low four bits of VCELL at 0.
    pub fn has_12_bit_vcell(self) -> bool {
        matches!(self, Self::Max17040 | Self::Max17043)
    }

    pub fn cell_volts(self, vcell: u16) -> f64 {
        cell_volts(if self.has_12_bit_vcell() { vcell & 0xFFF0 } else { vcell })
    }

    /// The registers that this family has, for `gauge dump`.
    pub fn named_registers(self) -> &'static [NamedRegister] {
        match self {
            Self::Max17040 => &[VCELL_12_BIT, SOC_ROW, VERSION_ROW, RCOMP_ROW],
            Self::Max17043 => &[VCELL_12_BIT, SOC_ROW, VERSION_ROW, CONFIG_ROW],
            Self::Max17058 => &[VCELL_16_BIT, SOC_ROW, VERSION_ROW, CONFIG_ROW],
            Self::Max17048 => MAX17048_ROWS,
        }
    }
}

/// Whether VERSION is that of a MAX17048 or later.
pub fn is_later_version(version: u16) -> bool {
    version & 0xFFF0 == 0x0010
}

/// 78.125 µV a step.
fn cell_volts(vcell: u16) -> f64 {
    f64::from(vcell) / 12_800.0
}

pub fn soc_percent(soc: u16) -> f64 {
    f64::from(soc) / 256.0
}

/// 0.208 % an hour a step, signed.
pub fn charge_rate_percent_per_hour(rate: u16) -> f64 {
    f64::from(rate.cast_signed()) * 208.0 / 1000.0
}

pub fn rcomp(config: u16) -> u8 {
    config.to_be_bytes()[0]
}

pub fn alert_level_percent(config: u16) -> f64 {
    f64::from(32 - (config & CONFIG_ALERT_LEVEL))
}

/// The lowest and highest cell voltage that raise no alert.
pub fn alert_window_v(valrt: u16) -> [f64; 2] {
    valrt.to_be_bytes().map(|steps| f64::from(steps) * VALRT_STEP_V)
}

const VCELL_12_BIT: NamedRegister = NamedRegister::new(VCELL as u16, "VCELL", |word, scales| {
    format!("{:.4} V", cell_volts(word & 0xFFF0) * f64::from(scales.cells))
});
const VCELL_16_BIT: NamedRegister = NamedRegister::new(VCELL as u16, "VCELL", |word, scales| {
    format!("{:.4} V", cell_volts(word) * f64::from(scales.cells))
});
const SOC_ROW: NamedRegister =
    NamedRegister::new(SOC as u16, "SOC", |word, _| format!("{:.2} %", soc_percent(word)));
const VERSION_ROW: NamedRegister = NamedRegister::opaque(VERSION as u16, "VERSION");
const RCOMP_ROW: NamedRegister =
    NamedRegister::new(CONFIG as u16, "RCOMP", |word, _| format!("RCOMP 0x{:02X}", rcomp(word)));
const CONFIG_ROW: NamedRegister = NamedRegister::new(CONFIG as u16, "CONFIG", |word, _| {
    let (rcomp, level) = (rcomp(word), alert_level_percent(word));
    let flags = set_bits(word, &[(7, "SLEEP"), (5, "ALRT")]);
    format!("RCOMP 0x{rcomp:02X}, alert below {level} %, flags: {flags}")
});
const MAX17048_ROWS: &[NamedRegister] = &[
    VCELL_16_BIT,
    SOC_ROW,
    NamedRegister::new(MODE as u16, "MODE", |word, _| {
        set_bits(word, &[(13, "EnSleep"), (12, "HibStat")])
    }),
    VERSION_ROW,
    NamedRegister::opaque(HIBRT as u16, "HIBRT"),
    CONFIG_ROW,
    NamedRegister::new(VALRT as u16, "VALRT", |word, _| {
        let [low, high] = alert_window_v(word);
        format!("alert outside {low:.2} to {high:.2} V a cell")
    }),
    NamedRegister::new(CRATE as u16, "CRATE", |word, _| {
        format!("{:.3} %/h", charge_rate_percent_per_hour(word))
    }),
    NamedRegister::new(VRESET_ID as u16, "VRESET/ID", |word, _| {
        format!("resets below {:.2} V, ID 0x{:02X}", f64::from(word >> 9) * 0.04, word & 0xFF)
    }),
    NamedRegister::new(STATUS as u16, "STATUS", |word, _| {
        let bits =
            [(8, "RI"), (9, "VH"), (10, "VL"), (11, "VR"), (12, "HD"), (13, "SC"), (14, "EnVR")];
        set_bits(word, &bits)
    }),
];
