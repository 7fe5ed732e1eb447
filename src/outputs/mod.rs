//! Where snapshots go. Each output is one module that implements [`Output`], and knows of no other.

pub mod can;
pub mod csv_log;
pub mod http;
pub mod mqtt;
pub mod nut;

pub mod csv;
mod health;
mod hub;
pub mod json;
mod lifecycle;
mod listen;
mod output;
mod prometheus;
mod sparkline;
mod throttle;
pub mod tls;

pub use hub::{Hub, Latest};
pub use lifecycle::{Outputs, PreparedOutput, Staged};
pub use output::{Host, ShutdownSettings};

/// The machine's name, as the default name of the node.
pub fn host_name() -> String {
    gethostname::gethostname().to_string_lossy().into_owned()
}
