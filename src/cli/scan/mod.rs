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

pub use self::report::{Entry, FoundChip, ScanReport};
use super::Failure;
use crate::bus::i2c::{Access, HEADER_BUS, LinuxBus};
use crate::bus::{Bus, BusError};
use crate::drivers::Registry;
use crate::drivers::power_supply::sysfs::{Role, supplies_in};

/// Parts of the names of adapters that serve a PC's memory modules or a display. A memory module
/// takes any transfer to 0x36 as a command.
#[rustfmt::skip]
const NOT_FOR_GAUGES: [&str; 16] = [
    "i801", "piix4", "nforce", "i915", "amdgpu", "radeon", "nvidia", "nvkm", "ddc", "aux", "hdmi",
    // A Pi names its HDMI buses by their addresses: two on a Pi 5, two on a Pi 4, and one before.
    "7d508200.i2c", "7d508280.i2c", "fef04500.i2c", "fef09500.i2c", "i2c@7e805000",
];

#[derive(clap::Args)]
pub struct Args {
    /// Search /dev/i2c-N alone [default: every bus but those of memory modules and displays]
    #[arg(long, value_name = "N")]
    bus: Option<u8>,
}

pub fn run(args: Args, registry: &Registry) -> Result<(), Failure> {
    Ok(write!(io::stdout(), "{}", search(args.bus, registry)?)?)
}

/// Searches one bus, or all. If nothing is found, the error says what to check.
pub fn search(only_bus: Option<u8>, registry: &Registry) -> anyhow::Result<ScanReport> {
    let (root, mut report) = (Path::new("/"), ScanReport::default());
    let numbers = only_bus.map_or_else(|| buses(root, &mut report), |number| vec![number]);
    let mut searched = Vec::new();
    for &number in &numbers {
        let mut bus = LinuxBus::new(number, Access::ReadOnly);
        match bus.claim() {
            Ok(()) => {
                scan_bus(&mut bus, number, registry, &mut report);
                searched.push((number, bus));
            }
            Err(error) if only_bus.is_some() => return Err(error.into()),
            Err(error) => report.notes.push(error.to_string()),
        }
    }
    scan_supplies(&root.join("sys/class/power_supply"), &mut report);
    if !report.is_empty() {
        return Ok(report);
    }
    for (number, mut bus) in searched {
        report.notes.push(format!("bus {number}: {}", what_answers(|address| bus.ping(address))));
    }
    // A Pi has buses for its displays and cameras even while the header's is turned off.
    if only_bus.is_none() && !numbers.contains(&HEADER_BUS) {
        let error = LinuxBus::new(HEADER_BUS, Access::ReadOnly).claim().err();
        report.notes.extend(error.map(|error| error.to_string()));
    }
    let notes: String = report.notes.iter().flat_map(|note| ["\n  ", note]).collect();
    Err(anyhow!("found no supported chip and no battery in sysfs{notes}"))
}

/// Tries every address of a bus on which no chip was recognised, and says what to do next.
fn what_answers(mut ping: impl FnMut(u8) -> Result<(), BusError>) -> String {
    let mut found = Vec::new();
    for address in 0x08..=0x77 {
        match ping(address) {
            Ok(()) => found.push(format!("0x{address:02X}")),
            Err(BusError::Unavailable(_)) => found.push(format!("0x{address:02X} (in use)")),
            Err(error @ BusError::Timeout) => return error.to_string(),
            Err(_) => {}
        }
    }
    if found.is_empty() {
        return "no address answers; check that the board is seated and switched on, that its \
                cells are fitted, and that its contacts are clean"
            .into();
    }
    format!(
        "answers came from {}; look these up in the board's manual, and if it names a supported \
         chip, set `driver` and `address` by hand. For another chip, see \
         docs/development/adding-a-chip.md",
        found.join(", ")
    )
}

/// The buses worth searching.
fn buses(root: &Path, report: &mut ScanReport) -> Vec<u8> {
    let nodes = fs::read_dir(root.join("dev")).into_iter().flatten().flatten();
    let mut numbers: Vec<u8> = nodes
        .filter_map(|node| node.file_name().to_str()?.strip_prefix("i2c-")?.parse().ok())
        .collect();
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
