//! What the pack is doing, and whether the mains is there.
//!
//! An edge on the mains line is believed at once. After that the pack has the last word: its
//! current where there is a sensor, else the trend of its voltage.

use super::smooth::ema_alpha;
use super::trend::Trend;
use crate::model::reading::State;

/// How long the current must point elsewhere before the state follows.
const PATIENCE_S: f64 = 5.0;
/// The same, to end a discharge or to contradict the mains line.
const LONG_PATIENCE_S: f64 = 20.0;
/// Each false alarm adds to the patience, so that a stop-and-go load keeps one state.
const PATIENCE_PER_FALSE_ALARM: f64 = 3.0;
const MOST_PATIENCE_S: f64 = 180.0;
const FALSE_ALARM_MEMORY_S: f64 = 1800.0;
/// A charger that stops lets the voltage fall by less than a load does.
const LOAD_STEP_V: f64 = 0.03;
/// How long a pack on mains may show no rise and still count as charging.
const CHARGE_SHOWS_S: f64 = 1200.0;

/// The evidence of one sample.
pub struct Signs {
    pub dt_s: f64,
    /// The state that the source itself names.
    pub named: Option<State>,
    pub mains_line: Option<bool>,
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
    /// `amps` is positive when charging. Under `least_a` it may be the sensor's offset.
    pub fn of(amps: f64, least_a: f64) -> Self {
        match amps / least_a {
            1.0.. => Self::In,
            ..-1.0 => Self::Out,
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
    mains_line: Option<bool>,
    /// Set while the pack has shown the line to be wrong.
    line_lies: bool,
    /// A state that the current points to, and since how long.
    challenger: Option<(State, f64)>,
    false_alarms_s: f64,
}

impl StateTracker {
    /// The state, and whether external power is present.
    pub fn update(&mut self, signs: &Signs) -> (Option<State>, Option<bool>) {
        let edge = signs.mains_line.filter(|&now| self.mains_line == Some(!now));
        self.mains_line = signs.mains_line.or(self.mains_line);
        if edge.is_some() {
            self.trend.restart();
            (self.line_lies, self.challenger) = (false, None);
        }
        self.trend.add(signs.dt_s, signs.volts, signs.percent);

        let state = signs.named.or_else(|| match (edge, signs.flow) {
            (Some(false), _) => Some(State::Discharging),
            (Some(true), Some(Flow::Still | Flow::Trickle)) => Some(self.at_rest(signs)),
            (Some(true), _) => Some(State::Charging),
            (None, Some(flow)) => Some(self.by_current(signs, flow)),
            (None, None) => self.by_trend(signs),
        });
        self.in_state_s = if state == self.state { self.in_state_s + signs.dt_s } else { 0.0 };
        self.state = state;
        (state, self.external_power(signs))
    }

    fn at_rest(&self, signs: &Signs) -> State {
        let least = if self.state == Some(State::Full) { Level::High } else { Level::Top };
        if signs.level >= least { State::Full } else { State::Idle }
    }

    fn by_current(&mut self, signs: &Signs, flow: Flow) -> State {
        let on_mains = signs.mains_line == Some(true);
        let running_down = self.trend.fall().sustained && signs.level == Level::Lower;
        let vote = match flow {
            Flow::In => State::Charging,
            Flow::Out => State::Discharging,
            Flow::Trickle if signs.mains_line == Some(false) && !self.line_lies => {
                State::Discharging
            }
            Flow::Trickle if running_down && !on_mains => State::Discharging,
            Flow::Trickle | Flow::Still => self.at_rest(signs),
        };
        let Some(state) = self.state else { return vote };
        self.false_alarms_s *= 1.0 - ema_alpha(signs.dt_s, FALSE_ALARM_MEMORY_S);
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
        let patience_s = match (state, vote) {
            (State::Discharging, _) => {
                LONG_PATIENCE_S + PATIENCE_PER_FALSE_ALARM * self.false_alarms_s
            }
            (_, State::Discharging) if on_mains => LONG_PATIENCE_S,
            _ => PATIENCE_S,
        };
        let won = held_s >= patience_s.min(MOST_PATIENCE_S);
        self.challenger = (!won).then_some((vote, held_s));
        if won { vote } else { state }
    }

    fn by_trend(&self, signs: &Signs) -> Option<State> {
        let (rise, fall) = (self.trend.rise(), self.trend.fall());
        let charges = rise.under_way
            && (rise.sustained || rise.volts > 1.5 * signs.sag_v.max(LOAD_STEP_V) + LOAD_STEP_V);
        let runs_down = fall.under_way && fall.sustained && signs.level < Level::Top;
        let discharging = match (signs.mains_line, self.state) {
            (Some(true), Some(State::Discharging)) => !charges && !self.trend.is_still(),
            (Some(true), _) => runs_down,
            (_, Some(State::Discharging)) => {
                !charges && (signs.mains_line.is_some() || !self.trend.is_still())
            }
            (Some(false), None) => true,
            (None, None) if signs.level < Level::Top => fall.under_way,
            _ => runs_down || fall.volts > LOAD_STEP_V,
        };
        if discharging {
            return Some(State::Discharging);
        }
        let topped_up = signs.level == Level::Top && signs.percent.is_some_and(|p| p >= 99.5);
        let charging = match self.state {
            Some(State::Charging) => {
                rise.under_way || (self.in_state_s < CHARGE_SHOWS_S && !fall.under_way)
            }
            None if signs.mains_line == Some(true) => signs.level < Level::Top,
            None if !charges && self.in_state_s < CHARGE_SHOWS_S => return None,
            Some(State::Full) => charges && signs.level < Level::Top,
            _ => charges,
        };
        Some(if charging && !topped_up { State::Charging } else { self.at_rest(signs) })
    }

    fn external_power(&mut self, signs: &Signs) -> Option<bool> {
        let Some(line) = signs.mains_line else {
            return match self.state? {
                State::Discharging => Some(false),
                State::Charging | State::Full => Some(true),
                // The host runs, and the sensor shows that the pack is not what feeds it.
                State::Idle => signs.flow.map(|_| true),
                State::Absent => Some(true),
            };
        };
        match self.state {
            Some(State::Charging) => self.line_lies = !line,
            // A weak supply needs the pack's help at times, so the pack must clearly run down.
            Some(State::Discharging) if line => self.line_lies |= self.trend.fall().sustained,
            Some(State::Discharging) => self.line_lies = false,
            _ => self.line_lies &= !line,
        }
        Some(line != self.line_lies)
    }
}
