//! Charge, sag, time to empty and state. Pure: time is an argument.
//!
//! [`Estimator::estimate`] names the pack's state (`state`), and `cell_tracker` follows one series
//! cell: by `coulomb_counter` at rest and on charge, and by `discharge` under load. There a `bank`
//! of Kalman filters matches the model in `cell` to the voltage, and runs it forward.
//! `docs/development/estimator.md` gives the equations, and `tuning` the constants.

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
mod pack;
mod peak;
mod percent_rate;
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
mod tuning;
mod voltage_run;

use cell_tracker::{CellSample, CellTracker, Figures};
pub use learned::Learned;
use learned::{Energy, PackIdentity};
use pack::Pack;
use peak::MinutePeak;
use percent_rate::PercentRate;
use report::SampleResults;
use smooth::Mean;
pub use smooth::{Blocks, ema_alpha, lerp};
pub use spec::Spec;
use state::{ChargeLevel, Evidence, Flow, StateTracker};

use crate::model::battery::Battery;
use crate::model::estimate::Estimate;
use crate::model::measurement::Measurement;
use crate::model::reading::{Reading, State};

pub struct Estimator {
    pub spec: Spec,
    identity: PackIdentity,
    state_tracker: StateTracker,
    cell_tracker: CellTracker,
    /// A pack is learned separately with and without a current sensor. This is the one not in use.
    other_pack: Option<Pack>,
    /// The latest estimate's state and one cell's sag.
    state: Option<State>,
    sag_v: f64,
    sag_peak: MinutePeak,
    percent_rate: PercentRate,
    /// Whether `percent_rate` follows the chip's percentage, and not our own.
    chip_has_percent: bool,
    recent_amps: Mean,
    ohms: Option<f64>,
    energy: Option<Energy>,
}

impl Estimator {
    pub fn new(battery: &Battery) -> Self {
        let spec = Spec::new(battery);
        Self {
            identity: PackIdentity::of(battery),
            state_tracker: StateTracker::default(),
            cell_tracker: CellTracker::new(&spec, Pack::from_settings(&spec, false), None),
            other_pack: None,
            state: None,
            sag_v: 0.0,
            sag_peak: MinutePeak::default(),
            percent_rate: PercentRate::default(),
            chip_has_percent: false,
            recent_amps: Mean::default(),
            ohms: None,
            energy: None,
            spec,
        }
    }

    /// Restores an earlier run's record, or says why it does not describe this pack.
    pub fn restore(&mut self, learned: Learned) -> Result<(), String> {
        learned.check(&self.identity)?;
        if let Some(pack) = learned.pack {
            // A pack that was never measured is built again, since the settings may have changed.
            let Pack { metered, load_w, host_scale, .. } = pack;
            let from_settings =
                Pack { load_w, host_scale, ..Pack::from_settings(&self.spec, metered) };
            let pack = if pack.seen_to_dod.is_some() { pack } else { from_settings };
            self.cell_tracker = CellTracker::new(&self.spec, pack, learned.dod);
        }
        (self.ohms, self.energy) = (learned.ohms, learned.energy);
        Ok(())
    }

    /// The record to save now. It includes a discharge in progress, since power may go at any time.
    pub fn learned(&self, confirmed_cells: Option<u8>) -> Learned {
        let (pack, dod) = match (self.cell_tracker.pack_and_dod(&self.spec), &self.other_pack) {
            ((pack, _), Some(other_pack)) if pack.seen_to_dod.is_none() => {
                (other_pack.clone(), None)
            }
            (pack_and_dod, _) => pack_and_dod,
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
            self.reset();
        }
        if input.battery_absent {
            return self.absent(input.cells_in_series);
        }
        let cell_v = input.pack_v.and(input.cell).map(|cell| cell.mean_v);
        let state = self.state_tracker.update(&Evidence {
            dt_s: input.dt_s,
            status: input.status,
            discharging,
            flow: input.amps.map(|amps| Flow::of(amps, &self.spec)),
            volts: input.cell.map(|cell| cell.mean_v),
            percent: input.percent,
            level: self.level(cell_v, input.percent),
            sag_v: self.sag_v,
        });
        if std::mem::replace(&mut self.state, state) != state {
            (self.percent_rate, self.recent_amps) = Default::default();
        }
        let cell_v = cell_v.filter(|_| input.count_fits);
        let figures = cell_v.map(|volts| self.follow_cell(&input, volts)).unwrap_or_default();
        let soc_percent = input.percent.or(figures.charge.map(|charge| 100.0 * charge));
        self.count_energy(&input);
        self.follow_rates(&input, soc_percent);
        let sag_peak_v =
            self.sag_peak.update(input.dt_s, figures.rest_v.map_or(0.0, |_| self.sag_v));
        self.report(&SampleResults { reading, input, cell_v, figures, soc_percent, sag_peak_v })
    }

    /// Keeps what was learned, and drops what was in progress.
    fn reset(&mut self) {
        self.cell_tracker =
            CellTracker::new(&self.spec, self.cell_tracker.pack_and_dod(&self.spec).0, None);
        self.state_tracker = StateTracker::default();
        (self.percent_rate, self.sag_peak) = Default::default();
    }

    fn level(&self, cell_v: Option<f64>, percent: Option<f64>) -> ChargeLevel {
        let by_voltage = cell_v.map(|volts| self.cell_tracker.short_of_full(&self.spec, volts));
        match by_voltage.or(percent.map(|percent| 1.0 - percent / 100.0)) {
            Some(short) if short < tuning::TOP_DOD => ChargeLevel::Top,
            Some(short) if short < tuning::HIGH_DOD => ChargeLevel::High,
            _ => ChargeLevel::Lower,
        }
    }

    fn absent(&mut self, cells_in_series: Option<u8>) -> Estimate {
        if self.state.replace(State::Absent) != Some(State::Absent) {
            self.reset();
        }
        Estimate { state: self.state, cells_in_series, ..Estimate::default() }
    }

    fn follow_cell(&mut self, input: &Measurement, volts: f64) -> Figures {
        if self.cell_tracker.metered() != input.amps.is_some() {
            let known = Some(self.cell_tracker.pack_and_dod(&self.spec).0)
                .filter(|p| p.seen_to_dod.is_some());
            let pack = std::mem::replace(&mut self.other_pack, known);
            let pack =
                pack.unwrap_or_else(|| Pack::from_settings(&self.spec, input.amps.is_some()));
            self.cell_tracker = CellTracker::new(&self.spec, pack, None);
        }
        let sample = CellSample {
            dt_s: input.dt_s,
            volts,
            load_a: input.amps.map(|amps| -amps),
            host_w: input.host_w.map(|watts| watts / f64::from(input.cells_in_series.unwrap_or(1))),
            state: self.state,
            jitter_v: self.state_tracker.runs.jitter_v(),
        };
        let figures = self.cell_tracker.update(&self.spec, &sample);
        self.sag_v = figures.rest_v.map_or(0.0, |rest_v| (rest_v - volts).max(0.0));
        self.ohms = self.cell_tracker.measured_ohms().or(self.ohms);
        figures
    }

    fn follow_rates(&mut self, input: &Measurement, soc_percent: Option<f64>) {
        self.chip_has_percent = input.percent.is_some();
        if let Some(percent) = soc_percent {
            self.percent_rate.add(input.dt_s, percent);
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
