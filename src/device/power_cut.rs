//! The last step of a power-off: is mains back, and if not, how is this board told to switch off?

use std::time::{Duration, Instant};

use crate::bus::Bus;
use crate::bus::i2c::{Access, LinuxBus};
use crate::bus::mains::MainsLevel;
use crate::config::{DeviceConfig, WakeController};
use crate::drivers::controller::retry_procedure;
use crate::drivers::waveshare_e;
use crate::model::reading::Reading;

/// A smaller charging current is not taken for mains, whatever `idle_current_ma` says.
const LEAST_CHARGE_MA: f64 = 50.0;
const MAINS_HOLDS_FOR: Duration = Duration::from_secs(5);
const BETWEEN_LOOKS: Duration = Duration::from_millis(200);

/// Whether the mains line or flag shows mains, or else a charging current does.
pub fn shows_mains(device: &DeviceConfig, reading: &Reading) -> bool {
    let least_ma = device.device.battery.idle_current_ma.unwrap_or(0.0).max(LEAST_CHARGE_MA);
    let is_charging = reading.current_a.is_some_and(|amps| amps * 1e3 > least_ma);
    reading.external_power.unwrap_or(is_charging)
}

/// Whether mains is there and stays, so that a supply that flickers causes no reboot. Writes nothing.
pub fn has_mains(device: &DeviceConfig) -> bool {
    let Ok((mut sampler, _)) = super::open(device, Access::ReadOnly, None) else { return false };
    if let Some(line) = device.real_mains_line() {
        sampler.mains = MainsLevel::OnDemand(line.clone());
    }
    let origin = Instant::now();
    loop {
        let sample = sampler.sample_now(origin);
        let reading = sample.outcome.unwrap_or_default();
        let is_there =
            shows_mains(device, &Reading { external_power: sample.mains_line, ..reading });
        if !is_there || origin.elapsed() >= MAINS_HOLDS_FOR {
            return is_there;
        }
        std::thread::sleep(BETWEEN_LOOKS);
    }
}

/// Tells the board to switch off, and to start again with mains, as far as it can do either.
pub fn cut(device: &DeviceConfig) -> anyhow::Result<()> {
    if device.emulate.is_some() {
        return Ok(());
    }
    if let Some(line) = &device.power_off_line {
        let held = line.inactive_output()?;
        held.set(true)?;
        std::thread::sleep(device.power_off_pulse());
        // Left active, the line keeps the board from starting at the next return of mains.
        held.set(false)?;
    }
    match device.bus {
        Some(bus) => tell_controller(device, &mut LinuxBus::new(bus, Access::Shared)),
        None => Ok(()),
    }
}

pub(super) fn tell_controller(device: &DeviceConfig, bus: &mut dyn Bus) -> anyhow::Result<()> {
    let mut driver = device.driver()?;
    Ok(retry_procedure(bus, |bus| match device.wake_controller {
        Some(WakeController::WaveshareD) => waveshare_e::arm_hat_d(bus),
        None if driver.can_cut_power() => driver.cut_power(bus),
        None => Ok(()),
    })?)
}
