//! A device's past outages, made from the verdict in its snapshots. Pure, on the snapshots' clock.

use jiff::{SignedDuration, Timestamp};

use crate::model::outage::{EndedBy, Outage};
use crate::model::snapshot::Snapshot;

/// The oldest outage makes room beyond this.
const MAX_OUTAGES: usize = 100;
/// A start time that moves by more than this shows that the wall clock has been set.
const CLOCK_STEP: SignedDuration = SignedDuration::from_secs(2);
/// An outage under way is saved again when it has grown by this share, within these limits in real
/// seconds. That is the most that a power cut takes off its length.
const SAVE_AFTER_SHARE: f64 = 0.2;
const SAVE_AFTER_LEAST_S: f64 = 2.0;
const SAVE_AFTER_MOST_S: f64 = 60.0;

pub struct OutageHistory {
    /// Oldest first.
    outages: Vec<Outage>,
    /// When the newest began, unless it was over before this run.
    start_s: Option<f64>,
    /// Whether the newest is still under way. It may be, after the shutdown has begun.
    is_open: bool,
    /// Seconds of the snapshots' clock in each real second.
    speed: f64,
    /// The length of the newest at the last save, or `None` if an outage has begun or ended since.
    saved_duration_s: Option<f64>,
}

/// What has become of the outage that an earlier run saved as under way.
pub enum Interrupted {
    /// It goes on, and began at this time on the new run's clock.
    Continues {
        start_s: f64,
    },
    Ended(EndedBy),
}

impl OutageHistory {
    pub fn new(speed: f64) -> Self {
        let saved_duration_s = Some(0.0);
        Self { outages: Vec::new(), start_s: None, is_open: false, speed, saved_duration_s }
    }

    /// Goes on from the outages that an earlier run saved.
    pub fn restored(mut outages: Vec<Outage>, newest: Option<Interrupted>, speed: f64) -> Self {
        outages.drain(..outages.len().saturating_sub(MAX_OUTAGES));
        let mut history = Self { outages, ..Self::new(speed) };
        match newest.filter(|_| !history.outages.is_empty()) {
            Some(Interrupted::Continues { start_s }) => {
                (history.start_s, history.is_open) = (Some(start_s), true);
            }
            Some(Interrupted::Ended(cause)) => history.close(cause),
            None => {}
        }
        history
    }

    pub fn outages(&self) -> &[Outage] {
        &self.outages
    }

    /// When the outage that is under way began.
    pub fn open_since_s(&self) -> Option<f64> {
        self.start_s.filter(|_| self.is_open)
    }

    /// Returns whether anything has changed. An outage may be noticed minutes after it began, so
    /// `percent_at` gives the charge at an earlier time, if it can.
    pub fn update(
        &mut self,
        snapshot: &Snapshot,
        percent_at: impl FnOnce(f64) -> Option<f64>,
    ) -> bool {
        match (snapshot.power.outage_since_s, self.is_open) {
            (None, false) => return false,
            (None, true) => self.close(EndedBy::Mains),
            (Some(since_s), false) => {
                self.open(since_s, percent_at(since_s).or(snapshot.estimate.soc_percent));
                self.extend(snapshot);
            }
            (Some(_), true) => self.extend(snapshot),
        }
        true
    }

    /// Notes that the shutdown command is about to run, or takes that back when it has failed.
    pub fn set_shutting_down(&mut self, is_shutting_down: bool) {
        if let Some(newest) = self.outages.last_mut().filter(|_| self.is_open) {
            newest.ended_by = is_shutting_down.then_some(EndedBy::Shutdown);
            self.saved_duration_s = None;
        }
    }

    /// Whether it is time to save. The caller must then do so.
    pub fn take_save_due(&mut self) -> bool {
        let duration_s = self.outages.last().map_or(0.0, |newest| newest.duration_s);
        let is_due = self.saved_duration_s.is_none_or(|saved_s| {
            let (saved_s, now_s) = (saved_s / self.speed, duration_s / self.speed);
            let wait_s = (saved_s * SAVE_AFTER_SHARE).clamp(SAVE_AFTER_LEAST_S, SAVE_AFTER_MOST_S);
            self.is_open && now_s >= saved_s + wait_s
        });
        if is_due {
            self.saved_duration_s = Some(duration_s);
        }
        is_due
    }

    fn open(&mut self, since_s: f64, start_percent: Option<f64>) {
        (self.is_open, self.saved_duration_s) = (true, None);
        // When mains goes again soon, the verdict goes back to the outage that had just ended.
        if let Some((newest, start_s)) = self.outages.last_mut().zip(self.start_s)
            && since_s <= start_s + newest.duration_s
        {
            newest.ended_by.take_if(|cause| *cause == EndedBy::Mains);
            return;
        }
        if self.outages.len() == MAX_OUTAGES {
            self.outages.remove(0);
        }
        self.start_s = Some(since_s);
        self.outages.push(Outage {
            start: Timestamp::MIN,
            duration_s: 0.0,
            start_percent,
            end_percent: start_percent,
            lowest_voltage_v: None,
            ended_by: None,
        });
    }

    fn extend(&mut self, snapshot: &Snapshot) {
        let Some((newest, start_s)) = self.outages.last_mut().zip(self.start_s) else { return };
        // A Pi has no clock until it is on the network, so the start is worked out afresh.
        let age = SignedDuration::try_from_secs_f64((snapshot.time_s - start_s) / self.speed);
        let start = age.and_then(|age| snapshot.time.checked_sub(age)).unwrap_or(snapshot.time);
        if start.duration_since(newest.start).abs() > CLOCK_STEP {
            newest.start = start;
        }
        // Mains must hold for a while before the outage is over, and that time is no part of it.
        let mains_since_s = snapshot.power.mains_since_s;
        newest.duration_s = (mains_since_s.unwrap_or(snapshot.time_s) - start_s).max(0.0);
        if mains_since_s.is_none() {
            newest.end_percent = snapshot.estimate.soc_percent.or(newest.end_percent);
            let voltages = newest.lowest_voltage_v.into_iter().chain(snapshot.reading.voltage_v);
            newest.lowest_voltage_v = voltages.reduce(f64::min);
        }
    }

    /// A shutdown that has begun stays the cause, whatever comes after it.
    fn close(&mut self, cause: EndedBy) {
        (self.is_open, self.saved_duration_s) = (false, None);
        if let Some(newest) = self.outages.last_mut() {
            newest.ended_by.get_or_insert(cause);
        }
    }
}
