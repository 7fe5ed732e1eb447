//! Checks of the board: its bus, its chip, its lines, and what else on the host touches them.

use std::collections::HashMap;
use std::path::Path;
use std::time::Instant;

use anyhow::{bail, ensure};

use super::Report;
use crate::bus::BusError;
use crate::bus::gpio::{self, Level, Line};
use crate::bus::i2c::{self, Access, LinuxBus};
use crate::config::{Config, DeviceConfig};
use crate::device;
use crate::drivers::boards;
use crate::host::{firmware, vendor_scripts};
use crate::model::reading::State;

pub fn check(config: &Config, report: &mut Report) {
    let (emulated, real): (Vec<_>, Vec<_>) =
        config.devices.iter().partition(|device| device.emulate.is_some());
    for device in emulated {
        report.note("Battery", format!("`{}` is emulated, so it uses no hardware", device.name));
    }
    let mut usable_buses = HashMap::new();
    for device in &real {
        let is_reachable = device.bus.zip(device.address).is_none_or(|(bus, address)| {
            *usable_buses.entry(bus).or_insert_with(|| report.add("I2C", can_open(bus)))
                && report.add("Kernel driver", has_no_driver(bus, address.0))
        });
        if is_reachable {
            report.add("Battery", answers(device));
        }
        check_lines(device, report);
    }
    if !real.is_empty() {
        check_vendor_scripts(report);
    }
    let mut boards = real.iter().filter_map(|device| device.board.as_deref());
    if boards.any(boards::needs_power_off_on_halt) {
        check_power_off_on_halt(report);
    }
}

/// What can be checked when the configuration is missing or wrong.
pub fn check_without_settings(report: &mut Report) {
    report.add("I2C", can_open(i2c::HEADER_BUS));
    check_vendor_scripts(report);
}

fn can_open(bus: u8) -> anyhow::Result<String> {
    LinuxBus::new(bus, Access::ReadOnly).claim()?;
    Ok(format!("/dev/i2c-{bus} is on, and can be opened"))
}

fn has_no_driver(bus: u8, address: u8) -> anyhow::Result<String> {
    LinuxBus::new(bus, Access::ReadOnly).refuse_if_owned(address)?;
    Ok(format!("none holds address 0x{address:02X} on bus {bus}"))
}

fn answers(config: &DeviceConfig) -> anyhow::Result<String> {
    let (mut sampler, mut monitor) = device::open(config, Access::ReadOnly, None)?;
    let snapshot = monitor.record(sampler.sample_now(Instant::now()));
    let name = &config.name;
    match (snapshot.fault(), snapshot.reading.voltage_v) {
        (Some(cause), _) if cause == BusError::ReadOnly.to_string() => {
            Ok(format!("`{name}` answers, and the agent will set its chip up"))
        }
        (Some(cause), _) => bail!("cannot read `{name}`: {cause}"),
        _ if snapshot.estimate.state == Some(State::Absent) => {
            bail!("`{name}` has no battery; fit its cells, and check that they face the right way")
        }
        (None, Some(volts)) => Ok(format!("`{name}` reads {volts:.2} V")),
        (None, None) => Ok(format!("`{name}` answers")),
    }
}

fn check_lines(device: &DeviceConfig, report: &mut Report) {
    let lines = [
        ("Mains line", &device.mains_line),
        ("Charge line", &device.charge_line),
        ("Power-off line", &device.power_off_line),
    ];
    for (check, line) in lines {
        if let Some(line) = line {
            report.add(check, is_free(line));
        }
    }
    let on_header = device.charge_line.as_ref().filter(|line| line.chip.is_none());
    if let Some((line, file)) = on_header.zip(firmware::config_file()) {
        report.add("config.txt", lets_the_pack_charge(line, file));
    }
}

/// Only asks who holds the line. Requesting it would change its bias.
fn is_free(line: &Line) -> anyhow::Result<String> {
    let number = line.line;
    match line.holder()?.as_deref() {
        None => Ok(format!("line {number} is free")),
        Some(gpio::CONSUMER) => Ok(format!("line {number} is held by gaugewatch")),
        Some(holder) => bail!(
            "line {number} is held by `{holder}`; stop that program, or remove that kernel \
             driver's overlay"
        ),
    }
}

fn lets_the_pack_charge(line: &Line, file: &Path) -> anyhow::Result<String> {
    if let Some(level) = firmware::boot_level(file, line.line) {
        ensure!(
            level.is_high == (line.active == Level::High),
            "`{}` in {} keeps the battery from charging; remove that setting, and reboot",
            level.setting,
            level.file.display()
        );
    }
    Ok(format!("{} lets the battery charge", file.display()))
}

fn check_vendor_scripts(report: &mut Report) {
    const CHECK: &str = "Vendor scripts";
    let scripts = vendor_scripts::running();
    if scripts.is_empty() {
        report.pass(CHECK, "none of the known ones is running");
    }
    for (id, script) in scripts {
        let fix = format!(
            "stop and disable it, since it may hold a line or shut down by its own rules. \
             `systemctl status {id}` shows what started it"
        );
        report.fail(CHECK, format!("{script} is running; {fix}"));
    }
}

fn check_power_off_on_halt(report: &mut Report) {
    const CHECK: &str = "Boot EEPROM";
    match firmware::powers_off_on_halt() {
        Some(true) => report.pass(CHECK, "POWER_OFF_ON_HALT is 1"),
        Some(false) => report.fail(CHECK, firmware::STAYS_ON),
        None => report.note(CHECK, "cannot be read; this board needs POWER_OFF_ON_HALT=1"),
    }
}
