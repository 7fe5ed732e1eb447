//! When to hold the charger off. Whatever is in doubt, the answer is to charge.

use serde::{Deserialize, Serialize};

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
    pub fn complete(&mut self) -> Result<(), SettingError> {
        within("stop_above_percent", self.stop_above_percent, 20.0..=100.0)?;
        let resume = *self
            .resume_below_percent
            .get_or_insert(self.stop_above_percent - DEFAULT_BAND_PERCENT);
        within("resume_below_percent", resume, 10.0..=self.stop_above_percent - 1.0)
    }

    /// Whether charging is to be held off, given whether it is now.
    pub fn inhibits(&self, inhibited: bool, snapshot: &Snapshot, empty_cell_volts: f64) -> bool {
        let near_empty = snapshot
            .cell_volts()
            .is_some_and(|volts| volts < empty_cell_volts + MARGIN_ABOVE_EMPTY_V);
        let level =
            self.resume_below_percent.filter(|_| inhibited).unwrap_or(self.stop_above_percent);
        snapshot.is_up()
            && !near_empty
            && snapshot.estimate.soc_percent.is_some_and(|soc| soc >= level)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::snapshot::{Status, example};

    const LIMIT: ChargeLimit =
        ChargeLimit { device: None, stop_above_percent: 80.0, resume_below_percent: Some(70.0) };

    #[test]
    fn charging_stops_at_the_upper_level_and_resumes_below_the_lower() {
        let mut inhibited = false;
        let decisions = [75.0, 80.1, 75.0, 70.0, 69.9, 75.0].map(|soc| {
            inhibited = LIMIT.inhibits(inhibited, &example(0.0, 3.95, soc), 3.2);
            inhibited
        });
        assert_eq!(decisions, [false, true, true, true, false, false]);
    }

    #[test]
    fn a_gauge_fault_lets_the_pack_charge() {
        let down = Snapshot { status: Status::Down("no answer".into()), ..example(0.0, 4.1, 90.0) };
        assert!(!LIMIT.inhibits(true, &down, 3.2));
    }

    #[test]
    fn a_low_voltage_outranks_a_high_percentage() {
        assert!(!LIMIT.inhibits(true, &example(0.0, 3.4, 100.0), 3.2));
    }
}
