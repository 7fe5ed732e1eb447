//! One pack's latest snapshot, with the averages and extremes over time that OreSat's layout has.
//!
//! The card takes those from its gauge. We work them out from the samples, so every chip has them.

use std::sync::Arc;

use crate::model::snapshot::Snapshot;

/// The time constants of the averages. Current follows the load, and the others are slow to move.
const CURRENT_AVERAGE_S: f64 = 6.0;
const VOLTAGE_AVERAGE_S: f64 = 45.0;
const TEMPERATURE_AVERAGE_S: f64 = 90.0;

pub struct Pack {
    pub latest: Arc<Snapshot>,
    pub lowest_cell_v: Statistics,
    pub current_a: Statistics,
    pub temperature_c: Statistics,
}

#[derive(Default)]
pub struct Statistics {
    pub now: Option<f64>,
    /// Exponential. It starts afresh after a sample that lacks the value.
    pub average: Option<f64>,
    pub max: Option<f64>,
    pub min: Option<f64>,
}

impl Statistics {
    fn add(&mut self, value: Option<f64>, dt_s: f64, time_constant_s: f64) {
        self.now = value.filter(|value| value.is_finite());
        let Some(value) = self.now else {
            self.average = None;
            return;
        };
        let kept = (-dt_s / time_constant_s).exp();
        self.average = Some(self.average.map_or(value, |old| value + (old - value) * kept));
        self.max = Some(self.max.map_or(value, |max| max.max(value)));
        self.min = Some(self.min.map_or(value, |min| min.min(value)));
    }
}

impl Pack {
    pub fn new(first: Arc<Snapshot>) -> Self {
        let mut pack = Self {
            latest: first.clone(),
            lowest_cell_v: Statistics::default(),
            current_a: Statistics::default(),
            temperature_c: Statistics::default(),
        };
        pack.add(first);
        pack
    }

    pub fn add(&mut self, snapshot: Arc<Snapshot>) {
        // A reload has given the name to another device.
        if !Arc::ptr_eq(&self.latest.device, &snapshot.device) {
            *self = Self::new(snapshot);
            return;
        }
        let dt_s = (snapshot.time_s - self.latest.time_s).max(0.0);
        self.latest = snapshot;
        let lowest_v = self.cells_v().iter().copied().reduce(f64::min);
        self.lowest_cell_v.add(lowest_v, dt_s, VOLTAGE_AVERAGE_S);
        self.current_a.add(self.latest.reading.current_a, dt_s, CURRENT_AVERAGE_S);
        self.temperature_c.add(self.latest.reading.temperature_c, dt_s, TEMPERATURE_AVERAGE_S);
    }

    pub fn is_up(&self) -> bool {
        self.latest.is_up()
    }

    pub fn first_cell_v(&self) -> Option<f64> {
        self.cells_v().first().copied()
    }

    /// The card has two cells, and gives the second as the pack less the first.
    pub fn second_cell_v(&self) -> Option<f64> {
        match (self.cells_v(), self.latest.reading.voltage_v) {
            ([first_v, _], Some(pack_v)) => Some(pack_v - first_v),
            (cells_v, _) => cells_v.get(1).copied(),
        }
    }

    /// Measured cells only: the mean of several would hide a weak one.
    fn cells_v(&self) -> &[f64] {
        let Snapshot { reading, estimate, .. } = &*self.latest;
        match (&reading.cell_voltages_v[..], estimate.cells_in_series) {
            ([], Some(1)) => reading.voltage_v.as_slice(),
            (cells_v, _) => cells_v,
        }
    }
}
