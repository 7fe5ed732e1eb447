//! The state of the host in plain words: its source of power, its time left and its protection.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::power::Drain;
use crate::model::reading::State;
use crate::model::snapshot::{Snapshot, Status};
use crate::outputs::ShutdownSettings;
use crate::util::duration::{in_words, rounded, rounded_down};

#[derive(Debug, Serialize, Deserialize)]
pub struct Summary {
    /// Such as "On mains. Would last about 3 h 10 min. Shutdown is armed."
    pub text: String,
    /// The range of the time left and the time to shutdown, where they are known.
    pub details: Vec<String>,
    pub severity: Severity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Ok,
    Warning,
    Critical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ShutdownState {
    /// There are no rules.
    Off,
    DryRun,
    /// The command cannot run, or failed when it last ran.
    Failing,
    Armed,
    /// A rule holds, and the command will run unless that changes.
    Pending,
    /// The command has run, and the pack has not recharged since.
    Fired,
}

type Sentence = (Severity, String);

impl Summary {
    pub fn of(snapshots: &[Arc<Snapshot>], shutdown: Option<&ShutdownSettings>) -> Self {
        let packs = packs(snapshots, shutdown);
        if packs.iter().all(|pack| pack.status == Status::Starting) {
            return Self { text: "Starting.".into(), details: Vec::new(), severity: Severity::Ok };
        }
        let state = ShutdownState::of(snapshots, shutdown);
        let pack = first_to_run_out(&packs, shutdown.is_some());
        let sentences = [
            Some(source_of_power(&packs, shutdown.is_some())),
            pack.and_then(|pack| time_left(pack, packs.len() > 1)),
            devices_down(snapshots),
            Some(protection(state, &packs)),
            emulation(&packs),
        ];
        let (severities, texts): (Vec<_>, Vec<_>) = sentences.into_iter().flatten().unzip();
        let details =
            [pack.and_then(range), time_to_shutdown(state, &packs), undervoltage(snapshots)];
        let fault =
            shutdown.and_then(|it| it.fault.clone()).filter(|_| state == ShutdownState::Failing);
        Self {
            text: texts.join(" "),
            details: details.into_iter().flatten().chain(fault).collect(),
            severity: severities.into_iter().fold(Severity::Ok, Severity::max),
        }
    }
}

impl ShutdownState {
    pub fn of(snapshots: &[Arc<Snapshot>], settings: Option<&ShutdownSettings>) -> Self {
        let Some(settings) = settings else { return Self::Off };
        let packs = packs(snapshots, Some(settings));
        let protection = newest(&packs).map(|pack| pack.protection).unwrap_or_default();
        match (protection.shutdown_pending, protection.time_to_shutdown_s) {
            _ if settings.dry_run => Self::DryRun,
            _ if protection.shutdown_failed => Self::Failing,
            (Some(true), None | Some(0.0)) => Self::Fired,
            _ if settings.fault.is_some() => Self::Failing,
            (Some(true), Some(_)) => Self::Pending,
            _ => Self::Armed,
        }
    }
}

/// The devices that the summary is about: those that carry the host, or else all.
fn packs<'a>(all: &'a [Arc<Snapshot>], shutdown: Option<&ShutdownSettings>) -> Vec<&'a Snapshot> {
    let is_pack =
        |it: &&Snapshot| shutdown.is_none_or(|rules| rules.devices.contains(&it.device.name));
    all.iter().map(Arc::as_ref).filter(is_pack).collect()
}

/// Each pack's snapshot has the state of the shutdown at its own time.
fn newest<'a>(packs: &[&'a Snapshot]) -> Option<&'a Snapshot> {
    packs.iter().copied().max_by(|a, b| a.time_s.total_cmp(&b.time_s))
}

fn source_of_power(packs: &[&Snapshot], share_a_host: bool) -> Sentence {
    let outages = || packs.iter().filter(|pack| pack.power.in_outage());
    let (count, total) = (outages().count(), packs.len());
    let is_draining = |pack: &&Snapshot| {
        pack.power.drain != Drain::No && pack.estimate.state == Some(State::Discharging)
    };
    if count > 0 {
        let is_low = outages().any(|pack| pack.protection.battery_low);
        let longest_s = outages().filter_map(|it| it.protection.time_on_battery_s).reduce(f64::max);
        let text = match longest_s {
            _ if count < total && !share_a_host => {
                format!("On battery: {count} of {total} devices.")
            }
            _ if outages().all(|pack| pack.power.mains_since_s.is_some()) => {
                "Mains has just returned.".into()
            }
            Some(seconds) => format!("On battery for {}.", in_words(seconds)),
            None => "On battery.".into(),
        };
        (if is_low { Severity::Critical } else { Severity::Warning }, text)
    } else if packs.iter().all(|pack| pack.power.external_power.is_none()) {
        (Severity::Warning, "It is not known whether mains is on.".into())
    } else if packs.iter().any(is_draining) {
        (Severity::Warning, "On mains, but the battery is draining.".into())
    } else {
        (Severity::Ok, "On mains.".into())
    }
}

/// Packs that carry one host take turns or share the load, so the time of one says little.
fn first_to_run_out<'a>(packs: &[&'a Snapshot], share_a_host: bool) -> Option<&'a Snapshot> {
    match packs {
        [only] => Some(only),
        _ if share_a_host => None,
        _ => {
            let known = packs.iter().filter_map(|it| Some((it.estimate.time_to_empty_s?, *it)));
            known.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, pack)| pack)
        }
    }
}

fn time_left(pack: &Snapshot, is_one_of_several: bool) -> Option<Sentence> {
    let estimate = &pack.estimate;
    let text = match (estimate.time_to_empty_s.map(rounded), estimate.runtime_s.map(rounded)) {
        _ if !pack.is_up() => return None,
        _ if estimate.state == Some(State::Absent) => {
            return Some((Severity::Critical, "There is no battery.".into()));
        }
        (Some(time), _) if is_one_of_several => format!("The first runs out in about {time}."),
        (Some(time), _) => format!("About {time} left."),
        (None, Some(time)) => format!("Would last about {time}."),
        (None, None) if pack.power.in_outage() => "The time left is not known yet.".into(),
        (None, None) => "The runtime is not known yet.".into(),
    };
    Some((Severity::Ok, text))
}

fn devices_down(snapshots: &[Arc<Snapshot>]) -> Option<Sentence> {
    let down: Vec<_> = snapshots.iter().filter(|it| it.fault().is_some()).collect();
    let text = match (&down[..], snapshots.len()) {
        ([], _) => return None,
        (_, 1) => "The battery cannot be read.".into(),
        (_, total) => format!("{} of {total} devices cannot be read.", down.len()),
    };
    Some((Severity::Critical, text))
}

fn protection(state: ShutdownState, packs: &[&Snapshot]) -> Sentence {
    let left_s = newest(packs).and_then(|pack| pack.protection.time_to_shutdown_s);
    match (state, left_s) {
        (ShutdownState::Off, _) => (Severity::Ok, "Shutdown is not set up.".into()),
        (ShutdownState::DryRun, _) => (Severity::Warning, "Shutdown is only a dry run.".into()),
        (ShutdownState::Failing, _) => (Severity::Critical, "Shutdown is not working.".into()),
        (ShutdownState::Armed, _) => (Severity::Ok, "Shutdown is armed.".into()),
        (ShutdownState::Pending, _) => {
            (Severity::Critical, format!("Shutting down in {}.", in_words(left_s.unwrap_or(0.0))))
        }
        (ShutdownState::Fired, Some(_)) => (Severity::Critical, "Shutting down now.".into()),
        (ShutdownState::Fired, None) => {
            (Severity::Warning, "Shutdown is armed again once the battery has recharged.".into())
        }
    }
}

fn emulation(packs: &[&Snapshot]) -> Option<Sentence> {
    packs.iter().any(|pack| pack.device.emulated).then(|| (Severity::Ok, "(Emulated)".into()))
}

fn range(pack: &Snapshot) -> Option<String> {
    let (low_s, likely_s) = (pack.estimate.time_to_empty_low_s?, pack.estimate.time_to_empty_s?);
    Some(format!("Time left: at least {}, probably {}.", rounded_down(low_s), rounded(likely_s)))
}

fn time_to_shutdown(state: ShutdownState, packs: &[&Snapshot]) -> Option<String> {
    let pack = newest(packs)?;
    match (state, pack.protection.time_to_shutdown_s.map(rounded)) {
        (ShutdownState::Armed, Some(time)) => Some(format!("Shutdown in about {time}.")),
        (ShutdownState::DryRun, Some(time)) => Some(format!("Would shut down in about {time}.")),
        _ if pack.protection.shutdown_failed => Some(
            "The shutdown command failed or is not allowed. Run `sudo gaugewatch doctor`.".into(),
        ),
        _ => None,
    }
}

fn undervoltage(snapshots: &[Arc<Snapshot>]) -> Option<String> {
    let is_raised = snapshots.iter().any(|it| it.reading.host_undervoltage == Some(true));
    is_raised.then(|| "The host reports that its supply voltage is too low.".into())
}
