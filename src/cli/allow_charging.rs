//! `gaugewatch allow-charging`: the service's stop hook, for an agent that could not clean up.

use std::path::PathBuf;

use anyhow::Context;

use super::{ConfigFile, Failure};
use crate::agent::{inhibited_device, inhibited_line};
use crate::bus::gpio::Line;
use crate::bus::i2c::{Access, LinuxBus};
use crate::config::{self, Config, DeviceConfig};
use crate::drivers::Registry;
use crate::drivers::controller::retry_procedure;
use crate::store::Store;

/// Touches only a line or a chip that a charge limit is or was set for.
pub fn run(file: &ConfigFile, registry: &Registry) -> Result<(), Failure> {
    let config = config::load(&file.config, registry);
    // A broken file must not keep the pack from charging, so the agent's own record counts too.
    let state_dir = match &config {
        Ok(config) => config.state_dir.clone(),
        Err(_) => std::env::var_os("STATE_DIRECTORY")
            .map_or(config::DEFAULT_STATE_DIR.into(), PathBuf::from),
    };
    let store = Store::open_read_only(&state_dir);
    let mut lines = Vec::from_iter(inhibited_line(&store));
    let mut devices = Vec::from_iter(inhibited_device(&store).map(|it| it.load(registry)));
    match config {
        Ok(config) => {
            lines.extend(configured_line(&config));
            devices.extend(config.charger_register_device().cloned().map(Ok));
        }
        Err(error) if lines.is_empty() && devices.is_empty() => return Err(Failure::usage(error)),
        Err(_) => {}
    }
    lines.dedup();
    devices.dedup_by(|a, b| matches!((a, b), (Ok(a), Ok(b)) if a == b));
    let mut outcome = Ok(());
    for line in lines {
        match line.active_output() {
            Ok(_) => tracing::info!("charging is allowed on line {}", line.line),
            Err(error) => outcome = Err(error),
        }
    }
    for device in devices {
        outcome = device.and_then(|device| start_charger(&device)).and(outcome);
    }
    Ok(outcome.context("cannot allow charging")?)
}

fn start_charger(device: &DeviceConfig) -> anyhow::Result<()> {
    let mut bus = LinuxBus::new(device.bus.context("the device has no bus")?, Access::Shared);
    let mut driver = device.driver()?;
    retry_procedure(&mut bus, |bus| driver.allow_charging(bus, true))?;
    tracing::info!(device = device.name, "charging is allowed");
    Ok(())
}

fn configured_line(config: &Config) -> Option<Line> {
    let device = config.device(config.charge_limit.as_ref()?.device.as_ref()?)?;
    device.charge_line.clone().filter(|_| device.emulate.is_none())
}
