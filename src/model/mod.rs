//! The types that pass between the parts. Nothing here imports any other part.

pub mod battery;
pub mod estimate;
pub mod event;
pub mod measurement;
pub mod outage;
pub mod power;
pub mod quantities;
pub mod reading;
pub mod snapshot;
