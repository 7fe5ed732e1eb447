//! Chooses each published figure: the chip's own where it is valid, else ours.

use super::cell_tracker::Figures;
use super::input::amount;
use super::{Estimate, Estimator, taper};
use crate::model::measurement::Measurement;
use crate::model::reading::{Reading, State};

/// Within this of its full voltage, a charger is holding the voltage rather than the current.
const HOLDING_V: f64 = 0.015;

/// One sample, and what has been made of it.
pub struct Findings<'a> {
    pub reading: &'a Reading,
    pub input: Measurement,
    pub cell_v: Option<f64>,
    pub figures: Figures,
    pub soc_percent: Option<f64>,
    /// One cell's.
    pub sag_peak_v: f64,
}

impl Estimator {
    pub(super) fn report(&self, findings: &Findings) -> Estimate {
        let Findings { reading, figures, soc_percent, .. } = *findings;
        let for_pack =
            |per_cell: f64| per_cell * f64::from(findings.input.cells_in_series.unwrap_or(1));
        let measured_ah = self.cell_tracker.measured_capacity_ah();
        let filled_share = 1.0 - self.cell_tracker.full_depth(&self.spec);
        let design_mah = amount(reading.design_capacity_mah).or(self.spec.label_ah.map(mah));
        // A charger that stops short leaves the pack less full, but no less healthy.
        let whole_mah = amount(reading.full_capacity_mah).or(measured_ah.map(mah));
        let full_mah = measured_ah.map(|ah| mah(ah * filled_share));
        let health = whole_mah.zip(design_mah).map(|(now, new)| 100.0 * now / new);
        let usable_ah = figures.usable_ah.filter(|_| measured_ah.or(self.spec.label_ah).is_some());
        let remaining_mah =
            usable_ah.zip(soc_percent).map(|(ah, percent)| mah(ah * percent / 100.0));
        Estimate {
            state: self.state,
            soc_percent,
            rest_voltage_v: figures.rest_v.map(for_pack),
            sag_v: figures.rest_v.map(|_| for_pack(self.sag_v)),
            sag_peak_v: figures.rest_v.map(|_| for_pack(findings.sag_peak_v)),
            time_to_empty_s: self.time_to_empty_s(findings),
            time_to_full_s: self.time_to_full_s(findings, whole_mah.or(design_mah)),
            remaining_mah: amount(reading.remaining_mah).or(amount(remaining_mah)),
            full_capacity_mah: amount(reading.full_capacity_mah).or(amount(full_mah)),
            design_capacity_mah: design_mah,
            health_percent: amount(reading.health_percent)
                .or(amount(health))
                .filter(|&percent| percent <= HIGHEST_HEALTH_PERCENT),
            resistance_ohms: amount(reading.resistance_ohms).or(self.ohms.map(for_pack)),
            energy_discharged_wh: self.energy.map(|energy| energy.discharged_wh),
            energy_charged_wh: self.energy.map(|energy| energy.charged_wh),
            cells_in_series: findings.input.cells_in_series,
        }
    }

    fn time_to_empty_s(&self, findings: &Findings) -> Option<f64> {
        let Findings { reading, input, figures, .. } = findings;
        self.state.filter(|&state| state == State::Discharging)?;
        let load_a =
            self.cell_tracker.mean_load_a().or(input.amps.map(|_| -self.recent_amps.value));
        let by_count = reading.remaining_mah.zip(load_a).map(|(mah, amps)| 3.6 * mah / amps);
        let by_pace = input.percent.zip(self.pace.c_rate()).map(|(percent, c)| -36.0 * percent / c);
        // A gauge counts down to its own cut-off, but none is left once the host's is reached.
        let cut_off = findings.cell_v.filter(|&volts| volts <= self.spec.empty_v).map(|_| 0.0);
        let sources =
            [cut_off, reading.time_to_empty_s, by_count, figures.time_to_empty_s, by_pace];
        sources.into_iter().find_map(amount)
    }

    fn time_to_full_s(&self, findings: &Findings, capacity_mah: Option<f64>) -> Option<f64> {
        self.state.filter(|&state| state == State::Charging)?;
        // The state and the mean current both lag a charger that has just stopped.
        if findings.input.amps.is_some_and(|amps| amps <= 0.0) {
            return None;
        }
        amount(findings.reading.time_to_full_s)
            .or_else(|| {
                let amps = findings.input.amps.map(|_| self.recent_amps.value);
                let measured_c =
                    amps.zip(capacity_mah).map(|(amps, capacity)| mah(amps) / capacity);
                let holding =
                    measured_c.is_some() && findings.cell_v > Some(self.spec.full_v - HOLDING_V);
                let missing = if holding { 0.0 } else { 1.0 - findings.soc_percent? / 100.0 };
                let c_rate = measured_c.or(self.pace.c_rate())?;
                amount(taper::time_to_full_s(&self.cell_tracker.cell(), missing, c_rate))
            })
            .filter(|&seconds| seconds <= LONGEST_CHARGE_S)
    }
}

/// Chargers stop by C/50, so a current that would need over three days is filling no pack.
const LONGEST_CHARGE_S: f64 = 72.0 * 3600.0;
/// More means that one of the two capacities is wrong.
const HIGHEST_HEALTH_PERCENT: f64 = 200.0;

fn mah(ah: f64) -> f64 {
    1000.0 * ah
}
