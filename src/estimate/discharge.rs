//! One discharge: its trace, its load, and the forecast that the filters agree on.

use super::assumed_load::Step;
use super::bank::{Bank, Consensus};
use super::cell::RcCurrents;
use super::cell_tracker::Sample;
use super::forecast::{Forecast, Model};
use super::load::{Demand, Load};
use super::pack::Pack;
use super::prior::Start;
use super::smooth::{BLOCK_S, Mean, ema_alpha, lerp};
use super::spec::Spec;
use super::trace::{Point, Trace};
use super::tuning;
use crate::model::reading::State;

/// The time to empty, and the time that the pack outlasts 19 times in 20.
#[derive(Clone, Copy)]
pub struct TimeLeft {
    pub likely_s: f64,
    pub low_s: f64,
}

pub struct Discharge {
    pub trace: Trace,
    pub consensus: Consensus,
    pub demand: Demand,
    pub drawn_ah: f64,
    pub time_left: Option<TimeLeft>,
    /// The mean power while the state has confirmed the discharge, and the share of it that the
    /// host's meter saw.
    pub watts: Mean,
    pub host_share: Mean,
    pub bank: Bank,
    forecast: Forecast,
    load: Load,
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
        if let Some(volts) = start.rest_v {
            trace.add(Point { seconds: BLOCK_S, volts, ..Point::default() });
        }
        let demand = Demand::steady(start.draw.now_a * start.volts, start.volts, spec.empty_v);
        Self {
            trace,
            consensus: bank.consensus(spec, pack),
            forecast: bank.forecast(spec, pack, &demand),
            demand,
            drawn_ah: 0.0,
            time_left: None,
            watts: Mean::default(),
            host_share: Mean::default(),
            bank,
            load: Load::default(),
            open: Point::default(),
            from_full: start.full,
            full_dod: pack.curve.dod(spec.full_rest_v),
            paused_s: 0.0,
            deepest_ah: 0.0,
        }
    }

    pub fn add(&mut self, spec: &Spec, pack: &Pack, sample: &Sample, draw: RcCurrents) {
        let Sample { dt_s, volts, jitter_v, .. } = *sample;
        self.drawn_ah += draw.now_a * dt_s / 3600.0;
        // A spell on mains says nothing of the load to come.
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
            self.bank.update(spec, pack, &point, noise_v, &self.consensus);
            self.consensus = self.bank.consensus(spec, pack);
            self.trace.add(point);
        }
        if complete || load_changed {
            self.demand = self.load.demand(spec.empty_v);
            self.forecast = self.bank.forecast(spec, pack, &self.demand);
        }
        if volts <= spec.empty_v {
            // Whatever the model says. The next point lifts this if it was only a dip.
            self.forecast = Forecast { likely_ah: 0.0, mean_ah: 0.0, low_ah: 0.0, ..self.forecast };
        }
        self.follow_forecast(dt_s);
    }

    /// With a sensor, a discharge outlasts a pause, so long as little charge is put back.
    pub fn is_ended_by(&mut self, sample: &Sample) -> bool {
        self.paused_s = if sample.under_load() { 0.0 } else { self.paused_s + sample.dt_s };
        self.deepest_ah = self.deepest_ah.max(self.drawn_ah);
        let put_back = (self.deepest_ah - self.drawn_ah) / self.consensus.model.cell.capacity_ah;
        !sample.under_load()
            && (sample.load_a.is_none()
                || sample.state == Some(State::Full)
                || self.paused_s > tuning::LONGEST_PAUSE_S
                || put_back > tuning::MOST_PUT_BACK_DOD)
    }

    /// Points come quickly at first, when each says much, and then at the pace of the discharge.
    fn point_is_complete(&self) -> bool {
        let Point { seconds, draw, .. } = self.open;
        let dod = draw.now_a * seconds / 3600.0 / self.consensus.model.cell.capacity_ah;
        let due = dod >= tuning::POINT_DOD || seconds >= tuning::LONGEST_POINT_S;
        seconds >= 0.98 * BLOCK_S && (due || self.trace.points().len() < 8)
    }

    /// Counts the time to empty down and draws it towards the forecast, so that it never jumps.
    /// The low bound falls at once, since it is a promise.
    fn follow_forecast(&mut self, dt_s: f64) {
        let Forecast { likely_ah, low_ah, amps, .. } = self.forecast;
        if amps < 1e-6 {
            self.time_left = None;
            return;
        }
        let [likely_s, low_s] = [likely_ah, low_ah].map(|ah| 3600.0 * self.since_last(ah) / amps);
        // The first forecasts rest on a single sample's load, and are not worth holding on to.
        let last = self.time_left.filter(|_| self.trace.points().len() > 2);
        // In ratios, so that a time that was far too long comes down as fast as any other.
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

    /// Puts right what was counted between a step in the load and its discovery.
    pub fn backdate(&mut self, step: &Step) {
        self.drawn_ah += step.amps * step.ago_s / 3600.0;
        self.load = Load::default();
        self.open = Point::default();
        self.forecast.amps += step.amps;
    }

    pub fn seconds_until(&self, volts: f64) -> Option<f64> {
        let Consensus { model, curve, .. } = &self.consensus;
        let passed_s = 3600.0 * (self.drawn_ah - self.bank.last.drawn_ah) / self.demand.amps;
        Some((model.seconds_until(curve, volts, &self.demand)? - passed_s).max(0.0))
    }

    pub fn dod(&self) -> f64 {
        self.dod_on(&self.consensus.model, self.drawn_ah)
    }

    /// The depth by `model` at the moment when `drawn_ah` had been drawn.
    pub fn dod_on(&self, model: &Model, drawn_ah: f64) -> f64 {
        model.dod + (drawn_ah - self.bank.last.drawn_ah) / model.cell.capacity_ah
    }

    /// The doubt in the capacity. The filters take their curves on trust where the discharge has
    /// not been, and the charge that a load's peaks strand is only modelled, so both add to it.
    pub fn capacity_sigma(&self, by: &Consensus) -> f64 {
        let Consensus { model: Model { cell, dod, .. }, capacity_sigma, .. } = *by;
        let uncrossed = (1.0 - self.full_dod - self.drawn_ah / cell.capacity_ah).clamp(0.0, 1.0);
        let by_peaks = cell.surface_dod(dod, self.demand.at_cut_off)
            - cell.surface_dod(dod, RcCurrents::steady(self.demand.amps));
        capacity_sigma.hypot(tuning::UNSEEN_SIGMA * uncrossed).hypot(by_peaks)
    }

    /// The mean and not the median, which near empty would sooner trip `shutdown.below_percent`
    /// on a cell whose kind is still in doubt.
    pub fn left_ah(&self) -> f64 {
        self.since_last(self.forecast.mean_ah)
    }

    /// The charge from full to the cut-off.
    pub fn usable_ah(&self, spec: &Spec) -> f64 {
        let Consensus { model, curve, .. } = &self.consensus;
        let short = (self.dod_on(model, 0.0) - curve.dod(spec.full_rest_v)).max(0.0);
        let missing_ah = if self.from_full { 0.0 } else { short * model.cell.capacity_ah };
        missing_ah + self.drawn_ah + self.left_ah()
    }
}
