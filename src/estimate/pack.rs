//! What is known of the pack between discharges, and what that leads one to expect of the next.
//!
//! A spread is a standard deviation: of a depth itself, or of the logarithm of anything else.

use serde::{Deserialize, Serialize};

use super::cell::Cell;
use super::fit::{Gaussian, Prior};
use super::ocv_curve::OcvCurve;
use super::spec::Spec;
use super::stock_curves;

/// Cells often hold less than their label, and seldom more.
const LABEL_SPREAD: f64 = 0.12;
const LABEL_SKEW: f64 = 3.0;
const TYPICAL_HOURS: f64 = 5.0;
const UNKNOWN_CAPACITY_SPREAD: f64 = 1.0;
const OHMIC_SPREAD: f64 = 0.6;
const RATIO_SPREAD: f64 = 0.4;
/// Holders and wiring do not shrink as cells are added, so a pack that runs twice as long has
/// more than half the sag. The drop at 1C grows with this power of the running time.
const WIRING_GROWTH: f64 = 0.3;
/// A pack on standby is usually near full when the mains fails.
const START_DEPTH: f64 = 0.03;
const START_SPREAD: f64 = 0.2;

/// From one discharge to the next: in like conditions, in others, and at an unmeasured other load.
const LIKE_SPREAD: f64 = 0.02;
const OTHER_SPREAD: f64 = 0.1;
const OTHER_LOAD_SPREAD: f64 = 0.5;
const OWN_OHMIC_SPREAD: f64 = 0.1;
const OTHER_OHMIC_SPREAD: f64 = 0.2;
/// Against the stock shapes: cells are seldom swapped.
const OWN_ODDS: f64 = 20.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pack {
    /// Whether a sensor measured the current. If not, the capacity is in hours.
    pub metered: bool,
    pub cell: Cell,
    pub capacity_spread: f64,
    /// The curve is this pack's own down to this depth, and a blend of stock curves below.
    pub seen_to_depth: Option<f64>,
    pub curve: OcvCurve,
}

/// An explanation that a discharge may bear out.
pub struct Hypothesis {
    /// An index into the stock shapes, or none for the pack's own curve.
    pub shape: Option<usize>,
    pub probability: f64,
    /// Whether the conditions are those in which the curve was learned, so that it fits closely.
    pub alike: bool,
    pub prior: Prior,
}

impl Pack {
    /// All that the settings tell.
    pub fn unseen(spec: &Spec, metered: bool) -> Self {
        let mut cell = Cell::TYPICAL;
        let mut capacity_spread = UNKNOWN_CAPACITY_SPREAD;
        if !metered {
            cell.capacity_ah = TYPICAL_HOURS;
            cell.ohmic_v *= TYPICAL_HOURS.powf(WIRING_GROWTH);
        } else if let Some(label_ah) = spec.label_ah {
            (cell.capacity_ah, capacity_spread) = (label_ah, LABEL_SPREAD);
        }
        Self {
            metered,
            cell,
            capacity_spread,
            seen_to_depth: None,
            curve: stock_curves::mean(&spec.stock_curves),
        }
    }

    pub fn is_sound(&self) -> bool {
        let Cell { capacity_ah, ohmic_v, polarisation_v } = self.cell;
        let sizes = [capacity_ah, ohmic_v, polarisation_v, self.capacity_spread];
        sizes.iter().all(|size| (1e-9..1e9).contains(size))
            && self.seen_to_depth.is_none_or(f64::is_finite)
            && self.curve.is_sound()
    }

    /// Every stock shape; and once the pack has been seen, its own curve, in like conditions and
    /// in others. The stock shapes stay in the running because cells get swapped.
    pub fn hypotheses(&self, spec: &Spec) -> impl Iterator<Item = Hypothesis> {
        let seen = self.seen_to_depth.is_some();
        let labelled = self.metered && spec.label_ah.is_some();
        let other_spread = if self.metered { OTHER_SPREAD } else { OTHER_LOAD_SPREAD };
        let prior = |capacity_spread, ohmic_spread: f64| Prior {
            start_depth: Gaussian { value: START_DEPTH, spread: START_SPREAD },
            capacity_ah: Gaussian { value: self.cell.capacity_ah, spread: capacity_spread },
            capacity_skew: if labelled && !seen { LABEL_SKEW } else { 1.0 },
            ohmic_v: Gaussian { value: self.cell.ohmic_v, spread: ohmic_spread },
            ohmic_growth: if self.metered || seen { 0.0 } else { WIRING_GROWTH },
            polarisation_per_ohmic: Gaussian {
                value: self.cell.polarisation_v / self.cell.ohmic_v,
                spread: RATIO_SPREAD.min(ohmic_spread),
            },
        };
        let own = [
            Hypothesis {
                shape: None,
                probability: OWN_ODDS,
                alike: true,
                prior: prior(LIKE_SPREAD, OWN_OHMIC_SPREAD),
            },
            Hypothesis {
                shape: None,
                probability: OWN_ODDS / 2.0,
                alike: false,
                prior: prior(other_spread, OTHER_OHMIC_SPREAD),
            },
        ];
        let prior = prior(self.capacity_spread.max(other_spread), OHMIC_SPREAD);
        let stock = spec.stock_curves.iter().enumerate().map(move |(index, &(_, probability))| {
            Hypothesis { shape: Some(index), probability, alike: false, prior }
        });
        stock.chain(own.into_iter().filter(move |_| seen))
    }
}
