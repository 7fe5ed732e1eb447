//! Tuning a MAX1704x's RCOMP so that it reads nearly 0 % just when the host stops.

mod advice;
mod discharge;

pub use advice::{Advice, Basis, DEFAULT_RCOMP, Trial, Verdict, advise};
pub use discharge::{Discharge, Finder};
