//! Follows one series cell through discharge, rest and charge.

use super::cell::{Cell, RcCurrents};
use super::coulomb_counter::CoulombCounter;
use super::discharge::{Discharge, Start};
use super::fit::Gaussian;
use super::learning::{self, PackUpdate};
use super::load_steps::LoadSteps;
use super::pack::Pack;
use super::resistance::Resistance;
use super::smooth::{ema_alpha, lerp};
use super::spec::Spec;
use crate::model::reading::State;

/// A pause in a discharge, or a little charge put back, does not end it.
const LONGEST_PAUSE_S: f64 = 1800.0;
const MOST_PUT_BACK: f64 = 0.02;
/// Corrections to the published charge are spread over this time. Counted charge is not delayed.
const CORRECTION_S: f64 = 60.0;

/// The doubt in the curve, and in the modelled sag as a share of it.
const CURVE_DOUBT_V: f64 = 0.02;
const SAG_DOUBT: f64 = 0.3;
/// A fall this sharp is a load coming on.
const LOAD_ARRIVING_V: f64 = 0.05;
/// A deeper dip is not rest.
const MOST_DIP_V: f64 = 0.005;
const NOISE_PER_JITTER: f64 = 0.8;
/// A capacity counts as measured once its spread is under this.
const MEASURED_SPREAD: f64 = 0.06;

#[derive(Clone, Copy)]
pub struct Sample {
    pub dt_s: f64,
    pub volts: f64,
    /// Positive when discharging.
    pub load_a: Option<f64>,
    pub state: Option<State>,
    /// The scatter of the voltage from block to block.
    pub jitter_v: f64,
}

impl Sample {
    /// Until the state is known the pack is taken to be under load, so that no trace is lost.
    fn under_load(&self) -> bool {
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
    pub time_to_empty_s: Option<f64>,
}

pub struct CellTracker {
    pack: Pack,
    draw: RcCurrents,
    load_steps: LoadSteps,
    resistance: Resistance,
    /// The depth outside a discharge. None before the first sample.
    count: Option<CoulombCounter>,
    recalled_depth: Option<f64>,
    /// Where the last discharge would have ended.
    end_depth: f64,
    /// The voltage, while the pack rests.
    resting_v: Option<f64>,
    last: Option<Sample>,
    discharge: Option<Discharge>,
    paused_s: f64,
    deepest_ah: f64,
    charge: Option<f64>,
}

impl CellTracker {
    /// `recalled_depth` is where the pack was last seen. It is used if the first voltage agrees.
    pub fn new(spec: &Spec, pack: Pack, recalled_depth: Option<f64>) -> Self {
        Self {
            end_depth: pack.curve.depth(spec.empty_v),
            pack,
            draw: RcCurrents::default(),
            load_steps: LoadSteps::new(None),
            resistance: Resistance::default(),
            count: None,
            recalled_depth,
            resting_v: None,
            last: None,
            discharge: None,
            paused_s: 0.0,
            deepest_ah: 0.0,
            charge: None,
        }
    }

    pub fn metered(&self) -> bool {
        self.pack.metered
    }

    /// The pack and its depth, with all that a discharge under way has shown.
    pub fn knowledge(&self, spec: &Spec) -> (Pack, Option<f64>) {
        let discharge = self.discharge.as_ref();
        if let Some(PackUpdate { pack, depth }) =
            discharge.and_then(|d| learning::learn(d, spec, &self.pack))
        {
            return (pack, Some(depth));
        }
        let drawn =
            discharge.map_or(0.0, |discharge| discharge.drawn_ah) / self.pack.cell.capacity_ah;
        let counted = self.count.map(|count| count.belief().value + drawn);
        (self.pack.clone(), counted.or(self.recalled_depth))
    }

    pub fn cell(&self) -> Cell {
        self.discharge.as_ref().map_or(self.pack.cell, |discharge| discharge.consensus.cell)
    }

    /// The cell's whole capacity, once it has been measured rather than guessed.
    pub fn measured_capacity_ah(&self) -> Option<f64> {
        let stored = (self.pack.cell, self.pack.capacity_spread);
        let first = self.discharge.as_ref().filter(|_| stored.1 >= MEASURED_SPREAD);
        let first = first.map(|discharge| &discharge.consensus).filter(|c| c.own_share < 0.5);
        let (cell, spread) =
            first.map_or(stored, |c| (c.cell, c.capacity_spread.hypot(c.shape_spread)));
        (self.metered() && spread < MEASURED_SPREAD).then_some(cell.capacity_ah)
    }

    pub fn measured_ohms(&self) -> Option<f64> {
        self.resistance.ohms().map(|ohms| ohms.value)
    }

    /// The mean current of the discharge under way.
    pub fn mean_load_a(&self) -> Option<f64> {
        self.discharge.as_ref().filter(|_| self.metered()).map(|d| d.consensus.past_amps)
    }

    pub fn cells_seem_swapped(&self) -> bool {
        // Without a sensor, an odd load looks just the same.
        self.metered()
            && self
                .discharge
                .as_ref()
                .is_some_and(|discharge| learning::contradicts(discharge, &self.pack))
    }

    /// The share of the capacity by which a rest voltage falls short of a full charge.
    pub fn short_of_full(&self, spec: &Spec, rest_v: f64) -> f64 {
        self.pack.curve.depth(rest_v) - self.full_depth(spec)
    }

    pub fn full_depth(&self, spec: &Spec) -> f64 {
        self.pack.curve.depth(spec.full_rest_v)
    }

    pub fn update(&mut self, spec: &Spec, sample: &Sample) -> Figures {
        let Sample { dt_s, volts, .. } = *sample;
        self.notice_load_arriving(sample);
        let amps = sample.load_a.unwrap_or_else(|| self.assumed_amps(sample));
        self.draw.advance(dt_s, amps);
        if self.metered() {
            self.resistance.add(dt_s, volts, self.draw, self.cell().capacity_ah);
        }
        if self.discharge_is_over(sample) {
            self.end_discharge(spec);
        }
        // A sensor's offset would add up for as long as the pack rests.
        let offset_only = sample.at_rest() && amps.abs() < spec.least_current_a;
        let drawn_ah = if offset_only { 0.0 } else { amps * dt_s / 3600.0 };
        let (left_ah, usable_ah) = match self.follow_discharge(spec, sample) {
            Some(discharge) => {
                (discharge.left_ah(), discharge.consensus.end_ah - discharge.consensus.full_ah)
            }
            None => self.follow_count(spec, sample, drawn_ah),
        };

        self.last = Some(*sample);
        let usable_ah = usable_ah.max(1e-6);
        let target = left_ah / usable_ah;
        let counted = self.charge.map_or(target, |charge| charge - drawn_ah / usable_ah);
        self.charge = Some(match sample.state {
            Some(State::Full) => 1.0,
            _ => lerp(counted, target, ema_alpha(dt_s, CORRECTION_S)).clamp(0.0, 1.0),
        });
        Figures {
            charge: self.charge,
            usable_ah: self.metered().then_some(usable_ah),
            rest_v: self.rest_v(spec, sample),
            time_to_empty_s: self.discharge.as_ref().and_then(Discharge::time_to_empty_s),
        }
    }

    /// A sharp step down, or a long calm before the fall, shows that a pack whose state was unknown
    /// has been at rest.
    fn notice_load_arriving(&mut self, sample: &Sample) {
        let Some(last) = self.last.filter(|last| last.state.is_none() && !self.metered()) else {
            return;
        };
        let falls = sample.state == Some(State::Discharging);
        let calm_v = self.discharge.as_ref().filter(|_| falls).and_then(|d| d.trace.calm_v());
        let stepped_v = Some(last.volts).filter(|&volts| volts > sample.volts + LOAD_ARRIVING_V);
        let before_v =
            stepped_v.or(calm_v.filter(|&volts| volts > sample.volts + LOAD_ARRIVING_V / 2.0));
        if before_v.is_some() {
            (self.discharge, self.resting_v) = (None, before_v);
            self.draw = RcCurrents::default();
            self.load_steps = LoadSteps::new(None);
        }
    }

    fn assumed_amps(&mut self, sample: &Sample) -> f64 {
        if sample.under_load() {
            let step =
                self.load_steps.add(sample.dt_s, sample.volts, &self.cell(), sample.jitter_v);
            if let Some((step, discharge)) = step.zip(self.discharge.as_mut()) {
                self.draw =
                    self.draw.combine(RcCurrents::after(step.ago_s, step.amps), |a, b| a + b);
                discharge.backdate(&step);
            }
            self.load_steps.amps(sample.volts)
        } else if sample.at_rest() {
            0.0
        } else {
            self.count.map_or(0.0, |count| -count.implied_charge_a(&self.pack, sample.volts))
        }
    }

    fn discharge_is_over(&mut self, sample: &Sample) -> bool {
        let Some(discharge) = &self.discharge else { return false };
        self.paused_s = if sample.under_load() { 0.0 } else { self.paused_s + sample.dt_s };
        self.deepest_ah = self.deepest_ah.max(discharge.drawn_ah);
        let put_back = (self.deepest_ah - discharge.drawn_ah) / self.cell().capacity_ah;
        !sample.under_load()
            && (!self.metered()
                || sample.state == Some(State::Full)
                || self.paused_s > LONGEST_PAUSE_S
                || put_back > MOST_PUT_BACK)
    }

    fn end_discharge(&mut self, spec: &Spec) {
        let (pack, depth) = self.knowledge(spec);
        if let Some((discharge, depth)) = self.discharge.take().zip(depth) {
            self.end_depth = (depth + discharge.left_ah() / pack.cell.capacity_ah).min(1.0);
            self.count = Some(CoulombCounter::at(depth));
        }
        (self.pack, self.load_steps) = (pack, LoadSteps::new(None));
    }

    /// Feeds the discharge, if there is one or one begins.
    fn follow_discharge(&mut self, spec: &Spec, sample: &Sample) -> Option<&Discharge> {
        let Sample { dt_s, volts, .. } = *sample;
        // The load came on unseen if this is the first sample, or if the voltage was already down.
        let blind =
            self.last.is_none_or(|last| self.resting_v > Some(last.volts + 2.0 * MOST_DIP_V));
        let recalled = self.recalled_depth.take();
        let recalled =
            recalled.and_then(|depth| CoulombCounter::restore(&self.pack, depth, volts, self.draw));
        let counted = self.count.or(recalled);
        self.count =
            counted.or_else(|| Some(CoulombCounter::by_voltage(&self.pack, volts, self.draw)));

        let begins = self.discharge.is_none() && sample.under_load() && self.draw.now_a > 0.0;
        if begins {
            let depth = counted.and_then(|count| self.start_depth(count));
            let full = self.last.is_some_and(|last| last.state == Some(State::Full));
            let start = Start { rest_v: self.resting_v.take(), depth, blind, full };
            self.discharge = Some(Discharge::new(spec, &self.pack, &start, volts, self.draw));
            self.load_steps = LoadSteps::new(start.rest_v);
            self.deepest_ah = 0.0;
        }
        let discharge = self.discharge.as_mut()?;
        let aside = !self.pack.metered && discharge.set_aside(dt_s, volts, self.draw);
        if !aside && discharge.add(dt_s, volts, self.draw, begins) {
            let noise_v = NOISE_PER_JITTER * sample.jitter_v;
            discharge.refit(spec, &self.pack, noise_v, self.resistance.ohms());
        }
        if volts <= spec.empty_v {
            // Whatever the model says. The next fit lifts this if it was only a dip.
            discharge.consensus.end_ah = discharge.drawn_ah;
        }
        Some(discharge)
    }

    /// Without a sensor the count rests on a guessed current. It is still the best there is when a
    /// charge is cut short, since the pack has shown no rest voltage.
    fn start_depth(&self, count: CoulombCounter) -> Option<Gaussian> {
        if self.metered() {
            return Some(count.belief());
        }
        let last = self.last.filter(|last| last.state == Some(State::Charging))?;
        let seen = CoulombCounter::by_voltage(
            &self.pack,
            last.volts,
            RcCurrents::steady(self.draw.slow_a),
        );
        Some(Gaussian { spread: seen.belief().spread, ..count.belief() })
    }

    /// The charge left and the usable charge, at rest or on charge.
    fn follow_count(&mut self, spec: &Spec, sample: &Sample, drawn_ah: f64) -> (f64, f64) {
        let full_depth = self.full_depth(spec);
        let count = self.count.get_or_insert(CoulombCounter::at(full_depth));
        count.update(&self.pack, sample.dt_s, sample.volts, self.draw, drawn_ah);
        if sample.state == Some(State::Full) {
            *count = CoulombCounter::at(full_depth);
        }
        let depth = count.belief().value;
        self.note_rest(sample);
        [depth, full_depth].map(|from| (self.end_depth - from) * self.pack.cell.capacity_ah).into()
    }

    /// A discharge is recognised a little late, so its first samples must not count as rest.
    fn note_rest(&mut self, sample: &Sample) {
        let rest_v = self.resting_v.unwrap_or(sample.volts);
        let volts = sample.volts.max(rest_v - MOST_DIP_V);
        let settled =
            sample.at_rest() || self.cell().resistive_drop_v(self.draw).abs() < 2.0 * MOST_DIP_V;
        self.resting_v = settled.then(|| lerp(rest_v, volts, ema_alpha(sample.dt_s, 60.0)));
    }

    /// The curve tells the rest voltage, and so does the terminal voltage plus the modelled sag.
    /// The second is exact at rest; the first gains as the load grows.
    fn rest_v(&self, spec: &Spec, sample: &Sample) -> Option<f64> {
        sample.state?;
        let sag_v = self.cell().resistive_drop_v(self.draw);
        let mut rest_v = sample.volts + sag_v;
        if let Some(discharge) = &self.discharge {
            let by_curve_v = discharge.ensemble.blend().rest_v(spec, &self.pack, discharge.depth());
            let usual_v = self.cell().resistive_drop_v(RcCurrents::steady(self.draw.slow_a));
            let doubt = (SAG_DOUBT * sag_v.abs().max(usual_v)).powi(2);
            rest_v = lerp(rest_v, by_curve_v, doubt / (doubt + CURVE_DOUBT_V.powi(2)));
        }
        (rest_v > 0.0).then(|| rest_v.min(sample.volts.max(spec.full_v)))
    }
}
