//! A device's `retry` settings.

use serde::{Deserialize, Serialize};

use crate::yaml::{Period, SettingError, within};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retry {
    /// Tries for one sample, the first included.
    pub attempts: u32,
    pub initial_delay: Period,
    pub max_delay: Period,
}

impl Default for Retry {
    fn default() -> Self {
        Self { attempts: 3, initial_delay: Period::millis(10), max_delay: Period::secs(1) }
    }
}

impl Retry {
    pub fn validate(&self) -> Result<(), SettingError> {
        within("attempts", self.attempts, 1..=100)?;
        within("max_delay", self.max_delay, Period::millis(0)..=Period::secs(60))?;
        within("initial_delay", self.initial_delay, Period::millis(0)..=self.max_delay)
    }
}
