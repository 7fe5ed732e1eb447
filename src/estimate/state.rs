//! Names what the pack is doing, for the `state` field and for the cell model.
//!
//! This decides nothing about mains. Where the verdict on power says whether the pack is
//! discharging, that stands. Where it has no answer yet, the model still needs a prompt guess, and
//! takes it from the current, or else from the trend of the voltage.

use super::smooth::ema_alpha;
use super::spec::Spec;
use super::trend::Trend;
use super::tuning;
use crate::model::reading::State;

/// The evidence of one sample.
pub struct Signs {
    pub dt_s: f64,
    /// The state that the source itself names.
    pub named: Option<State>,
    /// By the verdict on power.
    pub discharging: Option<bool>,
    pub flow: Option<Flow>,
    pub volts: Option<f64>,
    pub percent: Option<f64>,
    pub level: Level,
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
pub enum Level {
    Lower,
    /// A full pack may settle to here.
    High,
    /// Where a charge ends.
    Top,
}

#[derive(Default)]
pub struct StateTracker {
    pub trend: Trend,
    state: Option<State>,
    in_state_s: f64,
    /// The last verdict that there was.
    discharging: Option<bool>,
    /// A state that the current points to, and since how long.
    challenger: Option<(State, f64)>,
    false_alarms_s: f64,
}

impl StateTracker {
    pub fn update(&mut self, signs: &Signs) -> Option<State> {
        let changed = signs.discharging.is_some_and(|now| self.discharging == Some(!now));
        self.discharging = signs.discharging.or(self.discharging);
        if changed {
            self.trend.restart();
            self.challenger = None;
        }
        if let Some(volts) = signs.volts {
            self.trend.add(signs.dt_s, volts);
        }

        let state = match (signs.discharging, signs.named, signs.flow) {
            (Some(true), ..) => Some(State::Discharging),
            (_, Some(named), _) => Some(named),
            (_, _, Some(Flow::Still | Flow::Trickle)) if changed => Some(self.at_rest(signs)),
            _ if changed => Some(State::Charging),
            (_, _, Some(flow)) => Some(self.by_current(signs, flow)),
            (_, _, None) => self.by_trend(signs),
        };
        self.in_state_s = if state == self.state { self.in_state_s + signs.dt_s } else { 0.0 };
        self.state = state;
        state
    }

    fn at_rest(&self, signs: &Signs) -> State {
        let least = if self.state == Some(State::Full) { Level::High } else { Level::Top };
        if signs.level >= least { State::Full } else { State::Idle }
    }

    fn by_current(&mut self, signs: &Signs, flow: Flow) -> State {
        let on_mains = signs.discharging == Some(false);
        let running_down =
            self.trend.rise_and_fall().1.is_sustained() && signs.level == Level::Lower;
        let vote = match flow {
            Flow::In => State::Charging,
            Flow::Out => State::Discharging,
            Flow::Trickle if running_down && !on_mains => State::Discharging,
            Flow::Trickle | Flow::Still => self.at_rest(signs),
        };
        let Some(state) = self.state else { return vote };
        self.false_alarms_s *= 1.0 - ema_alpha(signs.dt_s, tuning::LONGEST_PAUSE_S);
        if vote == state {
            self.false_alarms_s += self.challenger.take().map_or(0.0, |(_, seconds)| seconds);
            return state;
        }
        // The clock starts at the first vote, so one sample alone never changes the state.
        let held_s = match self.challenger {
            Some((last, seconds)) if last == vote || vote != State::Discharging => {
                seconds + signs.dt_s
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
        let won = held_s >= hold_s.min(tuning::LONGEST_HOLD_S);
        self.challenger = (!won).then_some((vote, held_s));
        if won { vote } else { state }
    }

    fn by_trend(&self, signs: &Signs) -> Option<State> {
        let (rise, fall) = self.trend.rise_and_fall();
        let charges = rise.is_under_way()
            && (rise.is_sustained()
                || rise.moved_v > 1.5 * signs.sag_v.max(tuning::LOAD_STEP_V) + tuning::LOAD_STEP_V);
        let runs_down = fall.is_under_way() && fall.is_sustained() && signs.level < Level::Top;
        let on_mains = signs.discharging == Some(false);
        let discharging = match self.state {
            _ if on_mains => false,
            Some(State::Discharging) => !charges && !self.trend.is_still(),
            None if signs.level < Level::Top => fall.is_under_way(),
            _ => runs_down || fall.moved_v > tuning::LOAD_STEP_V,
        };
        if discharging {
            return Some(State::Discharging);
        }
        let topped_up = signs.level == Level::Top && signs.percent.is_some_and(|p| p >= 99.5);
        let charging = match self.state {
            Some(State::Charging) => {
                rise.is_under_way()
                    || (self.in_state_s < tuning::RISE_STALLS_S && !fall.is_under_way())
            }
            None if on_mains => signs.level < Level::Top,
            None if !charges && self.in_state_s < tuning::RISE_STALLS_S => return None,
            Some(State::Full) => charges && signs.level < Level::Top,
            _ => charges,
        };
        Some(if charging && !topped_up { State::Charging } else { self.at_rest(signs) })
    }
}
