//! What the estimator makes of a reading.

use super::reading::State;

/// The figures to publish for one sample: the chip's own where valid, else ours.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Estimate {
    pub state: Option<State>,
    pub soc_percent: Option<f64>,
    pub rest_voltage_v: Option<f64>,
    pub sag_v: Option<f64>,
    pub sag_peak_v: Option<f64>,
    pub time_to_empty_s: Option<f64>,
    /// The pack lasts at least this long, 19 times in 20, if the load stays.
    pub time_to_empty_low_s: Option<f64>,
    /// On mains, the time to empty if it went now; on battery, the time to empty.
    pub runtime_s: Option<f64>,
    pub time_to_full_s: Option<f64>,
    pub remaining_mah: Option<f64>,
    pub full_capacity_mah: Option<f64>,
    pub design_capacity_mah: Option<f64>,
    pub health_percent: Option<f64>,
    pub resistance_ohms: Option<f64>,
    pub energy_discharged_wh: Option<f64>,
    pub energy_charged_wh: Option<f64>,
    /// The series count in use.
    pub cells_in_series: Option<u8>,
}

/// When a discharge will reach a level, in seconds from the latest estimate.
pub trait Forecast {
    /// Of the weakest cell, under the present load.
    fn until_cell_volts(&self, volts: f64) -> Option<f64>;
    fn until_percent(&self, percent: f64) -> Option<f64>;
}
