//! The alerts of the MAX17043 and later.
//!
//! The chip latches an alert until the host clears it, and by default we write nothing. So a flag
//! is reported for the sample in which it latches, and after that only while its cause lasts.

use super::registers::{
    CONFIG_ALERT, STATUS_SOC_LOW, STATUS_VOLTAGE_HIGH, STATUS_VOLTAGE_LOW, alert_level_percent,
    alert_window_v,
};

/// One bit for each alert, placed as in the MAX17048's STATUS.
pub type AlertBits = u16;

pub const ALL: AlertBits = STATUS_SOC_LOW | STATUS_VOLTAGE_LOW | STATUS_VOLTAGE_HIGH;

const NAMES: [(AlertBits, &str); 3] = [
    (STATUS_SOC_LOW, "soc_low"),
    (STATUS_VOLTAGE_LOW, "voltage_low"),
    (STATUS_VOLTAGE_HIGH, "voltage_high"),
];

/// On a chip without STATUS, CONFIG's alert bit can only mean a low charge.
pub fn latched_in_config(config: u16) -> AlertBits {
    if config & CONFIG_ALERT == 0 { 0 } else { STATUS_SOC_LOW }
}

/// The alerts whose cause is present now.
pub fn causes(config: u16, valrt: Option<u16>, soc_percent: f64, cell_v: f64) -> AlertBits {
    let [low_v, high_v] = valrt.map_or([f64::MIN, f64::MAX], alert_window_v);
    let bit = |holds, bit| if holds { bit } else { 0 };
    bit(soc_percent <= alert_level_percent(config), STATUS_SOC_LOW)
        | bit(cell_v < low_v, STATUS_VOLTAGE_LOW)
        | bit(cell_v > high_v, STATUS_VOLTAGE_HIGH)
}

/// Each of the alerts that the chip `has`, with whether it is `raised`.
pub fn flags(has: AlertBits, raised: AlertBits) -> Vec<(&'static str, bool)> {
    let known = NAMES.iter().filter(|(bit, _)| has & bit != 0);
    known.map(|&(bit, name)| (name, raised & bit != 0)).collect()
}
