//! The hypotheses with which a discharge begins: which curve, how large a cell, and how full.

use super::cell::{Cell, RcCurrents};
use super::filter::Prior;
use super::ocv_curve::OcvCurve;
use super::pack::Pack;
use super::smooth::Gaussian;
use super::spec::Spec;
use super::tuning;

/// What is known at the first sample of a discharge.
#[derive(Clone, Copy)]
pub struct Start {
    pub volts: f64,
    pub draw: RcCurrents,
    pub unloaded: Option<UnloadedSample>,
    /// The depth on the pack's curve by the count of charge, if there is one.
    pub counted_dod: Option<Gaussian>,
    pub full: bool,
    /// Whether the load is on the capacity's scale: by a sensor, or by the host's meter.
    pub load_known: bool,
}

/// The last sample before the load came on. The step from it shows the resistance.
#[derive(Clone, Copy)]
pub struct UnloadedSample {
    pub volts: f64,
    pub draw: RcCurrents,
    /// Whether `volts` is the open-circuit voltage. It is not while the pack charges.
    pub is_at_rest: bool,
}

impl UnloadedSample {
    pub fn at_rest(volts: f64) -> Self {
        Self { volts, draw: RcCurrents::default(), is_at_rest: true }
    }
}

pub struct Hypothesis {
    /// An index into the stock curves, or `None` for the pack's own curve.
    pub stock: Option<u8>,
    pub odds: f64,
    pub prior: Prior,
}

impl Start {
    /// The voltage just before the discharge, if the pack was at rest.
    pub fn rest_v(&self) -> Option<f64> {
        self.unloaded.filter(|sample| sample.is_at_rest).map(|sample| sample.volts)
    }

    /// The depths on `curve` at which the discharge may have begun, each with its odds.
    pub fn depths(
        &self,
        spec: &Spec,
        pack: &Pack,
        curve: &OcvCurve,
        cell: &Cell,
    ) -> [Option<(f64, Gaussian)>; 2] {
        let near = |value| Gaussian { value, sigma: tuning::START_SIGMA_DOD };
        let only = match (self.counted_dod, self.rest_v()) {
            // On a plateau, two curves at one voltage are at quite different depths.
            (Some(count), _) if pack.curve.is_flat(count.value) => count,
            (Some(count), _) => {
                Gaussian { value: curve.dod(pack.curve.volts(count.value)), ..count }
            }
            (None, Some(rest_v)) => near(curve.dod(rest_v)),
            (None, None) => {
                let full =
                    Gaussian { value: curve.dod(spec.full_rest_v), sigma: tuning::MISFIT_DOD };
                let lower = near(cell.dod(curve, self.volts, self.draw).max(full.value));
                return [Some((1.0, full)), Some((tuning::UNUSUAL_ODDS, lower))];
            }
        };
        // A pack that is not full is less often found where its curve is steep.
        let volts = curve.volts(only.value);
        let span = curve.dod(volts - tuning::OCV_SIGMA_V) - curve.dod(volts + tuning::OCV_SIGMA_V);
        let is_full = pack.curve.dod(volts) < tuning::START_SIGMA_DOD;
        [Some((if is_full { 1.0 } else { span.max(1e-4) }, only)), None]
    }
}

/// Every stock curve at each likely capacity, and the pack's own curve once it has one. The stock
/// curves are kept because cells get swapped, and a discharge may go deeper than any before.
pub fn hypotheses(spec: &Spec, pack: &Pack, load_known: bool) -> Vec<Hypothesis> {
    let seen = pack.seen_to_dod.is_some();
    // What was learned stays out of the stock hypotheses, so that its errors cannot spoil them.
    let sized = if load_known { Cell::typical } else { Cell::typical_running_for };
    // Once a pack has been learned without a sensor, its capacity is on a scale of its own.
    let sizes = match spec.label_ah.filter(|_| pack.metered || (load_known && !seen)) {
        Some(label_ah) => {
            let scale_sigma = if pack.metered { 0.0 } else { tuning::HOST_SHARE_SIGMA };
            let part =
                |share, sigma: f64| Prior::new(sized(share * label_ah), sigma.hypot(scale_sigma));
            let worn = part(tuning::WORN_SHARE, tuning::WORN_SIGMA);
            let mut sizes =
                capacity_grid(worn.cell.capacity_ah, 3, tuning::FALSE_LABEL_ODDS, sized);
            sizes.push((1.0, part(tuning::LABEL_SHARE, tuning::CAPACITY_SIGMA)));
            sizes.push((tuning::UNUSUAL_ODDS, worn));
            sizes
        }
        None => capacity_grid(tuning::TYPICAL_CAPACITY, 5, 1.0, sized),
    };
    let mut all = Vec::new();
    for ((_, share), index) in spec.stock_curves.iter().zip(0..) {
        let stock = Some(index);
        all.extend(sizes.iter().map(|&(odds, prior)| Hypothesis {
            stock,
            odds: odds * share,
            prior,
        }));
    }
    if seen {
        // Cold, wear or an unmeasured load looks like another capacity, with the same drop at 1C.
        let resized = |capacity_ah| Cell { capacity_ah, ..pack.cell };
        let steps = if load_known { 1 } else { 6 };
        let mut own = capacity_grid(pack.cell.capacity_ah, steps, tuning::UNUSUAL_ODDS, resized);
        let misfit_share = tuning::OWN_MISFIT_SHARE;
        let sigma = tuning::CAPACITY_SIGMA.hypot(pack.fade_sigma).min(tuning::GRID_SIGMA);
        own.push((1.0, Prior { misfit_share, ..Prior::new(pack.cell, sigma) }));
        all.extend(own.into_iter().map(|(odds, prior)| Hypothesis {
            stock: None,
            odds: odds * tuning::OWN_ODDS,
            prior,
        }));
    }
    all
}

/// A wide prior for the capacity, split into parts that are narrow enough for one filter each.
/// There are `steps` parts on each side of `centre_ah`, and all share the `odds`.
fn capacity_grid(
    centre_ah: f64,
    steps: i32,
    odds: f64,
    cell: impl Fn(f64) -> Cell,
) -> Vec<(f64, Prior)> {
    let prior = |step| {
        let capacity_ah = centre_ah * (2.0 * tuning::GRID_SIGMA * f64::from(step)).exp();
        Prior::new(cell(capacity_ah), tuning::GRID_SIGMA)
    };
    (-steps..=steps).map(|step| (odds / f64::from(2 * steps + 1), prior(step))).collect()
}
