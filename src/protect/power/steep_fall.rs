//! A fall like that of a pack's last minutes, which is too short or too uneven for the trend.

use std::collections::VecDeque;

use super::trend::{Direction, Trend};

/// A steep fall is this many new lows, each this much lower and this soon after the last. A load
/// step and its relaxation make fewer lows, and a standby drain makes them more slowly.
const LOWS: usize = 6;
const STEP_V: f64 = 0.025;
const STEP_S: f64 = 900.0;
/// Bursts of load set the lows. Between them, the fall goes on unless the voltage recovers this
/// much or this long passes.
const RECOVERY_V: f64 = 0.1;
const PAUSE_S: f64 = 240.0;
/// A gauge's smoothing spreads one step over less than this.
const SMOOTHED_STEP_S: f64 = 60.0;

#[derive(Default)]
pub struct SteepFall {
    /// The latest new lows as (time, volts), oldest first.
    lows: VecDeque<(f64, f64)>,
}

impl SteepFall {
    pub fn add(&mut self, now_s: f64, volts: f64) -> Option<Trend> {
        if self.lows.back().is_some_and(|(time_s, _)| now_s - time_s > STEP_S) {
            self.lows.clear();
        }
        if self.lows.back().is_none_or(|(_, low_v)| volts <= low_v - STEP_V) {
            if self.lows.len() > LOWS {
                self.lows.pop_front();
            }
            self.lows.push_back((now_s, volts));
        }
        // The evidence is dated from the last two lows, so it can overrule a recent claim.
        let (&(from_s, _), &(low_s, low_v)) = (self.lows.get(LOWS - 1)?, self.lows.get(LOWS)?);
        let goes_on = volts <= low_v + RECOVERY_V && now_s - low_s <= PAUSE_S;
        // A gauge that smooths one large step makes many lows within seconds, each slower to come.
        let rate = |at: usize| {
            let ((then_s, then_v), (time_s, volts)) = (self.lows[at - 1], self.lows[at]);
            (then_v - volts) / (time_s - then_s)
        };
        let dies_away = low_s - self.lows[1].0 < SMOOTHED_STEP_S && rate(LOWS) < rate(2) / 4.0;
        (goes_on && !dies_away).then_some(Trend {
            direction: Direction::Falling,
            from_s,
            since_s: now_s,
        })
    }
}
