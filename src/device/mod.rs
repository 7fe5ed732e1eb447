//! One device's pipeline, in two halves.
//!
//! A [`Sampler`] talks to the chip, on the thread of its bus, where it may hang. A
//! [`DeviceMonitor`] turns its samples into snapshots, and goes on when they stop coming.

mod charger;
pub mod checkpoint;
mod counting_bus;
mod detect;
mod glitch_filter;
mod host_meter;
mod monitor;
mod outage_history;
mod playback;
pub mod power_cut;
mod reader;
mod sample;
mod sampler;
mod schedule;
#[cfg(test)]
mod tests;
mod worker;

pub use checkpoint::Checkpoint;
pub use host_meter::has_pi5_meter;
pub use monitor::DeviceMonitor;
pub use outage_history::{Interrupted, OutageHistory};
pub use playback::Playback;
pub use sample::{Fault, Sample};
pub use sampler::Sampler;
pub use worker::{BusWorker, SampleSink};

use crate::bus::i2c::Access;
use crate::config::DeviceConfig;
use crate::store::Store;
use crate::yaml::SettingError;

/// Both halves, starting from what `store` holds of the device. The chip is not touched yet.
pub fn open(
    config: &DeviceConfig,
    access: Access,
    store: Option<&Store>,
) -> Result<(Sampler, DeviceMonitor), SettingError> {
    let mut sampler = Sampler::from_config(config, access)?;
    let mut monitor = DeviceMonitor::new(sampler.device.clone(), &config.device.battery);
    if let Some(store) = store {
        checkpoint::restore_driver(store, &mut sampler);
        checkpoint::restore_estimator(store, &mut monitor);
    }
    Ok((sampler, monitor))
}
