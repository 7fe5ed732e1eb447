//! The cell model: terminal voltage from depth and load.
//!
//! Voltages are one series cell's, and a load is positive. Without a current sensor, the load at
//! the start of a discharge counts as 1 A, so that a capacity reads as hours of running.

use serde::{Deserialize, Serialize};

use super::ocv_curve::OcvCurve;
use super::smooth::{ema_alpha, lerp};

/// Polarisation builds up on two time scales: in the electrolyte, and inside the particles.
const QUICK_S: f64 = 25.0;
const SLOW_S: f64 = 600.0;
const QUICK_SHARE: f64 = 0.5;
/// Under load the particles' surface runs flat before their core. This is the depth stranded at
/// the end for each volt of polarisation.
const STRANDED_PER_V: f64 = 0.8;

/// A load, with the history that the cell still feels.
#[derive(Clone, Copy, Debug, Default)]
pub struct RcCurrents {
    pub now_a: f64,
    pub quick_a: f64,
    pub slow_a: f64,
}

impl RcCurrents {
    pub fn steady(amps: f64) -> Self {
        Self { now_a: amps, quick_a: amps, slow_a: amps }
    }

    /// A load that came on `seconds` ago.
    pub fn after(seconds: f64, amps: f64) -> Self {
        let mut draw = Self::default();
        draw.advance(seconds, amps);
        draw
    }

    pub fn advance(&mut self, dt_s: f64, amps: f64) {
        self.now_a = amps;
        self.quick_a = lerp(self.quick_a, amps, ema_alpha(dt_s, QUICK_S));
        self.slow_a = lerp(self.slow_a, amps, ema_alpha(dt_s, SLOW_S));
    }

    pub fn combine(self, other: Self, with: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            now_a: with(self.now_a, other.now_a),
            quick_a: with(self.quick_a, other.quick_a),
            slow_a: with(self.slow_a, other.slow_a),
        }
    }

    fn polarising_a(self) -> f64 {
        lerp(self.slow_a, self.quick_a, QUICK_SHARE)
    }
}

/// Resistances are given as the drop at 1C, which is alike for cells of every size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cell {
    pub capacity_ah: f64,
    pub ohmic_v: f64,
    pub polarisation_v: f64,
}

impl Cell {
    /// An ordinary 18650: 30 mΩ at once, and as much again in time.
    pub const TYPICAL: Self = Self { capacity_ah: 3.0, ohmic_v: 0.09, polarisation_v: 0.08 };

    /// `share` of the way to `other`, in ratios.
    pub fn towards(&self, other: &Self, share: f64) -> Self {
        let between = |from: f64, to: f64| from * (to / from).powf(share);
        Self {
            capacity_ah: between(self.capacity_ah, other.capacity_ah),
            ohmic_v: between(self.ohmic_v, other.ohmic_v),
            polarisation_v: between(self.polarisation_v, other.polarisation_v),
        }
    }

    pub fn resistive_drop_v(&self, draw: RcCurrents) -> f64 {
        (self.ohmic_v * draw.now_a + self.polarisation_v * draw.polarising_a()) / self.capacity_ah
    }

    pub fn volts(&self, curve: &OcvCurve, depth: f64, draw: RcCurrents) -> f64 {
        curve.volts(self.surface_depth(depth, draw)) - self.resistive_drop_v(draw)
    }

    pub fn surface_depth(&self, depth: f64, draw: RcCurrents) -> f64 {
        let polarisation_v = self.polarisation_v * draw.polarising_a() / self.capacity_ah;
        depth + STRANDED_PER_V * polarisation_v.max(0.0) * depth.max(0.0).powi(3)
    }

    /// The depth at which the cell shows `volts` under `draw`, leaving stranded charge aside.
    pub fn depth(&self, curve: &OcvCurve, volts: f64, draw: RcCurrents) -> f64 {
        curve.depth(volts + self.resistive_drop_v(draw))
    }
}
