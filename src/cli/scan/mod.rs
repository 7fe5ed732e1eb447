//! `gaugewatch scan`: finds chips and batteries by reading only, and prints settings for them.

mod probe;
mod report;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::path::Path;

use anyhow::anyhow;

use self::report::ScanReport;
use super::Failure;
use crate::bus::i2c::{Access, LinuxBus};
use crate::bus::{Bus, BusError};
use crate::drivers::Registry;
use crate::drivers::power_supply::sysfs::{Role, supplies_in};

/// Words in the names of adapters that serve a PC's memory modules or a display. A memory module
/// takes any transfer to 0x36 as a command.
const NOT_FOR_GAUGES: [&str; 10] =
    ["i801", "piix4", "nforce", "i915", "amdgpu", "radeon", "nvidia", "nvkm", "ddc", "aux"];

#[derive(clap::Args)]
pub struct Args {
    /// Search /dev/i2c-N alone [default: every bus but those of memory modules and displays]
    #[arg(long, value_name = "N")]
    bus: Option<u8>,
}

pub fn run(args: Args, registry: &Registry) -> Result<(), Failure> {
    let (root, mut report) = (Path::new("/"), ScanReport::default());
    for number in args.bus.map_or_else(|| buses(root, &mut report), |number| vec![number]) {
        let mut bus = LinuxBus::new(number, Access::ReadOnly);
        match bus.claim() {
            Ok(()) => scan_bus(&mut bus, number, registry, &mut report),
            Err(error) if args.bus.is_some() => return Err(error.into()),
            Err(error) => report.notes.push(error.to_string()),
        }
    }
    scan_supplies(&root.join("sys/class/power_supply"), &mut report);
    if report.is_empty() {
        let notes: String = report.notes.iter().flat_map(|note| ["\n  ", note]).collect();
        return Err(anyhow!("found no supported chip and no battery in sysfs{notes}").into());
    }
    Ok(write!(io::stdout(), "{report}")?)
}

/// The buses worth searching. With none at all it is bus 1, whose error says how to turn it on.
fn buses(root: &Path, report: &mut ScanReport) -> Vec<u8> {
    let nodes = fs::read_dir(root.join("dev")).into_iter().flatten().flatten();
    let mut numbers: Vec<u8> = nodes
        .filter_map(|node| node.file_name().to_str()?.strip_prefix("i2c-")?.parse().ok())
        .collect();
    if numbers.is_empty() {
        return vec![1];
    }
    numbers.sort_unstable();
    numbers.retain(|number| {
        let name = fs::read_to_string(root.join(format!("sys/bus/i2c/devices/i2c-{number}/name")));
        let name = name.unwrap_or_default();
        let left_alone = NOT_FOR_GAUGES.iter().any(|word| name.to_lowercase().contains(word));
        if left_alone {
            let name = name.trim();
            report
                .notes
                .push(format!("bus {number} ({name}) is searched only with --bus {number}"));
        }
        !left_alone
    });
    numbers
}

/// Probes only the addresses that a supported chip can have: even a read disturbs some other chips.
fn scan_bus(bus: &mut dyn Bus, number: u8, registry: &Registry, report: &mut ScanReport) {
    let probes = registry.probes();
    let addresses: BTreeSet<u8> =
        probes.iter().flat_map(|probe| &probe.addresses).copied().collect();
    let place = |address| format!("bus {number}, address 0x{address:02X}");
    let mut findings = Vec::new();
    for address in addresses {
        match probe::identify(bus, &probes, address) {
            Ok(finding) => findings.extend(finding.map(|finding| (address, finding))),
            // Every other address would take as long to say the same.
            Err(error @ BusError::Timeout) => {
                report.notes.push(format!("{}: {error}", place(address)));
                break;
            }
            Err(error) if report.notes.contains(&error.to_string()) => {}
            Err(error) => report.notes.push(error.to_string()),
        }
    }
    let taken: Vec<u8> = findings.iter().flat_map(|(_, it)| it.other_addresses.clone()).collect();
    for (address, finding) in findings.into_iter().filter(|(at, _)| !taken.contains(at)) {
        match finding.driver {
            Some(driver) => report.add_chip(number, address, driver, finding),
            None => report.notes.push(format!("{}: {}", place(address), finding.advice)),
        }
    }
}

fn scan_supplies(class: &Path, report: &mut ScanReport) {
    for (path, supply) in supplies_in(class) {
        match supply.role() {
            Role::Battery { is_peripheral: false } => report.add_supply(&path),
            Role::Battery { is_peripheral: true } => report.notes.push(format!(
                "{} is a peripheral's battery; `driver: power_supply` can read it too",
                path.display()
            )),
            Role::Mains | Role::Port { .. } => {}
        }
    }
}
