//! ModelGauge m5 chips. Their algorithm is Maxim's secret, so these imitate its registers and its
//! rules for hosts, and take the charge itself from the pack.

mod core;
mod max1720x;
mod max1726x;

#[cfg(test)]
mod tests;

pub use max1720x::Max1720x;
pub use max1726x::{Max1726x, Max1726xPart};
