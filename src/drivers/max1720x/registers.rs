//! The MAX1720x's own registers. Those from 0x180 to 0x1DF are the shadow: a copy in RAM of the
//! non-volatile block, from which the algorithm starts.

use std::ops::RangeInclusive;

use crate::drivers::m5::outputs::Layout;
pub(crate) use crate::drivers::m5::registers::*;
use crate::drivers::register_map::{NamedRegister, Scales, set_bits};

/// FullCapRep and FullCap have swapped addresses, compared with the MAX1726x.
pub(crate) const FULL_CAP_REP: u16 = 0x035;
pub(crate) const COMM_STAT: u16 = 0x061;
pub(crate) const PACK_CFG: u16 = 0x0BD;
pub(crate) const CELLS: [u16; 4] = [0x0D8, 0x0D7, 0x0D6, 0x0D5];
pub(crate) const BATT: u16 = 0x0DA;
/// Each thermistor's register, and the PackCfg bit that turns it on.
pub(crate) const THERMISTORS: [(u16, u16); 2] = [(0x134, 1 << 12), (0x13B, 1 << 13)];

pub(crate) const SHADOW: RangeInclusive<u16> = 0x180..=0x1DF;
pub(crate) const N_I_CHG_TERM: u16 = 0x19C;
pub(crate) const N_V_EMPTY: u16 = 0x19E;
pub(crate) const N_LEARN_CFG: u16 = 0x19F;
/// The page in which the gauge keeps what it learns, and which its history records.
pub(crate) const LEARNED_PAGE: RangeInclusive<u16> = 0x1A0..=0x1AF;
pub(crate) const N_FULL_CAP_NOM: u16 = 0x1A5;
pub(crate) const N_FULL_CAP_REP: u16 = 0x1A9;
pub(crate) const N_DESIGN_CAP: u16 = 0x1B3;
pub(crate) const N_PACK_CFG: u16 = 0x1B5;
pub(crate) const N_NV_CFG_0: u16 = 0x1B8;
/// The chip's serial number, which cannot be written.
pub(crate) const ROM_ID: RangeInclusive<u16> = 0x1BC..=0x1BF;
pub(crate) const N_R_SENSE: u16 = 0x1CF;

/// PackCfg: the number of series cells.
pub(crate) const N_CELLS: u16 = 0x000F;
/// PackCfg: measure the whole pack.
pub(crate) const BT_EN: u16 = 1 << 9;
/// PackCfg: measure each cell at its tap.
pub(crate) const CH_EN: u16 = 1 << 10;
/// PackCfg: the gauge uses only the first thermistor.
pub(crate) const FGT: u16 = 1 << 15;
/// nNVCfg0: start from nDesignCap, nVEmpty and nIChgTerm instead of the built-in values.
pub(crate) const EN_DC: u16 = 1 << 4;
pub(crate) const EN_VE: u16 = 1 << 5;
pub(crate) const EN_ICT: u16 = 1 << 7;
/// nNVCfg0: enX and enOCV, by which the shadow's two tables replace the lithium-ion model.
pub(crate) const EN_MODEL_TABLES: u16 = 0b11 << 14;
/// CommStat.
pub(crate) const NV_BUSY: u16 = 1 << 1;
pub(crate) const NV_ERROR: u16 = 1 << 2;

pub(crate) const R_SENSE_OHMS_PER_COUNT: f64 = 10e-6;
pub(crate) const LAYOUT: Layout =
    Layout { full_cap_rep: FULL_CAP_REP, cycles_per_count: 0.16, ohms_per_count: 1.0 / 4096.0 };

/// Batt counts 1.25 mV.
pub(crate) fn pack_volts(word: u16) -> f64 {
    f64::from(word) / 800.0
}

/// The thermistor registers count tenths of a kelvin.
pub(crate) fn thermistor_celsius(word: u16) -> f64 {
    (f64::from(word) - 2731.5) / 10.0
}

/// Every register that `gauge dump` shows.
pub(crate) fn named_registers() -> Vec<&'static NamedRegister> {
    COMMON.iter().chain(LIVE).chain(NAMED_SHADOW).collect()
}

/// A shadow word's name, or else its address.
pub(crate) fn shadow_name(address: u16) -> String {
    let named = NAMED_SHADOW.iter().find(|named| named.address == address);
    named.map_or(format!("{address:#05X}"), |named| named.name.into())
}

const LIVE: &[NamedRegister] = &[
    NamedRegister::new(0x010, "FullCap", capacity),
    NamedRegister::new(R_CELL, "RCell", |word, _| format!("{:.2} mΩ", f64::from(word) / 4.096)),
    NamedRegister::new(CYCLES, "Cycles", cycles),
    NamedRegister::new(DEV_NAME, "DevName", dev_name),
    NamedRegister::new(FULL_CAP_REP, "FullCapRep", capacity),
    NamedRegister::new(COMM_STAT, "CommStat", |word, _| {
        set_bits(word, &[(2, "NVError"), (1, "NVBusy")])
    }),
    NamedRegister::new(PACK_CFG, "PackCfg", pack_cfg),
    NamedRegister::new(CELLS[0], "Cell1", voltage),
    NamedRegister::new(CELLS[1], "Cell2", voltage),
    NamedRegister::new(CELLS[2], "Cell3", voltage),
    NamedRegister::new(CELLS[3], "Cell4", voltage),
    NamedRegister::new(BATT, "Batt", |word, _| format!("{:.3} V", pack_volts(word))),
    NamedRegister::new(THERMISTORS[0].0, "Temp1", kelvin),
    NamedRegister::new(0x135, "IntTemp", kelvin),
    NamedRegister::new(THERMISTORS[1].0, "Temp2", kelvin),
];

pub(crate) const NAMED_SHADOW: &[NamedRegister] = &[
    NamedRegister::new(N_I_CHG_TERM, "nIChgTerm", current),
    NamedRegister::opaque(0x19D, "nFilterCfg"),
    NamedRegister::new(N_V_EMPTY, "nVEmpty", empty_voltage),
    NamedRegister::new(N_LEARN_CFG, "nLearnCfg", learning),
    NamedRegister::opaque(0x1A0, "nQRTable00"),
    NamedRegister::opaque(0x1A1, "nQRTable10"),
    NamedRegister::opaque(0x1A2, "nQRTable20"),
    NamedRegister::opaque(0x1A3, "nQRTable30"),
    NamedRegister::new(0x1A4, "nCycles", cycles),
    NamedRegister::new(N_FULL_CAP_NOM, "nFullCapNom", capacity),
    NamedRegister::opaque(0x1A6, "nRComp0"),
    NamedRegister::opaque(0x1A7, "nTempCo"),
    NamedRegister::new(0x1A8, "nIAvgEmpty", current),
    NamedRegister::new(N_FULL_CAP_REP, "nFullCapRep", capacity),
    NamedRegister::opaque(0x1AA, "nVoltTemp"),
    NamedRegister::opaque(0x1AB, "nMaxMinCurr"),
    NamedRegister::opaque(0x1AC, "nMaxMinVolt"),
    NamedRegister::opaque(0x1AD, "nMaxMinTemp"),
    NamedRegister::opaque(0x1AE, "nSOC"),
    NamedRegister::opaque(0x1AF, "nTimerH"),
    NamedRegister::opaque(0x1B0, "nConfig"),
    NamedRegister::opaque(0x1B1, "nRippleCfg"),
    NamedRegister::opaque(0x1B2, "nMiscCfg"),
    NamedRegister::new(N_DESIGN_CAP, "nDesignCap", capacity),
    NamedRegister::opaque(0x1B4, "nHibCfg"),
    NamedRegister::new(N_PACK_CFG, "nPackCfg", pack_cfg),
    NamedRegister::opaque(0x1B6, "nRelaxCfg"),
    NamedRegister::opaque(0x1B7, "nConvgCfg"),
    NamedRegister::opaque(N_NV_CFG_0, "nNVCfg0"),
    NamedRegister::opaque(0x1B9, "nNVCfg1"),
    NamedRegister::opaque(0x1BA, "nNVCfg2"),
    NamedRegister::opaque(0x1C0, "nVAlrtTh"),
    NamedRegister::opaque(0x1C1, "nTAlrtTh"),
    NamedRegister::opaque(0x1C2, "nSAlrtTh"),
    NamedRegister::opaque(0x1C3, "nIAlrtTh"),
    NamedRegister::new(0x1C6, "nFullSOCThr", percent),
    NamedRegister::opaque(0x1C7, "nTTFCfg"),
    NamedRegister::opaque(0x1C8, "nCGain"),
    NamedRegister::opaque(0x1C9, "nTCurve"),
    NamedRegister::opaque(0x1CA, "nTGain"),
    NamedRegister::opaque(0x1CB, "nTOff"),
    NamedRegister::new(N_R_SENSE, "nRSense", |word, _| {
        format!("{:.2} mΩ", f64::from(word) / 100.0)
    }),
];

fn cycles(word: u16, _: Scales) -> String {
    format!("{:.2} cycles", f64::from(word) * LAYOUT.cycles_per_count)
}

fn kelvin(word: u16, _: Scales) -> String {
    if word == 0 { "off".into() } else { format!("{:.2} °C", thermistor_celsius(word)) }
}

fn dev_name(word: u16, _: Scales) -> String {
    match word & 0xF {
        1 => "single-cell".into(),
        5 => "multi-cell".into(),
        _ => "unrecognised".into(),
    }
}

fn pack_cfg(word: u16, _: Scales) -> String {
    #[rustfmt::skip]
    let bits = [
        (15, "FGT"), (13, "A2En"), (12, "A1En"), (11, "TdEn"), (10, "ChEn"), (9, "BtEn"), (8, "CxEn"),
    ];
    format!("{} in series, {}", word & N_CELLS, set_bits(word, &bits))
}
