//! One discharge: its trace, its load, and the forecast that the candidates agree on.

use super::cell::{Cell, RcCurrents};
use super::ensemble::Ensemble;
use super::fit::{Evidence, Gaussian};
use super::forecast::Position;
use super::load::Load;
use super::load_steps::Step;
use super::pack::Pack;
use super::smooth::BLOCK_S;
use super::spec::Spec;
use super::trace::{MAX_POINTS, Point, Trace};

/// The fit is redone after this share of the time left, but at least this often.
const REFIT_SHARE: f64 = 0.006;
const LONGEST_POINT_S: f64 = 300.0;
const REBOUND_V: f64 = 0.05;
const LONGEST_REBOUND_S: f64 = 600.0;

/// How a discharge begins.
pub struct Start {
    /// The voltage just before, if the pack was at rest.
    pub rest_v: Option<f64>,
    /// The depth by the count of charge, if there is one.
    pub depth: Option<Gaussian>,
    /// Whether the load may have been on for some time.
    pub blind: bool,
    pub full: bool,
}

/// The weighed opinion of all the candidates at the latest point.
#[derive(Clone, Copy)]
pub struct EnsembleEstimate {
    pub cell: Cell,
    pub capacity_spread: f64,
    /// The further doubt in the capacity if the cell follows its curve only as far as was seen.
    pub shape_spread: f64,
    pub start_depth: f64,
    /// The charge drawn since the start at which the host stops, and at which the pack was full.
    pub end_ah: f64,
    pub full_ah: f64,
    /// The mean current so far, and from here to the end.
    pub past_amps: f64,
    coming_amps: f64,
    /// The share of the weight that the pack's own curve has.
    pub own_share: f64,
}

pub struct Discharge {
    pub ensemble: Ensemble,
    pub trace: Trace,
    pub drawn_ah: f64,
    pub consensus: EnsembleEstimate,
    load: Load,
    unseen: RcCurrents,
    from_full: bool,
    rebound_s: f64,
}

impl Discharge {
    pub fn new(spec: &Spec, pack: &Pack, start: &Start, volts: f64, draw: RcCurrents) -> Self {
        let mut trace = Trace::default();
        if let Some(volts) = start.rest_v {
            trace.add(&Point { seconds: BLOCK_S, volts, ..Point::default() }, 0.0);
        }
        let unseen = match (start.blind, pack.metered) {
            (true, _) => RcCurrents::steady(draw.now_a),
            (false, true) => RcCurrents::default(),
            // The current of an interrupted charge was a guess, so the fit may take it back.
            (false, false) => RcCurrents::default().combine(draw, |_, amps| (-amps).max(0.0)),
        };
        Self {
            ensemble: Ensemble::new(spec, pack, start.depth, volts, draw),
            trace,
            drawn_ah: 0.0,
            consensus: EnsembleEstimate {
                cell: pack.cell,
                capacity_spread: pack.capacity_spread,
                shape_spread: 0.0,
                start_depth: 0.0,
                end_ah: 0.0,
                full_ah: 0.0,
                past_amps: 0.0,
                coming_amps: 0.0,
                own_share: 1.0,
            },
            load: Load::default(),
            from_full: start.full,
            rebound_s: 0.0,
            unseen,
        }
    }

    /// Counts a sample but keeps it out of the trace, if the voltage has leapt up. Without a sensor
    /// that may be a charger which the state has yet to show.
    pub fn set_aside(&mut self, dt_s: f64, volts: f64, draw: RcCurrents) -> bool {
        let rebounded =
            self.trace.points().last().is_some_and(|last| volts > last.volts + REBOUND_V);
        self.rebound_s = if rebounded { self.rebound_s + dt_s } else { 0.0 };
        let aside = rebounded && self.rebound_s < LONGEST_REBOUND_S;
        if aside {
            self.drawn_ah += draw.now_a * dt_s / 3600.0;
        }
        aside
    }

    /// Returns whether the trace has grown, so that it is time to [`refit`](Self::refit). An
    /// `urgent` sample makes it grow.
    pub fn add(&mut self, dt_s: f64, volts: f64, draw: RcCurrents, urgent: bool) -> bool {
        self.drawn_ah += draw.now_a * dt_s / 3600.0;
        self.unseen.advance(dt_s, 0.0);
        let load_changed = self.load.add(dt_s, volts, draw);
        let length_s = match self.time_to_empty_s() {
            _ if urgent || load_changed => 0.0,
            Some(left_s) if self.trace.points().len() == MAX_POINTS => {
                (REFIT_SHARE * left_s).clamp(BLOCK_S, LONGEST_POINT_S)
            }
            _ => BLOCK_S,
        };
        let Self { drawn_ah, unseen, .. } = *self;
        self.trace.add(&Point { seconds: dt_s, drawn_ah, volts, draw, unseen }, length_s)
    }

    /// Puts right what was recorded between a step in the load and its discovery.
    pub fn backdate(&mut self, step: &Step) {
        self.trace.forget(1.3 * step.ago_s);
        self.drawn_ah += step.amps * step.ago_s / 3600.0;
        self.load = Load::default();
        self.consensus.coming_amps += step.amps;
    }

    pub fn refit(&mut self, spec: &Spec, pack: &Pack, noise_v: f64, ohms: Option<Gaussian>) {
        let (points, metered) = (self.trace.points(), pack.metered);
        let evidence = Evidence { points, noise_v, metered, ohms, full_v: spec.full_v };
        self.ensemble.refit(spec, pack, &evidence);

        let demand = self.load.demand(spec.empty_v);
        let blend = self.ensemble.blend();
        let [root_left, full_ah, mean_v] = blend.means(|candidate| {
            let (fit, curve) = (&candidate.fit, candidate.curve(spec, pack));
            let cell = fit.cell();
            let depth = fit.start_depth() + self.drawn_ah / cell.capacity_ah;
            let position = Position { cell, curve, depth, misfit_v: fit.misfit_v };
            let forecast = position.forecast(&demand, spec.empty_v);
            let left_ah = (forecast.end_depth - depth) * cell.capacity_ah;
            let full_ah = (curve.depth(spec.full_rest_v) - fit.start_depth()) * cell.capacity_ah;
            // Averaging roots keeps an unlikely long forecast from stretching the rest.
            [left_ah.sqrt(), full_ah, forecast.mean_v]
        });
        self.consensus = EnsembleEstimate {
            cell: blend.cell(),
            capacity_spread: blend.capacity_spread(),
            shape_spread: blend.shape_spread(spec, pack, self.drawn_ah),
            start_depth: blend.start_depth(),
            end_ah: self.drawn_ah + root_left.powi(2),
            full_ah: if self.from_full { 0.0 } else { full_ah.min(0.0) },
            past_amps: demand.amps,
            coming_amps: demand.amps_at(mean_v),
            own_share: self.ensemble.own_share(),
        };
    }

    pub fn left_ah(&self) -> f64 {
        (self.consensus.end_ah - self.drawn_ah).max(0.0)
    }

    pub fn time_to_empty_s(&self) -> Option<f64> {
        let amps = self.consensus.coming_amps;
        (amps > 1e-6).then(|| 3600.0 * self.left_ah() / amps)
    }

    pub fn depth(&self) -> f64 {
        self.consensus.start_depth + self.drawn_ah / self.consensus.cell.capacity_ah
    }
}
