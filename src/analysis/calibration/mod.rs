//! Tuning a MAX1704x's RCOMP so that it reads nearly 0 % just when the host stops.

mod advice;
mod discharge;

pub use advice::{Accuracy, Advice, Basis, DEFAULT_RCOMP, Trial, advise};
pub use discharge::{DischargeFinder, LoggedDischarge};
