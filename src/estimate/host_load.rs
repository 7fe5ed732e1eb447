//! The recent mean of the host's own power meter, and a filter for its glitches.

use super::smooth::Mean;
use super::tuning;

#[derive(Default)]
pub struct HostLoad {
    recent_w: Mean,
    was_high: bool,
}

impl HostLoad {
    /// Returns the reading, or the recent mean if the reading is missing, zero or implausibly far
    /// from that mean. The mean is safer than the last reading, which may have been a glitch.
    pub fn accept(&mut self, dt_s: f64, host_w: Option<f64>) -> Option<f64> {
        let mean_w = self.mean_w();
        let Some(watts) = host_w.filter(|&watts| watts > 0.0) else {
            self.recent_w.weight = (self.recent_w.weight - dt_s).max(0.0);
            // Before the first load, 0 W is real: a log may begin with the host off.
            let has_seen_load = self.recent_w.value != 0.0;
            return if has_seen_load { mean_w } else { host_w };
        };
        let settled_w = mean_w.filter(|_| self.recent_w.weight >= tuning::LOAD_WINDOW_S);
        let ratio = settled_w.map_or(1.0, |mean_w| watts / mean_w);
        // A high reading that repeats is believed, which errs on the safe side.
        let was_high = std::mem::replace(&mut self.was_high, ratio > tuning::HOST_RANGE);
        if ratio < 1.0 / tuning::HOST_RANGE || self.was_high && !was_high {
            return mean_w;
        }
        self.recent_w.add(watts, dt_s.max(1e-3), tuning::HOST_MEMORY_S);
        host_w
    }

    pub fn mean_w(&self) -> Option<f64> {
        (self.recent_w.weight > 0.0).then_some(self.recent_w.value)
    }
}
