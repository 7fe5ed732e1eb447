//! A fall like that of a pack's last minutes, which is too short for the trend to see.

use std::collections::VecDeque;

use super::trend::{Direction, Trend};

/// A steep fall is this many new lows, each this much lower and this soon after the last. No step
/// and relaxation make so many.
const LOWS: usize = 6;
const STEP_V: f64 = 0.025;
const STEP_S: f64 = 240.0;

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
        let (&(from_s, _), &(_, low_v)) = (self.lows.front()?, self.lows.back()?);
        let goes_on = self.lows.len() > LOWS && volts <= low_v + STEP_V;
        goes_on.then_some(Trend { direction: Direction::Falling, from_s, since_s: now_s })
    }
}
