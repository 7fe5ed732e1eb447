//! The load without a current sensor: by the host's meter, or by steps in the voltage.
//!
//! Sag is proportional to load: a step down as large as the sag means that the load has doubled.

use super::cell::{Cell, RcCurrents};
use super::pack::Pack;
use super::smooth::Blocks;
use super::tuning;

/// Blocks of voltage: two before a step, the one that it falls in, and three after.
const WINDOW: usize = 6;

/// A change of load. It is detected `ago_s` after it happened.
pub struct LoadStep {
    pub amps: f64,
    pub ago_s: f64,
}

pub struct AssumedLoad {
    watts: f64,
    /// The watts before any step.
    first_w: f64,
    host_w: Option<f64>,
    host_scale: Option<f64>,

    blocks: Blocks<1>,
    volts: [f64; WINDOW],
    /// Blocks since the start, the last step, or a change on the host's meter.
    blocks_seen: usize,
    /// The voltage before the load came on, until the sag has been measured from it.
    rest_v: Option<f64>,
    /// The sag for each ampere: measured at the start, or else taken from the model at the first
    /// step. It then stays fixed, so that steps up and down cancel.
    ohms: Option<f64>,
}

impl AssumedLoad {
    pub fn new(pack: &Pack) -> Self {
        let watts = pack.load_w.unwrap_or(tuning::UNIT_LOAD_W);
        Self {
            watts,
            first_w: watts,
            host_w: None,
            host_scale: pack.likely_host_scale(),
            blocks: Blocks::default(),
            volts: [0.0; WINDOW],
            blocks_seen: 0,
            rest_v: None,
            ohms: None,
        }
    }

    pub fn begin_discharge(&mut self, rest_v: Option<f64>) {
        self.rest_v = rest_v;
    }

    pub fn amps(&self, volts: f64) -> f64 {
        self.watts / volts
    }

    /// Takes the load from the host's meter when its reading changes. While the reading is constant
    /// or missing, [`find_step`](Self::find_step) follows the load instead.
    pub fn follow_host(&mut self, host_w: Option<f64>) {
        let Some(now_w) = host_w.filter(|_| host_w != self.host_w) else {
            if self.host_w.is_none() {
                // A meter that comes late must not move the scale of what was counted so far.
                self.host_scale = None;
            }
            return;
        };
        if now_w > 0.0 {
            self.host_scale.get_or_insert(self.watts / now_w);
        }
        self.watts = self.host_scale.map_or(self.watts, |scale| scale * now_w);
        if self.host_w.replace(now_w).is_some() {
            (self.blocks_seen, self.rest_v) = (0, None);
        }
        self.first_w = self.watts;
    }

    pub fn find_step(
        &mut self,
        dt_s: f64,
        volts: f64,
        cell: &Cell,
        jitter_v: f64,
    ) -> Option<LoadStep> {
        let (seconds, [volts]) = self.blocks.add(dt_s, [volts])?;
        self.volts.rotate_left(1);
        self.volts[WINDOW - 1] = volts;
        self.blocks_seen += 1;
        let (before_a, least_v) = (self.amps(volts), 2.0 * tuning::NOISE_FLOOR_V);
        // The first sag is measured after the same delay as a step, so that the two are comparable.
        if let Some(rest_v) = self.rest_v.take_if(|_| self.blocks_seen == 2) {
            let sag_v = Some(rest_v - volts).filter(|&v| v > least_v && before_a > 0.0);
            self.ohms = sag_v.map(|sag_v| sag_v / before_a);
        }
        if self.blocks_seen < WINDOW {
            return None;
        }
        let ohms = self.ohms.unwrap_or(cell.drop_v(RcCurrents::after(2.5 * seconds, 1.0)));
        let by_sag_v = tuning::MIN_STEP_SHARE * before_a * ohms;
        let least_v = least_v.max(tuning::STEP_JITTERS * jitter_v).max(by_sag_v);
        let watts = self.watts - step_v(self.volts, least_v)? / ohms * volts;
        self.watts = watts
            .clamp(tuning::MIN_LOAD_SHARE * self.first_w, tuning::MAX_LOAD_SHARE * self.first_w);
        (self.ohms, self.blocks_seen) = (Some(ohms), 2);
        Some(LoadStep { amps: self.amps(volts) - before_a, ago_s: 3.5 * seconds })
    }
}

/// The height of a step in the third block, with the steady drift taken out.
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
    fn a_lasting_fall_is_a_step_and_a_burst_is_not() {
        assert_eq!(step_v([3.985, 4.0, 3.975, 3.99, 3.99, 3.99], 0.02), None);
        assert_eq!(step_v([4.0, 3.97, 4.0, 4.0, 4.0, 4.0], 0.02), None);
        let step = step_v([4.0, 4.0, 3.97, 3.95, 3.95, 3.95], 0.02).unwrap();
        assert!((step + 0.05).abs() < 1e-9);
    }
}
