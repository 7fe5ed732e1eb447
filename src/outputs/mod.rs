//! Where snapshots go. One table, in `quantities`, names every figure for all of them.

pub mod csv;
pub mod csv_log;
pub mod http;
mod hub;
pub mod json;
pub mod mqtt;
mod prometheus;
mod status_page;
mod throttle;
mod tls;

pub use hub::{Hub, Latest, Subscription};

/// The machine's name, as the default name of the node.
pub fn host_name() -> String {
    gethostname::gethostname().to_string_lossy().into_owned()
}
