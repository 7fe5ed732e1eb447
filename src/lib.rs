//! Battery telemetry for Linux boards: fuel gauges in, Prometheus and MQTT out.
//!
//! The library exists so that another crate can add a chip. Implement [`Driver`], add it to the
//! [`Registry`], and call [`main`]: the result is the whole `gaugewatch` command with one more
//! driver. `examples/bq27441.rs` does just that.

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
mod model;
mod outputs;
mod protect;
mod store;
mod util;
mod yaml;

pub use bus::{Bus, BusError, Registers};
pub use cli::main;
pub use drivers::{Attachment, Device, Driver, DriverError, Registry};
pub use model::reading::{Reading, State};
pub use yaml::SettingError;
