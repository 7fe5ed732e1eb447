//! Notices a current sensor that is wired the other way round.
//!
//! A steady or growing charge never lowers the voltage, and a load never raises it. That shows over
//! minutes while the current is steady, and at each step while it is not.

use crate::estimate::Blocks;

const CONTRARY_V: f64 = 0.06;
/// After the current weakens, the voltage moves against it for a while in any cell.
const RELAXATION_S: f64 = 900.0;
const VOTES: u8 = 2;
/// A step counts if both figures move this much, and the current is steady on each side of it to
/// this share of the step. Many sensors take the two at different moments.
const STEP_A: f64 = 0.15;
const STEP_V: f64 = 0.01;
const STEADY_SHARE: f64 = 0.2;
/// Steps against the current must outnumber those with it by this many.
const STEP_VOTES: i8 = 4;

#[derive(Default)]
pub struct Polarity {
    blocks: Blocks<2>,
    /// The voltage and current that later blocks are compared with.
    reference: Option<(f64, f64)>,
    relaxing_s: f64,
    votes: u8,
    /// The last three samples, oldest first.
    recent: [Option<(f64, f64)>; 3],
    step_votes: i8,
}

impl Polarity {
    pub fn reversed(&self) -> bool {
        self.votes >= VOTES || self.step_votes >= STEP_VOTES
    }

    /// `amps` is positive when charging, if the sensor is right. Below `least_a` it is noise.
    pub fn add(&mut self, dt_s: f64, cell_v: f64, amps: f64, least_a: f64) {
        if self.reversed() {
            return;
        }
        self.vote_on_step(cell_v, amps);
        self.reference.get_or_insert((cell_v, amps));
        let Some((seconds, [volts, amps])) = self.blocks.add(dt_s, [cell_v, amps]) else { return };
        let Some((then_v, then_a)) = self.reference else { return };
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

    fn vote_on_step(&mut self, volts: f64, amps: f64) {
        let before = self.recent;
        self.recent = [before[1], before[2], Some((volts, amps))];
        let [Some((first_v, first_a)), Some((_, second_a)), Some((_, third_a))] = before else {
            return;
        };
        let (step_v, step_a) = (volts - first_v, amps - first_a);
        let wobble_a = (second_a - first_a).abs().max((amps - third_a).abs());
        if step_a.abs() >= STEP_A
            && step_v.abs() >= STEP_V
            && wobble_a < STEADY_SHARE * step_a.abs()
        {
            let vote = if step_v * step_a < 0.0 { 1 } else { -1 };
            self.step_votes = (self.step_votes + vote).max(-STEP_VOTES);
        }
    }
}
