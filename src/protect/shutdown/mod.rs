//! When to shut the host down.

mod settings;
#[cfg(test)]
mod tests;

pub use settings::Shutdown;

use super::trend::Trend;
use crate::model::reading::State;
use crate::model::snapshot::Snapshot;

/// A charging current, as opposed to a sensor's offset.
const CHARGING_A: f64 = 0.02;
/// A cell that has come down this far is running down, whatever the mains line says. A pack that
/// settles on its charger has been seen to lose 30 mV.
const FALL_AGAINST_THE_LINE_V: f64 = 0.05;
/// After a shutdown of ours, the fall that shows that this outage is real too.
const FALL_AFTER_A_SHUTDOWN_V: f64 = 0.015;
/// With a silent gauge, the time that is kept back for the host to halt.
const HALT_MARGIN_S: f64 = 120.0;
const RETRY_AFTER_S: f64 = 10.0;

/// The pack as it was last seen, or as it must be by now.
#[derive(Clone, Copy)]
struct Pack {
    time_s: f64,
    soc_percent: Option<f64>,
    cell_volts: Option<f64>,
    time_to_empty_s: Option<f64>,
}

impl Pack {
    fn of(snapshot: &Snapshot) -> Self {
        Self {
            time_s: snapshot.time_s,
            soc_percent: snapshot.estimate.soc_percent,
            cell_volts: snapshot.cell_volts(),
            time_to_empty_s: snapshot.estimate.time_to_empty_s,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Clear,
    /// A condition holds; the shutdown comes if it still does then.
    Pending {
        until_s: f64,
    },
    Fired,
}

pub struct ShutdownWatch {
    settings: Shutdown,
    empty_cell_volts: f64,
    phase: Phase,
    started_s: Option<f64>,
    /// The last run ended in a shutdown, and mains has not been seen since.
    after_shutdown: bool,
    trend: Trend,
    mains_line: Option<bool>,
    on_battery_since_s: Option<f64>,
    /// The last good reading, if the pack was running down then.
    running_down: Option<Pack>,
    now_s: f64,
}

impl ShutdownWatch {
    pub fn new(settings: Shutdown, empty_cell_volts: f64, after_shutdown: bool) -> Self {
        Self {
            settings,
            empty_cell_volts,
            phase: Phase::Clear,
            started_s: None,
            after_shutdown,
            trend: Trend::default(),
            mains_line: None,
            on_battery_since_s: None,
            running_down: None,
            now_s: 0.0,
        }
    }

    pub fn settings(&self) -> &Shutdown {
        &self.settings
    }

    pub fn is_pending(&self) -> bool {
        self.phase != Phase::Clear
    }

    /// What the next run must be told at its start.
    pub fn is_after_shutdown(&self) -> bool {
        self.after_shutdown || self.phase == Phase::Fired && !self.settings.dry_run
    }

    /// Returns the reason, at the one moment when the command is to run.
    pub fn observe(&mut self, snapshot: &Snapshot) -> Option<String> {
        self.now_s = snapshot.time_s;
        let grace_ends_s =
            *self.started_s.get_or_insert(self.now_s) + self.settings.startup_grace.as_secs_f64();
        self.follow_mains(snapshot);
        let reason =
            if snapshot.is_up() { self.judge_reading(snapshot) } else { self.judge_silence() };
        match (self.phase, &reason) {
            (Phase::Fired, None) if self.has_recovered(snapshot) => {
                self.phase = Phase::Clear;
            }
            (Phase::Fired, _) | (Phase::Pending { .. }, Some(_)) => {}
            (_, None) => self.phase = Phase::Clear,
            (Phase::Clear, Some(_)) => {
                let until_s = grace_ends_s.max(self.now_s + self.settings.hold.as_secs_f64());
                self.phase = Phase::Pending { until_s };
            }
        }
        if matches!(self.phase, Phase::Pending { until_s } if self.now_s >= until_s) {
            self.phase = Phase::Fired;
            return reason;
        }
        None
    }

    /// The command failed, so it is due again shortly if a condition still holds.
    pub fn command_failed(&mut self) {
        self.phase = Phase::Pending { until_s: self.now_s + RETRY_AFTER_S };
    }

    fn follow_mains(&mut self, snapshot: &Snapshot) {
        let on_battery = snapshot.on_battery();
        let restored = on_battery == Some(false) && self.on_battery_since_s.take().is_some();
        let edge = snapshot.mains_line.filter(|&line| self.mains_line.replace(line) == Some(!line));
        if restored || edge.is_some() {
            // What the voltage did before says nothing of what the pack does now.
            self.trend = Trend::default();
        }
        if restored || edge == Some(true) {
            self.running_down = None;
        }
        if on_battery == Some(true) {
            // A reload may have made this watch in the middle of an outage.
            let so_far_s = snapshot.protection.time_on_battery_s.unwrap_or(0.0);
            self.on_battery_since_s.get_or_insert(self.now_s - so_far_s);
        }
        self.after_shutdown &= snapshot.mains_line.or(on_battery.map(|on| !on)) != Some(true);
    }

    fn judge_reading(&mut self, snapshot: &Snapshot) -> Option<String> {
        let pack = Pack::of(snapshot);
        if let Some(volts) = pack.cell_volts {
            self.trend.add(self.now_s, volts);
        }
        let state = snapshot.estimate.state;
        let amps = snapshot.reading.current_a.filter(|amps| amps.abs() > CHARGING_A);
        let drawing = amps.is_some_and(|amps| amps < 0.0);
        let climbing = amps.is_none() && self.trend.is_rising();
        self.running_down = None;
        if amps.is_some_and(|amps| amps > 0.0) || state == Some(State::Absent) {
            return None;
        }
        // A mains line that sticks at "lost" would otherwise end every boot of a flat pack.
        let holding_up = pack.cell_volts.is_some() && self.trend.fall_v() < FALL_AFTER_A_SHUTDOWN_V;
        if self.after_shutdown && holding_up && !drawing {
            return None;
        }
        if snapshot.on_battery() == Some(true) && state != Some(State::Charging) {
            // A climb may be only a lighter load, so it holds the shutdown but not the countdown.
            self.running_down = Some(pack);
            return self.too_low(pack).or_else(|| self.too_long()).filter(|_| !climbing);
        }
        // A bad contact makes a pulled-up line read "present", so the floor goes by the pack alone.
        if drawing || self.has_fallen() && !climbing {
            let reason = self.below_floor(pack)?;
            self.running_down = Some(pack);
            return Some(format!(
                "{reason}, and the pack is running down although mains seems present"
            ));
        }
        None
    }

    /// Whether a host that outlived the command would meet its next outage as a new one. A flicker
    /// of mains is not enough for that, except in a rehearsal: the pack must have recharged.
    fn has_recovered(&self, snapshot: &Snapshot) -> bool {
        let recharged = snapshot.is_up() && self.too_low(Pack::of(snapshot)).is_none();
        self.on_battery_since_s.is_none()
            && !self.has_fallen()
            && (recharged || self.settings.dry_run)
    }

    fn has_fallen(&self) -> bool {
        self.trend.fall_v() >= FALL_AGAINST_THE_LINE_V
    }

    /// Carries the last estimate forward, in a straight line to empty.
    fn judge_silence(&self) -> Option<String> {
        let Some(last) = self.running_down else {
            return self.too_long().filter(|_| !self.after_shutdown && !self.trend.is_rising());
        };
        let left_s = last.time_to_empty_s.map(|left| (left - (self.now_s - last.time_s)).max(0.0));
        let share = left_s.zip(last.time_to_empty_s).map_or(1.0, |(now, then)| now / then.max(1.0));
        let empty = self.empty_cell_volts;
        let pack = Pack {
            time_s: self.now_s,
            soc_percent: last.soc_percent.map(|soc| soc * share),
            cell_volts: last.cell_volts.map(|volts| volts.min(empty + (volts - empty) * share)),
            time_to_empty_s: left_s,
        };
        let nearly_over =
            left_s.is_some_and(|left| left < self.settings.hold.as_secs_f64() + HALT_MARGIN_S);
        let reason = self
            .too_low(pack)
            .or_else(|| nearly_over.then(|| "the pack is about to run out".into()));
        reason
            .map(|reason| format!("the gauge is silent, and by its last estimate {reason}"))
            .or_else(|| self.too_long())
    }

    fn too_low(&self, pack: Pack) -> Option<String> {
        let percent = below(pack.soc_percent, self.settings.below_percent)
            .map(|(soc, limit)| format!("the charge is {soc:.1} %, below {limit} %"));
        let time = || {
            let limit = self.settings.below_time_to_empty?;
            let (left_s, _) = below(pack.time_to_empty_s, Some(limit.as_secs_f64()))?;
            Some(format!("the time to empty is {left_s:.0} s, below {limit}"))
        };
        self.below_floor(pack).or(percent).or_else(time)
    }

    fn below_floor(&self, pack: Pack) -> Option<String> {
        below(pack.cell_volts, self.settings.below_cell_volts)
            .map(|(volts, floor)| format!("a cell is at {volts:.3} V, below {floor} V"))
    }

    fn too_long(&self) -> Option<String> {
        let limit = self.settings.after_time_on_battery?;
        (self.now_s - self.on_battery_since_s? >= limit.as_secs_f64())
            .then(|| format!("the host has been on battery for {limit}"))
    }
}

fn below(value: Option<f64>, limit: Option<f64>) -> Option<(f64, f64)> {
    value.zip(limit).filter(|(value, limit)| value < limit)
}
