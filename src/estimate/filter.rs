//! An extended Kalman filter that follows a discharge under one hypothesis.
//!
//! No curve matches a real cell, and its error persists from point to point. That error, the
//! *misfit*, and its slope, the *tilt*, are therefore part of the state. Otherwise a thousand
//! samples of one plateau would count as independent evidence, and make the filter overconfident.

use std::array::from_fn;

use super::cell::{Cell, RcCurrents};
use super::forecast::Model;
use super::ocv_curve::{LAST_DOD, MIN_DOD, OcvCurve, STEP};
use super::smooth::Gaussian;
use super::tuning;

/// The state: the depth of discharge, the logarithms of the [`Cell`]'s three figures, the misfit
/// (the measured minus the modelled voltage), and the tilt.
const DOD: usize = 0;
const CAPACITY: usize = 1;
const OHMIC: usize = 2;
const POLARISATION: usize = 3;
const MISFIT: usize = 4;
const TILT: usize = 5;
const STATES: usize = 6;
type Vector = [f64; STATES];
type Matrix = [Vector; STATES];

/// No battery lies outside these, and within them every result is finite.
const LOWEST: Vector = [MIN_DOD, -7.0, -6.0, -6.0, -1.0, -3.0];
const HIGHEST: Vector = [LAST_DOD, 10.0, 1.0, 1.0, 1.0, 3.0];

/// What is believed of the cell before a discharge.
#[derive(Clone, Copy)]
pub struct Prior {
    pub cell: Cell,
    pub capacity_sigma: f64,
    /// The uncertainty in the curve and the resistances, as a share of that in an unknown cell.
    pub misfit_share: f64,
}

impl Prior {
    pub fn new(cell: Cell, capacity_sigma: f64) -> Self {
        Self { cell, capacity_sigma, misfit_share: 1.0 }
    }
}

/// How far a cell may stray from a stock curve over one step.
#[derive(Clone, Copy)]
pub struct ProcessNoise {
    /// The length of the step.
    pub dod: f64,
    /// The standard deviations at which the misfit and its slope settle.
    pub misfit_v: f64,
    pub tilt_v: f64,
    /// A further change in the misfit, in this step alone.
    pub transient_v: f64,
}

#[derive(Clone, Copy)]
pub struct Filter {
    state: Vector,
    /// The covariance's lower triangle, row by row. A bank has many filters, so this is kept small.
    triangle: [f32; STATES * (STATES + 1) / 2],
}

impl Filter {
    pub fn new(prior: &Prior, dod: Gaussian) -> Self {
        let Prior { cell, capacity_sigma, misfit_share } = *prior;
        let [capacity, ohmic, polarisation] = cell.logarithms();
        let [resistance_sigma, misfit_v, tilt_v] =
            [tuning::RESISTANCE_SIGMA, tuning::MISFIT_V, tuning::TILT_V]
                .map(|sigma| misfit_share * sigma);
        let sigmas =
            [dod.sigma, capacity_sigma, resistance_sigma, resistance_sigma, misfit_v, tilt_v];
        let mut p = [[0.0; STATES]; STATES];
        (0..STATES).for_each(|i| p[i][i] = sigmas[i].powi(2));
        p[POLARISATION][OHMIC] = tuning::RESISTANCE_CORRELATION * p[OHMIC][OHMIC];
        Self::packed([dod.value, capacity, ohmic, polarisation, 0.0, 0.0], &p)
    }

    pub fn dod(&self) -> f64 {
        self.state[DOD]
    }

    pub fn logarithms(&self) -> [f64; 3] {
        [self.state[CAPACITY], self.state[OHMIC], self.state[POLARISATION]]
    }

    pub fn misfit_v(&self) -> f64 {
        self.state[MISFIT]
    }

    pub fn model(&self) -> Model {
        let cell = Cell::from_logarithms(self.logarithms());
        Model { cell, dod: self.dod(), misfit_v: self.misfit_v() }
    }

    pub fn capacity_variance(&self) -> f64 {
        self.covariance()[CAPACITY][CAPACITY]
    }

    /// Draws `drawn_ah` from a cell that strays by `misfit_share` of `noise`.
    pub fn predict(&mut self, drawn_ah: f64, noise: &ProcessNoise, misfit_share: f64) {
        let moved = (drawn_ah / self.state[CAPACITY].exp()).clamp(-1.0, 1.0);
        let keep = (-noise.dod / tuning::MISFIT_REACH_DOD).exp();
        let keep_tilt = (-noise.dod / tuning::TILT_REACH_DOD).exp();
        let transition = |mut row: Vector| {
            row[DOD] -= moved * row[CAPACITY];
            row[MISFIT] = keep * row[MISFIT] + noise.dod * row[TILT];
            row[TILT] *= keep_tilt;
            row
        };
        let mut state = transition(self.state);
        state[DOD] = self.dod() + moved;

        let half = self.covariance().map(transition);
        let mut p: Matrix = from_fn(|i| transition(half.map(|row| row[i])));
        p[MISFIT][MISFIT] += (1.0 - keep * keep) * (misfit_share * noise.misfit_v).powi(2);
        p[MISFIT][MISFIT] += noise.transient_v.powi(2);
        p[TILT][TILT] += (1.0 - keep_tilt * keep_tilt) * (misfit_share * noise.tilt_v).powi(2);
        *self = Self::packed(state, &p);
    }

    /// Takes in a voltage, and returns the logarithm of its likelihood.
    pub fn observe(&mut self, curve: &OcvCurve, volts: Gaussian, draw: RcCurrents) -> f64 {
        let (before, mut p) = (self.state, self.covariance());
        let reach = p[DOD][DOD].sqrt().max(STEP);
        let (mut cross, mut variance, mut error_v, mut jump_v2) = ([0.0; STATES], 1.0, 0.0, 0.0);
        // An iterated update: the model is far from linear over a large correction, so it is
        // linearised again at the corrected state.
        for _ in 0..4 {
            let last = self.state;
            let (modelled_v, gradient) = self.linearise(curve, last[DOD], reach, draw);
            let corrected_v = dot(&gradient, &from_fn(|i| last[i] - before[i]));
            error_v = volts.value - modelled_v - last[MISFIT] + corrected_v;
            cross = p.each_ref().map(|row| dot(row, &gradient));
            variance = dot(&cross, &gradient).max(0.0) + volts.sigma.powi(2);
            // An outlier is an unseen change of load, or a bad contact: a jump in the misfit.
            jump_v2 = ((error_v / tuning::OUTLIER_SIGMAS).powi(2) - variance).max(0.0);
            cross[MISFIT] += jump_v2;
            variance += jump_v2;
            self.state = bounded(from_fn(|i| before[i] + error_v / variance * cross[i]));
            let moved = |i: usize| (self.state[i] - last[i]).abs();
            if moved(DOD) < STEP && moved(CAPACITY) + moved(OHMIC) + moved(POLARISATION) < 0.2 {
                break;
            }
        }
        p[MISFIT][MISFIT] += jump_v2;
        let p = from_fn(|i| from_fn(|j| p[i][j] - cross[i] * cross[j] / variance));
        *self = Self::packed(self.state, &p);
        -0.5 * (variance.ln() + error_v * error_v / variance)
    }

    /// The standard deviation of the depth that is left, if the cut-off is forecast at `end_dod`.
    pub fn end_sigma(&self, curve: &OcvCurve, end_dod: f64, draw: RcCurrents) -> f64 {
        let (_, mut gradient) = self.linearise(curve, end_dod, 2.0 * STEP, draw);
        let (left, slope) = (end_dod - self.dod(), -gradient[DOD]);
        gradient[MISFIT] = (-left / tuning::MISFIT_REACH_DOD).exp();
        gradient[CAPACITY] += left * slope;
        let cross = self.covariance().each_ref().map(|row| dot(row, &gradient));
        dot(&cross, &gradient).max(0.0).sqrt() / slope
    }

    /// The modelled voltage at `dod` and its gradient, with the curve's slope taken over `reach`.
    fn linearise(&self, curve: &OcvCurve, dod: f64, reach: f64, draw: RcCurrents) -> (f64, Vector) {
        let cell = self.model().cell;
        let surface = cell.surface_dod(dod, draw);
        let slope = (curve.volts(surface - reach) - curve.volts(surface + reach)) / (2.0 * reach);
        let (drop_v, polarisation_v) = (cell.drop_v(draw), cell.polarisation_drop_v(draw));
        let (ohmic_v, slow_v) = (drop_v - polarisation_v, polarisation_v + slope * (surface - dod));
        let gradient = [-slope, ohmic_v + slow_v, -ohmic_v, -slow_v, 1.0, 0.0];
        (curve.volts(surface) - drop_v, gradient)
    }

    fn covariance(&self) -> Matrix {
        let (mut p, mut next) = ([[0.0; STATES]; STATES], 0);
        for (i, j) in (0..STATES).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let value = f64::from(self.triangle[next]);
            (p[i][j], p[j][i], next) = (value, value, next + 1);
        }
        p
    }

    fn packed(state: Vector, p: &Matrix) -> Self {
        // Rounding, or readings that no battery gives, must not leave an impossible covariance.
        let sigmas: Vector = from_fn(|i| p[i][i].clamp(1e-12, 1e2).sqrt());
        let (mut triangle, mut next) = ([0.0; STATES * (STATES + 1) / 2], 0);
        for (i, j) in (0..STATES).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let most = sigmas[i] * sigmas[j];
            triangle[next] = if i == j { most } else { p[i][j].clamp(-most, most) } as f32;
            next += 1;
        }
        Self { state: bounded(state), triangle }
    }
}

fn dot(a: &Vector, b: &Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5]
}

fn bounded(state: Vector) -> Vector {
    from_fn(|i| state[i].clamp(LOWEST[i], HIGHEST[i]))
}
