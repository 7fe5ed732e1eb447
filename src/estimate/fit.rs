//! Fits the cell model, with one curve, to the discharge so far.

use super::cell::{Cell, RcCurrents};
use super::least_squares::LeastSquares;
use super::ocv_curve::{LAST_DEPTH, LEAST_DEPTH, OcvCurve};
use super::residual::ResidualWhitener;
use super::trace::{MAX_POINTS, Point};

/// Beliefs follow Student's t, so they give way to strong evidence, as when a label is a lie.
const DEGREES_OF_FREEDOM: f64 = 5.0;
/// The depth by which a discharge may seem to start above the charger's voltage.
const OVERFULL_SPREAD: f64 = 0.01;
/// The step of the finite differences.
const NUDGE: f64 = 0.003;

/// A figure that is roughly known.
#[derive(Clone, Copy, Debug)]
pub struct Gaussian {
    pub value: f64,
    /// A standard deviation: of a depth or a share itself, or of the logarithm of anything else.
    pub spread: f64,
}

/// What is believed before the discharge.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    pub start_depth: Gaussian,
    pub capacity_ah: Gaussian,
    /// How much narrower that belief is above its value than below.
    pub capacity_skew: f64,
    pub ohmic_v: Gaussian,
    /// `ohmic_v` is expected to grow with this power of the capacity.
    pub ohmic_growth: f64,
    pub polarisation_per_ohmic: Gaussian,
}

const UNKNOWNS: usize = 5;
/// The start depth, the share of [`Point::unseen`] that applies, and the logarithms of the ohmic
/// drop, the polarisation and the capacity.
type Unknowns = [f64; UNKNOWNS];
const LOWEST: Unknowns = [LEAST_DEPTH, 0.0, -6.0, -6.0, -7.0];
const HIGHEST: Unknowns = [LAST_DEPTH, 1.0, 1.0, 1.0, 10.0];

#[derive(Clone, Copy)]
pub struct Fit {
    unknowns: Unknowns,
    /// Measured minus modelled voltage at the latest point, less noise.
    pub misfit_v: f64,
    pub capacity_spread: f64,
    /// The logarithm of the probability of the trace, given this curve and prior.
    pub log_evidence: f64,
}

impl Fit {
    /// A first guess.
    pub fn new(cell: &Cell, start_depth: f64) -> Self {
        let sizes = [cell.ohmic_v, cell.polarisation_v, cell.capacity_ah];
        let [ohmic, polarisation, capacity] = sizes.map(f64::ln);
        let unknowns = [start_depth, 0.5, ohmic, polarisation, capacity];
        Self { unknowns, misfit_v: 0.0, capacity_spread: 1.0, log_evidence: -1e12 }.bounded()
    }

    pub fn cell(&self) -> Cell {
        let [_, _, ohmic, polarisation, capacity] = self.unknowns;
        Cell {
            capacity_ah: capacity.exp(),
            ohmic_v: ohmic.exp(),
            polarisation_v: polarisation.exp(),
        }
    }

    pub fn start_depth(&self) -> f64 {
        self.unknowns[0]
    }

    /// The load at `point`, with the history that came before the first sample.
    pub fn draw(&self, point: &Point) -> RcCurrents {
        point.draw.combine(point.unseen, |seen, unseen| seen + self.unknowns[1] * unseen)
    }

    fn moved(&self, step: Unknowns) -> Self {
        Self { unknowns: std::array::from_fn(|i| self.unknowns[i] + step[i]), ..*self }
    }

    fn bounded(&self) -> Self {
        let bound = |i: usize| self.unknowns[i].clamp(LOWEST[i], HIGHEST[i]);
        Self { unknowns: std::array::from_fn(bound), ..*self }
    }
}

const BELIEFS: usize = 6;
const FIRST_POINT: usize = BELIEFS + 1;

/// In standard deviations: the beliefs, an overfull start, and the points.
struct Errors {
    rows: [f64; FIRST_POINT + MAX_POINTS],
    misfit_v: f64,
}

impl Errors {
    /// The negative logarithm of their probability.
    fn cost(&self) -> f64 {
        let (beliefs, points) = self.rows.split_at(BELIEFS);
        let tails: f64 = beliefs.iter().map(|e| 1.0 + e * e / DEGREES_OF_FREEDOM).product();
        let squares: f64 = points.iter().map(|e| e * e).sum();
        0.5 * ((DEGREES_OF_FREEDOM + 1.0) * tails.ln() + squares)
    }

    /// The weight that makes least squares follow the gradient of the cost.
    fn weight(&self, row: usize) -> f64 {
        let square = self.rows[row].powi(2);
        if row < BELIEFS { (DEGREES_OF_FREEDOM + 1.0) / (DEGREES_OF_FREEDOM + square) } else { 1.0 }
    }
}

/// What is measured: the same for every curve.
pub struct Evidence<'a> {
    pub points: &'a [Point],
    /// The noise of one block's mean voltage.
    pub noise_v: f64,
    /// Whether a sensor measured the points' load.
    pub metered: bool,
    pub ohms: Option<Gaussian>,
    /// No discharge starts above this rest voltage.
    pub full_v: f64,
}

pub struct Problem<'a> {
    curve: &'a OcvCurve,
    points: &'a [Point],
    tolerance: &'a ResidualWhitener,
    prior: &'a Prior,
    /// In the order and on the scale of the first rows of [`Errors`].
    beliefs: [Gaussian; BELIEFS],
    full_depth: f64,
}

impl<'a> Problem<'a> {
    pub fn new(
        curve: &'a OcvCurve,
        prior: &'a Prior,
        evidence: &Evidence<'a>,
        tolerance: &'a ResidualWhitener,
    ) -> Self {
        let log = |belief: Gaussian| Gaussian { value: belief.value.ln(), ..belief };
        let beliefs = [
            log(prior.capacity_ah),
            prior.start_depth,
            Gaussian { value: 0.5, spread: 0.4 },
            log(prior.ohmic_v),
            log(prior.polarisation_per_ohmic),
            log(evidence.ohms.unwrap_or(Gaussian { value: 1.0, spread: 1e6 })),
        ];
        let full_depth = curve.depth(evidence.full_v);
        Self { curve, points: evidence.points, tolerance, prior, beliefs, full_depth }
    }

    /// A guess that puts the first and last points on the curve, with `sag_scale` times the sag
    /// that was expected. A fit that is improved step by step can be stuck on a plateau while the
    /// cell goes over the knee; this one cannot.
    pub fn fresh_guess(&self, capacity_ah: f64, sag_scale: f64) -> Option<Fit> {
        let [first, .., last] = self.points else { return None };
        let growth = (capacity_ah / self.prior.capacity_ah.value).powf(self.prior.ohmic_growth);
        let ohmic_v = sag_scale * growth * self.prior.ohmic_v.value;
        let polarisation_v = ohmic_v * self.prior.polarisation_per_ohmic.value;
        let cell = Cell { capacity_ah, ohmic_v, polarisation_v };
        let depth = |point: &Point| cell.depth(self.curve, point.volts, point.draw);
        let start = depth(first).max(self.full_depth);
        let end = 2.0 * depth(last) - cell.surface_depth(depth(last), last.draw);
        let scale = last.drawn_ah / (end - start) / capacity_ah;
        let cell = Cell {
            capacity_ah: scale * capacity_ah,
            ohmic_v: scale * ohmic_v,
            polarisation_v: scale * polarisation_v,
        };
        (scale > 0.0 && scale.is_finite()).then(|| Fit::new(&cell, start))
    }

    /// One Gauss-Newton step, shortened until it helps.
    pub fn improve(&self, fit: Fit) -> Fit {
        let here = self.errors(&fit);
        let nudged: [Errors; UNKNOWNS] = std::array::from_fn(|i| {
            let mut step = [0.0; UNKNOWNS];
            step[i] = NUDGE;
            self.errors(&fit.moved(step))
        });
        let mut linear = LeastSquares::new();
        for row in 0..FIRST_POINT + self.points.len() {
            let gradient =
                nudged.each_ref().map(|there| (there.rows[row] - here.rows[row]) / NUDGE);
            linear.add(gradient, -here.rows[row], here.weight(row));
        }
        let Some(solution) = linear.solve() else { return fit };

        let mut trials = [1.0, 0.3, 0.1].into_iter().map(|length| {
            let trial = fit.moved(solution.unknowns.map(|step| step * length)).bounded();
            (trial, self.errors(&trial))
        });
        let (best, errors) =
            trials.find(|(_, errors)| errors.cost() < here.cost()).unwrap_or((fit, here));
        // Laplace's approximation.
        let prior_volume: f64 = self.beliefs.iter().map(|belief| belief.spread).product();
        let log_share = solution.log_volume - prior_volume.ln();
        Fit {
            misfit_v: errors.misfit_v,
            capacity_spread: solution.last_variance.sqrt(),
            log_evidence: log_share - self.tolerance.log_width - errors.cost(),
            ..best
        }
    }

    fn errors(&self, fit: &Fit) -> Errors {
        let [start, unseen, ohmic, polarisation, capacity] = fit.unknowns;
        let grown = self.prior.ohmic_growth * (capacity - self.beliefs[0].value);
        let held = [capacity, start, unseen, ohmic - grown, polarisation - ohmic, ohmic - capacity];
        let mut rows = [0.0; FIRST_POINT + MAX_POINTS];
        for ((row, held), belief) in rows.iter_mut().zip(held).zip(self.beliefs) {
            *row = (held - belief.value) / belief.spread;
        }
        if rows[0] > 0.0 {
            rows[0] *= self.prior.capacity_skew;
        }
        rows[BELIEFS] = (self.full_depth - start).max(0.0) / OVERFULL_SPREAD;

        let cell = fit.cell();
        let of_points = &mut rows[FIRST_POINT..][..self.points.len()];
        for (row, point) in of_points.iter_mut().zip(self.points) {
            let depth = start + point.drawn_ah / cell.capacity_ah;
            *row = point.volts - cell.volts(self.curve, depth, fit.draw(point));
        }
        let misfit_v = self.tolerance.whiten(of_points);
        Errors { rows, misfit_v }
    }
}
