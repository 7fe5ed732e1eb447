//! The depth between discharges: a count of charge that the voltage keeps from drifting.
//!
//! This is a Kalman filter of one state. The voltage has most say where the curve is steep and
//! the current is small.

use super::cell::RcCurrents;
use super::fit::Gaussian;
use super::ocv_curve::{LAST_DEPTH, LEAST_DEPTH};
use super::pack::Pack;

const CURVE_DOUBT_AT_REST_V: f64 = 0.02;
/// The curve's error persists, so a voltage is fresh evidence only this often.
const FRESH_EVIDENCE_S: f64 = 600.0;
/// The variance that the count gains in an hour, and for each capacity counted.
const DRIFT_PER_HOUR: f64 = 1e-4;
const DRIFT_PER_CAPACITY: f64 = 0.003;
/// Under this many volts for each capacity, the voltage says little of the depth.
const FLAT_SLOPE_V: f64 = 0.5;
const LEAST_SPREAD: f64 = 0.02;

#[derive(Clone, Copy)]
pub struct CoulombCounter {
    depth: f64,
    variance: f64,
}

impl CoulombCounter {
    /// The depth by the voltage alone.
    pub fn by_voltage(pack: &Pack, volts: f64, draw: RcCurrents) -> Self {
        let depth = pack.cell.depth(&pack.curve, volts, draw);
        let doubt_v = CURVE_DOUBT_AT_REST_V.hypot(pack.cell.resistive_drop_v(draw));
        let span = pack.cell.depth(&pack.curve, volts - doubt_v, draw)
            - pack.cell.depth(&pack.curve, volts + doubt_v, draw);
        Self { depth, variance: (span / 2.0).max(0.005).powi(2) }
    }

    pub fn belief(self) -> Gaussian {
        Gaussian { value: self.depth, spread: self.variance.sqrt().max(LEAST_SPREAD) }
    }

    pub fn at(depth: f64) -> Self {
        Self { depth: depth.clamp(LEAST_DEPTH, LAST_DEPTH), variance: LEAST_SPREAD.powi(2) }
    }

    /// Takes up an earlier run's depth, if the voltage allows it. On the plateau of LiFePO4 there
    /// is no other way to know.
    pub fn restore(pack: &Pack, depth: f64, volts: f64, draw: RcCurrents) -> Option<Self> {
        let error_v = volts - pack.cell.volts(&pack.curve, depth, RcCurrents::steady(draw.now_a));
        let flat = pack.curve.slope(depth) < FLAT_SLOPE_V;
        (flat && error_v.abs() < CURVE_DOUBT_AT_REST_V).then(|| Self::at(depth))
    }

    /// The current that would lift the voltage this far above the curve. Counting it draws the
    /// depth after the voltage, as a charge does, and lets it taper at the top.
    pub fn implied_charge_a(self, pack: &Pack, volts: f64) -> f64 {
        let ohms = pack.cell.resistive_drop_v(RcCurrents::steady(1.0));
        ((volts - pack.curve.volts(self.depth)) / ohms).clamp(0.0, pack.cell.capacity_ah)
    }

    pub fn update(&mut self, pack: &Pack, dt_s: f64, volts: f64, draw: RcCurrents, drawn_ah: f64) {
        let moved = drawn_ah / pack.cell.capacity_ah;
        let drift = DRIFT_PER_CAPACITY + pack.capacity_spread.powi(2);
        self.depth = (self.depth + moved).clamp(LEAST_DEPTH, LAST_DEPTH);
        self.variance += DRIFT_PER_HOUR * dt_s / 3600.0 + drift * moved.abs();

        let seen = Self::by_voltage(pack, volts, draw);
        let weighed = self.variance * (dt_s / FRESH_EVIDENCE_S).min(1.0);
        let gain = weighed / (weighed + seen.variance);
        self.depth += gain * (seen.depth - self.depth);
        self.variance *= 1.0 - gain;
    }
}
