//! One discharge: its trace, its load, and the forecast that the filters agree on.

use super::assumed_load::LoadStep;
use super::bank::{Bank, EnsembleEstimate};
use super::cell::RcCurrents;
use super::cell_tracker::CellSample;
use super::forecast::{ChargeLeft, Model};
use super::load::{Demand, LoadTracker};
use super::pack::Pack;
use super::prior::Start;
use super::smooth::{BLOCK_S, Mean, ema_alpha, fills, lerp};
use super::spec::Spec;
use super::trace::{Point, Trace};
use super::tuning;
use crate::model::reading::State;

/// The time to empty, and its low bound: the pack lasts at least that long 19 times in 20.
#[derive(Clone, Copy)]
pub struct TimeLeft {
    pub likely_s: f64,
    pub low_s: f64,
}

pub struct Discharge {
    pub trace: Trace,
    pub ensemble: EnsembleEstimate,
    pub demand: Demand,
    pub drawn_ah: f64,
    pub time_left: Option<TimeLeft>,
    /// The mean power over the samples whose state was known to be `Discharging`.
    pub watts: Mean,
    /// The share of that power that the host's meter saw.
    pub host_share: Mean,
    pub bank: Bank,
    forecast: ChargeLeft,
    load: LoadTracker,
    /// The samples since the last point.
    open: Point,
    from_full: bool,
    /// Where the charger stops, on the pack's curve.
    full_dod: f64,
    paused_s: f64,
    deepest_ah: f64,
}

impl Discharge {
    pub fn new(spec: &Spec, pack: &Pack, start: &Start) -> Self {
        let mut bank = Bank::new(spec, pack, start);
        let mut trace = Trace::default();
        if let Some(volts) = start.rest_v() {
            trace.add(Point { seconds: BLOCK_S, volts, ..Point::default() });
        }
        let demand = Demand::steady(start.draw.now_a * start.volts, start.volts, spec.empty_v);
        Self {
            trace,
            ensemble: bank.estimate(spec, pack),
            forecast: bank.forecast(spec, pack, &demand),
            demand,
            drawn_ah: 0.0,
            time_left: None,
            watts: Mean::default(),
            host_share: Mean::default(),
            bank,
            load: LoadTracker::default(),
            open: Point::default(),
            from_full: start.full,
            full_dod: pack.curve.dod(spec.full_rest_v),
            paused_s: 0.0,
            deepest_ah: 0.0,
        }
    }

    pub fn add(&mut self, spec: &Spec, pack: &Pack, sample: &CellSample, draw: RcCurrents) {
        let CellSample { dt_s, volts, jitter_v, .. } = *sample;
        self.drawn_ah += draw.now_a * dt_s / 3600.0;
        // Time on mains says nothing of the load to come.
        let load_changed = sample.under_load() && self.load.add(dt_s, volts, draw);
        if sample.state == Some(State::Discharging) {
            let watts = draw.now_a * volts;
            self.watts.add(watts, dt_s, tuning::LOAD_MEMORY_S);
            if let Some(host_w) = sample.host_w.filter(|_| watts > 1e-6) {
                self.host_share.add(host_w / watts, watts * dt_s, f64::MAX);
            }
        }
        self.open.absorb(&Point { seconds: dt_s, drawn_ah: self.drawn_ah, volts, draw });
        let complete = self.point_is_complete();
        if complete {
            let point = std::mem::take(&mut self.open);
            // With a sensor, the jitter comes from a load that the model sees.
            let unseen_v = if pack.metered { 0.0 } else { tuning::NOISE_PER_JITTER * jitter_v };
            let noise_v = unseen_v * (BLOCK_S / point.seconds).sqrt();
            self.bank.update(spec, pack, &point, noise_v, &self.ensemble);
            self.ensemble = self.bank.estimate(spec, pack);
            self.trace.add(point);
        }
        if complete || load_changed {
            self.demand = self.load.demand(spec.empty_v);
            self.forecast = self.bank.forecast(spec, pack, &self.demand);
        }
        if volts <= spec.empty_v {
            // The measured voltage overrides the model. If this is only a dip, the next point
            // restores the forecast.
            self.forecast =
                ChargeLeft { likely_ah: 0.0, mean_ah: 0.0, low_ah: 0.0, ..self.forecast };
        }
        self.follow_forecast(dt_s);
    }

    /// With a sensor, a discharge continues through a pause, as long as little charge is put back.
    pub fn is_ended_by(&mut self, sample: &CellSample) -> bool {
        self.paused_s = if sample.under_load() { 0.0 } else { self.paused_s + sample.dt_s };
        self.deepest_ah = self.deepest_ah.max(self.drawn_ah);
        let put_back = (self.deepest_ah - self.drawn_ah) / self.ensemble.model.cell.capacity_ah;
        !sample.under_load()
            && (sample.load_a.is_none()
                || sample.state == Some(State::Full)
                || self.paused_s > tuning::MAX_PAUSE_S
                || put_back > tuning::MAX_PUT_BACK_DOD)
    }

    /// The first points come quickly, because each adds much information. Later ones come by depth.
    fn point_is_complete(&self) -> bool {
        let Point { seconds, draw, .. } = self.open;
        let dod = draw.now_a * seconds / 3600.0 / self.ensemble.model.cell.capacity_ah;
        let due = dod >= tuning::POINT_DOD || seconds >= tuning::MAX_POINT_S;
        fills(seconds, BLOCK_S) && (due || self.trace.points().len() < tuning::QUICK_POINTS)
    }

    /// Counts the time to empty down and moves it towards the forecast, so that it never jumps.
    /// The low bound falls at once, because users plan on it.
    fn follow_forecast(&mut self, dt_s: f64) {
        let ChargeLeft { likely_ah, low_ah, amps, .. } = self.forecast;
        if amps < 1e-6 {
            self.time_left = None;
            return;
        }
        let [likely_s, low_s] = [likely_ah, low_ah].map(|ah| 3600.0 * self.since_last(ah) / amps);
        // The first forecasts use a single sample's load, so they are replaced, not smoothed.
        let last = self.time_left.filter(|_| self.trace.points().len() > 2);
        // Smoothed as logarithms, so that a time that was far too long still comes down quickly.
        let follow = |last_s: f64, wanted_s: f64| {
            let [from, to] = [(last_s - dt_s).max(0.0), wanted_s].map(f64::ln_1p);
            lerp(from, to, ema_alpha(dt_s, tuning::CORRECTION_S)).exp_m1()
        };
        let likely_s = last.map_or(likely_s, |last| follow(last.likely_s, likely_s));
        let low_s = last.map_or(low_s, |last| follow(last.low_s, low_s).min(low_s));
        self.time_left = Some(TimeLeft { likely_s, low_s: low_s.min(likely_s) });
    }

    /// What remains of a charge that was left at the last point.
    fn since_last(&self, left_ah: f64) -> f64 {
        (left_ah + self.bank.last.drawn_ah - self.drawn_ah).max(0.0)
    }

    /// Corrects the charge that was counted between a step in the load and its detection.
    pub fn backdate(&mut self, step: &LoadStep) {
        self.drawn_ah += step.amps * step.ago_s / 3600.0;
        self.load = LoadTracker::default();
        self.open = Point::default();
        self.forecast.amps += step.amps;
    }

    pub fn seconds_until(&self, volts: f64) -> Option<f64> {
        let EnsembleEstimate { model, curve, .. } = &self.ensemble;
        let passed_s = 3600.0 * (self.drawn_ah - self.bank.last.drawn_ah) / self.demand.amps;
        Some((model.seconds_until(curve, volts, &self.demand)? - passed_s).max(0.0))
    }

    pub fn dod(&self) -> f64 {
        self.dod_on(&self.ensemble.model, self.drawn_ah)
    }

    /// The depth by `model` at the moment when `drawn_ah` had been drawn.
    pub fn dod_on(&self, model: &Model, drawn_ah: f64) -> f64 {
        model.dod + (drawn_ah - self.bank.last.drawn_ah) / model.cell.capacity_ah
    }

    /// The standard deviation of the capacity's logarithm. The filters' own figure leaves out two
    /// errors: the part of the curve that this discharge has not crossed, and the charge that the
    /// load's peaks strand, which is only modelled.
    pub fn capacity_sigma(&self, by: &EnsembleEstimate) -> f64 {
        let EnsembleEstimate { model: Model { cell, dod, .. }, capacity_sigma, .. } = *by;
        let uncrossed = (1.0 - self.full_dod - self.drawn_ah / cell.capacity_ah).clamp(0.0, 1.0);
        let by_peaks = cell.surface_dod(dod, self.demand.at_cut_off)
            - cell.surface_dod(dod, RcCurrents::steady(self.demand.amps));
        capacity_sigma.hypot(tuning::UNSEEN_SIGMA * uncrossed).hypot(by_peaks)
    }

    /// This is the mean. Near empty, the median would trip `shutdown.below_percent` too early on a
    /// cell whose curve is still uncertain.
    pub fn left_ah(&self) -> f64 {
        self.since_last(self.forecast.mean_ah)
    }

    /// The charge from full to the cut-off.
    pub fn usable_ah(&self, spec: &Spec) -> f64 {
        let EnsembleEstimate { model, curve, .. } = &self.ensemble;
        let short = (self.dod_on(model, 0.0) - curve.dod(spec.full_rest_v)).max(0.0);
        let missing_ah = if self.from_full { 0.0 } else { short * model.cell.capacity_ah };
        missing_ah + self.drawn_ah + self.left_ah()
    }
}
