//! `gaugewatch calibrate`: RCOMP advice from logs of full discharges. It touches no chip.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use tracing::warn;

use super::Failure;
use crate::analysis::calibration::{
    self, Accuracy, Advice, Basis, DEFAULT_RCOMP, DischargeFinder, LoggedDischarge, Trial,
};
use crate::analysis::logfile::{Hints, Log};
use crate::analysis::plot::{self, Figure, Panel};
use crate::yaml::{Hex, parse_integer};

/// Most hosts keep running below this, so a log that ends above it may have been stopped by hand.
const DOUBTFUL_CUT_OFF_V: f64 = 3.5;
const MIN_START_PERCENT: f64 = 90.0;
/// Discharges whose cut-offs differ by more than this cannot be compared.
const SAME_CUT_OFF_V: f64 = 0.1;

#[derive(clap::Args)]
pub struct Args {
    /// CSV logs with the gauge's percentage, each of one discharge from full to cut-off
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The RCOMP in force during each log, as in 0x97,0x87 [default: the log's rcomp column]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = rcomp)]
    rcomp: Vec<u8>,
    /// Where the host stops working, for one cell [default: where the discharge ends]
    #[arg(long, value_name = "V", value_parser = cell_volts)]
    empty_volts: Option<f64>,
    /// Cells in series [default: by the voltage]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=32))]
    cells: Option<u8>,
    /// Draw percentage against voltage
    #[arg(long, value_name = "FILE.svg", value_parser = plot::svg_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    hints: Hints,
}

struct Run {
    name: String,
    rcomp: u8,
    discharge: LoggedDischarge,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let runs = measure_all(&args).map_err(Failure::usage)?;
    let trial = |run: &Run| Trial { rcomp: run.rcomp, error_points: run.discharge.error_points() };
    let trials: Vec<_> = runs.iter().map(trial).collect();
    let advice = calibration::advise(&trials).context("no log was given")?;

    let mut out = io::stdout().lock();
    for run in &runs {
        describe(&mut out, run)?;
    }
    writeln!(out, "{}", explain(advice))?;
    if let Some(path) = &args.plot {
        figure(&runs).save(path)?;
    }
    Ok(())
}

fn measure_all(args: &Args) -> Result<Vec<Run>> {
    let (values, logs) = (args.rcomp.len(), args.files.len());
    ensure!(
        values == 0 || values == logs,
        "--rcomp needs one value for each log: {logs}, not {values}"
    );
    let measure =
        |(index, path): (usize, &PathBuf)| measure(path, args.rcomp.get(index).copied(), args);
    let runs: Vec<Run> = args.files.iter().enumerate().map(measure).collect::<Result<_>>()?;
    let ends = || runs.iter().map(|run| run.discharge.cut_off.cell_v);
    let (lowest_v, highest_v) = (ends().fold(f64::MAX, f64::min), ends().fold(0.0, f64::max));
    if highest_v - lowest_v > SAME_CUT_OFF_V {
        warn!(
            "the discharges end between {lowest_v:.2} and {highest_v:.2} V; \
             to compare them at one voltage, give --empty-volts {highest_v:.2}"
        );
    }
    Ok(runs)
}

fn measure(path: &Path, rcomp: Option<u8>, args: &Args) -> Result<Run> {
    let mut log = Log::open(path, &args.hints)?;
    log.report_columns();
    let mut finder = DischargeFinder::new(args.cells, args.empty_volts);
    for row in &mut log {
        let row = row?;
        finder.add(row.time_s, &row.reading.unwrap_or_default());
    }
    log.report_flaws();

    let name = log.name().to_owned();
    let discharge = finder.finish().context(name.clone())?;
    let rcomp = match (rcomp, discharge.rcomp_range) {
        (Some(given), _) => given,
        (None, Some((low, high))) if low == high => low,
        (None, Some((low, high))) => bail!(
            "{name}: RCOMP moves between {} and {}; give the configured value with --rcomp",
            Hex(low),
            Hex(high)
        ),
        (None, None) if args.files.len() == 1 => {
            warn!("{name}: taking RCOMP as the default, {}; see --rcomp", Hex(DEFAULT_RCOMP));
            DEFAULT_RCOMP
        }
        (None, None) => bail!("{name} has no rcomp column; give each log's value with --rcomp"),
    };
    let (start_percent, end_v) = (discharge.first.percent, discharge.cut_off.cell_v);
    if start_percent < MIN_START_PERCENT {
        warn!(
            "{name}: the discharge starts at {start_percent:.0} %; one from full is more reliable"
        );
    }
    if args.empty_volts.is_none() && end_v > DOUBTFUL_CUT_OFF_V {
        warn!(
            "{name}: {end_v:.2} V is high for a cut-off; the advice holds only if the host failed there"
        );
    }
    Ok(Run { name, rcomp, discharge })
}

fn describe(out: &mut impl Write, Run { name, rcomp, discharge }: &Run) -> io::Result<()> {
    let (first, end) = (discharge.first, discharge.cut_off);
    let verdict = match (Accuracy::of(discharge.error_points()), discharge.called_empty) {
        (Accuracy::Pessimistic, Some(empty)) => format!(
            "pessimistic: the gauge was down to {:.0} % at {:.2} V, with {} to go",
            empty.percent,
            empty.cell_v,
            hours_and_minutes(end.time_s - empty.time_s)
        ),
        (Accuracy::Good, _) => "good: the gauge ran out with the pack".into(),
        _ => "optimistic: the gauge still showed charge at cut-off".into(),
    };
    writeln!(out, "{name}")?;
    writeln!(out, "  RCOMP       {}", Hex(*rcomp))?;
    writeln!(out, "  start       {:.1} % at {:.2} V a cell", first.percent, first.cell_v)?;
    let after = hours_and_minutes(discharge.duration_s());
    writeln!(
        out,
        "  at cut-off  {:.1} % at {:.2} V a cell, after {after}",
        end.percent, end.cell_v
    )?;
    writeln!(out, "  verdict     {verdict}\n")
}

fn explain(Advice { rcomp, basis }: Advice) -> String {
    let why = match basis {
        Basis::Measured => "It was measured, and is good.".into(),
        Basis::Exhausted => {
            "It is the best that was measured, and no other value is likely to be better.".into()
        }
        Basis::RuleOfThumb => {
            "This is the rule of thumb, whose direction and step are unverified.\n\
            A step of 16 the same way is easier to measure. Log a second discharge, then give both."
                .into()
        }
        Basis::Interpolated(a, b) => {
            format!("This is interpolated between the discharges at {} and {}.", Hex(a), Hex(b))
        }
        Basis::Extrapolated(a, b) => {
            format!("This is extrapolated from the discharges at {} and {}.", Hex(a), Hex(b))
        }
        Basis::Probe => "The values tried made no clear difference, so this is a longer step in \
            the rule of thumb's direction, which is unverified."
            .into(),
    };
    let action =
        if matches!(basis, Basis::Measured | Basis::Exhausted) { "Keep" } else { "Next, try" };
    format!("{action} `rcomp: {}`\n{why}", Hex(rcomp))
}

fn figure(runs: &[Run]) -> Figure {
    let names: Vec<_> = runs.iter().map(|run| format!("RCOMP {}", Hex(run.rcomp))).collect();
    let curves = runs.iter().map(|run| run.discharge.curve.clone());
    let panel = Panel::new("Charge by the gauge (%)", names.iter().map(String::as_str).zip(curves));
    Figure {
        title: "Percentage against voltage, down to cut-off".into(),
        x_label: "Voltage of one cell (V)",
        x_unit: 1.0,
        panel_height: 480.0,
        panels: vec![Panel { including: vec![0.0, 100.0], ..panel }],
    }
}

fn hours_and_minutes(seconds: f64) -> String {
    let minutes = (seconds / 60.0).round() as u64;
    format!("{} h {:02} min", minutes / 60, minutes % 60)
}

/// The byte, or the MAX17040's whole register, of which it is the high half.
fn rcomp(text: &str) -> Result<u8, &'static str> {
    match parse_integer(text).and_then(|word| u16::try_from(word).ok()).map(u16::to_be_bytes) {
        Some([0, byte] | [byte, 0]) => Ok(byte),
        _ => Err("RCOMP is one byte, such as 0x97"),
    }
}

fn cell_volts(text: &str) -> Result<f64, &'static str> {
    let volts = text.parse().ok().filter(|volts| (2.0..=4.2).contains(volts));
    volts.ok_or("give one cell's voltage, from 2.0 to 4.2")
}
