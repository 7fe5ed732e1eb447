//! Names what the pack is doing, for the `state` field and for the cell model.
//!
//! This decides nothing about mains. Where the verdict on power says whether the pack is
//! discharging, that stands. Where it has no answer yet, the model still needs a prompt guess, and
//! takes it from the current, or else from the trend of the voltage.

use super::smooth::ema_alpha;
use super::spec::Spec;
use super::tuning;
use super::voltage_run::RunTracker;
use crate::model::reading::State;

/// The evidence of one sample.
pub struct Evidence {
    pub dt_s: f64,
    /// The state that the chip or the kernel reports.
    pub status: Option<State>,
    /// By the verdict on power.
    pub discharging: Option<bool>,
    pub flow: Option<Flow>,
    pub volts: Option<f64>,
    pub percent: Option<f64>,
    pub level: ChargeLevel,
    /// How far the voltage would rise if the load went.
    pub sag_v: f64,
}

/// The measured current.
#[derive(Clone, Copy, PartialEq)]
pub enum Flow {
    In,
    Out,
    /// Outward, but so small that it may be the sensor's offset.
    Trickle,
    Still,
}

impl Flow {
    /// `amps` is positive when charging.
    pub fn of(amps: f64, spec: &Spec) -> Self {
        match amps {
            _ if amps >= spec.least_current_a => Self::In,
            _ if amps < -spec.idle_current_a => Self::Out,
            ..0.0 => Self::Trickle,
            _ => Self::Still,
        }
    }
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum ChargeLevel {
    Lower,
    /// A full pack may settle to here.
    High,
    /// Where a charge ends.
    Top,
}

#[derive(Default)]
pub struct StateTracker {
    pub runs: RunTracker,
    state: Option<State>,
    in_state_s: f64,
    /// The last verdict that there was.
    discharging: Option<bool>,
    /// Another state that the current points to, and for how many seconds it has done so.
    pending: Option<(State, f64)>,
    /// The recent time spent in pending states that did not last.
    false_alarms_s: f64,
}

impl StateTracker {
    pub fn update(&mut self, evidence: &Evidence) -> Option<State> {
        let changed = evidence.discharging.is_some_and(|now| self.discharging == Some(!now));
        self.discharging = evidence.discharging.or(self.discharging);
        if changed {
            self.runs.restart();
            self.pending = None;
        }
        if let Some(volts) = evidence.volts {
            self.runs.add(evidence.dt_s, volts);
        }

        let state = match (evidence.discharging, evidence.status, evidence.flow) {
            (Some(true), ..) => Some(State::Discharging),
            (_, Some(status), _) => Some(status),
            (_, _, Some(Flow::Still | Flow::Trickle)) if changed => Some(self.at_rest(evidence)),
            _ if changed => Some(State::Charging),
            (_, _, Some(flow)) => Some(self.by_current(evidence, flow)),
            (_, _, None) => self.by_trend(evidence),
        };
        self.in_state_s = if state == self.state { self.in_state_s + evidence.dt_s } else { 0.0 };
        self.state = state;
        state
    }

    fn at_rest(&self, evidence: &Evidence) -> State {
        let least =
            if self.state == Some(State::Full) { ChargeLevel::High } else { ChargeLevel::Top };
        if evidence.level >= least { State::Full } else { State::Idle }
    }

    fn by_current(&mut self, evidence: &Evidence, flow: Flow) -> State {
        let on_mains = evidence.discharging == Some(false);
        let running_down =
            self.runs.rise_and_fall().1.is_sustained() && evidence.level == ChargeLevel::Lower;
        let vote = match flow {
            Flow::In => State::Charging,
            Flow::Out => State::Discharging,
            Flow::Trickle if running_down && !on_mains => State::Discharging,
            Flow::Trickle | Flow::Still => self.at_rest(evidence),
        };
        let Some(state) = self.state else { return vote };
        self.false_alarms_s *= 1.0 - ema_alpha(evidence.dt_s, tuning::MAX_PAUSE_S);
        if vote == state {
            self.false_alarms_s += self.pending.take().map_or(0.0, |(_, seconds)| seconds);
            return state;
        }
        // The clock starts at the first vote, so one sample alone never changes the state.
        let held_s = match self.pending {
            Some((last, seconds)) if last == vote || vote != State::Discharging => {
                seconds + evidence.dt_s
            }
            _ => 0.0,
        };
        let hold_s = match (state, vote) {
            (State::Discharging, _) => {
                tuning::LONG_HOLD_S + tuning::HOLD_PER_FALSE_ALARM * self.false_alarms_s
            }
            (_, State::Discharging) if on_mains => tuning::LONG_HOLD_S,
            _ => tuning::HOLD_S,
        };
        let won = held_s >= hold_s.min(tuning::MAX_HOLD_S);
        self.pending = (!won).then_some((vote, held_s));
        if won { vote } else { state }
    }

    fn by_trend(&self, evidence: &Evidence) -> Option<State> {
        let (rise, fall) = self.runs.rise_and_fall();
        let charges = rise.is_in_progress()
            && (rise.is_sustained()
                || rise.moved_v
                    > 1.5 * evidence.sag_v.max(tuning::LOAD_STEP_V) + tuning::LOAD_STEP_V);
        let runs_down =
            fall.is_in_progress() && fall.is_sustained() && evidence.level < ChargeLevel::Top;
        let on_mains = evidence.discharging == Some(false);
        let discharging = match self.state {
            _ if on_mains => false,
            Some(State::Discharging) => !charges && !self.runs.is_still(),
            None if evidence.level < ChargeLevel::Top => fall.is_in_progress(),
            _ => runs_down || fall.moved_v > tuning::LOAD_STEP_V,
        };
        if discharging {
            return Some(State::Discharging);
        }
        let topped_up =
            evidence.level == ChargeLevel::Top && evidence.percent.is_some_and(|p| p >= 99.5);
        let charging = match self.state {
            Some(State::Charging) => {
                rise.is_in_progress()
                    || (self.in_state_s < tuning::RISE_STALLS_S && !fall.is_in_progress())
            }
            None if on_mains => evidence.level < ChargeLevel::Top,
            None if !charges && self.in_state_s < tuning::RISE_STALLS_S => return None,
            Some(State::Full) => charges && evidence.level < ChargeLevel::Top,
            _ => charges,
        };
        Some(if charging && !topped_up { State::Charging } else { self.at_rest(evidence) })
    }
}
