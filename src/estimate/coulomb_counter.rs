//! The depth between discharges: a count of charge that the voltage keeps from drifting.
//!
//! This is a Kalman filter of one state. The voltage has most weight where the curve is steep and
//! the current is small.

use super::cell::RcCurrents;
use super::ocv_curve::{LAST_DOD, MIN_DOD};
use super::pack::Pack;
use super::smooth::Gaussian;
use super::tuning;

#[derive(Clone, Copy)]
pub struct CoulombCounter {
    dod: f64,
    variance: f64,
}

impl CoulombCounter {
    /// The depth by the voltage alone.
    pub fn by_voltage(pack: &Pack, volts: f64, draw: RcCurrents) -> Self {
        let dod = pack.cell.dod(&pack.curve, volts, draw);
        let sigma_v = tuning::OCV_SIGMA_V.hypot(pack.cell.drop_v(draw));
        let span = pack.cell.dod(&pack.curve, volts - sigma_v, draw)
            - pack.cell.dod(&pack.curve, volts + sigma_v, draw);
        Self { dod, variance: (span / 2.0).max(0.005).powi(2) }
    }

    pub fn dod(self) -> Gaussian {
        Gaussian { value: self.dod, sigma: self.variance.sqrt().max(tuning::MISFIT_DOD) }
    }

    pub fn at(dod: f64) -> Self {
        Self { dod: dod.clamp(MIN_DOD, LAST_DOD), variance: tuning::MISFIT_DOD.powi(2) }
    }

    /// Restores an earlier run's depth, if the voltage agrees with it. The voltage alone does not
    /// give the depth on the plateau of LiFePO4, or under a current that is not measured.
    pub fn restore(pack: &Pack, dod: f64, volts: f64, amps: f64) -> Option<Self> {
        let draw = RcCurrents::steady(amps);
        let error_v = volts - pack.cell.volts(&pack.curve, dod, draw);
        (error_v.abs() < tuning::OCV_SIGMA_V.hypot(pack.cell.drop_v(draw))).then(|| Self::at(dod))
    }

    /// The current that would lift the voltage this far above the curve. Counting it makes the
    /// depth follow the voltage during a charge, and slow down near full.
    pub fn implied_charge_a(self, pack: &Pack, volts: f64) -> f64 {
        let ohms = pack.cell.drop_v(RcCurrents::steady(1.0));
        ((volts - pack.curve.volts(self.dod)) / ohms).clamp(0.0, pack.cell.capacity_ah)
    }

    pub fn update(&mut self, pack: &Pack, dt_s: f64, volts: f64, draw: RcCurrents, drawn_ah: f64) {
        let moved = drawn_ah / pack.cell.capacity_ah;
        let drift = pack.capacity_sigma.clamp(tuning::CAPACITY_SIGMA, tuning::GRID_SIGMA).powi(2);
        self.dod = (self.dod + moved).clamp(MIN_DOD, LAST_DOD);
        self.variance += tuning::DRIFT_PER_HOUR * dt_s / 3600.0 + drift * moved.abs();

        let seen = Self::by_voltage(pack, volts, draw);
        let weighed = self.variance * (dt_s / tuning::FRESH_EVIDENCE_S).min(1.0);
        let gain = weighed / (weighed + seen.variance);
        self.dod += gain * (seen.dod - self.dod);
        self.variance *= 1.0 - gain;
    }
}
