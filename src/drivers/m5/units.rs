//! The m5 register formats.

/// The sense resistance that currents and capacities are scaled by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SenseResistor {
    pub ohms: f64,
}

impl SenseResistor {
    const CURRENT_VOLTS: f64 = 1.5625e-6;
    const CAPACITY_MILLIVOLT_HOURS: f64 = 5e-3;

    pub fn current_a(self, word: u16) -> f64 {
        f64::from(word.cast_signed()) * Self::CURRENT_VOLTS / self.ohms
    }

    pub fn capacity_mah(self, word: u16) -> f64 {
        f64::from(word) * Self::CAPACITY_MILLIVOLT_HOURS / self.ohms
    }

    /// `None` unless the current is positive and fits.
    pub fn current_word(self, current_a: f64) -> Option<u16> {
        counts(current_a / self.current_a(1), 0x7FFF)
    }

    /// `None` unless the capacity is positive and fits.
    pub fn capacity_word(self, capacity_mah: f64) -> Option<u16> {
        counts(capacity_mah / self.capacity_mah(1), 0xFFFF)
    }
}

fn counts(exact: f64, most: u16) -> Option<u16> {
    let rounded = exact.round();
    (1.0..=f64::from(most)).contains(&rounded).then_some(rounded as u16)
}

pub(crate) fn percent(word: u16) -> f64 {
    f64::from(word) / 256.0
}

/// 78.125 µV a count.
pub(crate) fn volts(word: u16) -> f64 {
    f64::from(word) / 12_800.0
}

pub(crate) fn celsius(word: u16) -> f64 {
    f64::from(word.cast_signed()) / 256.0
}

/// All ones means that the gauge has no estimate.
pub(crate) fn seconds(word: u16) -> Option<f64> {
    (word != 0xFFFF).then(|| f64::from(word) * 5.625)
}

/// VEmpty's empty and recovery voltages.
pub(crate) fn empty_and_recovery_volts(word: u16) -> (f64, f64) {
    (f64::from(word >> 7) / 100.0, f64::from(word & 0x7F) / 25.0)
}

/// LearnCfg's stage, from 0 to 7.
pub(crate) fn learning_stage(word: u16) -> u8 {
    ((word >> 4) & 7) as u8
}
