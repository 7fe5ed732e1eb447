//! A bank of Kalman filters: one for each hypothesis, weighted by how well it has predicted the
//! voltage.

use super::cell::Cell;
use super::filter::{Filter, ProcessNoise};
use super::forecast::{ChargeLeft, LogNormal, Model, quantile};
use super::load::Demand;
use super::ocv_curve::OcvCurve;
use super::pack::Pack;
use super::prior::{self, Hypothesis, Start, UnloadedSample};
use super::smooth::Gaussian;
use super::spec::Spec;
use super::trace::Point;
use super::tuning;

/// A member with less weight than this is left out of forecasts, to save time.
const MIN_WEIGHT: f64 = 2e-4;

struct Member {
    filter: Filter,
    /// An index into the stock curves, or `None` for the pack's own curve.
    stock: Option<u8>,
    misfit_share: f32,
    log_odds: f64,
    weight: f64,
    /// Its latest forecast of the ampere-hours left.
    left: LogNormal,
}

impl Member {
    /// How far `dod` is beyond the part of the pack's own curve that was measured.
    fn beyond_seen(&self, pack: &Pack, dod: f64) -> f64 {
        let seen_to = pack.seen_to_dod.filter(|_| self.stock.is_none());
        seen_to.map_or(0.0, |seen_to| (dod - seen_to).max(0.0))
    }
}

/// The members' weighted mean.
pub struct EnsembleEstimate {
    pub model: Model,
    pub curve: OcvCurve,
    /// The standard deviation of the capacity's logarithm, including the spread between members.
    pub capacity_sigma: f64,
    /// The share of the weight that the pack's own curve has.
    pub own_share: f64,
}

pub struct Bank {
    members: Vec<Member>,
    /// The point that the filters have reached.
    pub last: Point,
}

impl Bank {
    pub fn new(spec: &Spec, pack: &Pack, start: &Start) -> Self {
        let hypotheses = prior::hypotheses(spec, pack, start.load_known);
        let mut members = Vec::with_capacity(hypotheses.len());
        for Hypothesis { stock, odds, prior } in hypotheses {
            let curve = curve_of(stock, spec, pack);
            for (start_odds, dod) in
                start.depths(spec, pack, curve, &prior.cell).into_iter().flatten()
            {
                let mut filter = Filter::new(&prior, dod);
                // A single sample is noisier than a point.
                let sigma = (2.0 * tuning::NOISE_FLOOR_V).hypot(top_sigma_v(curve, dod.value));
                if let Some(UnloadedSample { volts: value, draw, .. }) = start.unloaded {
                    // Its likelihood is left out, because `start_odds` already includes it.
                    filter.observe(curve, Gaussian { value, sigma }, draw);
                }
                let first = Gaussian { value: start.volts, sigma };
                let log_odds = (odds * start_odds).ln() + filter.observe(curve, first, start.draw);
                let (misfit_share, left) = (prior.misfit_share as f32, LogNormal::default());
                members.push(Member { filter, stock, misfit_share, log_odds, weight: 0.0, left });
            }
        }
        let last = Point { volts: start.volts, draw: start.draw, ..Point::default() };
        let mut bank = Self { members, last };
        bank.weigh(pack);
        bank
    }

    /// `noise_v` is the noise of the point's voltage, and `so_far` is the estimate before it.
    pub fn update(
        &mut self,
        spec: &Spec,
        pack: &Pack,
        point: &Point,
        noise_v: f64,
        so_far: &EnsembleEstimate,
    ) {
        // All members get the same process noise. If each computed its own, a wrong member could
        // gain weight by expecting large errors.
        let Model { cell, dod, .. } = so_far.model;
        let drawn_ah = point.drawn_ah - self.last.drawn_ah;
        let change = point.draw.combine(self.last.draw, |now, then| now - then);
        let top_v = top_sigma_v(&so_far.curve, dod);
        let slope = match top_v {
            0.0 => so_far.curve.slope(cell.surface_dod(dod, point.draw)),
            _ => tuning::STEEP_SLOPE_V,
        };
        let noise = ProcessNoise {
            dod: (drawn_ah / cell.capacity_ah).abs().min(1.0),
            misfit_v: tuning::MISFIT_V.hypot(tuning::MISFIT_DOD * slope),
            // A plateau is flat in every make of cell.
            tilt_v: tuning::TILT_V * slope.min(1.0),
            transient_v: tuning::TRANSIENT_SHARE * cell.polarisation_drop_v(change),
        };
        let sigma = noise_v.hypot(top_v).hypot(tuning::NOISE_FLOOR_V);
        for member in &mut self.members {
            let share = if member.beyond_seen(pack, member.filter.dod()) > 0.0 {
                1.0
            } else {
                member.misfit_share
            };
            member.filter.predict(drawn_ah, &noise, share.into());
            let (curve, volts) =
                (curve_of(member.stock, spec, pack), Gaussian { value: point.volts, sigma });
            member.log_odds += member.filter.observe(curve, volts, point.draw);
        }
        self.last = *point;
        self.weigh(pack);
    }

    fn weigh(&mut self, pack: &Pack) {
        let best = |own: bool| {
            let group = self.members.iter().filter(|member| member.stock.is_none() == own);
            group.map(|member| member.log_odds).fold(f64::MIN, f64::max)
        };
        let stock_base = best(false);
        // The lead of the pack's own curve is limited, or the stock curves could never take over.
        let own_base = stock_base.max(best(true) - tuning::MAX_OWN_LEAD);
        for member in &mut self.members {
            let base = if member.stock.is_none() { own_base } else { stock_base };
            let beyond =
                (member.beyond_seen(pack, member.filter.dod()) / tuning::MIN_LEARNING_DOD).powi(2);
            member.weight = (member.log_odds - base - tuning::MAX_OWN_LEAD * beyond).exp();
        }
        let least = MIN_WEIGHT * self.mean(|_| 1.0);
        self.members.iter_mut().filter(|m| m.weight < least).for_each(|m| m.weight = 0.0);
        let total = self.mean(|_| 1.0);
        self.members.iter_mut().for_each(|member| member.weight /= total);
    }

    fn mean(&self, of: impl Fn(&Member) -> f64) -> f64 {
        self.members.iter().filter(|m| m.weight > 0.0).map(|m| m.weight * of(m)).sum()
    }

    pub fn estimate(&self, spec: &Spec, pack: &Pack) -> EnsembleEstimate {
        self.estimate_of(spec, pack, |_| true)
    }

    /// The estimate by the stock curves alone, if they have any weight.
    pub fn stock_estimate(&self, spec: &Spec, pack: &Pack) -> Option<EnsembleEstimate> {
        let is_stock = |member: &Member| member.stock.is_some();
        let has_any = self.mean(|member| is_stock(member).into()) > 0.0;
        has_any.then(|| self.estimate_of(spec, pack, is_stock))
    }

    fn estimate_of(
        &self,
        spec: &Spec,
        pack: &Pack,
        counts: fn(&Member) -> bool,
    ) -> EnsembleEstimate {
        let total = self.mean(|member| counts(member).into());
        let mean = |of: &dyn Fn(&Member) -> f64| {
            self.mean(|member| if counts(member) { of(member) } else { 0.0 }) / total
        };
        let logarithms = [0, 1, 2].map(|i| mean(&|member| member.filter.logarithms()[i]));
        let capacity_variance = |Member { filter, .. }: &Member| {
            filter.capacity_variance() + (filter.logarithms()[0] - logarithms[0]).powi(2)
        };
        let share = |stock| mean(&|member| f64::from(member.stock == stock));
        let stock =
            spec.stock_curves.iter().zip(0..).map(|((curve, _), i)| (curve, share(Some(i))));
        EnsembleEstimate {
            model: Model {
                cell: Cell::from_logarithms(logarithms),
                dod: mean(&|member| member.filter.dod()),
                misfit_v: mean(&|member| member.filter.misfit_v()),
            },
            curve: OcvCurve::blend(stock.chain([(&pack.curve, share(None))])),
            capacity_sigma: mean(&capacity_variance).sqrt(),
            own_share: share(None),
        }
    }

    /// The likeliest model on the pack's own curve, even beyond the measured part of that curve.
    pub fn likeliest_own(&self) -> Option<Model> {
        let own = self.members.iter().filter(|member| member.stock.is_none());
        own.max_by(|a, b| a.log_odds.total_cmp(&b.log_odds)).map(|member| member.filter.model())
    }

    /// From the last point to the host's cut-off.
    pub fn forecast(&mut self, spec: &Spec, pack: &Pack, demand: &Demand) -> ChargeLeft {
        let mut mean_v = 0.0;
        for member in self.members.iter_mut().filter(|member| member.weight > 0.0) {
            let (model, curve) = (member.filter.model(), curve_of(member.stock, spec, pack));
            let end_dod = model.dod_at(curve, spec.empty_v, demand.at_cut_off);
            let left = (end_dod - model.dod).max(1e-6);
            let unseen = tuning::UNSEEN_SIGMA * member.beyond_seen(pack, end_dod).min(left);
            let sigma =
                member.filter.end_sigma(curve, end_dod, demand.at_cut_off).hypot(unseen) / left;
            member.left = LogNormal {
                log_median: (left * model.cell.capacity_ah).ln() as f32,
                sigma: sigma.hypot(tuning::LOAD_SIGMA).min(1.0) as f32,
            };
            mean_v += member.weight * model.mean_v(curve, end_dod, demand);
        }
        let left_ah =
            |probability| quantile(probability, |log_ah| self.mean(|m| m.left.below(log_ah)));
        ChargeLeft {
            likely_ah: left_ah(0.5),
            mean_ah: self.mean(|member| member.left.mean()),
            low_ah: left_ah(tuning::LOW_QUANTILE),
            amps: demand.amps_at(mean_v.max(spec.empty_v)),
        }
    }
}

fn curve_of<'a>(stock: Option<u8>, spec: &'a Spec, pack: &'a Pack) -> &'a OcvCurve {
    stock.map_or(&pack.curve, |index| &spec.stock_curves[usize::from(index)].0)
}

/// LiFePO4 falls steeply from full, at a rate that says nothing of the rest of the discharge. So
/// the misfit there counts as noise, which does not persist.
fn top_sigma_v(curve: &OcvCurve, dod: f64) -> f64 {
    let excess = (curve.slope(dod) - tuning::STEEP_SLOPE_V).max(0.0);
    if dod < tuning::START_SIGMA_DOD { tuning::MISFIT_DOD * excess } else { 0.0 }
}

#[cfg(test)]
#[test]
fn the_largest_bank_takes_a_few_tens_of_kilobytes() {
    let spec = Spec::new(&Default::default());
    let pack = Pack { seen_to_dod: Some(0.9), ..Pack::from_settings(&spec, false) };
    let draw = super::cell::RcCurrents::steady(1.0);
    let start = Start {
        volts: 3.9,
        draw,
        unloaded: None,
        counted_dod: None,
        full: false,
        load_known: false,
    };
    let bytes = Bank::new(&spec, &pack, &start).members.capacity() * size_of::<Member>();
    assert!(bytes < 42_000, "{bytes}");
}
