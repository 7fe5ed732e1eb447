//! Follows one series cell through discharge, rest and charge.

use super::assumed_load::AssumedLoad;
use super::cell::{Cell, RcCurrents};
use super::coulomb_counter::CoulombCounter;
use super::discharge::{Discharge, TimeLeft};
use super::forecast::Model;
use super::host_load::HostLoad;
use super::learning;
use super::load::Demand;
use super::pack::Pack;
use super::prior::{Start, UnloadedSample};
use super::resistance::Resistance;
use super::smooth::{ema_alpha, lerp};
use super::spec::Spec;
use super::tuning;
use crate::model::reading::State;

const YEAR_S: f64 = 365.0 * 86_400.0;

#[derive(Clone, Copy)]
pub struct CellSample {
    pub dt_s: f64,
    pub volts: f64,
    /// Positive when discharging.
    pub load_a: Option<f64>,
    /// One cell's share of what the host's own meter shows.
    pub host_w: Option<f64>,
    pub state: Option<State>,
    /// The scatter of the voltage from block to block.
    pub jitter_v: f64,
}

impl CellSample {
    /// Until the state is known the pack counts as under load, so that the start of a discharge is
    /// not lost.
    pub fn under_load(&self) -> bool {
        matches!(self.state, Some(State::Discharging) | None)
    }

    fn at_rest(&self) -> bool {
        matches!(self.state, Some(State::Full | State::Idle))
    }
}

/// One cell's figures.
#[derive(Clone, Copy, Default)]
pub struct Figures {
    /// From 0 at the host's cut-off to 1 where the charger stops.
    pub charge: Option<f64>,
    /// The charge between those two.
    pub usable_ah: Option<f64>,
    pub rest_v: Option<f64>,
    pub time_left: Option<TimeLeft>,
}

pub struct CellTracker {
    pack: Pack,
    draw: RcCurrents,
    assumed_load: AssumedLoad,
    host_load: HostLoad,
    resistance: Resistance,
    /// The depth outside a discharge. `None` before the first sample.
    counter: Option<CoulombCounter>,
    saved_dod: Option<f64>,
    /// Where the last discharge would have ended.
    end_dod: f64,
    /// The voltage, while the pack rests.
    resting_v: Option<f64>,
    /// The last sample in which a sensor saw no load.
    unloaded: Option<UnloadedSample>,
    last: Option<CellSample>,
    discharge: Option<Box<Discharge>>,
    charge: Option<f64>,
}

impl CellTracker {
    /// `saved_dod` is where the pack was last seen. It is used if the first voltage agrees.
    pub fn new(spec: &Spec, pack: Pack, saved_dod: Option<f64>) -> Self {
        Self {
            end_dod: pack.curve.dod(spec.empty_v),
            draw: RcCurrents::default(),
            assumed_load: AssumedLoad::new(&pack),
            host_load: HostLoad::default(),
            pack,
            resistance: Resistance::default(),
            counter: None,
            saved_dod,
            resting_v: None,
            unloaded: None,
            last: None,
            discharge: None,
            charge: None,
        }
    }

    pub fn metered(&self) -> bool {
        self.pack.metered
    }

    /// The pack and its depth, including what the discharge in progress has shown so far.
    pub fn pack_and_dod(&self, spec: &Spec) -> (Pack, Option<f64>) {
        let counted = self.counter.map(|counter| counter.dod().value);
        let Some(discharge) = &self.discharge else {
            return (self.pack.clone(), counted.or(self.saved_dod));
        };
        let (pack, dod) = learning::learn(spec, discharge, &self.pack);
        (pack, dod.or(counted.map(|dod| dod + discharge.drawn_ah / self.pack.cell.capacity_ah)))
    }

    pub fn cell(&self) -> Cell {
        self.discharge.as_ref().map_or(self.pack.cell, |discharge| discharge.ensemble.model.cell)
    }

    /// The cell's whole capacity, once it has been measured rather than guessed.
    pub fn measured_capacity_ah(&self) -> Option<f64> {
        let was_measured =
            self.pack.capacity_sigma.hypot(self.pack.fade_sigma) < tuning::MEASURED_SIGMA;
        let is_measured_now = self.discharge.as_ref().is_some_and(|discharge| {
            discharge.ensemble.own_share < 0.5
                && discharge.capacity_sigma(&discharge.ensemble) < tuning::FIRST_MEASURED_SIGMA
        });
        let cell = was_measured.then_some(self.pack.cell).or(is_measured_now.then(|| self.cell()));
        cell.filter(|_| self.metered()).map(|cell| cell.capacity_ah)
    }

    pub fn measured_ohms(&self) -> Option<f64> {
        self.resistance.ohms()
    }

    /// The mean current of the discharge in progress.
    pub fn mean_load_a(&self) -> Option<f64> {
        self.discharge.as_ref().filter(|_| self.metered()).map(|d| d.demand.amps)
    }

    /// The time until the cell shows `volts`, during a discharge.
    pub fn seconds_until(&self, volts: f64) -> Option<f64> {
        self.discharge.as_ref()?.seconds_until(volts)
    }

    /// One cell's power if mains went now: by the host's meter, or else as in the last discharge.
    pub fn expected_load_w(&self) -> Option<f64> {
        let by_host = self.host_load.mean_w().zip(self.pack.likely_host_scale());
        let learned_unit =
            self.pack.seen_to_dod.filter(|_| !self.metered()).map(|_| tuning::UNIT_LOAD_W);
        by_host.map(|(watts, scale)| watts * scale).or(self.pack.load_w).or(learned_unit)
    }

    /// The time to empty if mains went now.
    pub fn runtime_s(&self, spec: &Spec) -> Option<f64> {
        let cell = match self.pack.seen_to_dod {
            Some(_) => self.pack.cell,
            None => Cell::typical(tuning::WORN_SHARE * spec.label_ah?),
        };
        let confirmed = self.discharge.as_ref().filter(|discharge| discharge.watts.weight > 0.0);
        let drawn_ah = confirmed.map_or(0.0, |discharge| discharge.drawn_ah);
        let dod = self.counter?.dod().value + drawn_ah / cell.capacity_ah;
        let demand = Demand::steady(self.expected_load_w()?, self.last?.volts, spec.empty_v);
        Model { cell, dod, misfit_v: 0.0 }.seconds_until(&self.pack.curve, spec.empty_v, &demand)
    }

    pub fn cells_seem_swapped(&self) -> bool {
        // Without a sensor, an unusual load looks the same as other cells.
        self.metered()
            && self
                .discharge
                .as_ref()
                .is_some_and(|discharge| learning::contradicts(discharge, &self.pack))
    }

    /// The share of the capacity by which a rest voltage falls short of a full charge.
    pub fn short_of_full(&self, spec: &Spec, rest_v: f64) -> f64 {
        self.pack.curve.dod(rest_v) - self.full_dod(spec)
    }

    pub fn full_dod(&self, spec: &Spec) -> f64 {
        self.pack.curve.dod(spec.full_rest_v)
    }

    pub fn update(&mut self, spec: &Spec, sample: &CellSample) -> Figures {
        let CellSample { dt_s, volts, .. } = *sample;
        let sample = &CellSample { host_w: self.host_load.accept(dt_s, sample.host_w), ..*sample };
        self.pack.fade_sigma += tuning::FADE_PER_YEAR * dt_s / YEAR_S;
        self.notice_load_arriving(sample);
        let amps = sample.load_a.unwrap_or_else(|| self.assumed_amps(sample));
        self.draw.advance(dt_s, amps);
        if self.metered() {
            self.resistance.add(dt_s, volts, self.draw, self.cell().capacity_ah);
        }
        if self.discharge.as_mut().is_some_and(|discharge| discharge.is_ended_by(sample)) {
            self.end_discharge(spec);
        }
        // A sensor's offset would add up for as long as the pack rests.
        let offset_only = sample.at_rest() && amps.abs() < spec.least_current_a;
        let drawn_ah = if offset_only { 0.0 } else { amps * dt_s / 3600.0 };
        let (left_ah, usable_ah) = match self.follow_discharge(spec, sample) {
            Some(discharge) => (discharge.left_ah(), discharge.usable_ah(spec)),
            None => self.follow_counter(spec, sample, drawn_ah),
        };

        self.last = Some(*sample);
        let usable_ah = usable_ah.max(1e-6);
        let target = left_ah / usable_ah;
        let counted = self.charge.map_or(target, |charge| charge - drawn_ah / usable_ah);
        self.charge = Some(match sample.state {
            Some(State::Full) => 1.0,
            _ => lerp(counted, target, ema_alpha(dt_s, tuning::CORRECTION_S)).clamp(0.0, 1.0),
        });
        Figures {
            charge: self.charge,
            usable_ah: self.metered().then_some(usable_ah),
            rest_v: self.rest_v(spec, sample),
            time_left: self.discharge.as_ref().and_then(|discharge| discharge.time_left),
        }
    }

    /// A sharp step down shows that a pack whose state was unknown has been at rest.
    fn notice_load_arriving(&mut self, sample: &CellSample) {
        let rested = |last: &CellSample| {
            last.state.is_none() && last.volts > sample.volts + tuning::LOAD_ON_V
        };
        if let Some(last) = self.last.filter(rested).filter(|_| !self.metered()) {
            (self.discharge, self.resting_v) = (None, Some(last.volts));
            (self.draw, self.assumed_load) = (RcCurrents::default(), AssumedLoad::new(&self.pack));
        }
    }

    fn assumed_amps(&mut self, sample: &CellSample) -> f64 {
        if sample.under_load() {
            self.assumed_load.follow_host(sample.host_w);
            let step = self.assumed_load.find_step(
                sample.dt_s,
                sample.volts,
                &self.cell(),
                sample.jitter_v,
            );
            if let Some((step, discharge)) = step.zip(self.discharge.as_mut()) {
                self.draw =
                    self.draw.combine(RcCurrents::after(step.ago_s, step.amps), |a, b| a + b);
                discharge.backdate(&step);
            }
            self.assumed_load.amps(sample.volts)
        } else if sample.at_rest() {
            0.0
        } else {
            self.counter.map_or(0.0, |counter| -counter.implied_charge_a(&self.pack, sample.volts))
        }
    }

    fn end_discharge(&mut self, spec: &Spec) {
        let (pack, dod) = self.pack_and_dod(spec);
        if let Some((discharge, dod)) = self.discharge.take().zip(dod) {
            self.end_dod = (dod + discharge.left_ah() / pack.cell.capacity_ah).min(1.0);
            self.counter = Some(CoulombCounter::at(dod));
        }
        (self.assumed_load, self.pack) = (AssumedLoad::new(&pack), pack);
    }

    /// Feeds the discharge, if there is one or one begins.
    fn follow_discharge(&mut self, spec: &Spec, sample: &CellSample) -> Option<&Discharge> {
        let volts = sample.volts;
        // A charge that is not measured runs at up to 1C.
        let unmeasured = sample.state == Some(State::Charging) && !self.metered();
        let amps = if unmeasured { -0.5 * self.pack.cell.capacity_ah } else { self.draw.now_a };
        let restore = |dod| CoulombCounter::restore(&self.pack, dod, volts, amps);
        let restored = self.saved_dod.take().and_then(restore);
        let counted = self.counter.or(restored);
        self.counter =
            counted.or_else(|| Some(CoulombCounter::by_voltage(&self.pack, volts, self.draw)));

        let begins = self.discharge.is_none() && sample.under_load() && self.draw.now_a > 0.0;
        if begins {
            let on_scale = sample.host_w.and(self.pack.likely_host_scale()).is_some();
            let at_rest = self.resting_v.take().map(UnloadedSample::at_rest);
            let start = Start {
                volts,
                draw: self.draw,
                unloaded: at_rest.or(self.unloaded.take()),
                counted_dod: counted
                    .filter(|_| self.metered())
                    .or(restored)
                    .map(CoulombCounter::dod),
                full: self.last.is_some_and(|last| last.state == Some(State::Full)),
                load_known: self.metered() || on_scale,
            };
            self.discharge = Some(Box::new(Discharge::new(spec, &self.pack, &start)));
            self.assumed_load.begin_discharge(start.rest_v());
        }
        let discharge = self.discharge.as_deref_mut()?;
        discharge.add(spec, &self.pack, sample, self.draw);
        Some(discharge)
    }

    /// The charge left and the usable charge, at rest or on charge.
    fn follow_counter(&mut self, spec: &Spec, sample: &CellSample, drawn_ah: f64) -> (f64, f64) {
        let full_dod = self.full_dod(spec);
        let counter = self.counter.get_or_insert(CoulombCounter::at(full_dod));
        counter.update(&self.pack, sample.dt_s, sample.volts, self.draw, drawn_ah);
        if sample.state == Some(State::Full) {
            *counter = CoulombCounter::at(full_dod);
        }
        let dod = counter.dod().value;
        self.note_rest(sample);
        if sample.load_a.is_some_and(|amps| amps < spec.least_current_a) {
            self.unloaded =
                Some(UnloadedSample { volts: sample.volts, draw: self.draw, is_at_rest: false });
        }
        [dod, full_dod].map(|from| (self.end_dod - from) * self.pack.cell.capacity_ah).into()
    }

    /// A discharge is recognised a little late, so its first samples must not count as rest.
    fn note_rest(&mut self, sample: &CellSample) {
        let rest_v = self.resting_v.unwrap_or(sample.volts);
        let volts = sample.volts.max(rest_v - tuning::NOISE_FLOOR_V);
        let settled =
            sample.at_rest() || self.cell().drop_v(self.draw).abs() < 2.0 * tuning::NOISE_FLOOR_V;
        self.resting_v =
            settled.then(|| lerp(rest_v, volts, ema_alpha(sample.dt_s, tuning::REST_SMOOTHING_S)));
    }

    /// The weighted mean of two estimates of the rest voltage. The terminal voltage plus the
    /// modelled sag is exact at rest. The value from the curve gains weight as the load grows.
    fn rest_v(&self, spec: &Spec, sample: &CellSample) -> Option<f64> {
        sample.state?;
        let sag_v = self.cell().drop_v(self.draw);
        let mut rest_v = sample.volts + sag_v;
        if let Some(discharge) = &self.discharge {
            let by_curve_v = discharge.ensemble.curve.volts(discharge.dod());
            let usual_v = self.cell().drop_v(RcCurrents::steady(self.draw.rc_a));
            let variance = (tuning::SAG_SIGMA * sag_v.abs().max(usual_v)).powi(2);
            rest_v = lerp(rest_v, by_curve_v, variance / (variance + tuning::OCV_SIGMA_V.powi(2)));
        }
        (rest_v > 0.0).then(|| rest_v.min(sample.volts.max(spec.full_v)))
    }
}
