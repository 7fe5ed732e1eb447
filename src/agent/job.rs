//! From a device's settings to the job that samples it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use crate::bus::i2c::{Access, LinuxBus};
use crate::config::DeviceConfig;
use crate::device::{DeviceReader, Sampler, Schedule, Transport};
use crate::yaml::SettingError;

/// A job that has not yet touched its chip, and the switch that an emulated charger obeys.
pub fn build(
    config: &DeviceConfig,
    access: Access,
) -> Result<(Sampler, Arc<AtomicBool>), SettingError> {
    let switch = Arc::new(AtomicBool::new(true));
    let port = match (config.emulator()?, config.bus) {
        (Some(emulator), _) => Transport::Emulated {
            emulator: Box::new(emulator),
            detects_mains: config.mains_line.is_some()
                || config.emulate.iter().any(|it| it.recording.is_some()),
            charging_allowed: switch.clone(),
        },
        (None, Some(bus)) => Transport::I2c(Box::new(LinuxBus::new(bus, access))),
        (None, None) => Transport::Host,
    };
    let recipe = config.clone();
    let gauge = DeviceReader::new(Box::new(move || recipe.driver()), port);
    let schedule = Schedule::new(config.interval.0, config.retry);
    Ok((Sampler::new(&config.name, gauge, schedule, &config.device.battery), switch))
}

/// A device's own time: from its start, and faster if it is emulated at speed.
#[derive(Clone, Copy)]
pub struct PackClock {
    started: Duration,
    speed: f64,
}

impl PackClock {
    pub fn new(config: &DeviceConfig, now: Duration) -> Self {
        Self { started: now, speed: config.emulate.as_ref().map_or(1.0, |emulate| emulate.speed) }
    }

    pub fn at(self, now: Duration) -> f64 {
        now.saturating_sub(self.started).as_secs_f64() * self.speed
    }
}
