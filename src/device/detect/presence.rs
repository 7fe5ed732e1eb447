//! Whether a battery is fitted.
//!
//! With none, a sensor sees a voltage that no cell has, or a charger that hunts between that and
//! its full voltage. So a high voltage alone proves nothing soon after a low one.

use crate::estimate::{ema_alpha, lerp};

/// Shares of the rated voltage: 2.0 V and 2.9 V of a 4.2 V cell.
const DEAD: f64 = 0.48;
const DOUBTFUL: f64 = 0.69;
const VOTE_S: f64 = 3.0;
/// Keeps one sample from deciding, however long the interval.
const LARGEST_VOTE: f64 = 0.4;
const ABSENT_ABOVE: f64 = 0.75;
const PRESENT_BELOW: f64 = 0.2;
/// The longest period of a hunting charger.
const HUNT_S: f64 = 10.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Fitted {
    Yes,
    /// This sample is not a cell's, but the vote is not lost yet.
    Doubtful,
    No,
}

pub struct Presence {
    dead_v: f64,
    doubtful_v: f64,
    absent_votes: Option<f64>,
    absent: bool,
    since_low_s: f64,
    /// Whether the pack came down to its low voltage by carrying a load.
    ran_down: bool,
}

impl Presence {
    pub fn new(rated_v: f64, empty_v: f64) -> Self {
        Self {
            dead_v: (DEAD * rated_v).min(0.8 * empty_v),
            doubtful_v: (DOUBTFUL * rated_v).min(empty_v),
            absent_votes: None,
            absent: false,
            since_low_s: f64::INFINITY,
            ran_down: false,
        }
    }

    /// `flowing` is whether current flows, where a sensor can tell.
    pub fn update(&mut self, dt_s: f64, cell_v: f64, flowing: Option<bool>) -> Fitted {
        if flowing == Some(true) {
            self.ran_down = cell_v < 1.05 * self.doubtful_v;
        }
        let low = match flowing {
            Some(true) => cell_v < self.dead_v / 2.0,
            Some(false) if !self.ran_down => cell_v < self.doubtful_v,
            _ => cell_v < self.dead_v,
        };
        self.since_low_s = if low { 0.0 } else { self.since_low_s + dt_s.min(HUNT_S / 3.0) };
        let votes = self.absent_votes.get_or_insert(f64::from(low));
        if low || flowing == Some(true) || self.since_low_s > HUNT_S {
            *votes = lerp(*votes, f64::from(low), ema_alpha(dt_s, VOTE_S).min(LARGEST_VOTE));
        }
        self.absent = *votes > if self.absent { PRESENT_BELOW } else { ABSENT_ABOVE };
        match (self.absent, low) {
            (true, _) => Fitted::No,
            (false, true) => Fitted::Doubtful,
            (false, false) => Fitted::Yes,
        }
    }
}
