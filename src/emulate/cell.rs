//! A pack on a UPS board: cells, a charger, a computer as the load, and mains that comes and goes.
//!
//! A cell is a rest-voltage curve behind a resistance and one resistor-capacitor pair. The curves
//! are typical shapes, not the estimator's, so that it is not tested against itself.

use super::Settings;
use super::chip::{Terminals, Wiring};
use crate::model::battery::{Battery, Chemistry};

/// Charge in percent, and the rest voltage there.
type OcvTable = [(f64, f64); 11];

#[rustfmt::skip]
const COBALT: OcvTable = [
    (0.0, 2.60), (1.5, 3.10), (4.0, 3.33), (9.0, 3.47), (20.0, 3.59), (35.0, 3.68),
    (50.0, 3.77), (65.0, 3.89), (80.0, 4.02), (93.0, 4.12), (100.0, 4.20),
];
#[rustfmt::skip]
const IRON_PHOSPHATE: OcvTable = [
    (0.0, 2.30), (2.0, 2.85), (5.0, 3.08), (10.0, 3.19), (25.0, 3.25), (40.0, 3.285),
    (65.0, 3.30), (75.0, 3.325), (95.0, 3.345), (98.5, 3.42), (100.0, 3.60),
];

const RELAXATION_S: f64 = 45.0;
/// Well under the fastest time constant, which is that of a constant-voltage charge.
const LONGEST_STEP_S: f64 = 5.0;
/// A longer jump is cut to its last week, which bounds the work.
const LONGEST_RUN_S: f64 = 7.0 * 86_400.0;

/// The charge at which a cell of this battery rests at `cell_v`.
pub fn percent_at_rest(battery: &Battery, cell_v: f64) -> f64 {
    interpolate(&curve(battery).map(|(percent, volts)| (volts, percent)), cell_v)
}

/// The rest-voltage curve, stretched upwards for high-voltage cells. With a lower charging voltage,
/// the cell just never gets full.
fn curve(battery: &Battery) -> OcvTable {
    let curve = if battery.chemistry == Chemistry::Lifepo4 { IRON_PHOSPHATE } else { COBALT };
    let extra_v = (battery.full_cell_volts() - curve[10].1).max(0.0);
    curve.map(|(percent, volts)| (percent, volts + extra_v * (percent / 100.0).powi(2)))
}

fn interpolate(points: &OcvTable, x: f64) -> f64 {
    let after = points.partition_point(|point| point.0 < x).clamp(1, points.len() - 1);
    let ((x0, y0), (x1, y1)) = (points[after - 1], points[after]);
    y0 + (y1 - y0) * ((x - x0) / (x1 - x0)).clamp(0.0, 1.0)
}

/// Mains and outages in turn, starting with mains.
struct MainsSchedule {
    first_s: f64,
    on_s: f64,
    off_s: f64,
}

impl MainsSchedule {
    fn is_on(&self, time_s: f64) -> bool {
        time_s < self.first_s || (time_s - self.first_s) % (self.off_s + self.on_s) >= self.off_s
    }
}

/// A computer's draw as a share of its mean: a few percent of noise, and a busy spell of ten
/// seconds about once in a minute and a half. It depends on the time alone, not on the steps taken.
fn load_factor(time_s: f64) -> f64 {
    let chance =
        |slot: f64| fastrand::Rng::with_seed((slot as u64).wrapping_mul(0x9E37_79B9)).f64();
    let busy = chance(time_s / 10.0 + 1e9) < 1.0 / 9.0;
    (if busy { 1.4 } else { 0.95 }) + 0.06 * (chance(time_s) - 0.5)
}

/// Every figure is for one of the series cells.
pub struct Pack {
    curve: OcvTable,
    cells: f64,
    capacity_ah: f64,
    series_ohms: f64,
    relaxing_ohms: f64,
    load_w: f64,
    charger_v: f64,
    charger_a: f64,
    mains: MainsSchedule,
    pub charging_allowed: bool,
    time_s: f64,
    percent: f64,
    /// Across the resistor-capacitor pair, positive after a charge.
    relaxing_v: f64,
    current_a: f64,
    /// The charger has finished, and rests until the next outage.
    charged: bool,
    /// The protection circuit has dropped the load, until mains returns.
    cut_off: bool,
}

impl Pack {
    pub fn new(settings: &Settings, battery: &Battery, wiring: &Wiring) -> Self {
        let cells = f64::from(wiring.cells_in_series);
        let capacity_ah = wiring.capacity_mah / 1000.0;
        let mains_s = settings.mains_for.map(|period| period.as_secs_f64());
        // A Pi's 5 W, unless that would empty the pack within two hours.
        let load_w = settings.load_watts.unwrap_or((cells * 3.7 * capacity_ah / 2.0).min(5.0));
        let mut pack = Self {
            curve: curve(battery),
            cells,
            capacity_ah,
            series_ohms: 0.015 + 0.12 / capacity_ah,
            relaxing_ohms: 0.07 / capacity_ah,
            load_w: load_w / cells,
            charger_v: battery.full_cell_volts(),
            charger_a: (capacity_ah / 2.0).min(2.5),
            mains: MainsSchedule {
                first_s: mains_s.unwrap_or(5.0 * settings.speed),
                on_s: mains_s.unwrap_or(3.0 * 3600.0),
                off_s: settings.outage_for.as_secs_f64(),
            },
            charging_allowed: true,
            time_s: 0.0,
            percent: settings.start_percent,
            relaxing_v: 0.0,
            current_a: 0.0,
            charged: false,
            cut_off: false,
        };
        pack.update_current();
        pack
    }

    pub fn at(&mut self, time_s: f64) -> Terminals {
        let run_s = (time_s - self.time_s).clamp(0.0, LONGEST_RUN_S);
        let steps = (run_s / LONGEST_STEP_S).ceil();
        for left in (0..steps as u32).rev() {
            self.integrate(run_s / steps);
            self.time_s = time_s - run_s / steps * f64::from(left);
            self.update_current();
        }
        Terminals {
            voltage_v: (self.inner_v() + self.current_a * self.series_ohms) * self.cells,
            current_a: self.current_a,
            soc_percent: self.percent,
            // The cells warm with the losses of the last minute or so.
            temperature_c: 24.0 + 60.0 * self.relaxing_v.abs(),
            external_power: Some(self.mains.is_on(self.time_s)),
        }
    }

    fn inner_v(&self) -> f64 {
        interpolate(&self.curve, self.percent) + self.relaxing_v
    }

    fn integrate(&mut self, step_s: f64) {
        let moved_percent = self.current_a * step_s / 3600.0 / self.capacity_ah * 100.0;
        self.percent = (self.percent + moved_percent).clamp(0.0, 100.0);
        let settled_v = self.current_a * self.relaxing_ohms;
        self.relaxing_v =
            settled_v + (self.relaxing_v - settled_v) * (-step_s / RELAXATION_S).exp();
    }

    fn update_current(&mut self) {
        self.current_a =
            if self.mains.is_on(self.time_s) { self.charge_a() } else { -self.discharge_a() };
    }

    /// Constant current, then constant voltage until the current has fallen to a twentieth.
    fn charge_a(&mut self) -> f64 {
        self.cut_off = false;
        let current_a = ((self.charger_v - self.inner_v()) / self.series_ohms).min(self.charger_a);
        self.charged |= current_a < self.charger_a / 20.0;
        if self.charged || !self.charging_allowed { 0.0 } else { current_a }
    }

    /// The current that delivers the load's power: the smaller root of P = (V - I R) I.
    fn discharge_a(&mut self) -> f64 {
        self.charged = false;
        let (inner_v, load_w) = (self.inner_v(), self.load_w * load_factor(self.time_s));
        let discriminant = inner_v * inner_v - 4.0 * self.series_ohms * load_w;
        let terminal_v = (inner_v + discriminant.max(0.0).sqrt()) / 2.0;
        self.cut_off |= discriminant < 0.0 || terminal_v < self.curve[0].1 || self.percent == 0.0;
        if self.cut_off { 0.0 } else { load_w / terminal_v }
    }
}
