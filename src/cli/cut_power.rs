//! `gaugewatch cut-power`: what the package runs at the very end of a power-off.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::Context;

use super::Failure;
use crate::agent::requested_power_cut;
use crate::device::power_cut::{cut, has_mains};
use crate::drivers::Registry;

/// A board that has left the power on for this long after a pulse has ignored it. Rebooting any
/// sooner could have the power cut in mid-boot.
const PULSE_ACTS_WITHIN: Duration = Duration::from_secs(30);

/// Prints `reboot` if mains is back, for the caller to act on: a board that starts the host when
/// mains arrives would leave it off.
pub fn run(registry: &Registry) -> Result<(), Failure> {
    let Some(packs) = requested_power_cut() else {
        tracing::info!("gaugewatch has not asked for a power cut, so nothing is sent");
        return Ok(());
    };
    let load = packs.iter().map(|pack| Ok((pack.device.load(registry)?, pack.trusts_mains)));
    let packs = load.collect::<anyhow::Result<Vec<_>>>()?;
    let mains_is_back = || packs.iter().any(|(device, trusted)| *trusted && has_mains(device));
    if mains_is_back() {
        return ask_for_reboot();
    }
    let mut outcome = Ok(());
    for (device, _) in packs.iter().filter(|(device, _)| device.can_cut_power()) {
        match cut(device).with_context(|| format!("cannot cut the power of {}", device.name)) {
            Ok(()) => tracing::info!(device = device.name, "the board has been told to switch off"),
            Err(error) => outcome = Err(error),
        }
    }
    if packs.iter().any(|(device, _)| device.power_off_line.is_some()) && mains_is_back() {
        std::thread::sleep(PULSE_ACTS_WITHIN);
        ask_for_reboot()?;
    }
    Ok(outcome?)
}

fn ask_for_reboot() -> Result<(), Failure> {
    tracing::info!("mains is back, so the host should reboot");
    Ok(writeln!(io::stdout(), "reboot")?)
}
