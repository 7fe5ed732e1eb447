//! The number of cells in series: as stated, or as the voltage tells.

use std::ops::RangeInclusive;

use crate::model::battery::Battery;

/// A count is changed, or a notice given, after this many samples in a row.
const VOTES: u8 = 3;
/// A chip that reads under this agrees that the pack is flat.
const FLAT_PERCENT: f64 = 20.0;
/// Up to this count the voltage is unambiguous: two full cells have less than three flat ones.
const UNMISTAKABLE: u8 = 2;

pub struct Series {
    configured: Option<u8>,
    /// The voltages of a cell in working order.
    working_v: RangeInclusive<f64>,
    /// Beyond these the count must be wrong.
    possible_v: RangeInclusive<f64>,
    /// No cell stays above this while it carries a load.
    highest_loaded_v: f64,
    inferred: Option<u8>,
    /// A stated count that has once fitted, or an inferred one that could be mistaken. From then on a low
    /// voltage means a flat pack.
    pub confirmed: Option<u8>,
    votes: u8,
    /// The smaller of two counts that the voltage has lately left in doubt.
    ambiguity: Option<u8>,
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
            highest_loaded_v: 1.008 * top_v,
            inferred: None,
            confirmed: None,
            votes: 0,
            ambiguity: None,
        }
    }

    pub fn stated(&self, by_driver: Option<u8>) -> Option<u8> {
        self.configured.or(by_driver).filter(|&cells| cells > 0)
    }

    pub fn is_certain(&self, by_driver: Option<u8>) -> bool {
        self.stated(by_driver).is_some() || self.inferred.is_none_or(|cells| cells <= UNMISTAKABLE)
    }

    pub fn take_ambiguity(&mut self) -> Option<u8> {
        self.ambiguity.take()
    }

    pub fn update(
        &mut self,
        pack_v: f64,
        by_driver: Option<u8>,
        percent: Option<f64>,
        under_load: bool,
    ) -> Cells {
        let fewest = self.fewest(pack_v, percent);
        let Some(stated) = self.stated(by_driver) else {
            return self.infer(pack_v, fewest, percent, under_load);
        };
        let cell_v = pack_v / f64::from(stated);
        if self.working_v.contains(&cell_v) {
            self.confirmed = Some(stated);
        }
        let said_flat = self.votes == 0
            && self.possible_v.contains(&cell_v)
            && percent.is_some_and(|percent| percent < FLAT_PERCENT);
        let too_low = cell_v < *self.working_v.start()
            && self.confirmed != Some(stated)
            && !said_flat
            && self.works(pack_v, fewest);
        match self.vote(too_low || cell_v > *self.possible_v.end()) {
            0 => Cells::Sound(stated),
            1..VOTES => Cells::Doubted { likely: fewest },
            _ => Cells::Contradicted { stated, likely: fewest },
        }
    }

    fn infer(&mut self, pack_v: f64, fewest: u8, percent: Option<f64>, under_load: bool) -> Cells {
        // Three cells at 4.27 V each may be full on a charger. Under load they are four flat ones.
        let one_more = fewest.saturating_add(1);
        let ambiguous = pack_v / f64::from(fewest) > self.highest_loaded_v
            && percent.is_none_or(|percent| percent < FLAT_PERCENT)
            && self.works(pack_v, one_more)
            && self.inferred.is_none_or(|cells| cells == fewest);
        let remembered = self.inferred.is_none()
            && self.confirmed == Some(one_more)
            && self.works(pack_v, one_more);
        self.ambiguity = (ambiguous || remembered).then_some(fewest);
        let likely = if ambiguous && under_load || remembered { one_more } else { fewest };

        let cells = *self.inferred.get_or_insert(likely);
        let cell_v = pack_v / f64::from(cells);
        let too_high = cell_v > *self.possible_v.end() || ambiguous && cells < likely;
        let too_low = cell_v < *self.possible_v.start() && self.works(pack_v, likely);
        match self.vote(too_high || too_low) {
            0 => {
                self.confirmed = (cells > UNMISTAKABLE).then_some(cells);
                Cells::Sound(cells)
            }
            1..VOTES => Cells::Doubted { likely },
            _ => {
                (self.inferred, self.votes) = (Some(likely), 0);
                Cells::Sound(likely)
            }
        }
    }

    /// The fewest cells that hold the voltage. A well-charged pack may be of high-voltage cells.
    fn fewest(&self, pack_v: f64, percent: Option<f64>) -> u8 {
        let top_v = if percent.is_some_and(|percent| percent > 50.0) {
            self.possible_v.end()
        } else {
            self.working_v.end()
        };
        match (pack_v / top_v).ceil().max(1.0) as u8 {
            cells if cells == 1 || self.works(pack_v, cells) => cells,
            _ => (pack_v / self.possible_v.end()).ceil() as u8,
        }
    }

    fn works(&self, pack_v: f64, cells: u8) -> bool {
        pack_v / f64::from(cells) >= *self.working_v.start()
    }

    fn vote(&mut self, against: bool) -> u8 {
        self.votes = if against { self.votes.saturating_add(1) } else { 0 };
        self.votes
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

pub fn ambiguity(pack_v: f64, fewest: u8, taken: u8) -> String {
    format!(
        "the pack reads {pack_v:.2} V, which is high for {fewest} cells in series and low for {}. \
         It is taken as {taken} for now; set battery.cells_in_series",
        u16::from(fewest) + 1
    )
}
