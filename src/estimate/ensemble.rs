//! The hypotheses about a discharge, each fitted to its trace and weighed by how well it does.

use super::cell::{Cell, RcCurrents};
use super::fit::{Evidence, Fit, Gaussian, Problem};
use super::ocv_curve::OcvCurve;
use super::pack::{Hypothesis, Pack};
use super::residual::ResidualWhitener;
use super::spec::Spec;

/// Eight stock shapes, and the pack's own twice.
const MAX_CANDIDATES: usize = 10;
/// How far a cell lies from the nearest curve, and from its own last discharge in like conditions.
const STOCK_MISFIT_V: f64 = 0.009;
const OWN_MISFIT_V: f64 = 0.005;
/// How far makes of cell differ at one depth, from half way down. At full they agree.
const BETWEEN_MAKES_V: f64 = 0.05;
/// The evidence is tempered, since no hypothesis is quite true.
const TEMPER: f64 = 0.7;
/// A discharge this much deeper than any before knows more than the memory of those.
const OUTGROWN_DEPTH: f64 = 0.05;
/// Candidates take turns at a fresh guess. One without weight is fitted only then.
const TURNS: usize = 4;
const SAG_SCALES: [f64; 3] = [1.0, 0.5, 2.0];
const YARDSTICK_PULL: f64 = 0.2;
const LEAST_WEIGHT: f64 = 1e-5;

pub struct Candidate {
    pub hypothesis: Hypothesis,
    pub fit: Fit,
    weight: f64,
}

impl Candidate {
    pub fn is_own(&self) -> bool {
        self.hypothesis.shape.is_none()
    }

    pub fn curve<'a>(&self, spec: &'a Spec, pack: &'a Pack) -> &'a OcvCurve {
        self.hypothesis.shape.map_or(&pack.curve, |index| &spec.stock_curves[index].0)
    }

    fn log_odds(&self, pack: &Pack, drawn_ah: f64) -> f64 {
        let depth = self.fit.start_depth() + drawn_ah / self.fit.cell().capacity_ah;
        let beyond = pack.seen_to_depth.filter(|_| self.is_own()).map_or(0.0, |seen| depth - seen);
        let outgrown = (beyond.max(0.0) / OUTGROWN_DEPTH).powi(4);
        self.hypothesis.probability.ln() + TEMPER * self.fit.log_evidence - outgrown
    }
}

pub struct Ensemble {
    all: [Option<Candidate>; MAX_CANDIDATES],
    /// The cell by which misfits are judged.
    reference_cell: Cell,
    refits: usize,
}

impl Ensemble {
    /// `counted` is the depth on the pack's curve by the count of charge, if there is one.
    pub fn new(
        spec: &Spec,
        pack: &Pack,
        counted: Option<Gaussian>,
        volts: f64,
        draw: RcCurrents,
    ) -> Self {
        let mut hypotheses = pack.hypotheses(spec);
        let all = std::array::from_fn(|_| {
            let fit = Fit::new(&pack.cell, 0.0);
            let mut candidate = Candidate { hypothesis: hypotheses.next()?, fit, weight: 1.0 };
            let curve = candidate.curve(spec, pack);
            let mut depth = pack.cell.depth(curve, volts, draw);
            if let Some(counted) = counted {
                depth = curve.depth(pack.curve.volts(counted.value));
                candidate.hypothesis.prior.start_depth = Gaussian { value: depth, ..counted };
            }
            Some(Candidate { fit: Fit::new(&pack.cell, depth), ..candidate })
        });
        Self { all, reference_cell: pack.cell, refits: 0 }
    }

    pub fn refit(&mut self, spec: &Spec, pack: &Pack, evidence: &Evidence) {
        // The yardstick follows slowly, or it and the weights could swing each other.
        self.reference_cell = self.reference_cell.towards(&self.blend().cell(), YARDSTICK_PULL);
        let cell = self.reference_cell;
        let tolerance = |misfit_v| ResidualWhitener::new(evidence, &cell, misfit_v);
        let (loose, close) = (tolerance(STOCK_MISFIT_V), tolerance(OWN_MISFIT_V));

        let drawn_ah = evidence.points.last().map_or(0.0, |point| point.drawn_ah);
        // The first fits start far from their solutions.
        let steps = if self.refits < 2 * TURNS { 2 } else { 1 };
        self.refits += 1;

        let mut log_odds = [f64::NEG_INFINITY; MAX_CANDIDATES];
        for (index, candidate) in self.all.iter_mut().flatten().enumerate() {
            let (round, turn) = ((self.refits + index) / TURNS, (self.refits + index) % TURNS);
            if turn != 0 && candidate.weight < LEAST_WEIGHT {
                continue;
            }
            let tolerance = if candidate.hypothesis.alike { &close } else { &loose };
            let (curve, prior) = (candidate.curve(spec, pack), &candidate.hypothesis.prior);
            let problem = Problem::new(curve, prior, evidence, tolerance);
            let improved = |fit, steps| (0..steps).fold(fit, |fit, _| problem.improve(fit));
            let fit = improved(candidate.fit, steps);
            let sag_scale = SAG_SCALES[round % SAG_SCALES.len()];
            let guess = (turn == 0).then(|| problem.fresh_guess(cell.capacity_ah, sag_scale));
            let rival = guess.flatten().map(|guess| improved(guess, 2));
            candidate.fit = rival.filter(|r| r.log_evidence > fit.log_evidence).unwrap_or(fit);
            log_odds[index] = candidate.log_odds(pack, drawn_ah);
        }
        let best = log_odds.into_iter().fold(f64::MIN, f64::max);
        for (candidate, log_odds) in self.all.iter_mut().flatten().zip(log_odds) {
            candidate.weight = (log_odds - best).exp();
        }
    }

    pub fn blend(&self) -> WeightedMean<'_> {
        WeightedMean { all: &self.all, own_only: false }
    }

    /// The candidates with the pack's own curve, if they carry most of the weight.
    pub fn own_blend(&self) -> Option<WeightedMean<'_>> {
        (self.own_share() > 0.5).then_some(WeightedMean { all: &self.all, own_only: true })
    }

    pub fn own_share(&self) -> f64 {
        self.blend().mean(|candidate| f64::from(candidate.is_own()))
    }
}

/// The weighted opinion of some candidates.
#[derive(Clone, Copy)]
pub struct WeightedMean<'a> {
    all: &'a [Option<Candidate>],
    own_only: bool,
}

impl WeightedMean<'_> {
    pub fn means<const N: usize>(self, of: impl Fn(&Candidate) -> [f64; N]) -> [f64; N] {
        let counts = |c: &&Candidate| c.weight >= LEAST_WEIGHT && (c.is_own() || !self.own_only);
        let (mut sums, mut total) = ([0.0; N], 0.0);
        for candidate in self.all.iter().flatten().filter(counts) {
            total += candidate.weight;
            for (sum, value) in sums.iter_mut().zip(of(candidate)) {
                *sum += candidate.weight * value;
            }
        }
        sums.map(|sum| sum / total)
    }

    pub fn mean(self, of: impl Fn(&Candidate) -> f64) -> f64 {
        self.means(|candidate| [of(candidate)])[0]
    }

    pub fn cell(self) -> Cell {
        let [capacity_ah, ohmic_v, polarisation_v] = self
            .means(|candidate| {
                let cell = candidate.fit.cell();
                [cell.capacity_ah, cell.ohmic_v, cell.polarisation_v].map(f64::ln)
            })
            .map(f64::exp);
        Cell { capacity_ah, ohmic_v, polarisation_v }
    }

    pub fn start_depth(self) -> f64 {
        self.mean(|candidate| candidate.fit.start_depth())
    }

    /// Counts the candidates' disagreement as well as each one's own doubt.
    pub fn capacity_spread(self) -> f64 {
        let capacity_ah = self.cell().capacity_ah;
        let apart = |fit: &Fit| (fit.cell().capacity_ah / capacity_ah).ln();
        self.mean(|c| c.fit.capacity_spread.powi(2) + apart(&c.fit).powi(2)).sqrt()
    }

    /// A capacity is the charge drawn over the depth crossed, and the depth at each end is read
    /// from a curve that may be another make's. That matters least near full and on the knee.
    pub fn shape_spread(self, spec: &Spec, pack: &Pack, drawn_ah: f64) -> f64 {
        self.mean(|candidate| {
            let (fit, curve) = (&candidate.fit, candidate.curve(spec, pack));
            let doubt =
                |depth: f64| BETWEEN_MAKES_V * (2.0 * depth).clamp(0.0, 1.0) / curve.slope(depth);
            let span = (drawn_ah / fit.cell().capacity_ah).max(1e-3);
            (doubt(fit.start_depth()).hypot(doubt(fit.start_depth() + span)) / span).min(1.0)
        })
    }

    pub fn rest_v(self, spec: &Spec, pack: &Pack, depth: f64) -> f64 {
        self.mean(|candidate| candidate.curve(spec, pack).volts(depth))
    }
}
