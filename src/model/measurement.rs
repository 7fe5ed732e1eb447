//! A reading after its checks: what the verdict on power and the estimates are made from.

use super::reading::State;

#[derive(Clone, Copy, Debug, Default)]
pub struct Measurement {
    /// Monotonic, from any origin.
    pub time_s: f64,
    /// Since the measurement before. It is 0 after a gap.
    pub dt_s: f64,
    /// Set when the past says nothing of this pack: after a long gap, or with another cell count.
    pub after_gap: bool,
    pub pack_v: Option<f64>,
    /// Positive when charging. A current whose sign looks reversed is left out.
    pub amps: Option<f64>,
    /// The chip's own percentage.
    pub percent: Option<f64>,
    /// What the host's own meter shows.
    pub host_w: Option<f64>,
    /// The state that the source itself names, as the kernel does.
    pub status: Option<State>,
    pub mains_line: Option<bool>,
    pub battery_absent: bool,
    pub cells_in_series: Option<u8>,
    /// Unset while the voltage contradicts the count. `cell` then goes by the likely count.
    pub count_fits: bool,
    pub cell: Option<CellLevel>,
}

/// Where one series cell stands.
#[derive(Clone, Copy, Debug, Default)]
pub struct CellLevel {
    /// The mean of the series cells. Without a voltmeter, the voltage that the percentage implies.
    pub mean_v: f64,
    /// The weakest cell where cells are measured one by one, else the mean. Always measured.
    pub weakest_v: Option<f64>,
    /// The voltage that a typical cell would lose over a whole discharge, at its slope here.
    pub ocv_slope_v: f64,
    /// The least charge that any kind of cell holds at this voltage.
    pub least_percent: f64,
}
