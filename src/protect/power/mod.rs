//! The one verdict on power: is the host on battery, and is the pack running down?
//!
//! Any one signal can be wrong, so each is checked against the voltage. `signals` gathers what they
//! claim, `trend`, `steep_fall` and `drop` say what the voltage does, and `outage` turns the answer
//! into outages. `docs/protection.md` gives the rules.

mod drop;
mod outage;
mod signals;
mod steep_fall;
mod trend;

use serde::{Deserialize, Serialize};
use strum::EnumCount;

use self::drop::{Movement, VoltageDrop};
use self::outage::OutageClock;
use self::signals::{Claim, Signal, Signals, Votes};
use self::steep_fall::SteepFall;
use self::trend::{Direction, Trend, VoltageTrend};
use crate::model::battery::Battery;
use crate::model::measurement::{CellLevel, Measurement};
use crate::model::power::{Drain, PowerStatus};

/// Within this of its empty voltage a cell has minutes left, so quicker evidence will do.
const NEAR_EMPTY_V: f64 = 0.15;
/// No cell that powers a host stays within this of its full voltage.
const NEAR_FULL_V: f64 = 0.08;
/// No cell's nominal voltage is within this of its full voltage.
const ABOVE_NOMINAL_V: f64 = 0.2;
/// How long a signal is trusted without confirmation, since the voltage needs time to respond.
const TRUSTED_FOR_S: f64 = 60.0;
/// A voltage that has not moved at all for this long may be a gauge that has hung.
const FROZEN_AFTER_S: f64 = 900.0;
/// If mains returns for no longer than this, the evidence of the outage is kept.
const FLICKER_S: f64 = 35.0;
/// A pack is running down for this long after it was last seen to fall, or for the longer time if
/// a signal agrees. So a relaxation that was mistaken for an outage expires before a timer fires.
const FALL_COUNTS_FOR_S: f64 = 120.0;
const AGREED_FALL_COUNTS_FOR_S: f64 = 600.0;
/// No host takes more than the whole charge in an hour.
const FASTEST_PERCENT_PER_S: f64 = 100.0 / 3600.0;

pub struct PowerJudge {
    empty_v: f64,
    full_v: f64,
    signals: Signals,
    trend: VoltageTrend,
    steep_fall: SteepFall,
    drop: VoltageDrop,
    outage: OutageClock,
    /// Whether the host is on battery at this moment. An outage goes on through brief mains.
    on_battery: Option<bool>,
    /// The situation in which `drop` is measuring, and the one before it.
    situations: [Situation; 2],
    last_fall_s: f64,
    /// Whether the pack has been seen to power the host since the line last said "lost".
    has_powered_host: bool,
    status: PowerStatus,
    time_s: f64,
}

/// When any of these changes, the voltage must show a drop anew.
#[derive(Clone, Copy, Default, PartialEq)]
struct Situation {
    on_battery: Option<bool>,
    any_for_battery: bool,
    any_against: bool,
}

/// What a restart must know to go on with an outage.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OngoingOutage {
    pub since_s: f64,
    overruled: [Option<Claim>; Signal::COUNT],
}

impl PowerJudge {
    pub fn new(battery: &Battery) -> Self {
        Self {
            empty_v: battery.empty_cell_volts(),
            full_v: battery.full_cell_volts(),
            signals: Signals::new(battery),
            trend: VoltageTrend::new(battery),
            steep_fall: SteepFall::default(),
            drop: VoltageDrop::default(),
            outage: OutageClock::default(),
            on_battery: None,
            situations: Default::default(),
            last_fall_s: f64::MIN,
            has_powered_host: false,
            status: PowerStatus::default(),
            time_s: 0.0,
        }
    }

    pub fn ongoing_outage(&self) -> Option<OngoingOutage> {
        Some(OngoingOutage { since_s: self.outage.since_s()?, overruled: self.signals.overruled() })
    }

    pub fn resume(&mut self, outage: OngoingOutage) {
        self.outage = OutageClock::resumed(outage.since_s);
        self.signals.resume(outage.overruled);
        (self.on_battery, self.status.drain) = (Some(true), Drain::Reported);
    }

    /// Takes over the outage and the overruled signals from `old`, after the settings change.
    pub fn take_over(&mut self, old: Self) {
        self.signals.resume(old.signals.overruled());
        (self.outage, self.on_battery) = (old.outage, old.on_battery);
        self.status.drain = old.status.drain.min(Drain::Reported);
    }

    /// A signal that has been overruled, with the likely fix. Each is reported once.
    pub fn take_notice(&mut self) -> Option<String> {
        self.signals.take_notice()
    }

    pub fn has_named_the_current(&self) -> bool {
        self.signals.was_reported(Signal::Current)
    }

    pub fn update(&mut self, measured: &Measurement) -> PowerStatus {
        let now_s = measured.time_s;
        if measured.after_gap || measured.battery_absent {
            self.trend.clear();
            (self.steep_fall, self.drop) = Default::default();
        }
        self.signals.update(measured, self.outage.since_s().is_some());
        let trend = measured.cell.and_then(|cell| self.update_trend(measured, cell));
        self.overrule(trend, now_s);

        // A supply may come and go too fast for any one claim to be overruled.
        let falling = trend.filter(|trend| {
            trend.direction == Direction::Falling && trend.from_s >= self.signals.returned_s()
        });
        let (on_battery, since_s) = match (falling, self.signals.on_battery(), trend) {
            (_, Some((true, since_s)), _) => (Some(true), since_s),
            (Some(trend), ..) => (Some(true), trend.since_s),
            (_, Some((false, _)), _) => (Some(false), now_s),
            _ if measured.battery_absent => (Some(false), now_s),
            (.., Some(trend)) if trend.direction != Direction::Falling => (Some(false), now_s),
            _ => (self.on_battery, now_s),
        };
        self.on_battery = on_battery;
        self.last_fall_s = falling.map_or(self.last_fall_s, |_| now_s);
        // Above this a pack is full, whether or not its charger is still running.
        let before_v = self.drop.baseline_v().map(|volts| volts.min(self.full_v - NEAR_FULL_V));
        self.outage.update(now_s, on_battery, since_s, before_v);

        self.follow_drop(now_s, measured.cell);
        self.status.drain = match falling {
            _ if measured.battery_absent => Drain::No,
            Some(_) => Drain::Shown,
            None => self.drain(now_s, measured.cell),
        };
        self.update_level(now_s, measured.cell);
        self.update_status(now_s, true)
    }

    /// With a silent gauge only the mains line can change the verdict.
    pub fn update_without_reading(&mut self, now_s: f64, mains_line: Option<bool>) -> PowerStatus {
        self.signals.update_line_alone(now_s, mains_line);
        let by_line = self.signals.on_battery().map(|(on_battery, _)| on_battery);
        // The gauge may have gone silent before the voltage could confirm the line.
        let is_untested = self.on_battery != Some(true) || self.drop.movement() == Movement::NotYet;
        self.status.drain = match by_line {
            Some(false) => Drain::No,
            Some(true) if is_untested => self.status.drain.clamp(Drain::Reported, Drain::Agreed),
            _ => self.status.drain.min(Drain::Agreed),
        };
        self.on_battery = by_line.or(self.on_battery);
        self.outage.update(now_s, self.on_battery, now_s, None);
        self.update_level(now_s, None);
        self.update_status(now_s, by_line.is_some())
    }

    /// The verdict at a later time, on the same evidence.
    pub fn advance(&mut self, now_s: f64) -> PowerStatus {
        self.outage.update(now_s, self.on_battery, now_s, None);
        self.update_status(now_s, self.status.external_power.is_some())
    }

    fn update_trend(&mut self, measured: &Measurement, cell: CellLevel) -> Option<Trend> {
        let steep = self.steep_fall.add(measured.time_s, cell.weakest_v.unwrap_or(cell.mean_v));
        let under_load = self.on_battery == Some(true) && self.drop.is_down();
        let trend = self.trend.add(measured, cell, under_load);
        let trend = trend.and_then(|trend| match trend.direction {
            Direction::Steady => {
                // A gauge that has hung looks steady too, and so does the plateau of LiFePO4.
                let is_live = self.drop.has_varied_since(trend.from_s) || self.is_near_full(cell);
                let is_loaded = under_load && self.drop.movement() == Movement::Sagged;
                (is_live && !is_loaded).then_some(trend)
            }
            // Weak evidence cannot overrule a signal, so it counts only if no signal disagrees.
            Direction::ProbablyFalling => (self.signals.votes().against == 0)
                .then_some(Trend { direction: Direction::Falling, ..trend }),
            Direction::Falling | Direction::Rising => Some(trend),
        });
        steep.filter(|_| self.is_near_empty(cell)).or(trend)
    }

    fn overrule(&mut self, trend: Option<Trend>, now_s: f64) {
        if let Some(trend) = trend {
            self.signals.check_against(trend, now_s);
        }
        // If both the current and the voltage contradict the line, no trend is needed.
        let is_charging = self.signals.believed(Signal::Current) == Some(Claim::Mains);
        if is_charging && self.drop.movement() == Movement::Risen {
            self.signals.overrule_line(self.drop.since_s(), now_s);
        }
    }

    fn follow_drop(&mut self, now_s: f64, cell: Option<CellLevel>) {
        let Votes { for_battery, against } = self.signals.votes();
        let situation = Situation {
            on_battery: self.on_battery,
            any_for_battery: for_battery > 0,
            any_against: against > 0,
        };
        let [last, before] = self.situations;
        if situation != last {
            let was_flicker = situation == before && now_s - self.drop.since_s() <= FLICKER_S;
            if was_flicker && self.on_battery == Some(true) {
                self.drop.resume();
            } else {
                self.drop.restart(now_s);
            }
            self.situations = [situation, last];
        }
        if let Some(cell) = cell {
            let peak_v = self.trend.recent_peak_v(self.drop.since_s(), now_s);
            self.drop.add(now_s, cell.mean_v, peak_v, self.signals.has_unconfirmed_drain());
        }
    }

    /// Whether the pack is running down, for when there is no falling trend.
    fn drain(&self, now_s: f64, cell: Option<CellLevel>) -> Drain {
        let on_battery = self.on_battery == Some(true);
        // A measured drain counts on mains too, since a weak supply needs the pack's help.
        let measured = self.signals.believed(Signal::Current) == Some(Claim::Battery);
        let pack_says = self.signals.about_the_pack();
        if !measured && (!on_battery || pack_says == Some(Claim::Resting)) {
            return Drain::No;
        }
        let claimed = measured || pack_says == Some(Claim::Battery);
        if cell.is_some_and(|cell| self.voltage_shows_a_drain(now_s, cell, claimed)) {
            Drain::Shown
        } else if on_battery && self.signals.votes().for_battery > 1 {
            Drain::Agreed
        } else if claimed && cell.is_none_or(|cell| self.voltage_cannot_tell(now_s, cell)) {
            Drain::Reported
        } else {
            Drain::No
        }
    }

    fn voltage_shows_a_drain(&self, now_s: f64, cell: CellLevel, claimed: bool) -> bool {
        let counts_for_s = if claimed { AGREED_FALL_COUNTS_FOR_S } else { FALL_COUNTS_FOR_S };
        let fell_lately = now_s - self.last_fall_s < counts_for_s;
        match self.drop.movement() {
            Movement::Sagged if claimed => true,
            // A full pack sinks on mains too.
            Movement::Sinking if claimed && !self.is_near_full(cell) => true,
            _ => self.drop.is_down() && (fell_lately || self.is_near_empty(cell)),
        }
    }

    fn voltage_cannot_tell(&self, now_s: f64, cell: CellLevel) -> bool {
        let is_new = now_s - self.drop.since_s() < TRUSTED_FOR_S;
        let is_frozen = !self.drop.has_varied_since(now_s - FROZEN_AFTER_S);
        match self.drop.movement() {
            Movement::Risen => false,
            _ if is_frozen => is_new || !self.is_near_full(cell),
            // A small drain takes minutes to count, and the voltage has been watched meanwhile.
            _ => !self.drop.has_baseline() && self.drop.watched_for_s(now_s) < TRUSTED_FOR_S,
        }
    }

    /// Sets the status's cell voltage, and the lowest percentage that this voltage allows.
    fn update_level(&mut self, now_s: f64, cell: Option<CellLevel>) {
        self.status.cell_v = cell.and_then(|cell| cell.weakest_v);
        self.status.above_empty_v = self.status.cell_v.map(|volts| volts - self.empty_v);
        // Some firmware reports its nominal voltage for ever, and that rules out nothing.
        let is_live = |cell: CellLevel| {
            self.drop.has_varied_since(f64::MIN) || cell.mean_v >= self.full_v - ABOVE_NOMINAL_V
        };
        let cell = cell.filter(|&cell| !self.is_near_empty(cell) && is_live(cell));
        // A heavier load lowers the voltage at once, but it cannot take the charge away at once.
        let lowest_since_last = match self.status.drain {
            Drain::Agreed | Drain::Shown => {
                self.status.least_percent - FASTEST_PERCENT_PER_S * (now_s - self.time_s)
            }
            Drain::Reported | Drain::No => 0.0,
        };
        self.status.least_percent =
            cell.map_or(0.0, |cell| cell.least_percent.max(lowest_since_last));
        self.time_s = now_s;
    }

    fn update_status(&mut self, now_s: f64, source_is_known: bool) -> PowerStatus {
        let outage_since_s = self.outage.since_s();
        let on_mains = self.on_battery == Some(false) && !self.outage.is_unsettled();
        let is_unrefuted = self.signals.has_line()
            && self.signals.about_the_pack() == Some(Claim::Battery)
            && self.drop.movement() == Movement::NotYet;
        // A lighter load lifts the voltage. That is not charging while the line still says "lost".
        let line_alone = self.signals.has_line() && self.signals.votes().against == 0;
        self.has_powered_host = self.on_battery == Some(true)
            && line_alone
            && (self.has_powered_host || self.status.drain == Drain::Shown);
        let deadlines = [self.outage.deadline_s(), self.signals.deadline_s(now_s)];
        self.status = PowerStatus {
            external_power: (source_is_known && self.on_battery.is_some())
                .then_some(outage_since_s.is_none()),
            outage_since_s,
            mains_since_s: self.outage.mains_since_s(),
            outage_resumed: self.outage.is_resumed(),
            outages: self.outage.count(),
            discharging: match self.on_battery {
                Some(true) => {
                    (self.status.drain != Drain::No || is_unrefuted || self.has_powered_host)
                        .then_some(true)
                }
                // Without a line, an outage may begin some minutes before it can be detected.
                _ => (on_mains && self.signals.has_line()).then_some(false),
            },
            deadline_s: deadlines.into_iter().flatten().reduce(f64::min),
            ..self.status
        };
        self.status
    }

    fn is_near_empty(&self, cell: CellLevel) -> bool {
        cell.weakest_v.unwrap_or(cell.mean_v) < self.empty_v + NEAR_EMPTY_V
    }

    fn is_near_full(&self, cell: CellLevel) -> bool {
        cell.mean_v >= self.full_v - NEAR_FULL_V
    }
}
