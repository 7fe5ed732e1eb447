//! Time to full: constant current, then constant voltage while the current dies away.

use super::cell::Cell;
use super::tuning;

/// `missing` is the share of the capacity still to go in, and `c_rate` the present rate.
pub fn time_to_full_s(cell: &Cell, missing: f64, c_rate: f64) -> Option<f64> {
    // At a fixed voltage the cell is a capacitor charging through its own resistance.
    let time_constant_h = (cell.ohmic_v + cell.polarisation_v) / tuning::TOP_SLOPE_V;
    let constant_current_h = missing / c_rate - time_constant_h;
    let taper_h = time_constant_h * (c_rate / tuning::CHARGE_END_C).ln();
    (c_rate > 1e-4).then(|| 3600.0 * (constant_current_h.max(0.0) + taper_h.max(0.0)))
}
