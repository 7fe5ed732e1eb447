//! The load without a current sensor, read from steps in the voltage.
//!
//! Sag is proportional to load: a step down as large as the sag means that the load has doubled.

use super::cell::{Cell, RcCurrents};
use super::smooth::Blocks;

/// The voltage at which the first load is 1 A.
const NOMINAL_V: f64 = 3.7;
const LEAST_STEP_V: f64 = 0.008;
const STEP_JITTERS: f64 = 5.5;
const LEAST_STEP_SHARE: f64 = 0.2;
/// A host never idles at less than this share of its first load; if it seems to, the sag was
/// misjudged.
const LEAST_POWER: f64 = 0.4;
/// Two blocks before a step, the one that it falls in, and three after.
const WINDOW: usize = 6;

/// A change of load, which is known only some time after.
pub struct Step {
    pub amps: f64,
    pub ago_s: f64,
}

pub struct LoadSteps {
    blocks: Blocks<1>,
    volts: [f64; WINDOW],
    /// Blocks since the start or the last step.
    blocks_seen: usize,

    /// The voltage before the load came on, until the sag has been measured from it.
    rest_v: Option<f64>,
    /// Measured at the start, or else taken from the model at the first step. It then stays fixed,
    /// so that steps up and down cancel.
    first_sag_v: Option<f64>,
    power: f64,
}

impl LoadSteps {
    pub fn new(rest_v: Option<f64>) -> Self {
        Self {
            rest_v,
            blocks: Blocks::default(),
            volts: [0.0; WINDOW],
            blocks_seen: 0,

            first_sag_v: None,
            power: 1.0,
        }
    }

    pub fn amps(&self, volts: f64) -> f64 {
        self.power * NOMINAL_V / volts
    }

    pub fn add(&mut self, dt_s: f64, volts: f64, cell: &Cell, jitter_v: f64) -> Option<Step> {
        let (seconds, [volts]) = self.blocks.add(dt_s, [volts])?;
        self.volts.rotate_left(1);
        self.volts[WINDOW - 1] = volts;
        self.blocks_seen += 1;
        // As long after the start as a step is measured after it falls.
        if let Some(rest_v) = self.rest_v.take_if(|_| self.blocks_seen == 2) {
            self.first_sag_v =
                Some((rest_v - volts) / self.amps(volts)).filter(|&v| v > LEAST_STEP_V);
        }
        if self.blocks_seen < WINDOW {
            return None;
        }
        // The sag that the first load makes in the time over which a step is measured.
        let first_load = RcCurrents::after(2.5 * seconds, 1.0);
        let sag_v = self.first_sag_v.unwrap_or(cell.resistive_drop_v(first_load));
        let least_v =
            LEAST_STEP_V.max(STEP_JITTERS * jitter_v).max(LEAST_STEP_SHARE * self.power * sag_v);
        let step_v = step_v(self.volts, least_v)?;
        let before_a = self.amps(volts);
        self.power = (self.power - step_v / sag_v * volts / NOMINAL_V).clamp(LEAST_POWER, 10.0);
        (self.first_sag_v, self.blocks_seen) = (Some(sag_v), 2);
        Some(Step { amps: self.amps(volts) - before_a, ago_s: 3.5 * seconds })
    }
}

/// The height of a step in the third block, over and above the drift.
fn step_v([a, b, _, c, d, e]: [f64; WINDOW], least_v: f64) -> Option<f64> {
    // A pack under load only runs down, so a rise is the end of a burst.
    let drift_v = (b - a).min(0.0);
    let step_v = d - b - 3.0 * drift_v;
    // Measured from both earlier blocks, since either may hold a burst.
    let measures = [c - a, c - b, step_v, c - b - 2.0 * drift_v, e - b - 4.0 * drift_v];
    let stands_out = measures.iter().all(|measure| measure * step_v.signum() > least_v);
    // The knee at the end is steep too, but it grows steeper, whereas a step levels off.
    let levels_off = (d - c).abs().max((e - c).abs()) < 0.8 * (c - b).abs();
    (stands_out && levels_off).then_some(step_v)
}

#[cfg(test)]
mod tests {
    use super::step_v;

    #[test]
    fn bursts_are_no_step_but_a_lasting_fall_is() {
        assert_eq!(step_v([3.985, 4.0, 3.975, 3.99, 3.99, 3.99], 0.02), None);
        assert_eq!(step_v([4.0, 3.97, 4.0, 4.0, 4.0, 4.0], 0.02), None);
        let step = step_v([4.0, 4.0, 3.97, 3.95, 3.95, 3.95], 0.02).unwrap();
        assert!((step + 0.05).abs() < 1e-9);
    }
}
