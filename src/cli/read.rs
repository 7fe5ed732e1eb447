//! `gaugewatch read`: samples each device, and prints the result.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::Instant;

use anyhow::anyhow;

use super::{ConfigFile, Failure, table};
use crate::bus::i2c::{Access, LinuxBus};
use crate::bus::mains::MainsLevel;
use crate::config::DeviceConfig;
use crate::device::{self, DeviceMonitor, Sampler};
use crate::drivers::Registry;
use crate::model::snapshot::{Snapshot, Status};
use crate::outputs::json;
use crate::store::Store;

const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: ConfigFile,
    /// Print one state object a line, in place of the table
    #[arg(long)]
    json: bool,
    /// Go on sampling until interrupted
    #[arg(long)]
    watch: bool,
}

pub fn run(args: &Args, registry: &Registry) -> Result<(), Failure> {
    let config = args.file.load(registry)?;
    let (store, origin) = (Store::open_read_only(&config.state_dir), Instant::now());
    let devices = config.devices.iter().map(|device| open(device, &store));
    let mut devices = devices.collect::<Result<Vec<_>, _>>()?;
    let mut out = io::stdout().lock();
    loop {
        let pending = devices
            .iter_mut()
            .filter(|(_, monitor)| args.watch || monitor.latest().status == Status::Starting);
        let Some((sampler, monitor)) = pending.min_by_key(|(sampler, _)| sampler.due()) else {
            break;
        };
        std::thread::sleep(sampler.due().saturating_sub(origin.elapsed()));
        let Ok(sample) = sampler.run(|| origin.elapsed()) else { continue };
        let snapshot = monitor.record(sample);
        while let Some(notice) = monitor.take_notice() {
            tracing::warn!(device = snapshot.device.name, "{notice}");
        }
        if args.json {
            writeln!(out, "{}", json::state(&snapshot))?;
        } else if args.watch && devices.iter().all(|(it, _)| it.due() > origin.elapsed()) {
            let clear = if out.is_terminal() { CLEAR_SCREEN } else { "" };
            let snapshots = latest(&devices);
            writeln!(out, "{clear}{}{}", table::render(&snapshots), faults(&snapshots))?;
        }
    }
    let snapshots = latest(&devices);
    if !args.json {
        write!(out, "{}", table::render(&snapshots))?;
    }
    match faults(&snapshots).trim_end() {
        "" => Ok(()),
        faults => Err(anyhow!("{faults}").into()),
    }
}

/// A line for each device that is down.
fn faults(snapshots: &[Arc<Snapshot>]) -> String {
    let line =
        |it: &Arc<Snapshot>| Some(format!("cannot read {}: {}\n", it.device.name, it.fault()?));
    snapshots.iter().filter_map(line).collect()
}

fn latest(devices: &[(Sampler, DeviceMonitor)]) -> Vec<Arc<Snapshot>> {
    devices.iter().map(|(_, monitor)| Arc::new(monitor.latest().clone())).collect()
}

fn open(config: &DeviceConfig, store: &Store) -> anyhow::Result<(Sampler, DeviceMonitor)> {
    let (mut sampler, monitor) = device::open(config, access(config), Some(store))?;
    if let Some(line) = config.real_mains_line() {
        if let Err(error) = line.input() {
            let message = "no mains line, so the readings go without it";
            tracing::warn!(device = config.name, "{message}: {error:#}");
        }
        sampler.mains = MainsLevel::OnDemand(line.clone());
    }
    sampler.wait_for_host_meter();
    Ok((sampler, monitor))
}

/// Beside a running agent, which has set the chip up, we only read.
fn access(config: &DeviceConfig) -> Access {
    let bus = config.bus.filter(|_| config.emulate.is_none());
    match bus.map(|bus| LinuxBus::new(bus, Access::Exclusive).claim()) {
        Some(Ok(())) => Access::Shared,
        _ => Access::ReadOnly,
    }
}
