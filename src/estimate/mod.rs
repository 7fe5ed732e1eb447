//! Charge, sag, time to empty and state. Pure: time is an argument.
//!
//! [`Estimator::estimate`] names the pack's state (`state`), and `cell_tracker` follows one series
//! cell: by `coulomb_counter` at rest and on charge, and by `discharge` under load. There a `bank` of
//! Kalman filters matches the model in `cell` to the voltage, and runs it forward.
//! `docs/estimates.md` gives the equations, and `tuning` the constants.

mod assumed_load;
mod bank;
mod cell;
mod cell_tracker;
mod coulomb_counter;
mod discharge;
mod filter;
mod forecast;
mod host_load;
mod learned;
mod learning;
mod load;
mod ocv_curve;
mod pace;
mod pack;
mod peak;
mod prior;
mod report;
mod resistance;
mod smooth;
mod spec;
mod state;
mod stock_curves;
mod taper;
#[cfg(test)]
mod tests;
mod trace;
mod trend;
mod tuning;

use cell_tracker::{CellTracker, Figures, Sample};
pub use learned::Learned;
use learned::{Energy, Identity};
use pace::Pace;
use pack::Pack;
use peak::MinutePeak;
use report::Findings;
use smooth::Mean;
pub use smooth::{Blocks, ema_alpha, lerp};
pub use spec::Spec;
use state::{Flow, Level, Signs, StateTracker};

use crate::model::battery::Battery;
use crate::model::estimate::Estimate;
use crate::model::measurement::Measurement;
use crate::model::reading::{Reading, State};

pub struct Estimator {
    pub spec: Spec,
    identity: Identity,
    tracker: StateTracker,
    cell_tracker: CellTracker,
    /// What was learned with a current sensor while there is none, or the other way round.
    shelved: Option<Pack>,
    /// The latest estimate's state and one cell's sag.
    state: Option<State>,
    sag_v: f64,
    sag_peak: MinutePeak,
    pace: Pace,
    chip_has_percent: bool,
    recent_amps: Mean,
    ohms: Option<f64>,
    energy: Option<Energy>,
}

impl Estimator {
    pub fn new(battery: &Battery) -> Self {
        let spec = Spec::new(battery);
        Self {
            identity: Identity::of(battery),
            tracker: StateTracker::default(),
            cell_tracker: CellTracker::new(&spec, Pack::unseen(&spec, false), None),
            shelved: None,
            state: None,
            sag_v: 0.0,
            sag_peak: MinutePeak::default(),
            pace: Pace::default(),
            chip_has_percent: false,
            recent_amps: Mean::default(),
            ohms: None,
            energy: None,
            spec,
        }
    }

    /// Takes up an earlier run's record, or says why it does not describe this pack.
    pub fn restore(&mut self, learned: Learned) -> Result<(), String> {
        learned.check(&self.identity)?;
        if let Some(pack) = learned.pack {
            // What came from the settings alone is taken from today's settings.
            let Pack { metered, load_w, host_scale, .. } = pack;
            let unseen = Pack { load_w, host_scale, ..Pack::unseen(&self.spec, metered) };
            let pack = if pack.seen_to_dod.is_some() { pack } else { unseen };
            self.cell_tracker = CellTracker::new(&self.spec, pack, learned.dod);
        }
        (self.ohms, self.energy) = (learned.ohms, learned.energy);
        Ok(())
    }

    /// The record to save now. It is whole at any moment, since power may go at any moment.
    pub fn learned(&self, confirmed_cells: Option<u8>) -> Learned {
        let (pack, dod) = match (self.cell_tracker.knowledge(&self.spec), &self.shelved) {
            ((pack, _), Some(shelved)) if pack.seen_to_dod.is_none() => (shelved.clone(), None),
            (knowledge, _) => knowledge,
        };
        Learned {
            identity: self.identity.clone(),
            // Both are rounded, so that a resting pack's record stays the same and is not written.
            dod: dod.map(|dod| (dod * 100.0).round() / 100.0),
            pack: Some(Pack { fade_sigma: (pack.fade_sigma * 1e3).round() / 1e3, ..pack }),
            ohms: self.ohms,
            energy: self.energy,
            confirmed_cells,
        }
    }

    pub fn cells_seem_swapped(&self) -> bool {
        self.cell_tracker.cells_seem_swapped()
    }

    /// `discharging` is the verdict on power, where it has one.
    pub fn estimate(
        &mut self,
        reading: &Reading,
        input: Measurement,
        discharging: Option<bool>,
    ) -> Estimate {
        if input.after_gap {
            self.start_afresh();
        }
        if input.battery_absent {
            return self.absent(input.cells_in_series);
        }
        let cell_v = input.pack_v.and(input.cell).map(|cell| cell.mean_v);
        let state = self.tracker.update(&Signs {
            dt_s: input.dt_s,
            named: input.status,
            discharging,
            flow: input.amps.map(|amps| Flow::of(amps, &self.spec)),
            volts: input.cell.map(|cell| cell.mean_v),
            percent: input.percent,
            level: self.level(cell_v, input.percent),
            sag_v: self.sag_v,
        });
        if std::mem::replace(&mut self.state, state) != state {
            (self.pace, self.recent_amps) = Default::default();
        }
        let cell_v = cell_v.filter(|_| input.count_fits);
        let figures = cell_v.map(|volts| self.follow_cell(&input, volts)).unwrap_or_default();
        let soc_percent = input.percent.or(figures.charge.map(|charge| 100.0 * charge));
        self.count_energy(&input);
        self.follow_pace(&input, soc_percent);
        let sag_peak_v =
            self.sag_peak.update(input.dt_s, figures.rest_v.map_or(0.0, |_| self.sag_v));
        self.report(&Findings { reading, input, cell_v, figures, soc_percent, sag_peak_v })
    }

    /// Keeps what was learned, and drops what was under way.
    fn start_afresh(&mut self) {
        self.cell_tracker =
            CellTracker::new(&self.spec, self.cell_tracker.knowledge(&self.spec).0, None);
        self.tracker = StateTracker::default();
        (self.pace, self.sag_peak) = Default::default();
    }

    fn level(&self, cell_v: Option<f64>, percent: Option<f64>) -> Level {
        let by_voltage = cell_v.map(|volts| self.cell_tracker.short_of_full(&self.spec, volts));
        match by_voltage.or(percent.map(|percent| 1.0 - percent / 100.0)) {
            Some(short) if short < tuning::TOP_DOD => Level::Top,
            Some(short) if short < tuning::HIGH_DOD => Level::High,
            _ => Level::Lower,
        }
    }

    fn absent(&mut self, cells_in_series: Option<u8>) -> Estimate {
        if self.state.replace(State::Absent) != Some(State::Absent) {
            self.start_afresh();
        }
        Estimate { state: self.state, cells_in_series, ..Estimate::default() }
    }

    fn follow_cell(&mut self, input: &Measurement, volts: f64) -> Figures {
        if self.cell_tracker.metered() != input.amps.is_some() {
            let known =
                Some(self.cell_tracker.knowledge(&self.spec).0).filter(|p| p.seen_to_dod.is_some());
            let pack = std::mem::replace(&mut self.shelved, known);
            let pack = pack.unwrap_or_else(|| Pack::unseen(&self.spec, input.amps.is_some()));
            self.cell_tracker = CellTracker::new(&self.spec, pack, None);
        }
        let sample = Sample {
            dt_s: input.dt_s,
            volts,
            load_a: input.amps.map(|amps| -amps),
            host_w: input.host_w.map(|watts| watts / f64::from(input.cells_in_series.unwrap_or(1))),
            state: self.state,
            jitter_v: self.tracker.trend.jitter_v(),
        };
        let figures = self.cell_tracker.update(&self.spec, &sample);
        self.sag_v = figures.rest_v.map_or(0.0, |rest_v| (rest_v - volts).max(0.0));
        self.ohms = self.cell_tracker.measured_ohms().or(self.ohms);
        figures
    }

    fn follow_pace(&mut self, input: &Measurement, soc_percent: Option<f64>) {
        self.chip_has_percent = input.percent.is_some();
        if let Some(percent) = soc_percent {
            self.pace.add(input.dt_s, percent);
        }
        if let Some(amps) = input.amps {
            self.recent_amps.add(amps, input.dt_s.max(1e-3), smooth::BLOCK_S);
        }
    }

    fn count_energy(&mut self, input: &Measurement) {
        let Some((volts, amps)) = input.pack_v.zip(input.amps) else { return };
        let offset_only = matches!(self.state, Some(State::Full | State::Idle))
            && amps.abs() < self.spec.idle_current_a;
        let watt_hours = if offset_only { 0.0 } else { volts * amps * input.dt_s / 3600.0 };
        let energy = self.energy.get_or_insert_default();
        energy.charged_wh += watt_hours.max(0.0);
        energy.discharged_wh += (-watt_hours).max(0.0);
    }
}
