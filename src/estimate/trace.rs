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
    /// What `draw` lacks if the load was on before the first sample, or a guessed charge was not.
    pub unseen: RcCurrents,
}

impl Point {
    fn absorb(&mut self, other: &Self) {
        self.seconds += other.seconds;
        let share = if self.seconds > 0.0 { other.seconds / self.seconds } else { 1.0 };
        let mean = |own, others| lerp(own, others, share);
        self.drawn_ah = mean(self.drawn_ah, other.drawn_ah);
        self.volts = mean(self.volts, other.volts);
        self.draw = self.draw.combine(other.draw, mean);
        self.unseen = self.unseen.combine(other.unseen, mean);
    }
}

#[derive(Default)]
pub struct Trace {
    points: [Point; MAX_POINTS],
    len: usize,
    open: Point,
}

impl Trace {
    pub fn points(&self) -> &[Point] {
        &self.points[..self.len]
    }

    /// Returns whether the sample completed a point of `length_s`.
    pub fn add(&mut self, sample: &Point, length_s: f64) -> bool {
        self.open.absorb(sample);
        if self.open.seconds < 0.98 * length_s {
            return false;
        }
        if self.len == MAX_POINTS {
            self.merge_closest();
        }
        self.points[self.len] = std::mem::take(&mut self.open);
        self.len += 1;
        true
    }

    /// The first voltage, if it held until the last two points.
    pub fn calm_v(&self) -> Option<f64> {
        const CALM_V: f64 = 0.005;
        let [first, _, _, .., lately, _, _] = self.points() else { return None };
        (first.volts - lately.volts < CALM_V).then_some(lately.volts)
    }

    /// Drops the points of the last `seconds`.
    pub fn forget(&mut self, seconds: f64) {
        let mut dropped_s = std::mem::take(&mut self.open).seconds;
        while dropped_s < seconds && self.len > 1 {
            self.len -= 1;
            dropped_s += self.points[self.len].seconds;
        }
    }

    /// Closeness counts voltage as well as charge, which keeps detail at the knee.
    fn merge_closest(&mut self) {
        let points = &mut self.points;
        let (first, last) = (points[0], points[MAX_POINTS - 1]);
        let span_ah = (last.drawn_ah - first.drawn_ah).abs().max(1e-9);
        let span_v = (last.volts - first.volts).abs().max(0.3);
        let hole = |i: usize| {
            let (before, after) = (&points[i - 1], &points[i + 2]);
            (after.drawn_ah - before.drawn_ah).abs() / span_ah
                + 0.5 * (after.volts - before.volts).abs() / span_v
        };
        let closest = (1..MAX_POINTS - 2).min_by(|&a, &b| hole(a).total_cmp(&hole(b))).unwrap_or(1);
        let next = points[closest + 1];
        points[closest].absorb(&next);
        points.copy_within(closest + 2.., closest + 1);
        self.len -= 1;
    }
}
