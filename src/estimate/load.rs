//! The load to expect from here on.
//!
//! A bursty load needs a long mean, and a load that has changed needs a short one. So the mean
//! runs from the last change, and a change is whatever the load's usual swings cannot explain.

use super::cell::RcCurrents;
use super::smooth::{Blocks, Mean, ema_alpha, lerp};
use super::tuning;

/// A forecast of one cell's load.
#[derive(Clone, Copy)]
pub struct Demand {
    pub amps: f64,
    watts: f64,
    /// 1 for a constant current, 0 for a constant power.
    current_share: f64,
    /// The peak that will trip the cut-off.
    pub at_cut_off: RcCurrents,
}

impl Demand {
    /// A steady power, drawn from a cell that is now at `volts`.
    pub fn steady(watts: f64, volts: f64, empty_v: f64) -> Self {
        let mut load = Load::default();
        load.add(0.0, volts, RcCurrents::steady(watts / volts));
        load.demand(empty_v)
    }

    pub fn amps_at(&self, volts: f64) -> f64 {
        lerp(self.watts / volts, self.amps, self.current_share)
    }
}

/// Means since the last change.
#[derive(Clone, Copy, Default)]
struct Stretch {
    amps: Mean,
    watts: Mean,
    amps_squared: Mean,
    watts_squared: Mean,
}

impl Stretch {
    fn add(&mut self, seconds: f64, [amps, watts, amps_squared, watts_squared]: [f64; 4]) {
        self.amps.add(amps, seconds, tuning::LOAD_MEMORY_S);
        self.watts.add(watts, seconds, tuning::LOAD_MEMORY_S);
        self.amps_squared.add(amps_squared, seconds, tuning::LOAD_MEMORY_S);
        self.watts_squared.add(watts_squared, seconds, tuning::LOAD_MEMORY_S);
    }
}

#[derive(Default)]
pub struct Load {
    stretch: Stretch,
    /// The same, since the discharge began.
    whole: Stretch,
    /// The variance of the power within a window.
    ripple_w2: Mean,
    windows: Blocks<4>,
    /// The mean power when the last ordinary window ended.
    level_w: Option<f64>,
    /// The mean square by which a window has differed from that.
    swing_w2: Mean,
    /// By how much the last window differed, if that was out of the ordinary.
    odd_w: f64,
    peak_amps: RcCurrents,
    peak_watts: RcCurrents,
}

impl Load {
    /// Returns whether the load has just changed.
    pub fn add(&mut self, dt_s: f64, volts: f64, draw: RcCurrents) -> bool {
        let fade = 1.0 - ema_alpha(dt_s, tuning::LOAD_MEMORY_S);
        self.peak_amps = self.peak_amps.combine(draw, |peak, now| now.max(peak * fade));
        self.peak_watts = self.peak_watts.combine(draw, |peak, now| (now * volts).max(peak * fade));
        let (amps, watts) = (draw.now_a, draw.now_a * volts);
        let sample = [amps, watts, amps * amps, watts * watts];
        self.stretch.add(dt_s.max(1e-3), sample);
        self.whole.add(dt_s.max(1e-3), sample);

        let window = self.windows.add_over(tuning::LOAD_WINDOW_S, dt_s, sample);
        let Some((seconds, means @ [amps, watts, _, watts_squared])) = window else { return false };
        let level_w = self.level_w.unwrap_or(watts);
        let shift_w = watts - level_w;
        let usual_w = tuning::CHANGE_SIGMAS * self.swing_w2.value.sqrt();
        let odd = shift_w.abs() > usual_w.max(tuning::LEAST_CHANGE_SHARE * level_w.abs());
        // One odd window may be a burst. It takes two in a row, and the first may hold the old load.
        let changed = odd && shift_w * self.odd_w > 0.0;
        self.ripple_w2.add(watts_squared - watts * watts, seconds, tuning::LOAD_MEMORY_S);
        let below_w = self.whole.watts.value - watts;
        if changed && below_w > 0.0 && below_w.powi(2) < 4.0 * self.ripple_w2.value {
            // Within two standard deviations: a lull in a bursty load, which will be back.
            self.stretch = self.whole;
        } else if changed {
            self.stretch = Stretch::default();
            self.stretch.add(seconds, means);
            self.peak_amps = RcCurrents::steady(amps);
            self.peak_watts = RcCurrents::steady(watts);
        }
        let last_odd_w = std::mem::replace(&mut self.odd_w, shift_w);
        if changed || !odd {
            (self.level_w, self.odd_w) = (Some(self.stretch.watts.value), 0.0);
        }
        let ordinary_w = if odd { 0.0 } else { shift_w };
        self.swing_w2.add(ordinary_w.powi(2) + last_odd_w.powi(2), seconds, tuning::LOAD_MEMORY_S);
        changed
    }

    pub fn demand(&self, empty_v: f64) -> Demand {
        let Stretch { amps, watts, amps_squared, watts_squared } = self.stretch;
        let variation = |mean: Mean, square: Mean| {
            (square.value / mean.value.powi(2).max(1e-18) - 1.0).max(0.0) + 1e-9
        };
        // A converter draws constant power, so the current must prove itself the steadier.
        let steadiness = variation(amps, amps_squared) / variation(watts, watts_squared);
        let current_share = (1.0 - 2.0 * steadiness).max(0.0);
        let at_cut_off = |peak_w: f64, peak_a: f64| {
            let near = |mean: Mean, peak| lerp(mean.value, peak, tuning::PEAK_SHARE);
            lerp(near(watts, peak_w) / empty_v, near(amps, peak_a), current_share)
        };
        Demand {
            amps: amps.value,
            watts: watts.value,
            current_share,
            at_cut_off: self.peak_watts.combine(self.peak_amps, at_cut_off),
        }
    }
}
