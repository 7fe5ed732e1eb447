//! How fast the percentage changes, for a source that gives no current.

use super::smooth::Mean;
use super::tuning;

/// Times whole steps only, since a percentage may move a point at a time.
#[derive(Default)]
pub struct PercentRate {
    last_step: Option<f64>,
    /// Whether `last_step` was seen to happen, and is not merely the first value.
    on_step: bool,
    since_step_s: f64,
    percent_per_s: Mean,
}

impl PercentRate {
    pub fn add(&mut self, dt_s: f64, percent: f64) {
        self.since_step_s += dt_s;
        let change = percent - *self.last_step.get_or_insert(percent);
        if change.abs() >= tuning::MIN_STEP_PERCENT && self.since_step_s > 0.0 {
            if self.on_step {
                self.percent_per_s.add(
                    change / self.since_step_s,
                    self.since_step_s,
                    tuning::RATE_MEMORY_S,
                );
            }
            (self.last_step, self.on_step, self.since_step_s) = (Some(percent), true, 0.0);
        }
    }

    /// Whole capacities an hour, positive when charging.
    pub fn c_rate(&self) -> Option<f64> {
        (self.percent_per_s.weight > 0.0).then_some(36.0 * self.percent_per_s.value)
    }
}
