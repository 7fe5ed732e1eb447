//! A MAX1704x's settings. With none of them given, the chip is never written to.

use std::path::PathBuf;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use super::registers::Family;
use crate::yaml::{Hex, SettingError, within};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The model's compensation byte, at 20 °C if a temperature file is given.
    #[serde(deserialize_with = "byte_or_whole_register")]
    pub rcomp: Option<Hex<u8>>,
    /// A thermal zone or hwmon file that holds the pack's temperature.
    pub rcomp_temperature_file: Option<PathBuf>,
    pub alert_below_percent: Option<u8>,
    pub alert_below_cell_volts: Option<f64>,
    pub alert_above_cell_volts: Option<f64>,
}

impl Settings {
    pub fn validate(&self, family: Family) -> Result<(), SettingError> {
        if self.alert_below_percent.is_some() && family == Family::Max17040 {
            return Err(SettingError::new("alert_below_percent", "a MAX17040/41 has no alerts"));
        }
        within("alert_below_percent", self.alert_below_percent, 1..=32)?;
        let (below, above) = (self.alert_below_cell_volts, self.alert_above_cell_volts);
        for (key, volts) in [("alert_below_cell_volts", below), ("alert_above_cell_volts", above)] {
            if volts.is_some() && family != Family::Max17048 {
                return Err(SettingError::new(key, "only a MAX17048/49 has voltage alerts"));
            }
            within(key, volts, 2.0..=5.1)?;
        }
        if below.zip(above).is_some_and(|(below, above)| below >= above) {
            let message = "this must be higher than alert_below_cell_volts";
            return Err(SettingError::new("alert_above_cell_volts", message));
        }
        Ok(())
    }

    pub fn has_alerts(&self) -> bool {
        self.alert_below_percent.is_some()
            || self.alert_below_cell_volts.is_some()
            || self.alert_above_cell_volts.is_some()
    }
}

/// Guides to the MAX17040 write the default as 0x9700, and those to later chips as 0x97.
fn byte_or_whole_register<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Hex<u8>>, D::Error> {
    match Option::<u16>::deserialize(from)?.map(u16::to_be_bytes) {
        None => Ok(None),
        Some([0, byte] | [byte, 0]) => Ok(Some(Hex(byte))),
        Some([high, _]) => Err(D::Error::custom(format!(
            "RCOMP is one byte, the register's high one; write 0x{high:02X}"
        ))),
    }
}
