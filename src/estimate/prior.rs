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
    /// The voltage just before, if the pack was at rest.
    pub rest_v: Option<f64>,
    /// The depth on the pack's curve by the count of charge, if there is one.
    pub counted_dod: Option<Gaussian>,
    pub full: bool,
    /// The ohmic resistance, if steps in the current have shown it.
    pub ohms: Option<f64>,
    /// Whether the load is on the capacity's scale: by a sensor, or by the host's meter.
    pub load_known: bool,
}

pub struct Hypothesis {
    /// An index into the stock curves, or none for the pack's own.
    pub stock: Option<u8>,
    pub odds: f64,
    pub prior: Prior,
}

impl Start {
    /// The depths on `curve` at which the discharge may have begun, each with its odds.
    pub fn depths(
        &self,
        spec: &Spec,
        pack: &Pack,
        curve: &OcvCurve,
        cell: &Cell,
    ) -> [Option<(f64, Gaussian)>; 2] {
        let near = |value| Gaussian { value, sigma: tuning::START_SIGMA_DOD };
        let unloaded_v = Some(self.volts).filter(|_| self.draw.now_a < spec.least_current_a);
        let only = match (self.counted_dod, self.rest_v.or(unloaded_v)) {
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
        let width = |curve: &OcvCurve| {
            curve.dod(volts - tuning::OCV_SIGMA_V) - curve.dod(volts + tuning::OCV_SIGMA_V)
        };
        let odds = if only.value > tuning::START_SIGMA_DOD {
            width(curve).max(1e-4) / width(&pack.curve).max(1e-4)
        } else {
            1.0
        };
        [Some((odds, only)), None]
    }
}

/// Every stock curve at each likely capacity, and the pack's own curve once it has one. The stock
/// curves stay in the running because cells get swapped, and discharges go deeper.
pub fn hypotheses(spec: &Spec, pack: &Pack, start: &Start) -> Vec<Hypothesis> {
    // The step down from a rest voltage tells the filters the resistance, and must not count twice.
    let (load_known, ohms) = (start.load_known, start.ohms.filter(|_| start.rest_v.is_none()));
    let seen = pack.seen_to_dod.is_some();
    let prior = |cell, capacity_sigma| Prior {
        cell,
        capacity_sigma,
        resistance_sigma: tuning::RESISTANCE_SIGMA,
        misfit_share: 1.0,
    };
    // What was learned stays out of the stock hypotheses, so that a wrong lesson cannot spoil them.
    let sized = |capacity_ah: f64| match (ohms, load_known) {
        (Some(ohms), _) => Cell { ohmic_v: ohms * capacity_ah, ..Cell::typical(capacity_ah) },
        (None, true) => Cell::typical(capacity_ah),
        (None, false) => Cell::typical_running_for(capacity_ah),
    };
    let rung = |(odds, capacity_ah)| (odds, prior(sized(capacity_ah), tuning::RUNG_SIGMA));

    let mut sizes = Vec::new();
    // Once a pack has been learned without a sensor, its capacity is on a scale of its own.
    if let Some(label_ah) = spec.label_ah.filter(|_| pack.metered || (load_known && !seen)) {
        let scale_sigma = if pack.metered { 0.0 } else { tuning::HOST_SHARE_SIGMA };
        let part =
            |share: f64, sigma: f64| prior(sized(share * label_ah), sigma.hypot(scale_sigma));
        sizes.push((1.0, part(tuning::LABEL_SHARE, tuning::CAPACITY_SIGMA)));
        sizes.push((tuning::UNUSUAL_ODDS, part(tuning::WORN_SHARE, tuning::WORN_SIGMA)));
        let centre_ah = tuning::WORN_SHARE * label_ah;
        sizes.extend(ladder(centre_ah, 3, tuning::FALSE_LABEL_ODDS).map(rung));
    } else {
        sizes.extend(ladder(pack.cell.capacity_ah, 5, 1.0).map(rung));
    }
    let mut all = Vec::new();
    for ((_, probability), index) in spec.stock_curves.iter().zip(0..) {
        let with =
            |&(odds, prior)| Hypothesis { stock: Some(index), odds: odds * probability, prior };
        all.extend(sizes.iter().map(with));
    }

    if seen {
        let own = |(odds, prior): (f64, _)| Hypothesis {
            stock: None,
            odds: odds * tuning::OWN_ODDS,
            prior,
        };
        let changed = prior(pack.cell, tuning::CAPACITY_SIGMA);
        let as_before = Prior {
            resistance_sigma: tuning::OWN_MISFIT_SHARE * tuning::RESISTANCE_SIGMA,
            misfit_share: tuning::OWN_MISFIT_SHARE,
            ..changed
        };
        all.extend([(1.0, as_before), (tuning::UNUSUAL_ODDS, changed)].map(own));
        if !load_known {
            // Another load looks like another capacity, with the same drop at 1C.
            let at_load = |(odds, capacity_ah)| {
                (odds, prior(Cell { capacity_ah, ..pack.cell }, tuning::RUNG_SIGMA))
            };
            all.extend(
                ladder(pack.cell.capacity_ah, 6, tuning::UNUSUAL_ODDS).map(at_load).map(own),
            );
        }
    }
    all
}

/// A wide belief in a capacity, cut into parts narrow enough for one filter each: the share of
/// `odds` and the capacity of `rungs` parts on each side of `centre_ah`.
fn ladder(centre_ah: f64, rungs: i32, odds: f64) -> impl Iterator<Item = (f64, f64)> {
    let spacing = 2.0 * tuning::RUNG_SIGMA;
    let width = spacing / tuning::UNKNOWN_CAPACITY_SIGMA;
    (-rungs..=rungs).map(f64::from).map(move |rung| {
        let density = (-0.5 * (rung * width).powi(2)).exp() / std::f64::consts::TAU.sqrt();
        (odds * density * width, centre_ah * (rung * spacing).exp())
    })
}
