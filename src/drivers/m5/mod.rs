//! What Maxim's ModelGauge m5 families, the MAX1726x and the MAX1720x, have in common: the
//! register formats, most of the outputs, and verified access to the registers.

pub(crate) mod link;
pub(crate) mod outputs;
pub(crate) mod record;
pub(crate) mod registers;
pub(crate) mod units;

#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod vectors;

use crate::model::battery::Battery;
use crate::yaml::SettingError;
use units::SenseResistor;

/// DesignCap for the pack's rated capacity.
pub(crate) fn design_cap(capacity_mah: f64, sense: SenseResistor) -> Result<u16, SettingError> {
    // The gauge needs room to learn that a pack holds more than its label says.
    const COUNTS: std::ops::RangeInclusive<u16> = 32..=0xE000;
    sense.capacity_word(capacity_mah).filter(|word| COUNTS.contains(word)).ok_or_else(|| {
        let [least, most] = [COUNTS.start(), COUNTS.end()].map(|&word| sense.capacity_mah(word));
        let ohms = sense.ohms;
        SettingError::new(
            "battery.capacity_mah",
            format!(
                "with a sense resistor of {ohms} Ω the gauge counts {least:.0} to {most:.0} mAh"
            ),
        )
    })
}

/// IChgTerm for the current at which the charger stops.
pub(crate) fn termination_current(
    current_ma: f64,
    sense: SenseResistor,
) -> Result<u16, SettingError> {
    sense.current_word(current_ma / 1000.0).ok_or_else(|| {
        let most = 1000.0 * sense.current_a(0x7FFF);
        SettingError::new("charge_termination_ma", format!("must be above 0 and up to {most:.0}"))
    })
}

/// VEmpty for the pack. Empty is detected again once a cell has recovered by 0.6 V, as in Maxim's
/// examples, or by less where a charged cell would not rest that high.
pub(crate) fn empty_voltage(battery: &Battery) -> u16 {
    let millivolts = |volts: f64| (volts * 1000.0).round() as u16;
    let empty_mv = millivolts(battery.empty_cell_volts());
    let highest_mv = millivolts(battery.full_cell_volts() - 0.3);
    let recovery_mv = (empty_mv + 600).min(highest_mv).max(empty_mv + 80);
    (((empty_mv + 5) / 10) << 7) | (recovery_mv / 40)
}
