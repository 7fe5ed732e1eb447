//! The page at `/`, and the data that it shows.

use std::collections::VecDeque;
use std::sync::LazyLock;

use serde::Serialize;

use super::hub::Hub;
use super::json;
use crate::model::quantities::round;
use crate::model::snapshot::Snapshot;

const POINTS: usize = 120;
const SPAN_S: f64 = 3600.0;

/// The page's own script and style are all that it may use, and its own address all that it may ask.
pub const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:; connect-src 'self'";

/// A device's last hour. Points start dense and are thinned, so that a young chart is not empty.
#[derive(Clone, Default)]
pub struct History {
    /// Time, charge and voltage.
    points: VecDeque<(f64, Option<f32>, Option<f32>)>,
    step_s: f64,
}

impl History {
    pub(super) fn add(&mut self, snapshot: &Snapshot) {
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
        self.points.push_back((
            now_s,
            small(snapshot.estimate.soc_percent),
            small(snapshot.reading.voltage_v),
        ));
    }
}

#[derive(Serialize)]
struct DeviceView<'a> {
    driver: &'static str,
    board: Option<&'a str>,
    fault: Option<&'a str>,
    /// Age in seconds, charge and voltage; oldest first.
    history: Vec<(f64, Option<f32>, Option<f32>)>,
    #[serde(flatten)]
    state: json::State<'a>,
}

pub fn data(hub: &Hub, node: &str) -> String {
    let devices = hub.devices().into_iter().map(|device| {
        let (points, snapshot) = (device.history().points, device.snapshot());
        let aged =
            |(then_s, soc, volts)| (round(f64::max(snapshot.time_s - then_s, 0.0), 1), soc, volts);
        json::text(&DeviceView {
            driver: snapshot.device.driver,
            board: snapshot.device.board.as_deref(),
            fault: snapshot.fault(),
            history: points.into_iter().map(aged).collect(),
            state: json::State(&snapshot),
        })
    });
    let (node, version) = (json::text(&node), env!("CARGO_PKG_VERSION"));
    format!(
        r#"{{"node":{node},"version":"{version}","devices":[{}]}}"#,
        devices.collect::<Vec<_>>().join(",")
    )
}

pub fn html(hub: &Hub, node: &str) -> String {
    static PAGE: LazyLock<String> = LazyLock::new(|| {
        include_str!("index.html")
            .replace("/*CSS*/", include_str!("page.css"))
            .replace("/*JS*/", include_str!("page.js"))
    });
    // No name can close the script element that holds the data.
    PAGE.replacen("/*DATA*/", &data(hub, node).replace('<', "\\u003c"), 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::snapshot::example;

    #[test]
    fn the_history_stays_small_and_comes_to_span_the_last_hour() {
        let mut history = History::default();
        for second in 0..20_000 {
            history.add(&example(second.into(), 4.0, 80.0));
            assert!(history.points.len() <= POINTS);
        }
        assert!(history.points.len() > 100);
        assert!((3500.0..=3640.0).contains(&(20_000.0 - history.points[0].0)));
    }
}
