//! Runs a cell model forward to the host's cut-off.

use super::cell::{Cell, RcCurrents};
use super::load::Demand;
use super::ocv_curve::{LAST_DEPTH, OcvCurve, STEP};
use super::residual::MISFIT_REACH;

/// The rest of a discharge.
#[derive(Clone, Copy)]
pub struct Forecast {
    pub end_depth: f64,
    /// The mean terminal voltage on the way there.
    pub mean_v: f64,
}

/// A cell at some depth, lying `misfit_v` above its curve.
pub struct Position<'a> {
    pub cell: Cell,
    pub curve: &'a OcvCurve,
    pub depth: f64,
    pub misfit_v: f64,
}

impl Position<'_> {
    pub fn forecast(&self, demand: &Demand, empty_v: f64) -> Forecast {
        let Self { cell, curve, mut depth, mut misfit_v } = *self;
        let fade = (-STEP / MISFIT_REACH).exp();
        let usual = RcCurrents { now_a: demand.effective_amps, ..RcCurrents::steady(demand.amps) };
        let margin_v =
            |depth, misfit_v| cell.volts(curve, depth, demand.at_cut_off) + misfit_v - empty_v;
        let (mut above_v, mut area) = (margin_v(depth, misfit_v), 0.0);
        while above_v > 0.0 && depth < LAST_DEPTH {
            let next_v = margin_v(depth + STEP, misfit_v * fade);
            let step = if next_v < 0.0 { STEP * above_v / (above_v - next_v) } else { STEP };
            area += step * (cell.volts(curve, depth + step / 2.0, usual) + misfit_v);
            (depth, misfit_v, above_v) = (depth + step, misfit_v * fade, next_v);
        }
        Forecast { end_depth: depth, mean_v: (area / (depth - self.depth)).max(empty_v) }
    }
}
