//! The rest of the machine: systemd, the right to power off, a Pi's firmware and other programs.

pub mod firmware;
pub mod power_off;
pub mod service;
pub mod vendor_scripts;

use std::time::Duration;

/// For one question to a system program. D-Bus itself gives up after 25 s.
const TIMEOUT: Duration = Duration::from_secs(30);
