//! A quick guess at which way the voltage is going.
//!
//! A run is a series of steps in one direction. A change of load makes a short run; only charging
//! or discharging sustains one.

use super::smooth::{Blocks, Mean};
use super::tuning;

#[derive(Default)]
pub struct RunTracker {
    blocks: Blocks<1>,
    earlier_v: [Option<f64>; 2],
    /// The noise: the mean size of the second difference from block to block.
    jitter_v: Mean,
    /// The voltage at the last step.
    anchor_v: Option<f64>,
    run: Run,
}

#[derive(Clone, Copy, Default)]
pub struct Run {
    /// Unknown until the first step.
    rising: Option<bool>,
    age_s: f64,
    since_step_s: f64,
    /// The distance covered since the run last stalled.
    pub moved_v: f64,
    /// The distance covered since the cell settled.
    settled_v: f64,
}

impl Run {
    pub fn is_in_progress(&self) -> bool {
        self.moved_v > 0.0
    }

    /// Whether it has gone further than a change of load explains, however slowly.
    pub fn is_sustained(&self) -> bool {
        self.settled_v >= tuning::SUSTAINED_V
    }

    fn settles_after_s(&self) -> f64 {
        if self.rising == Some(true) { tuning::RISE_SETTLES_S } else { tuning::FALL_SETTLES_S }
    }

    fn stalls_after_s(&self) -> f64 {
        if self.rising == Some(true) { tuning::RISE_STALLS_S } else { tuning::FALL_STALLS_S }
    }

    /// Whether no step has come for `seconds`, or for longer if the run has been a slow one.
    fn is_quiet_for(&self, seconds: f64) -> bool {
        self.since_step_s > (self.age_s / 4.0).clamp(seconds, 4.0 * seconds)
    }
}

impl RunTracker {
    pub fn add(&mut self, dt_s: f64, volts: f64) {
        let anchor_v = *self.anchor_v.get_or_insert(volts);
        let Some((seconds, [volts])) = self.blocks.add(dt_s, [volts]) else { return };
        let step_v = tuning::MIN_STEP_V.max(tuning::STEP_JITTERS / 2.0 * self.jitter_v.value);
        if let [Some(older), Some(old)] = self.earlier_v {
            // Capped, so that one real step does not pass for noise.
            self.jitter_v.add((volts - 2.0 * old + older).abs().min(step_v), 1.0, 30.0);
        }
        self.earlier_v = [self.earlier_v[1], Some(volts)];

        let (run, change_v) = (&mut self.run, volts - anchor_v);
        run.age_s += seconds;
        run.since_step_s += seconds;
        let stalled = run.is_quiet_for(run.stalls_after_s());
        if stalled {
            run.moved_v = 0.0;
        }
        if change_v.abs() < step_v {
            return;
        }
        // A jump after a long quiet time is a change of load, and the cell must settle again.
        let rising = Some(change_v > 0.0);
        if run.rising != rising || stalled && change_v.abs() > 2.0 * step_v {
            *run = Run { rising, ..Run::default() };
        }
        if run.age_s > run.settles_after_s() {
            run.settled_v += change_v.abs().min(2.0 * step_v);
        }
        run.moved_v += change_v.abs();
        (self.anchor_v, run.since_step_s) = (Some(volts), 0.0);
    }

    /// Forgets the run, when the mains comes or goes.
    pub fn restart(&mut self) {
        // A load is noisier than a charger, so the old jitter keeps little weight.
        *self = Self { jitter_v: Mean { weight: 1.0, ..self.jitter_v }, ..Self::default() };
    }

    pub fn jitter_v(&self) -> f64 {
        self.jitter_v.value
    }

    /// Whether nothing has moved for longer than a slow discharge would take to show.
    pub fn is_still(&self) -> bool {
        self.run.is_quiet_for(tuning::FALL_STALLS_S)
    }

    /// The latest run as a rise and as a fall. One of the two is empty.
    pub fn rise_and_fall(&self) -> (Run, Run) {
        if self.run.rising == Some(true) {
            (self.run, Run::default())
        } else {
            (Run::default(), self.run)
        }
    }
}
