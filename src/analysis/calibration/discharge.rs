//! Finds the deepest discharge in a log, and what the gauge read at its cut-off.

use anyhow::{Context, Result, bail, ensure};

use crate::analysis::plot::PlotSeries;
use crate::model::reading::Reading;

/// A gauge that has risen this far above its lowest figure is being charged.
const RECHARGED_POINTS: f64 = 3.0;
/// A gauge calls the pack empty from here down: many creep on for hours without reaching 0.
const EMPTY_PERCENT: f64 = 3.0;
const MIN_FALL_POINTS: f64 = 10.0;
/// No lithium cell is above this, so it tells the number in series.
const MAX_CELL_V: f64 = 4.5;
/// A cell still holds a third of its charge here: no host stops so early by itself.
const MAX_CUT_OFF_V: f64 = 3.7;
/// The voltage falls this far in the last minute or two, so a log may end this far above empty.
const LAST_ROW_MARGIN_V: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
pub struct DischargePoint {
    pub time_s: f64,
    pub cell_v: f64,
    pub percent: f64,
}

#[derive(Debug)]
pub struct LoggedDischarge {
    pub first: DischargePoint,
    pub cut_off: DischargePoint,
    /// When the gauge first called the pack empty.
    pub called_empty: Option<DischargePoint>,
    /// The lowest and highest value in the log's own RCOMP column.
    pub rcomp_range: Option<(u8, u8)>,
    /// Percentage against one cell's voltage.
    pub curve: PlotSeries,
    lowest_percent: f64,
}

impl LoggedDischarge {
    pub fn duration_s(&self) -> f64 {
        self.cut_off.time_s - self.first.time_s
    }

    /// What the gauge read at cut-off. It cannot go below 0, so where it got there early this is
    /// what it would have read had it kept on falling: negative by the share of the run still left.
    pub fn error_points(&self) -> f64 {
        match self.called_empty {
            Some(empty) if self.duration_s() > 0.0 => {
                let share_left = (self.cut_off.time_s - empty.time_s) / self.duration_s();
                empty.percent - share_left * self.first.percent
            }
            _ => self.cut_off.percent,
        }
    }

    fn begin(first: DischargePoint) -> Self {
        let (curve, lowest_percent) = (PlotSeries::default(), first.percent);
        Self { first, cut_off: first, called_empty: None, rcomp_range: None, curve, lowest_percent }
    }

    fn extend(&mut self, sample: DischargePoint, rcomp: Option<u8>) {
        // Time spent at the top, on mains that the log does not mention, is no part of the run.
        if sample.percent >= self.first.percent && sample.cell_v >= self.first.cell_v - 0.01 {
            self.first.time_s = sample.time_s;
        }
        self.cut_off = sample;
        self.lowest_percent = self.lowest_percent.min(sample.percent);
        self.called_empty =
            self.called_empty.or(Some(sample).filter(|s| s.percent <= EMPTY_PERCENT));
        if let Some(rcomp) = rcomp {
            let (low, high) = self.rcomp_range.unwrap_or((rcomp, rcomp));
            self.rcomp_range = Some((low.min(rcomp), high.max(rcomp)));
        }
        self.curve.push(sample.cell_v, Some(sample.percent));
    }
}

pub struct DischargeFinder {
    cells: Option<u8>,
    /// `None` where the host ran until it stopped, and the log with it.
    empty_cell_v: Option<f64>,
    last_step_s: f64,
    open: Option<LoggedDischarge>,
    deepest: Option<LoggedDischarge>,
    saw_percent: bool,
}

impl DischargeFinder {
    pub fn new(cells: Option<u8>, empty_cell_v: Option<f64>) -> Self {
        Self {
            cells,
            empty_cell_v,
            last_step_s: f64::MAX,
            open: None,
            deepest: None,
            saw_percent: false,
        }
    }

    pub fn add(&mut self, time_s: f64, reading: &Reading) {
        let Some((volts, percent)) = reading.voltage_v.zip(reading.soc_percent) else { return };
        self.saw_percent = true;
        let cells = *self.cells.get_or_insert((volts / MAX_CELL_V).ceil() as u8);
        let sample = DischargePoint {
            time_s,
            cell_v: volts / f64::from(cells),
            percent: percent.min(100.0),
        };
        if reading.external_power == Some(true) {
            return self.close();
        }
        if let Some(open) = &self.open {
            let step_s = time_s - open.cut_off.time_s;
            // Rows after a long silence are from after the host came back.
            let host_stopped = step_s > 600.0 && step_s / 5.0 > self.last_step_s;
            self.last_step_s = step_s;
            if host_stopped || sample.percent > open.lowest_percent + RECHARGED_POINTS {
                self.close();
            }
        }
        let open = self.open.get_or_insert_with(|| LoggedDischarge::begin(sample));
        open.extend(sample, reading.rcomp);
        if self.empty_cell_v.is_some_and(|empty_v| sample.cell_v <= empty_v) {
            self.close();
        }
    }

    pub fn finish(mut self) -> Result<LoggedDischarge> {
        ensure!(
            self.saw_percent,
            "no row has both a voltage and the gauge's percentage; see --soc-column"
        );
        self.close();
        let discharge = self.deepest.with_context(|| {
            format!("there is no discharge in which the gauge falls by {MIN_FALL_POINTS} points")
        })?;
        let end_v = discharge.cut_off.cell_v;
        match self.empty_cell_v {
            Some(empty_v) if end_v > empty_v + LAST_ROW_MARGIN_V => {
                bail!("the discharge ends at {end_v:.2} V a cell, short of --empty-volts {empty_v}")
            }
            None if end_v > MAX_CUT_OFF_V => bail!(
                "the discharge ends at {end_v:.2} V a cell, with the pack far from empty; \
                 log until the host stops, or give its cut-off with --empty-volts"
            ),
            _ => Ok(discharge),
        }
    }

    fn close(&mut self) {
        let Some(closed) = self.open.take() else { return };
        let deeper =
            self.deepest.as_ref().is_none_or(|d| closed.cut_off.cell_v <= d.cut_off.cell_v);
        if deeper && closed.first.percent - closed.cut_off.percent >= MIN_FALL_POINTS {
            self.deepest = Some(closed);
        }
    }
}
