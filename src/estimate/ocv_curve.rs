//! One cell's rest voltage against its depth of discharge: 0 is full, 1 is flat.

use serde::{Deserialize, Serialize};

/// Knots reach a little past both ends, where a pack's own curve may lie.
const FIRST_DEPTH: f64 = -0.1;
pub const LAST_DEPTH: f64 = 1.1;
/// High-voltage cells lie above the first knot, on the line through it.
pub const LEAST_DEPTH: f64 = -0.3;
pub const STEP: f64 = 0.01;
const KNOTS: usize = 121;
/// The least fall from knot to knot, so that every voltage has one depth.
const LEAST_FALL_V: f32 = 0.0001;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<f32>", into = "Vec<f32>")]
pub struct OcvCurve([f32; KNOTS]);

impl OcvCurve {
    pub fn from_fn(volts_at: impl Fn(f64) -> f64) -> Self {
        let mut ceiling = f32::MAX;
        Self(std::array::from_fn(|knot| {
            let volts = volts_at(FIRST_DEPTH + STEP * knot as f64) as f32;
            ceiling = volts.min(ceiling - LEAST_FALL_V);
            ceiling
        }))
    }

    /// Straight lines through two or more (depth, volts), in order of depth.
    pub fn through(points: &[(f64, f64)]) -> Self {
        Self::from_fn(|depth| interpolate(points, depth))
    }

    pub fn is_sound(&self) -> bool {
        self.0.iter().all(|volts| volts.abs() < 100.0) && self.0.is_sorted_by(|a, b| a > b)
    }

    pub fn volts(&self, depth: f64) -> f64 {
        let position = (depth - FIRST_DEPTH) * (1.0 / STEP);
        let knot = (position as usize).min(KNOTS - 2);
        let (above, below) = (f64::from(self.0[knot]), f64::from(self.0[knot + 1]));
        above + (below - above) * (position - knot as f64)
    }

    /// Volts lost for each unit of depth. Always positive.
    pub fn slope(&self, depth: f64) -> f64 {
        (self.volts(depth - STEP) - self.volts(depth + STEP)) / (2.0 * STEP)
    }

    pub fn depth(&self, volts: f64) -> f64 {
        let knot = self.0.partition_point(|&v| f64::from(v) > volts).clamp(1, KNOTS - 1) - 1;
        let (above, below) = (f64::from(self.0[knot]), f64::from(self.0[knot + 1]));
        let position = knot as f64 + (above - volts) / (above - below);
        (FIRST_DEPTH + STEP * position).clamp(LEAST_DEPTH, LAST_DEPTH)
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
        curve.filter(Self::is_sound).ok_or("not a falling voltage curve")
    }
}

impl From<OcvCurve> for Vec<f32> {
    fn from(curve: OcvCurve) -> Self {
        curve.0.into()
    }
}
