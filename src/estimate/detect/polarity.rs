//! Notices a current sensor that is wired the other way round.
//!
//! A steady or growing charge never lowers the voltage, and a load never raises it.

use crate::estimate::smooth::Blocks;

const CONTRARY_V: f64 = 0.06;
/// After the current weakens, the voltage moves against it for a while in any cell.
const RELAXATION_S: f64 = 900.0;
const VOTES: u8 = 2;

#[derive(Default)]
pub struct Polarity {
    blocks: Blocks<2>,
    /// The voltage and current that later blocks are compared with.
    reference: Option<(f64, f64)>,
    relaxing_s: f64,
    votes: u8,
}

impl Polarity {
    pub fn reversed(&self) -> bool {
        self.votes >= VOTES
    }

    /// `amps` is positive when charging, if the sensor is right. Below `least_a` it is noise.
    pub fn add(&mut self, dt_s: f64, cell_v: f64, amps: f64, least_a: f64) {
        self.reference.get_or_insert((cell_v, amps));
        let Some((seconds, [volts, amps])) = self.blocks.add(dt_s, [cell_v, amps]) else { return };
        let Some((then_v, then_a)) = self.reference.filter(|_| !self.reversed()) else { return };
        let direction = amps.signum();
        let weaker = then_a * direction > 1.2 * amps.abs() + least_a;
        self.relaxing_s = if weaker { RELAXATION_S } else { self.relaxing_s - seconds };
        let contrary_v = (then_v - volts) * direction;
        if self.relaxing_s > 0.0 || contrary_v <= 0.0 || amps.abs() < 2.0 * least_a {
            (self.reference, self.votes) = (Some((volts, amps)), 0);
        } else {
            self.votes = if contrary_v > CONTRARY_V { self.votes + 1 } else { 0 };
        }
    }
}
