//! What the gauge learns about its pack, and forgets with its power.

use super::registers::*;
use crate::drivers::DriverError;
use crate::drivers::m5::link::M5Link;
use crate::drivers::m5::outputs::{OutputRegisters, is_credible_capacity};

/// Version 1 holds the fields of [`LearnedParameters`], in order.
pub(crate) type LearnedRecord = crate::drivers::m5::record::SavedWords<0x2601, 5>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LearnedParameters {
    pub r_comp_0: u16,
    pub temp_co: u16,
    pub full_cap_rep: u16,
    pub full_cap_nom: u16,
    pub cycles: u16,
}

impl LearnedParameters {
    pub fn read(link: &mut M5Link<'_>) -> Result<Self, DriverError> {
        let mut values = [0; 5];
        let registers = [R_COMP_0, TEMP_CO, FULL_CAP_REP, FULL_CAP_NOM, CYCLES];
        for (value, register) in values.iter_mut().zip(registers) {
            *value = link.read_confirmed(register)?;
        }
        Ok(Self::from_values(values))
    }

    pub fn from_values([r_comp_0, temp_co, full_cap_rep, full_cap_nom, cycles]: [u16; 5]) -> Self {
        Self { r_comp_0, temp_co, full_cap_rep, full_cap_nom, cycles }
    }

    pub fn values(self) -> [u16; 5] {
        [self.r_comp_0, self.temp_co, self.full_cap_rep, self.full_cap_nom, self.cycles]
    }

    pub fn is_credible(self, design_cap: u16) -> bool {
        is_credible_capacity(self.full_cap_rep, design_cap)
            && is_credible_capacity(self.full_cap_nom, design_cap)
            && !matches!(self.r_comp_0, 0x0000 | 0xFFFF)
            && self.temp_co != 0xFFFF
    }

    /// Maxim saves each time that bit 6 of Cycles toggles, which is every 64 % of a cycle. A pack
    /// that seldom cycles would wait long for that, so a step of 3 % in capacity counts too.
    pub fn is_outdated(self, outputs: &OutputRegisters) -> bool {
        self.cycles >> 6 != outputs.cycles >> 6
            || self.full_cap_rep.abs_diff(outputs.full_cap_rep) > self.full_cap_rep / 32
    }
}
