//! The estimator as a whole, on a simulated pack.

mod bench;
mod charge;
mod emulated;
mod host_power;
mod learning;
mod planning;
mod properties;
mod sources;
mod state;
mod time_left;
