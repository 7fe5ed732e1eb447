//! A CSV log played as a pack: each row holds until the next, and the last holds for ever.

use std::path::Path;

use anyhow::{Result, ensure};

use super::cell::percent_at_rest;
use super::chip::Terminals;
use crate::analysis::logfile::{Hints, Log};
use crate::model::battery::Battery;

pub struct Recording {
    /// Seconds from the first row. Never empty.
    rows: Vec<(f64, Terminals)>,
}

impl Recording {
    pub fn load(path: &Path, battery: &Battery, cells: u8) -> Result<Self> {
        let mut rows = Vec::new();
        let mut start_s = None;
        for row in Log::open(path, &Hints::default())? {
            let row = row?;
            // A row without a reading plays as 0 V, so that it fails again as it did when logged.
            let reading = row.reading.unwrap_or_default();
            let voltage_v = reading.voltage_v.unwrap_or(0.0);
            let by_voltage = || percent_at_rest(battery, voltage_v / f64::from(cells));
            let terminals = Terminals {
                voltage_v,
                current_a: reading.current_a.unwrap_or(0.0),
                soc_percent: reading.soc_percent.unwrap_or_else(by_voltage),
                temperature_c: reading.temperature_c.unwrap_or(25.0),
                external_power: reading.external_power,
            };
            rows.push((row.time_s - *start_s.get_or_insert(row.time_s), terminals));
        }
        ensure!(!rows.is_empty(), "{} has no rows", path.display());
        Ok(Self { rows })
    }

    pub fn at(&self, time_s: f64) -> Terminals {
        let begun = self.rows.partition_point(|(row_s, _)| *row_s <= time_s);
        self.rows[begun.saturating_sub(1)].1
    }
}
