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
        let at_cut_off = RcCurrents::steady(watts / empty_v);
        Self { amps: watts / volts, watts, current_share: 0.0, at_cut_off }
    }

    pub fn amps_at(&self, volts: f64) -> f64 {
        lerp(self.watts / volts, self.amps, self.current_share)
    }
}

#[derive(Default)]
pub struct LoadTracker {
    /// The means of the current, the power and their squares, since the last change.
    means: [Mean; 4],
    windows: Blocks<4>,
    /// The mean power when the last ordinary window ended.
    level_w: Option<f64>,
    /// The mean square by which a window has differed from that.
    swing_w2: Mean,
    /// By how much the last window differed, if that was out of the ordinary.
    unusual_w: f64,
    peak_amps: RepeatedPeak,
    peak_watts: RepeatedPeak,
}

/// The highest load that has come in two windows, since a single spike may never come again.
#[derive(Default)]
struct RepeatedPeak {
    in_window: RcCurrents,
    highest: RcCurrents,
    repeated: RcCurrents,
}

impl RepeatedPeak {
    fn add(&mut self, draw: RcCurrents) {
        self.in_window = self.in_window.combine(draw, f64::max);
    }

    fn end_window(&mut self, seconds: f64) {
        let fade = 1.0 - ema_alpha(seconds, tuning::LOAD_MEMORY_S);
        let faded_or = |old: f64, new: f64| new.max(old * fade);
        let latest = std::mem::take(&mut self.in_window);
        self.repeated = self.repeated.combine(self.highest.combine(latest, f64::min), faded_or);
        self.highest = self.highest.combine(latest, faded_or);
    }

    fn at_least(&self, mean: f64) -> RcCurrents {
        self.repeated.combine(RcCurrents::steady(mean), f64::max)
    }
}

impl LoadTracker {
    /// Returns whether the load has just changed.
    pub fn add(&mut self, dt_s: f64, volts: f64, draw: RcCurrents) -> bool {
        self.peak_amps.add(draw);
        self.peak_watts.add(draw.combine(RcCurrents::steady(volts), |amps, volts| amps * volts));
        let (amps, watts) = (draw.now_a, draw.now_a * volts);
        let sample = [amps, watts, amps * amps, watts * watts];
        for (mean, value) in self.means.iter_mut().zip(sample) {
            mean.add(value, dt_s.max(1e-3), tuning::LOAD_MEMORY_S);
        }

        let window = self.windows.add_over(tuning::LOAD_WINDOW_S, dt_s, sample);
        let Some((seconds, means @ [_, watts, ..])) = window else { return false };
        self.peak_amps.end_window(seconds);
        self.peak_watts.end_window(seconds);
        let level_w = self.level_w.unwrap_or(watts);
        let shift_w = watts - level_w;
        let usual_w = tuning::CHANGE_SIGMAS * self.swing_w2.value.sqrt();
        let unusual = shift_w.abs() > usual_w.max(tuning::MIN_CHANGE_SHARE * level_w.abs());
        // One unusual window may be a burst, so a change takes two in a row. The first of them may
        // still hold some of the old load.
        let changed = unusual && shift_w * self.unusual_w > 0.0;
        if changed {
            self.means = means.map(|value| Mean { value, weight: seconds });
            (self.peak_amps, self.peak_watts) = Default::default();
        }
        let last_unusual_w = std::mem::replace(&mut self.unusual_w, shift_w);
        if changed || !unusual {
            (self.level_w, self.unusual_w) = (Some(self.means[1].value), 0.0);
        }
        let ordinary_w = if unusual { 0.0 } else { shift_w };
        self.swing_w2.add(
            ordinary_w.powi(2) + last_unusual_w.powi(2),
            seconds,
            tuning::LOAD_MEMORY_S,
        );
        changed
    }

    pub fn demand(&self, empty_v: f64) -> Demand {
        let [amps, watts, amps_squared, watts_squared] = self.means.map(|mean| mean.value);
        let variation =
            |mean: f64, square: f64| (square / mean.powi(2).max(1e-18) - 1.0).max(0.0) + 1e-9;
        // A converter draws constant power, so that is assumed unless the current is far steadier.
        let steadiness = variation(amps, amps_squared) / variation(watts, watts_squared);
        let current_share = (1.0 - 2.0 * steadiness).max(0.0);
        let peak = |peak_w: f64, peak_a| lerp(peak_w / empty_v, peak_a, current_share);
        let at_cut_off =
            self.peak_watts.at_least(watts).combine(self.peak_amps.at_least(amps), peak);
        Demand { amps, watts, current_share, at_cut_off }
    }
}
