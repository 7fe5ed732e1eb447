//! Chooses each published figure: the chip's own where it is valid, else ours.

use super::cell_tracker::Figures;
use super::discharge::TimeLeft;
use super::smooth::lerp;
use super::tuning;
use super::{Estimate, Estimator, taper};
use crate::model::measurement::Measurement;
use crate::model::reading::{Reading, State};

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
        let filled_share = 1.0 - self.cell_tracker.full_dod(&self.spec);
        let design_mah = amount(reading.design_capacity_mah).or(self.spec.label_ah.map(mah));
        // A charger that stops short leaves the pack less full, but no less healthy.
        let whole_mah = amount(reading.full_capacity_mah).or(measured_ah.map(mah));
        let full_mah = measured_ah.map(|ah| mah(ah * filled_share));
        let health = whole_mah.zip(design_mah).map(|(now, new)| 100.0 * now / new);
        let usable_ah = figures.usable_ah.filter(|_| measured_ah.or(self.spec.label_ah).is_some());
        let remaining_mah =
            usable_ah.zip(soc_percent).map(|(ah, percent)| mah(ah * percent / 100.0));
        let time_left = self.time_left(findings);
        let time_to_empty_s = time_left.map(|left| left.likely_s);
        Estimate {
            state: self.state,
            soc_percent,
            rest_voltage_v: figures.rest_v.map(for_pack),
            sag_v: figures.rest_v.map(|_| for_pack(self.sag_v)),
            sag_peak_v: figures.rest_v.map(|_| for_pack(findings.sag_peak_v)),
            time_to_empty_s,
            time_to_empty_low_s: time_left.map(|left| left.low_s),
            runtime_s: time_to_empty_s.or_else(|| self.runtime_s(findings)),
            time_to_full_s: self.time_to_full_s(findings, whole_mah.or(design_mah)),
            remaining_mah: amount(reading.remaining_mah).or(amount(remaining_mah)),
            full_capacity_mah: amount(reading.full_capacity_mah).or(amount(full_mah)),
            design_capacity_mah: design_mah,
            health_percent: amount(reading.health_percent)
                .or(amount(health))
                .filter(|&percent| percent <= tuning::HIGHEST_HEALTH_PERCENT),
            resistance_ohms: amount(reading.resistance_ohms).or(self.ohms.map(for_pack)),
            energy_discharged_wh: self.energy.map(|energy| energy.discharged_wh),
            energy_charged_wh: self.energy.map(|energy| energy.charged_wh),
            cells_in_series: findings.input.cells_in_series,
        }
    }

    fn time_left(&self, findings: &Findings) -> Option<TimeLeft> {
        let Findings { reading, input, figures, .. } = findings;
        self.state.filter(|&state| state == State::Discharging)?;
        let load_a =
            self.cell_tracker.mean_load_a().or(input.amps.map(|_| -self.recent_amps.value));
        let by_count = reading.remaining_mah.zip(load_a).map(|(mah, amps)| 3.6 * mah / amps);
        let by_pace = input.percent.zip(self.pace.c_rate()).map(|(percent, c)| -36.0 * percent / c);
        // A gauge counts down to its own cut-off, but none is left once the host's is reached.
        let cut_off = findings.cell_v.filter(|&volts| volts <= self.spec.empty_v).map(|_| 0.0);
        let modelled = figures.time_left.filter(|left| amount(Some(left.likely_s)).is_some());
        // A chip's time is doubted as much as the model's, unless the model knows very little.
        let doubted = |likely_s: f64| {
            let (model_s, low_s) =
                modelled.map_or((likely_s, 0.0), |left| (left.likely_s, left.low_s));
            let share = (low_s / model_s.max(1e-9)).max(tuning::GAUGE_LOW_SHARE);
            TimeLeft { likely_s, low_s: share * likely_s.min(model_s) }
        };
        let by_gauge = [cut_off, reading.time_to_empty_s, by_count].into_iter().find_map(amount);
        by_gauge.map(doubted).or(modelled).or_else(|| amount(by_pace).map(doubted))
    }

    fn runtime_s(&self, findings: &Findings) -> Option<f64> {
        self.state.filter(|&state| state != State::Discharging)?;
        let by_count = findings.reading.remaining_mah.filter(|_| self.cell_tracker.metered());
        let by_count = by_count.zip(self.cell_tracker.expected_load_w()).zip(findings.cell_v);
        // On its way to the cut-off the voltage stays nearer to where it began.
        let by_count = by_count
            .map(|((mah, watts), volts)| 3.6 * mah * lerp(volts, self.spec.empty_v, 0.4) / watts);
        amount(by_count)
            .or_else(|| amount(findings.cell_v.and(self.cell_tracker.runtime_s(&self.spec))))
    }

    /// The seconds until one cell shows `cell_v` under the present load, during a discharge.
    /// `latest` is the estimate that this estimator gave last. A voltage under the empty one gives
    /// a time beyond the time to empty.
    pub fn seconds_until_cell_volts(&self, latest: &Estimate, cell_v: f64) -> Option<f64> {
        let seconds = latest.time_to_empty_s?;
        let until = |volts| self.cell_tracker.seconds_until(volts);
        // The model says only where this lies beside the cut-off, so that the two times agree.
        let (model_s, empty_s) = until(cell_v).zip(until(self.spec.empty_v))?;
        let beyond_s = (model_s - empty_s).max(0.0);
        amount(Some(seconds * (model_s / empty_s.max(1.0)).min(1.0) + beyond_s))
    }

    /// The seconds until the published percentage is down to `percent`, during a discharge.
    pub fn seconds_until_percent(&self, latest: &Estimate, percent: f64) -> Option<f64> {
        let (seconds, now) = latest.time_to_empty_s.zip(latest.soc_percent)?;
        let to_go = (now - percent).max(0.0);
        // A chip's percentage need not reach 0 at the cut-off, so its own pace counts if quicker.
        let by_pace = self
            .pace
            .c_rate()
            .filter(|&c| c < 0.0 && self.chip_has_percent)
            .map(|c| -36.0 * to_go / c);
        amount(Some((seconds * to_go / now.max(1e-9)).min(by_pace.unwrap_or(f64::MAX))))
    }

    fn time_to_full_s(&self, findings: &Findings, capacity_mah: Option<f64>) -> Option<f64> {
        self.state.filter(|&state| state == State::Charging)?;
        // The state and the mean current both lag a charger that has just stopped.
        if findings.input.amps.is_some_and(|amps| amps <= 0.0) {
            return None;
        }
        let seconds = amount(findings.reading.time_to_full_s).or_else(|| {
            let amps = findings.input.amps.map(|_| self.recent_amps.value);
            let measured_c = amps.zip(capacity_mah).map(|(amps, capacity)| mah(amps) / capacity);
            let holding = measured_c.is_some()
                && findings.cell_v > Some(self.spec.full_v - tuning::HOLDING_V);
            let missing = if holding { 0.0 } else { 1.0 - findings.soc_percent? / 100.0 };
            let c_rate = measured_c.or(self.pace.c_rate())?;
            amount(taper::time_to_full_s(&self.cell_tracker.cell(), missing, c_rate))
        });
        seconds.filter(|&seconds| seconds <= tuning::LONGEST_CHARGE_S)
    }
}

/// A figure that cannot be negative, if it is credible.
fn amount(value: Option<f64>) -> Option<f64> {
    value.filter(|value| (0.0..1e9).contains(value))
}

fn mah(ah: f64) -> f64 {
    1000.0 * ah
}
