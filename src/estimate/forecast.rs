//! Runs a cell model forward to a given voltage.

use super::cell::{Cell, RcCurrents};
use super::load::Demand;
use super::ocv_curve::{LAST_DOD, OcvCurve};
use super::smooth::lerp;
use super::tuning;

/// The charge left before the cut-off: its median, mean and low bound. `amps` will draw it.
#[derive(Clone, Copy)]
pub struct ChargeLeft {
    pub likely_ah: f64,
    pub mean_ah: f64,
    pub low_ah: f64,
    pub amps: f64,
}

/// A cell at some depth of discharge, lying `misfit_v` above its curve.
#[derive(Clone, Copy)]
pub struct Model {
    pub cell: Cell,
    pub dod: f64,
    pub misfit_v: f64,
}

impl Model {
    fn volts(&self, curve: &OcvCurve, dod: f64, draw: RcCurrents) -> f64 {
        let fade = ((self.dod - dod) / tuning::MISFIT_REACH_DOD).exp();
        self.cell.volts(curve, dod, draw) + fade * self.misfit_v
    }

    /// The depth from here on at which the cell shows `volts` under `draw`.
    pub fn dod_at(&self, curve: &OcvCurve, volts: f64, draw: RcCurrents) -> f64 {
        bisect(self.dod, LAST_DOD.max(self.dod), |dod| self.volts(curve, dod, draw) > volts)
    }

    /// The mean terminal voltage from here to `end_dod`.
    pub fn mean_v(&self, curve: &OcvCurve, end_dod: f64, demand: &Demand) -> f64 {
        let draw = RcCurrents::steady(demand.amps);
        let at = |share| self.volts(curve, lerp(self.dod, end_dod, share), draw);
        (at(0.125) + at(0.375) + at(0.625) + at(0.875)) / 4.0
    }

    /// The time from here until the cell shows `volts`, if the load drains it at all.
    pub fn seconds_until(&self, curve: &OcvCurve, volts: f64, demand: &Demand) -> Option<f64> {
        let end_dod = self.dod_at(curve, volts, demand.at_cut_off);
        let amps = demand.amps_at(self.mean_v(curve, end_dod, demand).max(volts));
        (amps > 1e-6).then(|| 3600.0 * (end_dod - self.dod) * self.cell.capacity_ah / amps)
    }
}

#[derive(Clone, Copy, Default)]
pub struct LogNormal {
    pub log_median: f32,
    pub sigma: f32,
}

impl LogNormal {
    pub fn mean(self) -> f64 {
        (self.log_median + 0.5 * self.sigma.powi(2)).exp().into()
    }

    /// The probability of a value whose logarithm is under `log_value`.
    pub fn below(self, log_value: f64) -> f64 {
        // The logistic function of 1.7 z is within 0.01 of the normal distribution's.
        let z = (log_value - f64::from(self.log_median)) / f64::from(self.sigma);
        1.0 / (1.0 + (-1.7 * z).exp())
    }
}

/// Inverts a cumulative distribution function, `below`, which takes a value's logarithm.
pub fn quantile(probability: f64, below: impl Fn(f64) -> f64) -> f64 {
    bisect(-16.0, 16.0, |log_value| below(log_value) < probability).exp()
}

/// Where `too_low` stops holding, to one part in 65,000 of the range.
fn bisect(mut low: f64, mut high: f64, too_low: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..16 {
        let middle = (low + high) / 2.0;
        if too_low(middle) { low = middle } else { high = middle }
    }
    low
}
