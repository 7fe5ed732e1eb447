//! Applying settings through the shadow and a firmware reset, which costs no non-volatile write.
//!
//! A correct shadow does not prove that the restart was done. So nRSense, which the chip itself
//! ignores, marks unfinished work: it is one count off from the first write until the restart.

use std::collections::BTreeMap;

use super::commands;
use super::registers::*;
use crate::drivers::DriverError;
use crate::drivers::m5::link::M5Link;
use crate::drivers::m5::units::SenseResistor;

/// The bits of a word that the settings decide.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct MaskedWord {
    mask: u16,
    value: u16,
}

impl MaskedWord {
    pub fn all(value: u16) -> Self {
        Self { mask: 0xFFFF, value }
    }

    pub fn set(&mut self, mask: u16, value: u16) {
        self.mask |= mask;
        self.value = (self.value & !mask) | value;
    }

    /// Whether `word` has these values in all of the bits of `among`.
    pub fn agrees_with(self, word: u16, among: u16) -> bool {
        (self.apply_to(word) ^ word) & among == 0
    }

    fn apply_to(self, word: u16) -> u16 {
        (word & !self.mask) | self.value
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ShadowSettings {
    pub sense: SenseResistor,
    pub r_sense: u16,
    pub words: BTreeMap<u16, MaskedWord>,
}

/// Whether the gauge rewrites this word as it learns, so that a setting is only its initial value.
fn is_learned(address: u16) -> bool {
    address == N_LEARN_CFG || LEARNED_PAGE.contains(&address)
}

impl ShadowSettings {
    /// The shadow words to write, in order. `has_lost_learning` is true of a chip just reset.
    pub fn changes(
        &self,
        link: &mut M5Link<'_>,
        has_lost_learning: bool,
    ) -> Result<Vec<(u16, u16)>, DriverError> {
        let mut changes = Vec::new();
        for (&address, bits) in &self.words {
            let found = link.read_confirmed(address)?;
            if bits.apply_to(found) != found {
                changes.push((address, bits.apply_to(found)));
            }
        }
        let was_finished = link.read_confirmed(N_R_SENSE)? == self.r_sense;
        let only_learning_differs = changes.iter().all(|change| is_learned(change.0));
        if was_finished && (changes.is_empty() || only_learning_differs && !has_lost_learning) {
            return Ok(Vec::new());
        }
        // Reset the learned capacities when the design capacity changes: they are another pack's,
        // or the factory's after a loss of power. Write them first, because once nDesignCap is
        // right, nothing shows that they still need it.
        if let Some(&(_, design_cap)) = changes.iter().find(|change| change.0 == N_DESIGN_CAP) {
            let learned = [N_FULL_CAP_NOM, N_FULL_CAP_REP].into_iter();
            let unnamed = learned.filter(|address| !self.words.contains_key(address));
            changes.splice(..0, unnamed.map(|address| (address, design_cap)));
        }
        changes.push((N_R_SENSE, self.r_sense));
        Ok(changes)
    }

    pub fn fingerprint_words(&self) -> impl Iterator<Item = u16> {
        let words = self.words.iter().flat_map(|(&address, bits)| {
            // Stored records were made without the FGT that `thermistors` implies.
            let kept = if address == N_PACK_CFG && bits.mask != 0xFFFF { !FGT } else { 0xFFFF };
            [address, bits.mask & kept, bits.value & kept]
        });
        words.chain([self.r_sense])
    }
}

/// Writes `changes`, and restarts the algorithm from them. nRSense ends as `r_sense`.
pub(crate) fn apply(
    link: &mut M5Link<'_>,
    r_sense: u16,
    changes: &[(u16, u16)],
) -> Result<(), DriverError> {
    let in_progress = r_sense ^ 1;
    link.write_and_verify(N_R_SENSE, in_progress)?;
    for &(address, value) in changes.iter().filter(|change| change.0 != N_R_SENSE) {
        link.write_and_verify(address, value)?;
    }
    if link.read_confirmed(N_R_SENSE)? != in_progress {
        // The chip lost power and with it the earlier words. Discard the later ones too.
        commands::hardware_reset(link)?;
        return Err(DriverError::LostSetUp);
    }
    commands::firmware_reset(link)?;
    link.write_and_verify(N_R_SENSE, r_sense)
}
