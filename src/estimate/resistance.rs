//! The ohmic resistance, from how the voltage answers steps in the current.

use super::cell::{Cell, RcCurrents};
use super::fit::Gaussian;
use super::smooth::Mean;

/// Over a longer interval the rest voltage moves too much.
const LONGEST_STEP_S: f64 = 130.0;
/// Steps are weighed by their square, as a C rate.
const LEAST_STEP_C: f64 = 0.05;
const MEMORY: f64 = 50.0;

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
        if dt_s > LONGEST_STEP_S || step_c.abs() < LEAST_STEP_C {
            return;
        }
        // Some polarisation builds up within the interval; a typical cell's share is taken out.
        let typical_ohms = Cell::TYPICAL.ohmic_v / Cell::TYPICAL.capacity_ah;
        let felt_a = Cell::TYPICAL.resistive_drop_v(step) / typical_ohms;
        if felt_a / step.now_a > 0.5 {
            self.ohms.add((last_v - volts) / felt_a, step_c * step_c, MEMORY);
        }
    }

    pub fn ohms(&self) -> Option<Gaussian> {
        (self.ohms.value > 0.0).then_some(Gaussian { value: self.ohms.value, spread: 0.15 })
    }
}
