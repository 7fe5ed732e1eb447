//! Battery telemetry for Linux boards: fuel gauges in, Prometheus and MQTT out.
//!
//! The library exists so that another crate can add a chip. Implement [`Driver`], describe it in
//! a [`DriverSpec`], add that to the [`Registry`], and call [`main`]: the result is the whole
//! `gaugewatch` command with one more driver. `examples/bq27441.rs` does just that.

// The unit tests scan and emulate the example's chip. It finds the library by name.
#[cfg(test)]
extern crate self as gaugewatch;
#[cfg(test)]
#[path = "../examples/bq27441.rs"]
#[expect(dead_code, reason = "its main is not called")]
#[expect(clippy::field_reassign_with_default, reason = "other crates have no other way")]
mod example;

mod agent;
mod analysis;
mod bus;
mod cli;
mod config;
mod device;
mod drivers;
mod emulate;
mod estimate;
#[cfg(fuzzing)]
pub mod fuzz;
mod host;
mod model;
mod outputs;
mod protect;
mod store;
mod util;
mod yaml;

pub use bus::{Bus, BusError, Registers};
pub use cli::main;
pub use drivers::{
    Attachment, Device, Driver, DriverError, DriverSpec, Finding, NamedRegister, RegisterTable,
    Registry, Scales,
};
pub use emulate::chip::{Chip, Refusal, Terminals, Wiring};
pub use model::reading::{Reading, State};
pub use yaml::SettingError;
