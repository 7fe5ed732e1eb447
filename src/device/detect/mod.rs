//! Checks a reading: whether a battery is fitted, how many cells it has, and which figures to use.

mod input;
mod notices;
mod polarity;
mod presence;
mod series;

use input::Inputs;
use notices::Notices;
pub use notices::Topic;
use polarity::Polarity;
use presence::{Fitted, Presence};
use series::{Cells, Series};

use crate::estimate::Spec;
use crate::model::battery::Battery;
use crate::model::measurement::{CellLevel, Measurement};
use crate::model::reading::{Reading, State};

/// Allowances before a voltage rules a charge out: for a cell that has just been charged, and for
/// a gauge whose 0 % is not ours.
const SURFACE_CHARGE_V: f64 = 0.03;
const GAUGE_MARGIN_PERCENT: f64 = 10.0;

pub struct Detector {
    inputs: Inputs,
    pub series: Series,
    presence: Presence,
    polarity: Polarity,
    /// The series count in use.
    cells: Option<u8>,
    pub notices: Notices,
}

impl Detector {
    pub fn new(battery: &Battery) -> Self {
        Self {
            inputs: Inputs::default(),
            series: Series::new(battery),
            presence: Presence::new(battery.rated_cell_volts(), battery.empty_cell_volts()),
            polarity: Polarity::default(),
            cells: None,
            notices: Notices::default(),
        }
    }

    /// `time_s` is monotonic, from any origin.
    pub fn measure(&mut self, time_s: f64, reading: &Reading, spec: &Spec) -> Measurement {
        let mut measured = self.inputs.accept(time_s, reading);
        self.count_cells(&mut measured, reading, spec);
        let cells = measured.cells_in_series.map(f64::from);
        let cell_v = measured.pack_v.zip(cells).map(|(volts, cells)| volts / cells);
        self.check_polarity(&mut measured, cell_v, spec);

        let flowing = measured.amps.map(|amps| amps.abs() >= spec.least_current_a);
        let fitted = match (reading.state, cell_v) {
            (Some(State::Absent), _) => Fitted::No,
            (None, Some(cell_v)) => self.presence.update(measured.dt_s, cell_v, flowing),
            _ => Fitted::Yes,
        };
        measured.battery_absent = fitted == Fitted::No;
        measured.cell = match cell_v {
            Some(volts) if fitted == Fitted::Yes && volts > 0.1 => {
                Some(self.level_by_voltage(volts, reading, spec))
            }
            None if fitted == Fitted::Yes => {
                measured.percent.map(|percent| level_by_percent(percent, spec))
            }
            _ => None,
        };
        measured
    }

    fn count_cells(&mut self, measured: &mut Measurement, reading: &Reading, spec: &Spec) {
        let Some(pack_v) = measured.pack_v else {
            measured.cells_in_series = self.series.stated(reading.cells_in_series).or(self.cells);
            return;
        };
        let under_load = match (measured.amps, measured.status) {
            (Some(amps), _) => amps < -spec.idle_current_a,
            (None, Some(status)) => status == State::Discharging,
            (None, None) => measured.mains_line == Some(false),
        };
        let found =
            self.series.update(pack_v, reading.cells_in_series, measured.percent, under_load);
        let cells = match found {
            Cells::Sound(cells) => cells,
            Cells::Doubted { likely } => self.cells.unwrap_or(likely),
            Cells::Contradicted { stated, likely } => {
                self.notices.give(Topic::SeriesCount, || series::advice(pack_v, stated, likely));
                likely
            }
        };
        if let Some(fewest) = self.series.take_ambiguity() {
            self.notices.give(Topic::SeriesCount, || series::ambiguity(pack_v, fewest, cells));
        }
        measured.count_fits = matches!(found, Cells::Sound(_));
        measured.after_gap |= self.cells.replace(cells).is_some_and(|old| old != cells);
        measured.cells_in_series = Some(cells);
    }

    /// Drops a current whose sign the voltage contradicts.
    fn check_polarity(&mut self, measured: &mut Measurement, cell_v: Option<f64>, spec: &Spec) {
        if let Some((volts, amps)) = cell_v.zip(measured.amps) {
            self.polarity.add(measured.dt_s, volts, amps, spec.idle_current_a);
        }
        if self.polarity.reversed() {
            measured.amps = None;
            self.notices.give(Topic::Polarity, || {
                "the voltage moves against the current, so the current's sign looks reversed: \
                 check positive_current. Estimates and protection now use the voltage alone"
                    .into()
            });
        }
    }

    fn level_by_voltage(&self, mean_v: f64, reading: &Reading, spec: &Spec) -> CellLevel {
        let weakest_v = reading.cell_voltages_v.iter().copied().reduce(f64::min).unwrap_or(mean_v);
        let least = spec.least_percent(weakest_v - SURFACE_CHARGE_V);
        let is_sure = self.series.is_certain(reading.cells_in_series);
        CellLevel {
            mean_v,
            weakest_v: Some(weakest_v),
            ocv_slope_v: spec.typical.slope(spec.typical.dod(mean_v)),
            least_percent: if is_sure { (least - GAUGE_MARGIN_PERCENT).max(0.0) } else { 0.0 },
        }
    }
}

fn level_by_percent(percent: f64, spec: &Spec) -> CellLevel {
    let dod = (1.0 - percent / 100.0) * spec.typical.dod(spec.empty_v);
    CellLevel {
        mean_v: spec.typical.volts(dod),
        ocv_slope_v: spec.typical.slope(dod),
        ..CellLevel::default()
    }
}
