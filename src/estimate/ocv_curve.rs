//! One cell's open-circuit voltage (OCV) against its depth of discharge (DoD), from 0 at full to 1
//! at flat. It is piecewise linear, between evenly spaced knots.

use serde::{Deserialize, Serialize};

use super::tuning;

/// Knots reach a little past both ends, where a pack's own curve may lie.
const FIRST_DOD: f64 = -0.1;
pub const LAST_DOD: f64 = 1.1;
/// High-voltage cells lie above the first knot, on the line through it.
pub const MIN_DOD: f64 = -0.3;
pub const STEP: f64 = 0.01;
const KNOTS: usize = 121;
/// The least fall from knot to knot, so that every voltage has one depth.
const MIN_FALL_V: f32 = 0.0001;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<f32>", into = "Vec<f32>")]
pub struct OcvCurve([f32; KNOTS]);

impl OcvCurve {
    pub fn from_fn(volts_at: impl Fn(f64) -> f64) -> Self {
        Self::falling(std::array::from_fn(|knot| volts_at(FIRST_DOD + STEP * knot as f64) as f32))
    }

    fn falling(knots: [f32; KNOTS]) -> Self {
        let mut ceiling = f32::MAX;
        Self(knots.map(|volts| {
            ceiling = volts.min(ceiling - MIN_FALL_V);
            ceiling
        }))
    }

    /// Straight lines through two or more (depth, volts), in order of depth.
    pub fn through(points: &[(f64, f64)]) -> Self {
        Self::from_fn(|dod| interpolate(points, dod))
    }

    /// The mean of some curves, with weights that add up to 1.
    pub fn blend<'a>(curves: impl Iterator<Item = (&'a Self, f64)>) -> Self {
        let mut sum = [0.0; KNOTS];
        for (curve, weight) in curves.filter(|(_, weight)| *weight > 0.0) {
            sum.iter_mut().zip(&curve.0).for_each(|(sum, volts)| *sum += weight as f32 * volts);
        }
        Self::falling(sum)
    }

    /// Whether the voltage says little of the depth here.
    pub fn is_flat(&self, dod: f64) -> bool {
        self.slope(dod) < tuning::FLAT_SLOPE_V
    }

    pub fn is_valid(&self) -> bool {
        self.0.iter().all(|volts| volts.abs() < 100.0) && self.0.is_sorted_by(|a, b| a > b)
    }

    pub fn volts(&self, dod: f64) -> f64 {
        let position = (dod - FIRST_DOD) * (1.0 / STEP);
        let knot = (position as usize).min(KNOTS - 2);
        let (above, below) = (f64::from(self.0[knot]), f64::from(self.0[knot + 1]));
        above + (below - above) * (position - knot as f64)
    }

    /// Volts lost for each unit of depth. Always positive.
    pub fn slope(&self, dod: f64) -> f64 {
        (self.volts(dod - STEP) - self.volts(dod + STEP)) / (2.0 * STEP)
    }

    pub fn dod(&self, volts: f64) -> f64 {
        let knot = self.0.partition_point(|&v| f64::from(v) > volts).clamp(1, KNOTS - 1) - 1;
        let (above, below) = (f64::from(self.0[knot]), f64::from(self.0[knot + 1]));
        let position = knot as f64 + (above - volts) / (above - below);
        (FIRST_DOD + STEP * position).clamp(MIN_DOD, LAST_DOD)
    }
}

/// The line through two or more points in order of x, carried on past both ends.
pub fn interpolate(points: &[(f64, f64)], x: f64) -> f64 {
    let next = points.partition_point(|point| point.0 < x).clamp(1, points.len() - 1);
    let ((x0, y0), (x1, y1)) = (points[next - 1], points[next]);
    y0 + (y1 - y0) * (x - x0) / (x1 - x0).max(1e-9)
}

impl TryFrom<Vec<f32>> for OcvCurve {
    type Error = &'static str;

    fn try_from(volts: Vec<f32>) -> Result<Self, Self::Error> {
        let curve = volts.try_into().ok().map(Self);
        curve.filter(Self::is_valid).ok_or("not a falling voltage curve")
    }
}

impl From<OcvCurve> for Vec<f32> {
    fn from(curve: OcvCurve) -> Self {
        curve.0.into()
    }
}
