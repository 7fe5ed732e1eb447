//! Thins the samples for an output that wants fewer than are taken.

use std::collections::HashMap;

use crate::model::reading::State;
use crate::model::snapshot::Snapshot;
use crate::yaml::Period;

/// Samples land a little after they are due, and not equally so.
const SLACK_S: f64 = 0.02;

pub struct Throttle {
    min_interval_s: f64,
    /// Each device's last sample that passed: its time, and what it showed.
    passed: HashMap<String, (f64, DeviceCondition)>,
}

type DeviceCondition = (bool, Option<State>, Option<bool>);

impl Throttle {
    pub fn new(min_interval: Period) -> Self {
        Self { min_interval_s: min_interval.as_secs_f64(), passed: HashMap::new() }
    }

    /// A change of state always passes. A device that stays down passes only once.
    pub fn passes(&mut self, snapshot: &Snapshot) -> bool {
        let now = (
            snapshot.time_s,
            (snapshot.is_up(), snapshot.estimate.state, snapshot.power.external_power),
        );
        let Some(last) = self.passed.get_mut(&snapshot.device.name) else {
            self.passed.insert(snapshot.device.name.clone(), now);
            return true;
        };
        // Time runs backwards when a reload has restarted the device.
        let too_soon = (0.0..self.min_interval_s - SLACK_S).contains(&(now.0 - last.0));
        let passes = now.1 != last.1 || snapshot.is_up() && !too_soon;
        if passes {
            *last = now;
        }
        passes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::snapshot::{Status, example};

    #[test]
    fn samples_are_thinned_but_changes_are_not() {
        let mut throttle = Throttle::new(Period::secs(10));
        let passed: Vec<u32> = (0..60)
            .filter(|&second| {
                let mut snapshot = example(second.into(), 4.0, 80.0);
                snapshot.power.external_power = Some(second < 13);
                if second >= 30 {
                    snapshot.status = Status::Down("gone".into());
                }
                throttle.passes(&snapshot)
            })
            .collect();
        assert_eq!(passed, [0, 10, 13, 23, 30]);
    }
}
