//! `gaugewatch replay`: the agent's pipeline, run over a log.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, anyhow};

use super::Failure;
use crate::analysis::logfile::{Hints, Log, Row};
use crate::analysis::plot::{self, replay::ReplayPlot};
use crate::config::{self, Config, DeviceConfig};
use crate::device::{DeviceMonitor, Playback, Sample, checkpoint};
use crate::drivers::Registry;
use crate::estimate::Learned;
use crate::model::battery::{Battery, Chemistry};
use crate::model::event::Event;
use crate::model::snapshot::{Identity, Snapshot};
use crate::outputs::csv;
use crate::protect::{Protector, ShutdownMemory};
use crate::store::Store;

/// The device's name when `--device` gives none.
const DEVICE: &str = "replay";
/// The flag that stands for each setting that a message can name.
const FLAGS: [(&str, &str); 5] = [
    ("positive_current", "--positive-current"),
    ("capacity_mah", "--capacity-mah"),
    ("cells_in_series", "--cells"),
    ("empty_cell_volts", "--empty-volts"),
    ("full_cell_volts", "--full-volts"),
];

#[derive(clap::Args)]
pub struct Args {
    /// A CSV log, or - for standard input
    file: PathBuf,
    /// Take the device's settings and the protection's rules from this file. Nothing is run
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print the events in place of the rows
    #[arg(long)]
    events: bool,
    /// The capacity on the label
    #[arg(long, value_name = "N")]
    capacity_mah: Option<f64>,
    /// Where the host stops working, for one cell [default: by the chemistry]
    #[arg(long, value_name = "V")]
    empty_volts: Option<f64>,
    /// Where the charger stops, for one cell [default: by the chemistry]
    #[arg(long, value_name = "V")]
    full_volts: Option<f64>,
    /// Cells in series [default: by the voltage]
    #[arg(long, value_name = "N")]
    cells: Option<u8>,
    /// li-ion, lipo or lifepo4 [default: li-ion]
    #[arg(long, value_name = "NAME", value_parser = chemistry)]
    chemistry: Option<Chemistry>,
    /// Start from what was learned here, and save what is learned [default: start blank]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Draw charge, voltage, sag, and predicted against actual time left
    #[arg(long, value_name = "FILE.svg", value_parser = plot::svg_path)]
    plot: Option<PathBuf>,
    /// Leave out a stock curve, to score the make of cell that it came from
    #[arg(long, value_name = "NAME", hide = true)]
    without_curve: Vec<String>,
    #[command(flatten)]
    hints: Hints,
}

impl Args {
    /// The flags win over `configured`.
    fn battery(&self, configured: Battery) -> anyhow::Result<Battery> {
        let battery = Battery {
            cells_in_series: self.cells.or(configured.cells_in_series),
            capacity_mah: self.capacity_mah.or(configured.capacity_mah),
            chemistry: self.chemistry.unwrap_or(configured.chemistry),
            empty_cell_volts: self.empty_volts.or(configured.empty_cell_volts),
            full_cell_volts: self.full_volts.or(configured.full_cell_volts),
            without_curves: self.without_curve.clone(),
            ..configured
        };
        battery.validate().map_err(|error| anyhow!(with_flags(error.to_string())))?;
        Ok(battery)
    }
}

pub fn run(mut args: Args, registry: &Registry) -> Result<(), Failure> {
    let config = args.config.as_ref().map(|path| config::load(path, registry));
    let config = config.transpose().map_err(Failure::usage)?;
    let device = config.as_ref().map(|config| configured_device(config, &mut args.hints.device));
    let device = device.transpose().map_err(Failure::usage)?;
    let battery = device.map(|device| device.device.battery.clone()).unwrap_or_default();
    let battery = args.battery(battery).map_err(Failure::usage)?;
    let fixed_w = device.and_then(|device| device.host_power.as_ref()?.fixed_watts());
    let name = args.hints.device.clone().unwrap_or(DEVICE.into());
    let mut log = Log::open(&args.file, &args.hints).map_err(Failure::usage)?;
    log.report_columns();

    let rules = config.or_else(|| args.events.then(Config::default));
    let protector = rules.map(|config| protector(config, &name));
    let device = Arc::new(Identity { name, ..Identity::default() });
    let mut monitor = DeviceMonitor::new(device.clone(), &battery);
    let store = args.state_dir.as_deref().map(|folder| (Store::open(folder), folder));
    if let Some((store, _)) = &store {
        checkpoint::restore_estimator(store, &mut monitor);
    }
    let mut playback = Playback::new(monitor, protector);
    let mut plot = args.plot.as_ref().map(|_| ReplayPlot::new(battery.empty_cell_volts()));

    replay(&args, fixed_w, &mut log, &mut playback, plot.as_mut())?;
    log.report_flaws();

    if let Some((store, folder)) = store {
        let record = checkpoint::estimator_record(&device);
        let saved = store.save(&record, Learned::VERSION, &playback.monitor.learned());
        saved.with_context(|| format!("cannot save what was learned in {}", folder.display()))?;
    }
    if let Some((plot, path)) = plot.zip(args.plot) {
        let name = args.file.file_name().filter(|name| *name != "-");
        let name = name.map_or(log.name().into(), |name| name.to_string_lossy());
        plot.finish(format!("Replay of {name}")).save(&path)?;
    }
    Ok(())
}

/// The device that `--device` names, or else the shutdown's, or else the only one.
fn configured_device<'a>(
    config: &'a Config,
    name: &mut Option<String>,
) -> anyhow::Result<&'a DeviceConfig> {
    if let (None, Some([only])) = (&name, config.shutdown.as_ref().map(|it| &it.device.0[..])) {
        *name = Some(only.clone());
    }
    config::choose(name, &config.devices).map_err(|error| anyhow!("--{error}"))
}

fn protector(mut config: Config, name: &str) -> Protector {
    if let Some(shutdown) = &mut config.shutdown {
        match (shutdown.covers(name), shutdown.device.0.len()) {
            (true, 1) => {}
            (true, _) => {
                tracing::warn!(
                    "a log holds one pack, so `{name}` is taken to carry the host alone"
                );
                shutdown.device.0 = vec![name.into()];
            }
            (false, _) => tracing::warn!("`{name}` is not in shutdown.device, so nothing fires"),
        }
    }
    let mut protector = Protector::default();
    protector.configure(config.rules(), ShutdownMemory::default());
    protector
}

fn replay(
    args: &Args,
    fixed_host_w: Option<f64>,
    log: &mut Log,
    playback: &mut Playback,
    mut plot: Option<&mut ReplayPlot>,
) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout().lock());
    let columns = if args.events { vec!["event", "reason"] } else { csv::columns().collect() };
    writeln!(out, "time_s,{}", columns.join(","))?;
    let (mut events, blank) = (Vec::new(), Snapshot::starting(Arc::default()));
    for row in log {
        let Row { time_s, mut reading, mains_line } = row.map_err(Failure::usage)?;
        if let Some(reading) = &mut reading {
            reading.host_power_w = reading.host_power_w.or(fixed_host_w);
        }
        let snapshot = playback.play(Sample::from_log(time_s, reading, mains_line), &mut events);
        if args.events {
            events.iter().try_for_each(|event| write_event(&mut out, event))?;
        } else {
            // Without `--config`, a row that has no reading is printed with its time alone.
            let is_shown = snapshot.is_up() || args.config.is_some();
            let cells = csv::cells(if is_shown { &snapshot } else { &blank });
            // No cell here can hold a comma or a quotation mark, so none needs quoting.
            let cells = cells.collect::<Vec<_>>().join(",");
            writeln!(out, "{},{cells}", to_the_millisecond(time_s))?;
        }
        events.clear();
        if let Some(plot) = &mut plot {
            plot.add(time_s, &snapshot.reading, &snapshot.estimate);
        }
        while let Some(notice) = playback.monitor.take_notice() {
            tracing::warn!("{}", if args.config.is_some() { notice } else { with_flags(notice) });
        }
    }
    Ok(out.flush()?)
}

fn write_event(out: &mut impl Write, event: &Event) -> io::Result<()> {
    let time_s = to_the_millisecond(event.snapshot.time_s).to_string();
    let mut row = ::csv::Writer::from_writer(out);
    row.write_record([&time_s, event.kind.name(), event.reason.as_deref().unwrap_or("")])?;
    row.flush()
}

fn to_the_millisecond(time_s: f64) -> f64 {
    (time_s * 1e3).round() / 1e3
}

/// Replaces the names of settings in a message with the flags that stand for them.
fn with_flags(message: String) -> String {
    FLAGS.iter().fold(message.replace("battery.cells", "cells"), |text, (key, flag)| {
        text.replace(key, flag)
    })
}

fn chemistry(text: &str) -> Result<Chemistry, serde_json::Error> {
    serde_json::from_value(text.to_lowercase().into())
}
