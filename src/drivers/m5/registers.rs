//! The registers that both families have at the same address and in the same format.

use super::units::{self, SenseResistor};
use crate::drivers::register_map::{NamedRegister, Scales, set_bits};

pub(crate) const STATUS: u16 = 0x00;
pub(crate) const REP_CAP: u16 = 0x05;
pub(crate) const REP_SOC: u16 = 0x06;
pub(crate) const TEMP: u16 = 0x08;
pub(crate) const V_CELL: u16 = 0x09;
pub(crate) const CURRENT: u16 = 0x0A;
pub(crate) const AVG_CURRENT: u16 = 0x0B;
pub(crate) const MIX_CAP: u16 = 0x0F;
pub(crate) const TTE: u16 = 0x11;
pub(crate) const R_CELL: u16 = 0x14;
pub(crate) const CYCLES: u16 = 0x17;
pub(crate) const DESIGN_CAP: u16 = 0x18;
pub(crate) const CONFIG: u16 = 0x1D;
pub(crate) const I_CHG_TERM: u16 = 0x1E;
pub(crate) const AV_CAP: u16 = 0x1F;
pub(crate) const TTF: u16 = 0x20;
pub(crate) const DEV_NAME: u16 = 0x21;
pub(crate) const FULL_CAP_NOM: u16 = 0x23;
pub(crate) const LEARN_CFG: u16 = 0x28;
pub(crate) const R_COMP_0: u16 = 0x38;
pub(crate) const TEMP_CO: u16 = 0x39;
pub(crate) const V_EMPTY: u16 = 0x3A;
pub(crate) const F_STAT: u16 = 0x3D;
pub(crate) const COMMAND: u16 = 0x60;
pub(crate) const CONFIG_2: u16 = 0xBB;
pub(crate) const VF_SOC: u16 = 0xFF;

/// Status: set by a reset, and cleared by the host once the gauge is set up.
pub(crate) const POR: u16 = 1 << 1;
/// Status: no battery is detected.
pub(crate) const BST: u16 = 1 << 3;
/// FStat: the outputs are not ready yet.
pub(crate) const DNR: u16 = 1 << 0;

pub(crate) const COMMON: &[NamedRegister] = &[
    NamedRegister::new(STATUS, "Status", status),
    NamedRegister::new(REP_CAP, "RepCap", capacity),
    NamedRegister::new(REP_SOC, "RepSOC", percent),
    NamedRegister::new(0x07, "Age", percent),
    NamedRegister::new(TEMP, "Temp", temperature),
    NamedRegister::new(V_CELL, "VCell", voltage),
    NamedRegister::new(CURRENT, "Current", current),
    NamedRegister::new(AVG_CURRENT, "AvgCurrent", current),
    NamedRegister::new(MIX_CAP, "MixCap", capacity),
    NamedRegister::new(TTE, "TTE", time),
    NamedRegister::opaque(0x12, "QRTable00"),
    NamedRegister::new(0x13, "FullSOCThr", percent),
    NamedRegister::new(DESIGN_CAP, "DesignCap", capacity),
    NamedRegister::new(0x19, "AvgVCell", voltage),
    NamedRegister::opaque(CONFIG, "Config"),
    NamedRegister::new(I_CHG_TERM, "IChgTerm", current),
    NamedRegister::new(AV_CAP, "AvCap", capacity),
    NamedRegister::new(TTF, "TTF", time),
    NamedRegister::opaque(0x22, "QRTable10"),
    NamedRegister::new(FULL_CAP_NOM, "FullCapNom", capacity),
    NamedRegister::new(LEARN_CFG, "LearnCfg", learning),
    NamedRegister::opaque(0x2B, "MiscCfg"),
    NamedRegister::opaque(0x32, "QRTable20"),
    NamedRegister::opaque(R_COMP_0, "RComp0"),
    NamedRegister::opaque(TEMP_CO, "TempCo"),
    NamedRegister::new(V_EMPTY, "VEmpty", empty_voltage),
    NamedRegister::new(F_STAT, "FStat", |word, _| {
        set_bits(word, &[(9, "RelDt"), (8, "EDet"), (7, "FQ"), (0, "DNR")])
    }),
    NamedRegister::opaque(0x42, "QRTable30"),
    NamedRegister::opaque(0x45, "dQAcc"),
    NamedRegister::new(0x46, "dPAcc", |word, _| format!("{:.2} %", f64::from(word) / 16.0)),
    NamedRegister::opaque(0xBA, "HibCfg"),
    NamedRegister::opaque(CONFIG_2, "Config2"),
    NamedRegister::new(0xFB, "VFOCV", voltage),
    NamedRegister::new(VF_SOC, "VFSOC", percent),
];

fn status(word: u16, _: Scales) -> String {
    #[rustfmt::skip]
    let bits = [
        (15, "Br"), (14, "Smx"), (13, "Tmx"), (12, "Vmx"), (11, "Bi"), (10, "Smn"), (9, "Tmn"),
        (8, "Vmn"), (7, "dSOCi"), (6, "Imx"), (3, "Bst"), (2, "Imn"), (1, "POR"),
    ];
    set_bits(word, &bits)
}

pub(crate) fn capacity(word: u16, scales: Scales) -> String {
    format!("{:.1} mAh", SenseResistor { ohms: scales.shunt_ohms }.capacity_mah(word))
}

pub(crate) fn current(word: u16, scales: Scales) -> String {
    format!("{:.2} mA", 1000.0 * SenseResistor { ohms: scales.shunt_ohms }.current_a(word))
}

pub(crate) fn percent(word: u16, _: Scales) -> String {
    format!("{:.2} %", units::percent(word))
}

pub(crate) fn temperature(word: u16, _: Scales) -> String {
    format!("{:.2} °C", units::celsius(word))
}

pub(crate) fn voltage(word: u16, _: Scales) -> String {
    format!("{:.4} V", units::volts(word))
}

fn time(word: u16, _: Scales) -> String {
    units::seconds(word).map_or("no estimate".into(), |seconds| format!("{seconds:.0} s"))
}

pub(crate) fn learning(word: u16, _: Scales) -> String {
    format!("stage {}", units::learning_stage(word))
}

pub(crate) fn empty_voltage(word: u16, _: Scales) -> String {
    let (empty, recovery) = units::empty_and_recovery_volts(word);
    format!("empty {empty:.2} V, recovery {recovery:.2} V")
}
