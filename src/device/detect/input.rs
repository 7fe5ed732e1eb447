//! Turns a reading into a measurement, and drops the figures that no battery can give.

use crate::model::measurement::Measurement;
use crate::model::reading::{Reading, State};

/// A sensor that misses samples for this long is taken to be gone.
const HOLD_CURRENT_S: f64 = 60.0;
/// A pause is a gap in the samples if it is this long, and this many times the pause before it.
const GAP_S: f64 = 1200.0;
const GAP_RATIO: f64 = 5.0;

#[derive(Default)]
pub struct Inputs {
    last_time_s: Option<f64>,
    last_dt_s: Option<f64>,
    /// The last current, and its age.
    held: Option<(f64, f64)>,
    /// The status and the mains line at the last sample.
    last_signals: (Option<State>, Option<bool>),
}

impl Inputs {
    pub fn accept(&mut self, time_s: f64, reading: &Reading) -> Measurement {
        let elapsed_s = time_s - self.last_time_s.unwrap_or(time_s);
        let dt_s = if elapsed_s > 0.0 { elapsed_s.min(1e6) } else { 0.0 };
        let after_gap =
            dt_s > GAP_S && self.last_dt_s.is_none_or(|last_s| dt_s > GAP_RATIO * last_s);
        if time_s.is_finite() {
            (self.last_time_s, self.last_dt_s) = (Some(time_s), Some(dt_s));
        }
        // Some sources that cannot measure the current report 0.
        let unmeasured = |amps: f64| amps == 0.0 && reading.state == Some(State::Discharging);
        let amps = reading.current_a.filter(|&amps| amps.abs() < 1e4 && !unmeasured(amps));
        // A current from before the charger came or went says nothing of now.
        let signals = (reading.state, reading.external_power);
        let is_outdated = std::mem::replace(&mut self.last_signals, signals) != signals;
        let held = self.held.map(|(amps, age_s)| {
            (if is_outdated { 0.0 } else { amps }, age_s + dt_s.min(HOLD_CURRENT_S / 3.0))
        });
        self.held = amps.map(|amps| (amps, 0.0)).or(held.filter(|held| held.1 < HOLD_CURRENT_S));
        Measurement {
            time_s,
            dt_s: if after_gap { 0.0 } else { dt_s },
            after_gap,
            pack_v: reading.voltage_v.filter(|volts| volts.abs() < 1e3),
            amps: self.held.map(|(amps, _)| amps),
            percent: reading
                .soc_percent
                .filter(|percent| (0.0..1e9).contains(percent))
                .map(|percent| percent.min(100.0)),
            host_w: reading.host_power_w.filter(|watts| (0.0..1e4).contains(watts)),
            status: reading.state,
            mains_line: reading.external_power,
            ..Measurement::default()
        }
    }
}
