//! Chooses each published figure: the chip's own where it is valid, else ours.

use super::cell_tracker::Figures;
use super::discharge::TimeLeft;
use super::smooth::lerp;
use super::tuning;
use super::{Estimate, Estimator, taper};
use crate::model::measurement::Measurement;
use crate::model::reading::{Reading, State};

/// One sample, and the results so far.
pub struct SampleResults<'a> {
    pub reading: &'a Reading,
    pub input: Measurement,
    pub cell_v: Option<f64>,
    pub figures: Figures,
    pub soc_percent: Option<f64>,
    /// The peak sag of one cell.
    pub sag_peak_v: f64,
}

impl Estimator {
    pub(super) fn report(&self, results: &SampleResults) -> Estimate {
        let SampleResults { reading, figures, soc_percent, .. } = *results;
        let for_pack =
            |per_cell: f64| per_cell * f64::from(results.input.cells_in_series.unwrap_or(1));
        let measured_ah = self.cell_tracker.measured_capacity_ah();
        let filled_share = 1.0 - self.cell_tracker.full_dod(&self.spec);
        let design_mah = plausible(reading.design_capacity_mah).or(self.spec.label_ah.map(mah));
        // A charger that stops short leaves the pack less full, but no less healthy.
        let whole_mah = plausible(reading.full_capacity_mah).or(measured_ah.map(mah));
        let full_mah = measured_ah.map(|ah| mah(ah * filled_share));
        let health = whole_mah.zip(design_mah).map(|(now, new)| 100.0 * now / new);
        let usable_ah = figures.usable_ah.filter(|_| measured_ah.or(self.spec.label_ah).is_some());
        let remaining_mah =
            usable_ah.zip(soc_percent).map(|(ah, percent)| mah(ah * percent / 100.0));
        let time_left = self.time_left(results);
        let time_to_empty_s = time_left.map(|left| left.likely_s);
        Estimate {
            state: self.state,
            soc_percent,
            rest_voltage_v: figures.rest_v.map(for_pack),
            sag_v: figures.rest_v.map(|_| for_pack(self.sag_v)),
            sag_peak_v: figures.rest_v.map(|_| for_pack(results.sag_peak_v)),
            time_to_empty_s,
            time_to_empty_low_s: time_left.map(|left| left.low_s),
            runtime_s: time_to_empty_s.or_else(|| self.runtime_s(results)),
            time_to_full_s: self.time_to_full_s(results, whole_mah.or(design_mah)),
            remaining_mah: plausible(reading.remaining_mah).or(plausible(remaining_mah)),
            full_capacity_mah: plausible(reading.full_capacity_mah).or(plausible(full_mah)),
            design_capacity_mah: design_mah,
            health_percent: plausible(reading.health_percent)
                .or(plausible(health))
                .filter(|&percent| percent <= tuning::MAX_HEALTH_PERCENT),
            resistance_ohms: plausible(reading.resistance_ohms).or(self.ohms.map(for_pack)),
            energy_discharged_wh: self.energy.map(|energy| energy.discharged_wh),
            energy_charged_wh: self.energy.map(|energy| energy.charged_wh),
            cells_in_series: results.input.cells_in_series,
        }
    }

    fn time_left(&self, results: &SampleResults) -> Option<TimeLeft> {
        let SampleResults { reading, input, figures, .. } = results;
        self.state.filter(|&state| state == State::Discharging)?;
        let load_a =
            self.cell_tracker.mean_load_a().or(input.amps.map(|_| -self.recent_amps.value));
        let by_count = reading.remaining_mah.zip(load_a).map(|(mah, amps)| 3.6 * mah / amps);
        let by_rate =
            input.percent.zip(self.percent_rate.c_rate()).map(|(percent, c)| -36.0 * percent / c);
        // A gauge counts down to its own cut-off, but none is left once the host's is reached.
        let cut_off = results.cell_v.filter(|&volts| volts <= self.spec.empty_v).map(|_| 0.0);
        let modelled = figures.time_left.filter(|left| plausible(Some(left.likely_s)).is_some());
        // A chip's time gets the same relative margin as the model's, up to a limit.
        let with_low_bound = |likely_s: f64| {
            let (model_s, low_s) =
                modelled.map_or((likely_s, 0.0), |left| (left.likely_s, left.low_s));
            let share = (low_s / model_s.max(1e-9)).max(tuning::GAUGE_LOW_SHARE);
            TimeLeft { likely_s, low_s: share * likely_s.min(model_s) }
        };
        let by_gauge = [cut_off, reading.time_to_empty_s, by_count].into_iter().find_map(plausible);
        by_gauge.map(with_low_bound).or(modelled).or_else(|| plausible(by_rate).map(with_low_bound))
    }

    fn runtime_s(&self, results: &SampleResults) -> Option<f64> {
        self.state.filter(|&state| state != State::Discharging)?;
        let by_count = results.reading.remaining_mah.filter(|_| self.cell_tracker.metered());
        let by_count = by_count.zip(self.cell_tracker.expected_load_w()).zip(results.cell_v);
        // On its way to the cut-off the voltage stays nearer to where it began.
        let by_count = by_count
            .map(|((mah, watts), volts)| 3.6 * mah * lerp(volts, self.spec.empty_v, 0.4) / watts);
        plausible(by_count)
            .or_else(|| plausible(results.cell_v.and(self.cell_tracker.runtime_s(&self.spec))))
    }

    /// The seconds until one cell shows `cell_v` under the present load, during a discharge.
    /// `latest` is the estimate that this estimator gave last. A voltage under the empty one gives
    /// a time beyond the time to empty.
    pub fn seconds_until_cell_volts(&self, latest: &Estimate, cell_v: f64) -> Option<f64> {
        let seconds = latest.time_to_empty_s?;
        let until = |volts| self.cell_tracker.seconds_until(volts);
        // The model's time is scaled to the published time to empty, so that the two agree.
        let (model_s, empty_s) = until(cell_v).zip(until(self.spec.empty_v))?;
        let beyond_s = (model_s - empty_s).max(0.0);
        plausible(Some(seconds * (model_s / empty_s.max(1.0)).min(1.0) + beyond_s))
    }

    /// The seconds until the published percentage is down to `percent`, during a discharge.
    pub fn seconds_until_percent(&self, latest: &Estimate, percent: f64) -> Option<f64> {
        let (seconds, now) = latest.time_to_empty_s.zip(latest.soc_percent)?;
        let to_go = (now - percent).max(0.0);
        // A chip's percentage need not reach 0 at the cut-off, so its own rate counts if faster.
        let by_rate = self
            .percent_rate
            .c_rate()
            .filter(|&c| c < 0.0 && self.chip_has_percent)
            .map(|c| -36.0 * to_go / c);
        plausible(Some((seconds * to_go / now.max(1e-9)).min(by_rate.unwrap_or(f64::MAX))))
    }

    fn time_to_full_s(&self, results: &SampleResults, capacity_mah: Option<f64>) -> Option<f64> {
        self.state.filter(|&state| state == State::Charging)?;
        // The state and the mean current both lag a charger that has just stopped.
        if results.input.amps.is_some_and(|amps| amps <= 0.0) {
            return None;
        }
        let seconds = plausible(results.reading.time_to_full_s).or_else(|| {
            let amps = results.input.amps.map(|_| self.recent_amps.value);
            let measured_c = amps.zip(capacity_mah).map(|(amps, capacity)| mah(amps) / capacity);
            let holding =
                measured_c.is_some() && results.cell_v > Some(self.spec.full_v - tuning::HOLDING_V);
            let missing = if holding { 0.0 } else { 1.0 - results.soc_percent? / 100.0 };
            let c_rate = measured_c.or(self.percent_rate.c_rate())?;
            plausible(taper::time_to_full_s(&self.cell_tracker.cell(), missing, c_rate))
        });
        seconds.filter(|&seconds| seconds <= tuning::MAX_CHARGE_S)
    }
}

/// Drops a figure that is negative, huge or NaN.
fn plausible(value: Option<f64>) -> Option<f64> {
    value.filter(|value| (0.0..1e9).contains(value))
}

fn mah(ah: f64) -> f64 {
    1000.0 * ah
}
