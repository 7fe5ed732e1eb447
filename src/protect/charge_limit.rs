//! When to stop the charger. In any doubt, the pack is allowed to charge.

use serde::{Deserialize, Serialize};

use crate::model::power::Drain;
use crate::model::snapshot::Snapshot;
use crate::yaml::{SettingError, within};

/// A cell this near its empty voltage is charged, whatever percentage its gauge claims.
const MARGIN_ABOVE_EMPTY_V: f64 = 0.3;
const DEFAULT_BAND_PERCENT: f64 = 5.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChargeLimit {
    /// May be left out when there is only one.
    pub device: Option<String>,
    pub stop_above_percent: f64,
    pub resume_below_percent: Option<f64>,
}

impl ChargeLimit {
    /// Checks the settings, and fills in the lower level.
    pub fn resolve(&mut self) -> Result<(), SettingError> {
        within("stop_above_percent", self.stop_above_percent, 20.0..=100.0)?;
        let resume = *self
            .resume_below_percent
            .get_or_insert(self.stop_above_percent - DEFAULT_BAND_PERCENT);
        within("resume_below_percent", resume, 10.0..=self.stop_above_percent - 1.0)
    }

    pub fn covers(&self, device: &str) -> bool {
        self.device.as_deref() == Some(device)
    }

    /// Whether charging is to be held off, given whether it is now.
    pub fn inhibits(&self, inhibited: bool, snapshot: &Snapshot) -> bool {
        let power = &snapshot.power;
        let needs_charge = power.in_outage()
            || power.drain != Drain::No
            || power.above_empty_v.is_some_and(|volts| volts < MARGIN_ABOVE_EMPTY_V);
        let level =
            self.resume_below_percent.filter(|_| inhibited).unwrap_or(self.stop_above_percent);
        !needs_charge && snapshot.estimate.soc_percent.is_some_and(|soc| soc >= level)
    }
}
