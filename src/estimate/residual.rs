//! How far a trace may stray from a model that is right about the cell.
//!
//! No curve matches a real cell, and its error persists from point to point. So the misfit is
//! treated as a slowly wandering offset, which a Kalman filter follows along the trace. A fit then
//! trusts the shape of the trace more than its level, and a thousand samples of one plateau do not
//! make it sure of anything.

use super::cell::{Cell, RcCurrents};
use super::fit::Evidence;
use super::smooth::BLOCK_S;
use super::trace::{MAX_POINTS, Point};

/// The depth over which a misfit fades to 1/e.
pub const MISFIT_REACH: f64 = 0.3;
/// The misfit grows with the drop under load, in volts, and with the slope, in volts per capacity.
const GROWTH_WITH_DROP: f64 = 3.0;
const GROWTH_WITH_SLOPE: f64 = 0.7;
/// The slope is measured over at least this depth.
const SLOPE_SPAN: f64 = 0.03;

/// A rise counts from this many times the noise, and may be the start of one this much larger.
const RISE_NOISES: f64 = 2.0;
const RISE_GAIN: f64 = 2.0;
const NOISE_FLOOR_V: f64 = 0.004;
/// Without a sensor, only the slope tells the running time, and polarisation that is still building
/// up looks just like slope. So each change in the modelled polarisation is doubted by this factor.
const UNMETERED_POLARISATION_DOUBT: f64 = 2.0;

#[derive(Clone, Copy, Default)]
struct Step {
    carry: f64,
    gain: f64,
    expected_surprise_v: f64,
}

/// The filter's gains for one trace. They come from the trace and the consensus, never from the
/// fit under judgement, which could otherwise excuse its own errors.
pub struct ResidualWhitener {
    steps: [Step; MAX_POINTS],
    /// The logarithm of the product of the expected surprises: the price of being lenient.
    pub log_width: f64,
}

impl ResidualWhitener {
    /// `misfit_v` is the misfit to expect at rest on a plateau.
    pub fn new(evidence: &Evidence, cell: &Cell, misfit_v: f64) -> Self {
        let Evidence { points, noise_v, .. } = *evidence;
        let mut steps = [Step::default(); MAX_POINTS];
        let (mut variance, mut last_ah) = (0.0, f64::NEG_INFINITY);
        let mut log_width = 0.0;
        for (index, (point, step)) in points.iter().zip(&mut steps).enumerate() {
            let with_drop = GROWTH_WITH_DROP * cell.resistive_drop_v(point.draw);
            let with_slope = GROWTH_WITH_SLOPE * slope(&points[..index], point, cell);
            let scale_v = misfit_v * (1.0 + with_drop.powi(2) + with_slope.powi(2)).sqrt();
            let travelled = (point.drawn_ah - last_ah).abs() / cell.capacity_ah;
            let carry = (-travelled / MISFIT_REACH).exp();
            variance = carry.powi(2) * variance + (1.0 - carry.powi(2)) * scale_v.powi(2);

            let blocks = point.seconds.max(1.0) / BLOCK_S;
            let point_noise_v = noise_v / blocks.max(1.0).sqrt();
            // The rest voltage can only fall. If it rose, the load changed unseen and the misfit leapt.
            let before = &points[index.saturating_sub(1)];
            let rise_v = rest_v(point, cell) - rest_v(before, cell);
            variance += (RISE_GAIN * (rise_v - RISE_NOISES * point_noise_v).max(0.0)).powi(2);

            if !evidence.metered {
                let change = point.draw.combine(before.draw, |now, then| now - then);
                let built_v = cell.resistive_drop_v(RcCurrents { now_a: 0.0, ..change });
                variance += (UNMETERED_POLARISATION_DOUBT * built_v).powi(2);
            }

            // One sample may have been taken just before the load that it is paired with.
            let total = variance + NOISE_FLOOR_V.powi(2) / blocks.min(1.0) + point_noise_v.powi(2);
            *step = Step { carry, gain: variance / total, expected_surprise_v: total.sqrt() };
            variance *= 1.0 - step.gain;
            log_width += step.expected_surprise_v.ln();
            last_ah = point.drawn_ah;
        }
        Self { steps, log_width }
    }

    /// Turns each point's error, in volts, into the part that is news, in standard deviations.
    /// Returns the misfit at the last point.
    pub fn whiten(&self, errors: &mut [f64]) -> f64 {
        let mut misfit_v = 0.0;
        for (error, step) in errors.iter_mut().zip(&self.steps) {
            misfit_v *= step.carry;
            let surprise_v = *error - misfit_v;
            misfit_v += step.gain * surprise_v;
            *error = surprise_v / step.expected_surprise_v;
        }
        misfit_v
    }
}

fn rest_v(point: &Point, cell: &Cell) -> f64 {
    point.volts + cell.resistive_drop_v(point.draw)
}

/// How steeply the rest voltage came down to `point`.
fn slope(before: &[Point], point: &Point, cell: &Cell) -> f64 {
    let span = |from: &Point| (point.drawn_ah - from.drawn_ah) / cell.capacity_ah;

    let from = before.iter().rev().find(|from| span(from) >= SLOPE_SPAN).or(before.first());
    from.map_or(1.0, |from| {
        (rest_v(from, cell) - rest_v(point, cell)).abs() / span(from).max(SLOPE_SPAN)
    })
}
