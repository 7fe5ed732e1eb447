//! When to shut the host down.

mod config;
mod packs;

pub use config::ShutdownConfig;
use packs::PackStatus;

use crate::model::estimate::Forecast;
use crate::model::power::Drain;
use crate::model::snapshot::Snapshot;

const RETRY_AFTER_S: f64 = 10.0;
/// Each second that a condition holds excuses a break of this many, up to the longest.
const BREAK_PER_SECOND_HELD: f64 = 2.0;
const LONGEST_BREAK_S: f64 = 60.0;

/// What outlives a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ShutdownMemory {
    /// The last run ended in a shutdown, and mains has not been seen since.
    pub after_shutdown: bool,
    /// `None` until the first snapshot.
    pub grace_ends_s: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Clear,
    /// A condition holds, but for short breaks. The shutdown comes if it holds at `until_s`.
    Pending {
        until_s: f64,
        allowed_break_s: f64,
        holds: bool,
    },
    Fired,
}

pub struct ShutdownPolicy {
    config: ShutdownConfig,
    memory: ShutdownMemory,
    phase: Phase,
    /// In the order of the settings. Nothing fires until each has had its first sample.
    packs: Vec<Option<PackStatus>>,
    now_s: f64,
    has_failed: bool,
}

impl ShutdownPolicy {
    pub fn new(config: ShutdownConfig, memory: ShutdownMemory) -> Self {
        let packs = vec![None; config.device.0.len()];
        Self { config, memory, phase: Phase::Clear, packs, now_s: f64::MIN, has_failed: false }
    }

    /// Keeps what the policy before knew of the same packs, since a silent gauge cannot say it again.
    pub fn take_over(&mut self, old: &Self) {
        for (name, pack) in self.config.device.0.iter().zip(&mut self.packs) {
            *pack = old.position(name).and_then(|at| old.packs[at]);
        }
    }

    pub fn config(&self) -> &ShutdownConfig {
        &self.config
    }

    pub fn is_pending(&self) -> bool {
        self.phase != Phase::Clear
    }

    /// Whether the command failed when it last ran.
    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub fn memory(&self) -> ShutdownMemory {
        let has_fired = self.phase == Phase::Fired && !self.config.dry_run;
        ShutdownMemory { after_shutdown: self.memory.after_shutdown || has_fired, ..self.memory }
    }

    /// The charge of all the packs together, once each has had its first sample.
    pub fn percent(&self) -> Option<f64> {
        packs::percent(self.packs(), self.now_s).filter(|_| self.packs.iter().all(Option::is_some))
    }

    pub fn deadline_s(&self) -> Option<f64> {
        match self.phase {
            Phase::Clear => self.timer_ends_s(),
            Phase::Pending { until_s, .. } => Some(until_s),
            Phase::Fired => None,
        }
    }

    /// While a pack is running down, the time until the first condition will have held for `hold`.
    pub fn time_left_s(&self) -> Option<f64> {
        let fires_s = match self.phase {
            Phase::Fired => (!self.is_on_mains()).then_some(self.now_s)?,
            Phase::Pending { until_s, .. } => until_s,
            Phase::Clear => {
                let is_used = |pack: &PackStatus| pack.is_discharging || self.is_draining(pack);
                let low_s = packs::low_at_s(&self.config, self.packs(), is_used, self.now_s);
                let timer_s = self.timer_of(self.packs().filter(is_used));
                let first_s = low_s.into_iter().chain(timer_s).reduce(f64::min)?;
                (first_s.max(self.now_s) + self.config.hold.as_secs_f64())
                    .max(self.memory.grace_ends_s?)
            }
        };
        Some((fires_s - self.now_s).max(0.0))
    }

    /// Returns the reason, at the one moment when the command is to run.
    pub fn step(&mut self, snapshot: &Snapshot, forecast: &impl Forecast) -> Option<String> {
        let at = self.position(&snapshot.device.name)?;
        self.packs[at] = Some(PackStatus::after(self.packs[at], snapshot, &self.config, forecast));
        let now_s = snapshot.time_s.max(self.now_s);
        let dt_s = now_s - std::mem::replace(&mut self.now_s, now_s);
        let grace_s = self.config.startup_grace.as_secs_f64();
        let grace_ends_s = *self.memory.grace_ends_s.get_or_insert(now_s + grace_s);
        self.memory.after_shutdown &= snapshot.power.external_power != Some(true);

        let reason = self.reason();
        let holds = reason.is_some();
        let until_s = grace_ends_s.max(now_s + self.config.hold.as_secs_f64());
        let fresh = Phase::Pending { until_s, allowed_break_s: 0.0, holds };
        self.phase = match self.phase {
            Phase::Fired if holds || !self.has_recovered() => Phase::Fired,
            Phase::Pending { until_s, allowed_break_s, holds: held } => {
                let change_s = if held { BREAK_PER_SECOND_HELD * dt_s } else { -dt_s };
                let allowed_break_s = (allowed_break_s + change_s).min(LONGEST_BREAK_S);
                match (allowed_break_s >= 0.0 && !self.is_on_mains(), holds) {
                    (true, _) => Phase::Pending { until_s, allowed_break_s, holds },
                    (false, true) => fresh,
                    (false, false) => Phase::Clear,
                }
            }
            _ if holds => fresh,
            _ => Phase::Clear,
        };
        let is_due = matches!(self.phase, Phase::Pending { until_s, .. } if now_s >= until_s);
        reason.filter(|_| is_due).inspect(|_| (self.phase, self.has_failed) = (Phase::Fired, false))
    }

    /// The command failed, so it is due again shortly if a condition still holds.
    pub fn command_failed(&mut self) {
        self.has_failed = true;
        if self.phase == Phase::Fired {
            let until_s = self.now_s + RETRY_AFTER_S;
            self.phase = Phase::Pending { until_s, allowed_break_s: 0.0, holds: true };
        }
    }

    fn position(&self, device: &str) -> Option<usize> {
        self.config.device.0.iter().position(|name| name == device)
    }

    fn reason(&self) -> Option<String> {
        if self.packs.iter().any(Option::is_none) {
            return None;
        }
        let is_draining = |pack: &PackStatus| self.is_draining(pack);
        packs::too_low(&self.config, self.packs(), is_draining, self.now_s).or_else(|| {
            let limit = self.config.after_time_on_battery?;
            (self.now_s >= self.timer_ends_s()?)
                .then(|| format!("the host has been on battery for {limit}"))
        })
    }

    fn packs(&self) -> impl Iterator<Item = PackStatus> + Clone {
        self.packs.iter().flatten().copied()
    }

    /// After a shutdown it takes proof, or a line that sticks at "lost" would end every boot.
    fn is_draining(&self, pack: &PackStatus) -> bool {
        pack.drain >= if self.memory.after_shutdown { Drain::Agreed } else { Drain::Reported }
    }

    fn timer_ends_s(&self) -> Option<f64> {
        self.timer_of(self.packs().filter(|pack| self.is_draining(pack)))
    }

    fn timer_of(&self, packs: impl Iterator<Item = PackStatus>) -> Option<f64> {
        let since_s = packs.filter_map(|pack| pack.outage_since_s).reduce(f64::min)?;
        Some(since_s + self.config.after_time_on_battery?.as_secs_f64())
    }

    fn is_on_mains(&self) -> bool {
        self.packs().all(|pack| pack.outage_since_s.is_none() && pack.drain == Drain::No)
    }

    /// A host that outlives the command is protected again once mains is back and the packs are
    /// above the limits. A dry run needs only mains.
    fn has_recovered(&self) -> bool {
        let is_recharged = self.packs().any(|pack| pack.is_up())
            && packs::too_low(&self.config, self.packs(), PackStatus::is_up, self.now_s).is_none();
        self.is_on_mains() && (is_recharged || self.config.dry_run)
    }
}
