//! The cell model: an open-circuit voltage (OCV), an ohmic resistance and one RC pair.
//!
//! Voltages are one series cell's, and a load is positive. Without a current sensor, the first load
//! counts as 1 A, so that a capacity reads as hours of running.

use serde::{Deserialize, Serialize};

use super::ocv_curve::OcvCurve;
use super::smooth::{ema_alpha, lerp};
use super::tuning;

/// The current at the terminals, and the current in the RC pair's resistor, which lags it.
#[derive(Clone, Copy, Debug, Default)]
pub struct RcCurrents {
    pub now_a: f64,
    pub rc_a: f64,
}

impl RcCurrents {
    pub fn steady(amps: f64) -> Self {
        Self { now_a: amps, rc_a: amps }
    }

    /// A load that came on `seconds` ago.
    pub fn after(seconds: f64, amps: f64) -> Self {
        Self { now_a: amps, rc_a: amps * ema_alpha(seconds, tuning::RC_S) }
    }

    pub fn advance(&mut self, dt_s: f64, amps: f64) {
        *self = Self { now_a: amps, rc_a: lerp(self.rc_a, amps, ema_alpha(dt_s, tuning::RC_S)) };
    }

    pub fn combine(self, other: Self, with: impl Fn(f64, f64) -> f64) -> Self {
        Self { now_a: with(self.now_a, other.now_a), rc_a: with(self.rc_a, other.rc_a) }
    }
}

/// Resistances are given as the drop at 1C, which is alike for cells of every size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cell {
    pub capacity_ah: f64,
    pub ohmic_v: f64,
    pub polarisation_v: f64,
}

impl Cell {
    pub fn typical(capacity_ah: f64) -> Self {
        Self { capacity_ah, ohmic_v: tuning::OHMIC_V, polarisation_v: tuning::POLARISATION_V }
    }

    /// A typical pack that carries its unmeasured load for `hours`. Holders and wiring do not
    /// shrink as cells are added, so a pack that runs twice as long has more than half the sag.
    pub fn typical_running_for(hours: f64) -> Self {
        let growth = hours.powf(tuning::WIRING_GROWTH);
        let [ohmic_v, polarisation_v] =
            [tuning::OHMIC_V, tuning::POLARISATION_V].map(|v| growth * v);
        Self { capacity_ah: hours, ohmic_v, polarisation_v }
    }

    pub fn logarithms(&self) -> [f64; 3] {
        [self.capacity_ah.ln(), self.ohmic_v.ln(), self.polarisation_v.ln()]
    }

    pub fn from_logarithms([capacity, ohmic, polarisation]: [f64; 3]) -> Self {
        Self {
            capacity_ah: capacity.exp(),
            ohmic_v: ohmic.exp(),
            polarisation_v: polarisation.exp(),
        }
    }

    pub fn polarisation_drop_v(&self, draw: RcCurrents) -> f64 {
        self.polarisation_v * draw.rc_a / self.capacity_ah
    }

    pub fn drop_v(&self, draw: RcCurrents) -> f64 {
        self.ohmic_v * draw.now_a / self.capacity_ah + self.polarisation_drop_v(draw)
    }

    pub fn volts(&self, curve: &OcvCurve, dod: f64, draw: RcCurrents) -> f64 {
        curve.volts(self.surface_dod(dod, draw)) - self.drop_v(draw)
    }

    /// The depth that sets the voltage. Under load the surface of the electrode's particles empties
    /// before their core, so some charge is stranded: it cannot be drawn at this load.
    pub fn surface_dod(&self, dod: f64, draw: RcCurrents) -> f64 {
        let stranded = tuning::STRANDED_PER_V * self.polarisation_drop_v(draw).max(0.0);
        dod + stranded * dod.max(0.0).powi(3)
    }

    /// The depth at which the cell shows `volts` under `draw`, leaving stranded charge aside.
    pub fn dod(&self, curve: &OcvCurve, volts: f64, draw: RcCurrents) -> f64 {
        curve.dod(volts + self.drop_v(draw))
    }
}
