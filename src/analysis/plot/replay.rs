//! The figure of a replay: charge, voltage, sag, and predicted against actual time left.

use super::{Figure, Panel, PlotSeries};
use crate::model::estimate::Estimate;
use crate::model::reading::{Reading, State};

/// A silence this long, and far longer than the step before it, is a gap in the log.
const GAP_S: f64 = 1200.0;

#[derive(Default)]
pub struct ReplayPlot {
    empty_cell_volts: f64,
    start_s: Option<f64>,
    /// Counted from the start, as all times below are.
    now_s: f64,
    step_s: f64,
    charge: PlotSeries,
    voltage: PlotSeries,
    rest_voltage: PlotSeries,
    sag: PlotSeries,
    predicted: PlotSeries,
    actual: PlotSeries,
    discharge: DischargePhase,
}

#[derive(Clone, Copy, Default)]
enum DischargePhase {
    #[default]
    NotBegun,
    Since(f64),
    /// The pack has been empty, and not charged since.
    Ended,
}

impl ReplayPlot {
    pub fn new(empty_cell_volts: f64) -> Self {
        Self { empty_cell_volts, ..Self::default() }
    }

    pub fn add(&mut self, time_s: f64, reading: &Reading, estimate: &Estimate) {
        let now_s = time_s - *self.start_s.get_or_insert(time_s);
        let step_s = now_s - std::mem::replace(&mut self.now_s, now_s);
        if step_s > GAP_S.max(5.0 * std::mem::replace(&mut self.step_s, step_s)) {
            // The host was off: nothing is drawn across that, and no discharge spans it.
            self.draw(&Reading::default(), &Estimate::default());
            self.discharge = DischargePhase::NotBegun;
        }
        self.draw(reading, estimate);

        let empty_v = self.empty_cell_volts * f64::from(estimate.cells_in_series.unwrap_or(1));
        let empty = reading.voltage_v.is_some_and(|volts| volts <= empty_v);
        self.discharge = match (self.discharge, estimate.state) {
            (_, Some(State::Charging | State::Full | State::Absent)) => DischargePhase::NotBegun,
            (DischargePhase::NotBegun, Some(State::Discharging)) => DischargePhase::Since(now_s),
            (DischargePhase::Since(since_s), _) if empty => {
                count_down(&mut self.actual, since_s, now_s);
                DischargePhase::Ended
            }
            (unchanged, _) => unchanged,
        };
    }

    fn draw(&mut self, reading: &Reading, estimate: &Estimate) {
        self.charge.push(self.now_s, estimate.soc_percent);
        self.voltage.push(self.now_s, reading.voltage_v);
        self.rest_voltage.push(self.now_s, estimate.rest_voltage_v);
        self.sag.push(self.now_s, estimate.sag_v);
        self.predicted.push(self.now_s, estimate.time_to_empty_s);
    }

    pub fn finish(self, title: String) -> Figure {
        // A log often ends because the host did, a little above the empty voltage.
        let mut until_end = PlotSeries::default();
        if let DischargePhase::Since(since_s) = self.discharge {
            count_down(&mut until_end, since_s, self.now_s);
        }
        let (unit_s, unit, x_label) = match self.now_s {
            ..10_800.0 => (60.0, "minutes", "Minutes from the start of the log"),
            _ => (3600.0, "hours", "Hours from the start of the log"),
        };
        // One wild early estimate would flatten the rest.
        let longest_s = self.actual.points().map(|point| point.y).reduce(f64::max);
        let ceiling = longest_s.map_or(f64::MAX, |seconds| 2.0 * seconds);
        let time_left = [
            ("predicted", self.predicted),
            ("actual", self.actual),
            ("until the log ends", until_end),
        ];
        let panels = vec![
            Panel { including: vec![0.0, 100.0], ..Panel::new("Charge (%)", [("", self.charge)]) },
            Panel::new("Voltage (V)", [("measured", self.voltage), ("at rest", self.rest_voltage)]),
            Panel {
                y_unit: 1e-3,
                including: vec![0.0],
                ..Panel::new("Sag (mV)", [("", self.sag)])
            },
            Panel {
                y_unit: unit_s,
                including: vec![0.0],
                ceiling,
                ..Panel::new(&format!("Time left ({unit})"), time_left)
            },
        ];
        Figure { title, x_label, x_unit: unit_s, panel_height: 150.0, panels }
    }
}

fn count_down(series: &mut PlotSeries, from_s: f64, to_s: f64) {
    series.push(from_s, Some(to_s - from_s));
    series.push(to_s, Some(0.0));
    series.push(to_s, None);
}

#[cfg(test)]
mod tests {
    use super::State::{Charging, Discharging};
    use super::*;

    /// The actual time left and the time until the log ends, for rows that are 100 s apart.
    fn countdowns(rows: &[(State, f64)]) -> Vec<Vec<(f64, f64)>> {
        let mut plot = ReplayPlot::new(3.2);
        for (&(state, volts), step) in rows.iter().zip(50..) {
            let reading = Reading { voltage_v: Some(volts), ..Reading::default() };
            let estimate =
                Estimate { state: Some(state), cells_in_series: Some(2), ..Estimate::default() };
            plot.add(f64::from(100 * step), &reading, &estimate);
        }
        let curves = &plot.finish(String::new()).panels[3].curves[1..];
        curves.iter().map(|(_, series)| series.points().map(|p| (p.x, p.y)).collect()).collect()
    }

    #[test]
    fn the_actual_time_left_runs_to_the_empty_voltage() {
        let rows = [(Charging, 8.4), (Discharging, 8.0), (Discharging, 7.0), (Discharging, 6.4)];
        let rows = [&rows[..], &[(Discharging, 6.0)]].concat();
        assert_eq!(countdowns(&rows), [vec![(100.0, 200.0), (300.0, 0.0)], vec![]]);
    }

    #[test]
    fn a_discharge_that_stops_short_has_no_actual_time_left() {
        let rows = [(Discharging, 8.0), (Charging, 8.2), (Discharging, 8.0), (Discharging, 7.0)];
        assert_eq!(countdowns(&rows), [vec![], vec![(200.0, 100.0), (300.0, 0.0)]]);
    }
}
