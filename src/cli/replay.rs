//! `gaugewatch replay`: the agent's estimator, run over a log.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, anyhow};

use super::Failure;
use crate::analysis::logfile::{Hints, Log, Row};
use crate::analysis::plot::{self, replay::ReplayPlot};
use crate::estimate::{Estimator, Learned};
use crate::model::battery::{Battery, Chemistry};
use crate::model::snapshot::Snapshot;
use crate::outputs::csv;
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
    /// li-ion, lipo or lifepo4
    #[arg(long, value_name = "NAME", default_value = "li-ion", value_parser = chemistry)]
    chemistry: Chemistry,
    /// Start from what was learned here, and save what is learned [default: start blank]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Draw charge, voltage, sag, and predicted against actual time left
    #[arg(long, value_name = "FILE.svg", value_parser = plot::svg_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    hints: Hints,
}

impl Args {
    fn battery(&self) -> anyhow::Result<Battery> {
        let battery = Battery {
            cells_in_series: self.cells,
            capacity_mah: self.capacity_mah,
            chemistry: self.chemistry,
            empty_cell_volts: self.empty_volts,
            full_cell_volts: self.full_volts,
            ..Battery::default()
        };
        battery.validate().map_err(|error| anyhow!(with_flags(error.to_string())))?;
        Ok(battery)
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    let battery = args.battery().map_err(Failure::usage)?;
    let mut log = Log::open(&args.file, &args.hints).map_err(Failure::usage)?;
    log.announce();

    let mut estimator = Estimator::new(&battery);
    let record = format!("{}.estimator", args.hints.device.as_deref().unwrap_or(DEVICE));
    let store = args.state_dir.as_deref().map(|folder| (Store::open(folder), folder));
    if let Some((store, _)) = &store {
        store.load(&record, Learned::VERSION, |learned| estimator.restore(learned));
    }
    let mut plot = args.plot.map(|path| (ReplayPlot::new(battery.empty_cell_volts()), path));

    replay(&mut log, &mut estimator, plot.as_mut().map(|(plot, _)| plot))?;
    log.report();

    if let Some((store, folder)) = store {
        let saved = store.save(&record, Learned::VERSION, &estimator.learned());
        saved.with_context(|| format!("cannot save what was learned in {}", folder.display()))?;
    }
    if let Some((plot, path)) = plot {
        let name = args.file.file_name().filter(|name| *name != "-");
        let name = name.map_or(log.name().into(), |name| name.to_string_lossy());
        plot.finish(format!("Replay of {name}")).save(&path)?;
    }
    Ok(())
}

fn replay(
    log: &mut Log,
    estimator: &mut Estimator,
    mut plot: Option<&mut ReplayPlot>,
) -> Result<(), Failure> {
    // No cell here can hold a comma or a quotation mark, so none needs quoting.
    let mut out = BufWriter::new(io::stdout().lock());
    writeln!(out, "time_s,{}", csv::columns().collect::<Vec<_>>().join(","))?;
    let mut snapshot = Snapshot::starting(Arc::default());
    for row in log {
        let Row { time_s, reading } = row.map_err(Failure::usage)?;
        let estimate = reading.as_ref().map(|reading| estimator.update(time_s, reading));
        snapshot.estimate = estimate.unwrap_or_default();
        snapshot.reading = reading.unwrap_or_default();
        let cells = csv::cells(&snapshot).collect::<Vec<_>>().join(",");
        writeln!(out, "{},{cells}", (time_s * 1e3).round() / 1e3)?;
        if let Some(plot) = &mut plot {
            plot.add(time_s, &snapshot.reading, &snapshot.estimate);
        }
        while let Some(notice) = estimator.take_notice() {
            tracing::warn!("{}", with_flags(notice));
        }
    }
    Ok(out.flush()?)
}

fn with_flags(message: String) -> String {
    FLAGS.iter().fold(message.replace("battery.cells", "cells"), |text, (key, flag)| {
        text.replace(key, flag)
    })
}

fn chemistry(text: &str) -> Result<Chemistry, serde_json::Error> {
    serde_json::from_value(text.to_lowercase().into())
}
