//! Makes a logger's clock monotonic. A Pi has no clock until it syncs, so its time steps both ways.
//!
//! A step back is plain to see. A step forward looks like a gap in the log, and only the pack tells
//! them apart: if it was draining or charging, and its readings are the same, no time has passed.

use std::collections::VecDeque;

use super::number_column::median;
use crate::model::reading::Reading;

/// A jump forward is suspect only beyond both of these.
const MIN_JUMP_S: f64 = 120.0;
const MIN_JUMP_STEPS: f64 = 10.0;
/// A clock that starts at 1970 jumps by decades; no log pauses for a year.
const MAX_GAP_S: f64 = 365.0 * 86_400.0;
/// How many recent steps give the usual one.
const STEPS_KEPT: usize = 5;
/// The trend is the slope between two running means, with these time constants.
const TREND_TAUS_S: [f64; 2] = [300.0, 1200.0];
/// Changes within these are noise.
const SAME_PERCENT: f64 = 1.0;
const SAME_VOLTAGE_SHARE: f64 = 0.005;
/// Below this a pack is at rest.
const RESTING_A: f64 = 0.02;

#[derive(Default)]
pub struct Clock {
    /// The logger's time at the last row.
    last_s: Option<f64>,
    /// Our time minus the logger's.
    offset_s: f64,
    steps_s: VecDeque<f64>,
    soc: RateTracker,
    voltage: RateTracker,
    last_reading: Reading,
}

impl Clock {
    /// Our time for a row, and the size of the step that was taken out before it, if any.
    pub fn advance(&mut self, logged_s: f64, reading: Option<&Reading>) -> (f64, Option<f64>) {
        let last_s = self.last_s.unwrap_or(logged_s);
        let jump_s = logged_s - last_s;
        let usual_s = median(self.steps_s.iter().copied().collect()).unwrap_or(0.0);
        let stepped = jump_s < -usual_s
            || jump_s > MAX_GAP_S
            || (jump_s > MIN_JUMP_S.max(MIN_JUMP_STEPS * usual_s)
                && reading.is_some_and(|reading| self.pack_stood_still(jump_s, reading)));
        if stepped {
            self.offset_s += usual_s - jump_s;
        } else if jump_s > 0.0 {
            self.steps_s.push_front(jump_s);
            self.steps_s.truncate(STEPS_KEPT);
        }
        // A row that is only a little out of order waits for the clock to catch up.
        let logged_s = if stepped { logged_s } else { logged_s.max(last_s) };
        self.last_s = Some(logged_s);

        let time_s = logged_s + self.offset_s;
        if let Some(reading) = reading {
            self.soc.update(time_s, reading.soc_percent);
            self.voltage.update(time_s, reading.voltage_v);
            self.last_reading.clone_from(reading);
        }
        (time_s, stepped.then_some(jump_s))
    }

    fn pack_stood_still(&self, jump_s: f64, now: &Reading) -> bool {
        let before = &self.last_reading;
        let resting = |reading: &Reading| reading.current_a.is_some_and(|a| a.abs() < RESTING_A);
        if resting(before) || resting(now) || before.external_power != now.external_power {
            return false;
        }
        let by_soc =
            now.soc_percent.and_then(|soc| self.soc.stood_still(jump_s, soc, SAME_PERCENT));
        let by_voltage = now
            .voltage_v
            .and_then(|volts| self.voltage.stood_still(jump_s, volts, volts * SAME_VOLTAGE_SHARE));
        by_soc.or(by_voltage).unwrap_or(false)
    }
}

#[derive(Clone, Copy)]
struct TimedValue {
    time_s: f64,
    value: f64,
}

/// How fast a value has been moving, and how noisy it is.
#[derive(Default)]
struct RateTracker {
    last: Option<TimedValue>,
    means: Option<[TimedValue; 2]>,
    /// The mean change from one row to the next.
    scatter: f64,
}

impl RateTracker {
    fn update(&mut self, time_s: f64, value: Option<f64>) {
        let Some(value) = value else { return };
        let now = TimedValue { time_s, value };
        let last = self.last.replace(now).unwrap_or(now);
        self.scatter += ((value - last.value).abs() - self.scatter) / 20.0;
        for (mean, tau_s) in self.means.get_or_insert([now; 2]).iter_mut().zip(TREND_TAUS_S) {
            let weight = 1.0 - ((last.time_s - time_s) / tau_s).exp();
            mean.time_s += weight * (time_s - mean.time_s);
            mean.value += weight * (value - mean.value);
        }
    }

    /// `None` where the trend is too slow for this jump to have shown.
    fn stood_still(&self, jump_s: f64, value: f64, least_noise: f64) -> Option<bool> {
        let [recent, older] = self.means?;
        let span_s = recent.time_s - older.time_s;
        let noise = least_noise.max(4.0 * self.scatter);
        let expected = (recent.value - older.value).abs() / span_s * jump_s;
        let moved = (value - self.last?.value).abs() > noise;
        (moved || (span_s > 60.0 && expected > 2.0 * noise)).then_some(!moved)
    }
}
