//! The verdict on power. `protect::PowerJudge` makes it, and everything else only reads it.

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PowerStatus {
    /// Whether mains is present, where that is known.
    pub external_power: Option<bool>,
    /// When the present outage began, on the snapshot's clock.
    pub outage_since_s: Option<f64>,
    /// When mains returned, if it has not yet held for long enough to end the outage.
    pub mains_since_s: Option<f64>,
    /// Set if an earlier run has already told of the present outage.
    pub outage_resumed: bool,
    /// `None` until the source of power is first known.
    pub outages: Option<u64>,
    pub drain: Drain,
    /// Whether the estimator is to treat the pack as discharging. `None` leaves that to it.
    pub discharging: Option<bool>,
    /// The weakest cell's voltage, and how far that is above empty.
    pub cell_v: Option<f64>,
    pub above_empty_v: Option<f64>,
    /// The voltage rules out any charge below this.
    pub least_percent: f64,
    /// When the verdict may change with no change in the signals.
    pub deadline_s: Option<f64>,
}

/// Whether the pack is running down, from the weakest evidence to the strongest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Drain {
    #[default]
    No,
    /// One signal says so, and the voltage cannot tell.
    Reported,
    /// Two signals say so.
    Agreed,
    /// The voltage shows it.
    Shown,
}

impl PowerStatus {
    pub fn in_outage(&self) -> bool {
        self.outage_since_s.is_some()
    }

    /// The length of the present outage, or 0 on mains.
    pub fn time_on_battery_s(&self, now_s: f64) -> Option<f64> {
        let length_s = self.outage_since_s.map_or(0.0, |since_s| now_s - since_s);
        self.external_power.map(|_| length_s.max(0.0))
    }

    /// The chip's percentage, unless the voltage rules it out.
    pub fn credible_percent(&self, percent: f64) -> f64 {
        percent.max(self.least_percent)
    }

    /// The same for a time to empty. No host empties a full pack in less than an hour.
    pub fn credible_time_left_s(&self, seconds: f64) -> f64 {
        seconds.max(self.least_percent / 100.0 * 3600.0)
    }
}
