//! What the mains line, the kernel's status and the current each claim, and which are believed.

use serde::{Deserialize, Serialize};
use strum::{EnumCount, EnumIter, IntoEnumIterator};

use super::outage::SEPARATE_OUTAGES_S;
use super::trend::{Direction, Trend};
use crate::model::battery::Battery;
use crate::model::measurement::Measurement;
use crate::model::reading::State;

/// Less than any Linux host draws from one or two cells, and more than most sensors' offset.
const DEFAULT_IDLE_A: f64 = 0.05;
/// A drain is an outage once the charge drawn above the idle current equals the idle current times
/// this. So a heavy drain is detected in seconds, and a slight one must last a minute or more.
const DRAIN_ALLOWANCE_S: f64 = 60.0;
const MIN_DRAIN_S: f64 = 5.0;

/// In the order in which they are asked whether the host is on battery.
#[derive(Clone, Copy, PartialEq, EnumCount, EnumIter)]
pub enum Signal {
    Line,
    Status,
    Current,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Claim {
    /// Mains is lost, or the pack is discharging.
    Battery,
    /// Mains is present, or the pack is charging.
    Mains,
    Resting,
}

#[derive(Clone, Copy, Default)]
struct SignalState {
    /// The latest claim that it made, and since when.
    claim: Option<Claim>,
    since_s: f64,
    is_silent: bool,
    /// It is not believed again until it changes its claim, or the voltage confirms it.
    overruled: bool,
    /// Whether a notice has said that it was overruled.
    reported: bool,
}

/// How many believed signals claim the battery, and how many claim something else.
pub struct Votes {
    pub for_battery: usize,
    pub against: usize,
}

/// A current above the idle current, which is not yet an outage.
#[derive(Clone, Copy)]
struct Excess {
    since_s: f64,
    ampere_seconds: f64,
}

pub struct Signals {
    states: [SignalState; Signal::COUNT],
    idle_a: f64,
    excess: Option<Excess>,
    /// When the signals last changed to mains.
    turned_s: f64,
    /// The same, leaving out changes that came soon after the one before.
    returned_s: f64,
    said_mains: bool,
    notices: Vec<String>,
}

impl Signals {
    pub fn new(battery: &Battery) -> Self {
        Self {
            states: Default::default(),
            idle_a: battery.idle_current_ma.map_or(DEFAULT_IDLE_A, |ma| ma / 1000.0),
            excess: None,
            turned_s: f64::MIN,
            returned_s: f64::MIN,
            said_mains: true,
            notices: Vec::new(),
        }
    }

    pub fn overruled(&self) -> [Option<Claim>; Signal::COUNT] {
        self.states.map(|state| state.claim.filter(|_| state.overruled))
    }

    pub fn resume(&mut self, overruled: [Option<Claim>; Signal::COUNT]) {
        self.states = overruled.map(|claim| SignalState {
            claim,
            overruled: claim.is_some(),
            ..SignalState::default()
        });
    }

    pub fn take_notice(&mut self) -> Option<String> {
        self.notices.pop()
    }

    pub fn was_reported(&self, signal: Signal) -> bool {
        self.states[signal as usize].reported
    }

    pub fn update(&mut self, measured: &Measurement, in_outage: bool) {
        let now_s = measured.time_s;
        self.set(Signal::Line, measured.mains_line.map(line_claim), now_s);
        self.set(Signal::Status, measured.status.and_then(status_claim), now_s);
        let expected = in_outage || self.on_battery().is_some_and(|(on_battery, _)| on_battery);
        let claim = measured.amps.and_then(|amps| self.current_claim(measured, -amps, expected));
        let proven = self.excess.filter(|_| claim == Some(Claim::Battery));
        self.set(Signal::Current, claim, proven.map_or(now_s, |excess| excess.since_s));
        if proven.is_some() || measured.amps.is_none() {
            self.excess = None;
        }
        self.track_return(now_s);
    }

    pub fn update_line_alone(&mut self, now_s: f64, mains_line: Option<bool>) {
        self.set(Signal::Line, mains_line.map(line_claim), now_s);
        self.set(Signal::Status, None, now_s);
        self.set(Signal::Current, None, now_s);
        self.excess = None;
        self.track_return(now_s);
    }

    pub fn believed(&self, signal: Signal) -> Option<Claim> {
        let state = self.states[signal as usize];
        state.claim.filter(|_| !state.is_silent && !state.overruled)
    }

    pub fn has_line(&self) -> bool {
        self.states[Signal::Line as usize].claim.is_some()
    }

    /// Whether the host is on battery by the first signal that is believed, and since when.
    pub fn on_battery(&self) -> Option<(bool, f64)> {
        Signal::iter().find_map(|signal| {
            Some((self.believed(signal)? == Claim::Battery, self.states[signal as usize].since_s))
        })
    }

    /// What this pack is doing. The line comes last here, since another pack may power the host.
    pub fn about_the_pack(&self) -> Option<Claim> {
        [Signal::Status, Signal::Current, Signal::Line].into_iter().find_map(|it| self.believed(it))
    }

    pub fn votes(&self) -> Votes {
        let claims = || Signal::iter().filter_map(|signal| self.believed(signal));
        let for_battery = claims().filter(|&claim| claim == Claim::Battery).count();
        Votes { for_battery, against: claims().count() - for_battery }
    }

    pub fn has_unconfirmed_drain(&self) -> bool {
        self.excess.is_some()
    }

    /// When mains last returned, not counting flickers. Older evidence from the voltage is stale.
    pub fn returned_s(&self) -> f64 {
        self.returned_s
    }

    /// A drain that has just begun needs a second look soon, however long the interval.
    pub fn deadline_s(&self, now_s: f64) -> Option<f64> {
        self.excess.map(|excess| now_s + (now_s - excess.since_s).max(MIN_DRAIN_S))
    }

    /// Overrules each signal that has claimed the opposite of the voltage throughout `trend`.
    pub fn check_against(&mut self, trend: Trend, now_s: f64) {
        let falling = trend.direction == Direction::Falling;
        // A cold cell's voltage rises as the load warms it, and a pack may rest beside another
        // that powers the host. So a voltage that does not fall overrules only a lone signal.
        let is_lone = self.votes().for_battery < 2 && self.about_the_pack() != Some(Claim::Resting);
        for signal in Signal::iter() {
            let state = &mut self.states[signal as usize];
            let Some(claim) = state.claim.filter(|_| !state.is_silent) else { continue };
            if (claim == Claim::Battery) == falling {
                // An overruled claim that has come true counts from when the voltage began to move.
                if std::mem::take(&mut state.overruled) {
                    state.since_s = trend.since_s;
                }
            } else if state.since_s <= trend.from_s && (falling || is_lone) {
                self.overrule(signal);
            }
        }
        self.track_return(now_s);
    }

    /// Overrules a line that has said "lost" ever since `from_s`.
    pub fn overrule_line(&mut self, from_s: f64, now_s: f64) {
        let began_s = |signal: Signal| self.states[signal as usize].since_s;
        if self.believed(Signal::Line) == Some(Claim::Battery)
            && began_s(Signal::Line).max(began_s(Signal::Current)) <= from_s
        {
            self.overrule(Signal::Line);
            self.track_return(now_s);
        }
    }

    fn overrule(&mut self, signal: Signal) {
        let state = &mut self.states[signal as usize];
        state.overruled = true;
        if let Some(claim) = state.claim.filter(|_| !std::mem::replace(&mut state.reported, true)) {
            self.notices.push(advice(signal, claim).into());
        }
    }

    fn set(&mut self, signal: Signal, claim: Option<Claim>, since_s: f64) {
        let state = &mut self.states[signal as usize];
        state.is_silent = claim.is_none();
        if claim.is_some() && claim != state.claim {
            *state = SignalState { claim, since_s, overruled: false, ..*state };
        }
    }

    /// `expected` is set when an outage is already known, so that a drain needs no proof.
    fn current_claim(
        &mut self,
        measured: &Measurement,
        drain_a: f64,
        expected: bool,
    ) -> Option<Claim> {
        let before = self.states[Signal::Current as usize].claim;
        let least_a = match before {
            Some(Claim::Battery) => self.idle_a / 2.0,
            None if !expected => 2.0 * self.idle_a,
            _ if expected => self.idle_a,
            _ => f64::INFINITY,
        };
        if drain_a > least_a || self.has_drained(measured, drain_a) {
            Some(Claim::Battery)
        } else if drain_a > self.idle_a {
            before
        } else if drain_a < -self.idle_a {
            Some(Claim::Mains)
        } else {
            Some(Claim::Resting)
        }
    }

    /// A cumulative sum (CUSUM). It starts at zero, so one sample alone is never an outage.
    fn has_drained(&mut self, measured: &Measurement, drain_a: f64) -> bool {
        let excess_a = drain_a - self.idle_a;
        let excess = match self.excess {
            None => Excess { since_s: measured.time_s, ampere_seconds: 0.0 },
            Some(so_far) => Excess {
                ampere_seconds: so_far.ampere_seconds + excess_a * measured.dt_s,
                ..so_far
            },
        };
        self.excess = (excess_a > 0.0 || excess.ampere_seconds > 0.0).then_some(excess);
        self.excess.is_some()
            && excess.ampere_seconds >= self.idle_a * DRAIN_ALLOWANCE_S
            && measured.time_s - excess.since_s >= MIN_DRAIN_S
    }

    fn track_return(&mut self, now_s: f64) {
        let says_mains = self.on_battery().is_some_and(|(on_battery, _)| !on_battery);
        if says_mains && !self.said_mains {
            if now_s - self.turned_s > SEPARATE_OUTAGES_S {
                self.returned_s = now_s;
            }
            self.turned_s = now_s;
        }
        self.said_mains = says_mains;
    }
}

fn line_claim(mains: bool) -> Claim {
    if mains { Claim::Mains } else { Claim::Battery }
}

fn status_claim(status: State) -> Option<Claim> {
    match status {
        State::Discharging => Some(Claim::Battery),
        State::Charging => Some(Claim::Mains),
        State::Full | State::Idle => Some(Claim::Resting),
        State::Absent => None,
    }
}

fn advice(signal: Signal, claim: Claim) -> &'static str {
    match (signal, claim) {
        (Signal::Line, Claim::Battery) => {
            "mains is reported lost, but the pack is not running down, so that is ignored: \
             check the board's contacts and mains_line"
        }
        (Signal::Line, _) => {
            "mains is reported present, but the pack is running down, so this counts as an \
             outage: check that the supply is strong enough, the board's contacts and mains_line"
        }
        (Signal::Status, _) => {
            "the voltage contradicts the kernel's status for this battery, so that is ignored: \
             check the charger, and the kernel's driver"
        }
        (Signal::Current, Claim::Battery) => {
            "the current shows a drain, but the pack is not running down, so that is ignored: \
             check positive_current, or raise idle_current_ma above the sensor's offset"
        }
        (Signal::Current, Claim::Mains) => {
            "the current shows a charge, but the pack is running down, so this counts as an \
             outage: check positive_current"
        }
        (Signal::Current, Claim::Resting) => {
            "the current shows almost no drain, but the pack is running down, so this counts as \
             an outage: check shunt_ohms, or lower idle_current_ma"
        }
    }
}
