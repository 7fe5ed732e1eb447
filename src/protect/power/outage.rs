//! From "on battery at this moment" to outages, with the one clock that times them.

/// A first return of mains is reported once it has held this long.
const FIRST_RETURN_S: f64 = 5.0;
/// After a return that did not last, the next must hold at least this long.
const LATER_RETURN_S: f64 = 60.0;
/// Five minutes of mains always separate two outages. This leaves room for the sampling interval.
pub const SEPARATE_OUTAGES_S: f64 = 270.0;
/// The outage's clock restarts if mains held this long, and the voltage is back to within this.
const REFILLED_AFTER_S: f64 = 30.0;
const REFILLED_V: f64 = 0.004;

pub struct OutageClock {
    in_outage: bool,
    /// Whether the outage began before the agent was restarted.
    resumed: bool,
    /// `None` until the source of power is first known.
    count: Option<u64>,
    /// The start of the latest outage. It is kept after the end, in case mains goes again.
    began_s: Option<f64>,
    /// The highest that the voltage has been just before a loss, in the latest outage.
    before_loss_v: Option<f64>,
    mains_since_s: Option<f64>,
    /// How long mains must hold to end the outage.
    return_hold_s: f64,
    /// Whether mains has already come and gone in this outage.
    has_flickered: bool,
}

impl Default for OutageClock {
    fn default() -> Self {
        Self {
            in_outage: false,
            resumed: false,
            count: None,
            began_s: None,
            before_loss_v: None,
            mains_since_s: None,
            return_hold_s: FIRST_RETURN_S,
            has_flickered: false,
        }
    }
}

impl OutageClock {
    pub fn resumed(since_s: f64) -> Self {
        let began_s = Some(since_s);
        Self { in_outage: true, resumed: true, count: Some(1), began_s, ..Self::default() }
    }

    pub fn since_s(&self) -> Option<f64> {
        self.began_s.filter(|_| self.in_outage)
    }

    pub fn count(&self) -> Option<u64> {
        self.count
    }

    pub fn is_resumed(&self) -> bool {
        self.resumed
    }

    /// Whether mains has come and gone in an outage that is still open, so that it may go again.
    pub fn is_unsettled(&self) -> bool {
        self.in_outage && self.has_flickered
    }

    /// When mains returned, while the outage is not yet over.
    pub fn mains_since_s(&self) -> Option<f64> {
        self.mains_since_s.filter(|_| self.in_outage)
    }

    pub fn deadline_s(&self) -> Option<f64> {
        self.mains_since_s().map(|since_s| since_s + self.return_hold_s)
    }

    /// A loss may be noticed late, so `lost_s` is when it happened. `before_v` is the voltage
    /// until then.
    pub fn update(
        &mut self,
        now_s: f64,
        on_battery: Option<bool>,
        lost_s: f64,
        before_v: Option<f64>,
    ) {
        let Some(on_battery) = on_battery else { return };
        self.count.get_or_insert(0);
        if on_battery {
            return self.lose_mains(
                self.mains_since_s.map_or(lost_s, |back_s| lost_s.max(back_s)),
                before_v,
            );
        }
        self.mains_since_s.get_or_insert(now_s);
        if self.deadline_s().is_some_and(|deadline_s| now_s >= deadline_s) {
            (self.in_outage, self.resumed) = (false, false);
        }
    }

    fn lose_mains(&mut self, lost_s: f64, before_v: Option<f64>) {
        match (self.began_s, self.mains_since_s.take()) {
            (Some(_), None) => {}
            (Some(_), Some(back_s)) if lost_s - back_s < SEPARATE_OUTAGES_S => {
                let mains_for_s = lost_s - back_s;
                self.has_flickered = true;
                if !self.in_outage {
                    let hold_s = self.return_hold_s.max(2.0 * mains_for_s);
                    self.return_hold_s = hold_s.clamp(LATER_RETURN_S, SEPARATE_OUTAGES_S);
                }
                if let Some(now_v) = before_v {
                    // An agent that started on battery has no earlier voltage to go by.
                    let then_v = self.before_loss_v.unwrap_or(now_v);
                    if mains_for_s >= REFILLED_AFTER_S && now_v >= then_v - REFILLED_V {
                        self.began_s = Some(lost_s);
                    }
                    self.before_loss_v = Some(now_v.max(then_v));
                }
            }
            _ => {
                (self.began_s, self.has_flickered) = (Some(lost_s), false);
                (self.return_hold_s, self.before_loss_v) = (FIRST_RETURN_S, before_v);
            }
        }
        if !std::mem::replace(&mut self.in_outage, true) {
            self.count = self.count.map(|count| count + 1);
        }
    }
}
