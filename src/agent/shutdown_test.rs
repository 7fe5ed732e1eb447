//! `gaugewatch setup`'s request that the service shut down early in its next outage.
//!
//! The request is a file that the agent removes as it starts, so a reload or a restart ends the
//! test, and the configuration is never touched.

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;

use crate::config::Config;
use crate::yaml::Period;

const TIME_ON_BATTERY: Period = Period::secs(10);

pub fn request_file() -> PathBuf {
    super::runtime_folder().join("shutdown-test")
}

/// The folder is the service's own, so root must not follow a link in it.
pub fn request() -> io::Result<()> {
    let _ = fs::remove_file(request_file());
    File::create_new(request_file()).map(drop)
}

pub fn apply_if_requested(config: &mut Config) {
    if let Some(shutdown) = &mut config.shutdown
        && fs::remove_file(request_file()).is_ok()
    {
        shutdown.after_time_on_battery = Some(TIME_ON_BATTERY);
        shutdown.startup_grace = Period::secs(0);
        tracing::warn!("as a test, {TIME_ON_BATTERY} on battery start a shutdown, until a reload");
    }
}
