//! `gaugewatch read`: samples each device, and prints the result.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::Instant;

use anyhow::anyhow;

use super::{ConfigFile, Failure, table};
use crate::agent::job::{self, PackClock};
use crate::bus::i2c::{Access, LinuxBus};
use crate::config::DeviceConfig;
use crate::device::{Health, MainsLevel, Sampler};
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
    let probe = |device| Probe::new(device, &store, origin);
    let mut probes = config.devices.iter().map(probe).collect::<Result<Vec<_>, _>>()?;
    let mut out = io::stdout().lock();
    loop {
        let pending = |probe: &&mut Probe| args.watch || probe.latest.status == Status::Starting;
        let Some(probe) = probes.iter_mut().filter(pending).min_by_key(|probe| probe.job.due())
        else {
            break;
        };
        std::thread::sleep(probe.job.due().saturating_sub(origin.elapsed()));
        let Some(sample) = probe.job.run(|| origin.elapsed()) else { continue };
        probe.latest = Arc::new(probe.health.record(sample, origin.elapsed()));
        if args.json {
            writeln!(out, "{}", json::state(&probe.latest))?;
        } else if args.watch && probes.iter().all(|probe| probe.job.due() > origin.elapsed()) {
            let clear = if out.is_terminal() { CLEAR_SCREEN } else { "" };
            let snapshots = latest(&probes);
            writeln!(out, "{clear}{}{}", table::render(&snapshots), faults(&snapshots))?;
        }
    }
    let snapshots = latest(&probes);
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

fn latest(probes: &[Probe]) -> Vec<Arc<Snapshot>> {
    probes.iter().map(|probe| probe.latest.clone()).collect()
}

struct Probe {
    job: Sampler,
    health: Health,
    latest: Arc<Snapshot>,
}

impl Probe {
    fn new(config: &DeviceConfig, store: &Store, origin: Instant) -> anyhow::Result<Self> {
        let (device, now) = (config.identity(), origin.elapsed());
        let clock = PackClock::new(config, now);
        let (job, _) = job::build(config, access(config))?;
        let job = job.with_mains(mains(config)).with_clock(move |now| clock.at(now));
        Ok(Self {
            job: job.recalling(store, &device),
            health: Health::new(device.clone(), config.interval.0, now),
            latest: Arc::new(Snapshot::starting(device)),
        })
    }
}

/// Beside a running agent, which has set the chip up, we only read.
fn access(config: &DeviceConfig) -> Access {
    let bus = config.bus.filter(|_| config.emulate.is_none());
    match bus.map(|bus| LinuxBus::new(bus, Access::Exclusive).claim()) {
        Some(Ok(())) => Access::Shared,
        _ => Access::ReadOnly,
    }
}

/// The line is asked for at each sample, so that a starting agent can have it.
fn mains(config: &DeviceConfig) -> MainsLevel {
    let Some(line) = config.real_mains_line().cloned() else {
        return MainsLevel::default();
    };
    if let Err(error) = line.input() {
        tracing::warn!(
            device = config.name,
            "no mains line, so the readings go without it: {error:#}"
        );
    }
    MainsLevel::new(move || line.input().ok()?.is_active())
}
