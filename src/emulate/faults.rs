//! What goes wrong on an emulated bus: the `emulate.faults` settings.

use serde::{Deserialize, Serialize};

use crate::yaml::{Period, SettingError, within};

/// The four numbers are chances for each transfer, from 0 to 1.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Faults {
    /// The same seed gives the same faults on the same transfers.
    pub seed: u64,
    pub nack: f64,
    pub timeout: f64,
    /// Some bytes or all read as 0xFF or as 0x00, with success.
    pub stuck_bytes: f64,
    /// The chip loses its power just before the transfer.
    pub reset: f64,
    /// The chip acknowledges nothing.
    pub silent: Option<Window>,
    /// A transfer blocks its thread until the window ends.
    pub hung: Option<Window>,
}

/// A stretch of the pack's time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Window {
    pub from: Period,
    pub until: Period,
}

impl Window {
    /// The seconds that are left of the window, if `time_s` is in it.
    pub fn left_s(self, time_s: f64) -> Option<f64> {
        let until_s = self.until.as_secs_f64();
        (self.from.as_secs_f64()..until_s).contains(&time_s).then_some(until_s - time_s)
    }
}

impl Faults {
    pub fn validate(&self) -> Result<(), SettingError> {
        within("nack", self.nack, 0.0..=1.0)?;
        within("timeout", self.timeout, 0.0..=1.0)?;
        within("stuck_bytes", self.stuck_bytes, 0.0..=1.0)?;
        within("reset", self.reset, 0.0..=1.0)?;
        for (key, window) in [("silent.until", self.silent), ("hung.until", self.hung)] {
            if window.is_some_and(|window| window.until <= window.from) {
                return Err(SettingError::new(key, "this must be later than `from`"));
            }
        }
        Ok(())
    }
}

/// Sticks the data line high or low for the first byte, the second half, or all of a transfer.
pub fn stick(bytes: &mut [u8], rng: &mut fastrand::Rng) {
    let (level, length) = (if rng.bool() { 0xFF } else { 0x00 }, bytes.len());
    let stuck = match rng.u8(..3) {
        0 => 0..1,
        1 => length / 2..length,
        _ => 0..length,
    };
    bytes[stuck].fill(level);
}
