//! What is known of the pack between discharges.

use serde::{Deserialize, Serialize};

use super::cell::Cell;
use super::ocv_curve::OcvCurve;
use super::spec::Spec;
use super::tuning;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pack {
    /// Whether a sensor measured the current. If not, amperes and watts have an arbitrary scale.
    pub metered: bool,
    pub cell: Cell,
    /// The standard deviation of the capacity's logarithm.
    #[serde(rename = "capacity_spread")]
    pub capacity_sigma: f64,
    /// Further uncertainty in the capacity. It grows with time, and with outages that disagree.
    #[serde(default)]
    pub fade_sigma: f64,
    /// The curve is this pack's own down to this depth, and a blend of stock curves below.
    #[serde(rename = "seen_to_depth")]
    pub seen_to_dod: Option<f64>,
    pub curve: OcvCurve,
    /// One cell's mean power in the last discharge.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub load_w: Option<f64>,
    /// One cell's power for each watt that the host's meter shows for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub host_scale: Option<f64>,
}

impl Pack {
    /// A pack of which nothing has been measured.
    pub fn from_settings(spec: &Spec, metered: bool) -> Self {
        let capacity_ah = spec.label_ah.filter(|_| metered).unwrap_or(tuning::TYPICAL_CAPACITY);
        Self {
            metered,
            cell: Cell::typical(capacity_ah),
            capacity_sigma: 1.0,
            fade_sigma: 0.0,
            seen_to_dod: None,
            curve: spec.typical.clone(),
            load_w: None,
            host_scale: None,
        }
    }

    /// A pack that was learned without a sensor or a meter has a scale of its own, which no
    /// typical figure fits.
    pub fn likely_host_scale(&self) -> Option<f64> {
        let in_real_units = self.metered || self.seen_to_dod.is_none();
        self.host_scale.or(in_real_units.then_some(1.0 / tuning::HOST_SHARE))
    }

    pub fn is_valid(&self) -> bool {
        let Cell { capacity_ah, ohmic_v, polarisation_v } = self.cell;
        let sizes = [capacity_ah, ohmic_v, polarisation_v, self.capacity_sigma];
        sizes.iter().chain(&self.load_w).chain(&self.host_scale).all(|x| (1e-9..1e9).contains(x))
            && self.seen_to_dod.is_none_or(f64::is_finite)
            && (0.0..1e9).contains(&self.fade_sigma)
            && self.curve.is_valid()
    }
}
