//! The MAX1726x's own registers, and how its parts differ.

use crate::drivers::m5::outputs::Layout;
pub(crate) use crate::drivers::m5::registers::*;
use crate::drivers::register_map::{NamedRegister, Scales};
use crate::emulate::m5::Max1726xPart as Emulated;

pub(crate) const FULL_CAP_REP: u16 = 0x10;
pub(crate) const QR_TABLE_00: u16 = 0x12;
pub(crate) const FULL_SOC_THR: u16 = 0x13;
pub(crate) const QR_TABLE_10: u16 = 0x22;
pub(crate) const RELAX_CFG: u16 = 0x2A;
pub(crate) const MISC_CFG: u16 = 0x2B;
pub(crate) const T_GAIN: u16 = 0x2C;
pub(crate) const T_OFF: u16 = 0x2D;
pub(crate) const QR_TABLE_20: u16 = 0x32;
pub(crate) const QR_TABLE_30: u16 = 0x42;
pub(crate) const DQ_ACC: u16 = 0x45;
pub(crate) const DP_ACC: u16 = 0x46;
pub(crate) const MODEL_LOCK_1: u16 = 0x62;
pub(crate) const MODEL_LOCK_2: u16 = 0x63;
pub(crate) const MODEL_TABLE: u16 = 0x80;
pub(crate) const R_COMP_SEG: u16 = 0xAF;
pub(crate) const CURVE: u16 = 0xB9;
pub(crate) const HIB_CFG: u16 = 0xBA;
pub(crate) const MODEL_CFG: u16 = 0xDB;

/// Config: the temperature is the thermistor's, not the die's.
pub(crate) const T_SEL: u16 = 1 << 15;
/// MiscCfg: restart from the present voltage. Clears itself.
pub(crate) const QUICK_START: u16 = 1 << 10;
/// Config2: load the table that was written. Clears itself.
pub(crate) const LD_MDL: u16 = 1 << 5;
/// ModelCfg: rebuild the model. Clears itself.
pub(crate) const REFRESH: u16 = 1 << 15;
/// ModelCfg: the thermistor is of 100 kΩ.
pub(crate) const R_100: u16 = 1 << 13;
/// ModelCfg: the cells are charged above 4.275 V.
pub(crate) const V_CHG: u16 = 1 << 10;
pub(crate) const MODEL_ID: u16 = 0x00F0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Part {
    pub name: &'static str,
    pub dev_name: u16,
    /// The resistance to scale by, where the sense resistor is inside the chip.
    pub built_in_ohms: Option<f64>,
    pub is_multi_cell: bool,
    pub emulated: Emulated,
}

const fn part(name: &'static str, dev_name: u16, emulated: Emulated) -> Part {
    Part { name, dev_name, built_in_ohms: None, is_multi_cell: false, emulated }
}

pub(crate) const MAX17055: Part = part("max17055", 0x4010, Emulated::Max17055);
const MAX17262H: Part =
    Part { built_in_ohms: Some(0.03), ..part("max17262h", 0x4039, Emulated::Max17262H) };

pub(crate) const PARTS: [Part; 7] = [
    part("max17260", 0x4031, Emulated::Max17260),
    Part { is_multi_cell: true, ..part("max17261", 0x4033, Emulated::Max17261) },
    // The R's resistor is of 7 mΩ, but its registers are scaled as for 10.
    Part { built_in_ohms: Some(0.01), ..part("max17262", 0x4039, Emulated::Max17262R) },
    Part { built_in_ohms: Some(0.01), ..part("max17262r", 0x4039, Emulated::Max17262R) },
    MAX17262H,
    Part { is_multi_cell: true, ..part("max17263", 0x4037, Emulated::Max17263) },
    MAX17055,
];

impl Part {
    pub fn named(name: &str) -> Option<Self> {
        PARTS.into_iter().find(|part| part.name == name)
    }

    pub fn with_dev_name(dev_name: u16) -> Option<Self> {
        PARTS.into_iter().find(|part| part.dev_name == dev_name)
    }

    pub fn layout(self) -> Layout {
        Layout {
            full_cap_rep: FULL_CAP_REP,
            cycles_per_count: 0.01,
            ohms_per_count: 1.0 / if self == MAX17262H { 12_288.0 } else { 4096.0 },
        }
    }

    /// Every register that `gauge dump` shows.
    pub fn named_registers(self) -> Vec<&'static NamedRegister> {
        const R_CELLS: &[NamedRegister; 2] = &[
            NamedRegister::new(R_CELL, "RCell", |word, _| {
                format!("{:.2} mΩ", f64::from(word) / 4.096)
            }),
            NamedRegister::new(R_CELL, "RCell", |word, _| {
                format!("{:.2} mΩ", f64::from(word) / 12.288)
            }),
        ];
        COMMON.iter().chain(OWN).chain([&R_CELLS[usize::from(self == MAX17262H)]]).collect()
    }
}

const OWN: &[NamedRegister] = &[
    NamedRegister::new(FULL_CAP_REP, "FullCapRep", capacity),
    NamedRegister::new(CYCLES, "Cycles", |word, _| {
        format!("{:.2} cycles", f64::from(word) / 100.0)
    }),
    NamedRegister::new(DEV_NAME, "DevName", |word, _| {
        Part::with_dev_name(word).map_or("unrecognised".into(), |part| part.name.to_uppercase())
    }),
    NamedRegister::opaque(RELAX_CFG, "RelaxCfg"),
    NamedRegister::opaque(T_GAIN, "TGain"),
    NamedRegister::opaque(T_OFF, "TOff"),
    NamedRegister::new(0x34, "DieTemp", temperature),
    NamedRegister::opaque(CURVE, "Curve"),
    NamedRegister::new(MODEL_CFG, "ModelCfg", model_cfg),
];

fn model_cfg(word: u16, _: Scales) -> String {
    let bits = [(REFRESH, ", Refresh"), (R_100, ", R100"), (V_CHG, ", VChg")];
    let set: String = bits.iter().filter(|(bit, _)| word & bit != 0).map(|bit| bit.1).collect();
    format!("model {}{set}", (word & MODEL_ID) >> 4)
}
