//! A discharge so far, in a fixed number of points however long it runs.

use super::cell::RcCurrents;
use super::smooth::lerp;

pub const MAX_POINTS: usize = 32;

/// Means over a stretch of the discharge.
#[derive(Clone, Copy, Debug, Default)]
pub struct Point {
    pub seconds: f64,
    pub drawn_ah: f64,
    pub volts: f64,
    pub draw: RcCurrents,
}

impl Point {
    pub fn absorb(&mut self, other: &Self) {
        self.seconds += other.seconds;
        let share = if self.seconds > 0.0 { other.seconds / self.seconds } else { 1.0 };
        let mean = |own, others| lerp(own, others, share);
        self.drawn_ah = mean(self.drawn_ah, other.drawn_ah);
        self.volts = mean(self.volts, other.volts);
        self.draw = self.draw.combine(other.draw, mean);
    }
}

#[derive(Default)]
pub struct Trace {
    points: [Point; MAX_POINTS],
    len: usize,
}

impl Trace {
    pub fn points(&self) -> &[Point] {
        &self.points[..self.len]
    }

    pub fn add(&mut self, point: Point) {
        if self.len == MAX_POINTS {
            self.merge_closest();
        }
        self.points[self.len] = point;
        self.len += 1;
    }

    /// The distance between points includes the voltage, which keeps detail at the curve's knee.
    fn merge_closest(&mut self) {
        let points = &mut self.points;
        let (first, last) = (points[0], points[MAX_POINTS - 1]);
        let span_ah = (last.drawn_ah - first.drawn_ah).abs().max(1e-9);
        let span_v = (last.volts - first.volts).abs().max(0.3);
        let gap = |i: usize| {
            let (before, after) = (&points[i - 1], &points[i + 2]);
            (after.drawn_ah - before.drawn_ah).abs() / span_ah
                + 0.5 * (after.volts - before.volts).abs() / span_v
        };
        let closest = (1..MAX_POINTS - 2).min_by(|&a, &b| gap(a).total_cmp(&gap(b))).unwrap_or(1);
        let next = points[closest + 1];
        points[closest].absorb(&next);
        points.copy_within(closest + 2.., closest + 1);
        self.len -= 1;
    }
}
