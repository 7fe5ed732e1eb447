//! A device's charge and voltage over the last hour, for the status page's charts.

use std::collections::VecDeque;

use crate::model::snapshot::Snapshot;

const POINTS: usize = 120;
const SPAN_S: f64 = 3600.0;

/// Time, charge and voltage.
pub type Point = (f64, Option<f32>, Option<f32>);

/// Points start dense and are thinned later, so that a chart is not empty in the first minutes.
#[derive(Clone, Default)]
pub struct Sparkline {
    /// Oldest first.
    pub points: VecDeque<Point>,
    step_s: f64,
}

impl Sparkline {
    pub fn add(&mut self, snapshot: &Snapshot) {
        let now_s = snapshot.time_s;
        if self.points.back().is_some_and(|(then_s, ..)| now_s - then_s < self.step_s) {
            return;
        }
        while self.points.front().is_some_and(|(then_s, ..)| now_s - then_s > SPAN_S) {
            self.points.pop_front();
        }
        if self.points.len() == POINTS {
            self.step_s = 2.0 * (now_s - self.points[0].0) / POINTS as f64;
            self.step_s = self.step_s.min(SPAN_S / (POINTS - 2) as f64);
            self.points = self.points.iter().copied().step_by(2).collect();
        }
        let small = |value: Option<f64>| value.map(|value| value as f32);
        let (percent, volts) = (snapshot.estimate.soc_percent, snapshot.reading.voltage_v);
        self.points.push_back((now_s, small(percent), small(volts)));
    }

    /// The charge at the first point from `time_s` on.
    pub fn percent_at(&self, time_s: f64) -> Option<f64> {
        self.points.iter().find(|(then_s, ..)| *then_s >= time_s)?.1.map(f64::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::snapshot::example;

    #[test]
    fn it_stays_small_and_comes_to_span_the_last_hour() {
        let mut sparkline = Sparkline::default();
        for second in (0..20_000).map(f64::from) {
            sparkline.add(&example(second, 4.0, 100.0 - second / 200.0));
            assert!(sparkline.points.len() <= POINTS);
        }
        assert!(sparkline.points.len() > 100);
        assert!((3500.0..=3640.0).contains(&(20_000.0 - sparkline.points[0].0)));
        assert!((sparkline.percent_at(19_000.0).unwrap() - 5.0).abs() < 0.2);
    }
}
