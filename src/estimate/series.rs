//! The number of cells in series: as stated, or as the voltage tells.

use std::ops::RangeInclusive;

use crate::model::battery::Battery;

/// A count is changed, or a notice given, after this many samples in a row.
const VOTES: u8 = 3;

pub struct Series {
    configured: Option<u8>,
    /// The voltages of a cell in working order.
    working_v: RangeInclusive<f64>,
    /// Beyond these the count must be wrong.
    possible_v: RangeInclusive<f64>,
    inferred: Option<u8>,
    /// Once the stated count has fitted, a low voltage means a flat pack.
    confirmed: bool,
    votes: u8,
}

#[derive(Clone, Copy)]
pub enum Cells {
    Sound(u8),
    /// The voltage rules out the count, but this may be a glitch.
    Doubted {
        likely: u8,
    },
    Contradicted {
        stated: u8,
        likely: u8,
    },
}

impl Series {
    pub fn new(battery: &Battery) -> Self {
        let top_v = battery.rated_cell_volts().max(battery.full_cell_volts());
        Self {
            configured: battery.cells_in_series,
            working_v: 0.69 * top_v..=1.025 * top_v,
            possible_v: 0.53 * top_v..=1.12 * top_v,
            inferred: None,
            confirmed: false,
            votes: 0,
        }
    }

    pub fn stated(&self, by_driver: Option<u8>) -> Option<u8> {
        self.configured.or(by_driver).filter(|&cells| cells > 0)
    }

    pub fn update(&mut self, pack_v: f64, by_driver: Option<u8>, percent: Option<f64>) -> Cells {
        // The fewest cells that hold the voltage. A well-charged pack may be of high-voltage cells.
        let top_v = if percent > Some(50.0) { self.possible_v.end() } else { self.working_v.end() };
        let mut likely = (pack_v / top_v).ceil().max(1.0) as u8;
        if likely > 1 && pack_v / f64::from(likely) < *self.working_v.start() {
            likely = (pack_v / self.possible_v.end()).ceil() as u8;
        }
        let stated = self.stated(by_driver);
        let cells = stated.unwrap_or_else(|| *self.inferred.get_or_insert(likely));
        let cell_v = pack_v / f64::from(cells);
        self.confirmed |= stated.is_some() && self.working_v.contains(&cell_v);

        let too_high = cell_v > *self.possible_v.end();
        let too_low = cell_v < *self.possible_v.start()
            && !self.confirmed
            && pack_v / f64::from(likely) >= *self.working_v.start();
        self.votes = if too_high || too_low { self.votes.saturating_add(1) } else { 0 };
        match (self.votes, stated) {
            (0, _) => Cells::Sound(cells),
            (..VOTES, _) => Cells::Doubted { likely },
            (_, Some(stated)) => Cells::Contradicted { stated, likely },
            (_, None) => {
                (self.inferred, self.votes) = (Some(likely), 0);
                Cells::Sound(likely)
            }
        }
    }
}

/// Names the likely mistake behind a contradiction.
pub fn advice(pack_v: f64, stated: u8, likely: u8) -> String {
    let cause = if likely < stated {
        "cells in parallel add capacity, not voltage, and do not count as in series"
    } else {
        "check the chemistry too"
    };
    format!(
        "the pack reads {pack_v:.2} V, which fits {likely} in series, not {stated}: {cause}. \
         Estimates are withheld; set battery.cells_in_series to {likely}"
    )
}
