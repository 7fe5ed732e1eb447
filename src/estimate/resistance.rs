//! The ohmic resistance, from the voltage's response to steps in the current.

use super::cell::{Cell, RcCurrents};
use super::smooth::Mean;
use super::tuning;

#[derive(Default)]
pub struct Resistance {
    last: Option<(f64, RcCurrents)>,
    ohms: Mean,
}

impl Resistance {
    pub fn add(&mut self, dt_s: f64, volts: f64, draw: RcCurrents, capacity_ah: f64) {
        let Some((last_v, last)) = self.last.replace((volts, draw)) else { return };
        let step = draw.combine(last, |now, before| now - before);
        let step_c = step.now_a / capacity_ah;
        if dt_s > tuning::MAX_STEP_S || step_c.abs() < tuning::MIN_STEP_C {
            return;
        }
        // Some polarisation builds up within the interval; a typical cell's share is taken out.
        let typical = Cell::typical(1.0);
        let effective_a = typical.drop_v(step) / typical.ohmic_v;
        if effective_a / step.now_a > 0.5 {
            self.ohms.add((last_v - volts) / effective_a, step_c * step_c, tuning::STEP_MEMORY_C2);
        }
    }

    pub fn ohms(&self) -> Option<f64> {
        (self.ohms.value > 0.0).then_some(self.ohms.value)
    }
}
