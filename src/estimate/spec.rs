//! The battery's settings, in the form that the model uses.

use super::ocv_curve::OcvCurve;
use super::stock_curves::{mean, stock_curves};
use super::tuning;
use crate::model::battery::{Battery, Chemistry};

/// Voltages are one cell's.
pub struct Spec {
    /// The curves that the cell may follow, each with its probability.
    pub stock_curves: Vec<(OcvCurve, f64)>,
    /// Their mean.
    pub typical: OcvCurve,
    /// The highest voltage that any of them has, by the share of its usable charge that is gone.
    highest: OcvCurve,
    pub label_ah: Option<f64>,
    pub least_current_a: f64,
    /// A smaller drain does not by itself mean that the pack is discharging.
    pub idle_current_a: f64,
    pub empty_v: f64,
    pub full_v: f64,
    /// Where the voltage settles after a full charge.
    pub full_rest_v: f64,
}

impl Spec {
    pub fn new(battery: &Battery) -> Self {
        let full_v = battery.full_cell_volts();
        let table_top_v = battery.sorted_table().first().map(|row| row.volts);
        let full_rest_v = match (table_top_v, battery.chemistry) {
            (Some(top_v), _) => full_v.min(top_v),
            (None, Chemistry::Lifepo4) => full_v.min(tuning::LIFEPO4_FULL_REST_V),
            (None, _) => full_v - tuning::SETTLING_V,
        };
        let label_ah = battery.capacity_mah.map(|mah| mah / 1000.0);
        let least_current_a =
            tuning::MIN_CURRENT_A.max(tuning::MIN_CURRENT_C * label_ah.unwrap_or(0.0));
        let stock_curves = stock_curves(battery);
        let empty_v = battery.empty_cell_volts();
        let highest = OcvCurve::from_fn(|share| {
            let volts = |(curve, _): &(OcvCurve, f64)| curve.volts(share * curve.dod(empty_v));
            stock_curves.iter().map(volts).fold(f64::MIN, f64::max)
        });
        Self {
            highest,
            typical: mean(&stock_curves),
            stock_curves,
            label_ah,
            least_current_a,
            idle_current_a: battery.idle_current_ma.map_or(least_current_a, |ma| ma / 1000.0),
            empty_v,
            full_v,
            full_rest_v,
        }
    }

    /// The least charge that any of the stock curves has at this rest voltage.
    pub fn least_percent(&self, volts: f64) -> f64 {
        100.0 * (1.0 - self.highest.dod(volts)).min(1.0)
    }
}
