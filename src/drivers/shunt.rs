//! The settings that every chip with a sense resistor shares.

use serde::{Deserialize, Serialize};

use crate::emulate::chip::Wiring;
use crate::yaml::{SettingError, within};

/// What a positive raw current means. It depends on which way round the board has its shunt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PositiveCurrent {
    #[default]
    Charging,
    Discharging,
}

impl PositiveCurrent {
    /// The chip's current with our sign: positive when charging.
    pub fn orient(self, raw_a: f64) -> f64 {
        match self {
            Self::Charging => raw_a,
            // Unlike a negation, this leaves no -0 to be printed.
            Self::Discharging => 0.0 - raw_a,
        }
    }

    /// Gives an emulated board a shunt of this direction.
    pub fn wire(self, shunt_ohms: f64, wiring: &mut Wiring) {
        wiring.shunt_ohms = shunt_ohms;
        wiring.charging_is_positive = self == Self::Charging;
    }
}

/// Refuses a `shunt_ohms` that no board has, such as a figure in milliohms.
pub(crate) fn check_shunt_ohms(shunt_ohms: impl Into<Option<f64>>) -> Result<(), SettingError> {
    within("shunt_ohms", shunt_ohms, 0.00001..=1.0)
}
