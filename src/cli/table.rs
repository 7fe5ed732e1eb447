//! Snapshots as a table for a terminal.

use std::sync::Arc;

use crate::model::snapshot::Snapshot;

const HEADINGS: [&str; 8] =
    ["DEVICE", "CHARGE", "STATE", "TIME LEFT", "VOLTAGE", "CURRENT", "SAG", "MAINS"];
const BAR_CELLS: usize = 10;

pub fn render(snapshots: &[Arc<Snapshot>]) -> String {
    let rows: Vec<_> = [HEADINGS.map(String::from)]
        .into_iter()
        .chain(snapshots.iter().map(|it| row(it)))
        .collect();
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; HEADINGS.len()] = std::array::from_fn(width);
    let mut text = String::new();
    for row in &rows {
        let line: String =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        text += &format!("{}\n", line.trim_end());
    }
    text
}

fn row(snapshot: &Snapshot) -> [String; HEADINGS.len()] {
    let Snapshot { device, reading, estimate, power, .. } = snapshot;
    let state =
        if snapshot.is_up() { estimate.state.map(|state| state.name()) } else { Some("down") };
    let to_full = || estimate.time_to_full_s.map(|left| format!("{} to full", clock(left)));
    [
        Some(format!("{}{}", device.name, if device.emulated { " (emulated)" } else { "" })),
        estimate.soc_percent.map(|soc| format!("{} {soc:5.1} %", bar(soc))),
        state.map(String::from),
        estimate.time_to_empty_s.map(clock).or_else(to_full),
        reading.voltage_v.map(|volts| format!("{volts:.3} V")),
        reading.current_a.map(|amps| format!("{amps:+.3} A")),
        estimate.sag_v.map(|volts| format!("{:.0} mV", volts * 1000.0)),
        power.external_power.map(|present| if present { "present" } else { "lost" }.into()),
    ]
    .map(|cell| cell.unwrap_or_else(|| "-".into()))
}

fn bar(percent: f64) -> String {
    let filled = ((percent / 100.0 * BAR_CELLS as f64).round() as usize).min(BAR_CELLS);
    "█".repeat(filled) + &"░".repeat(BAR_CELLS - filled)
}

fn clock(seconds: f64) -> String {
    match (seconds / 60.0).round() as u64 {
        minutes @ ..60 => format!("{minutes} min"),
        minutes => format!("{} h {:02} min", minutes / 60, minutes % 60),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::snapshot::example;

    #[test]
    fn columns_line_up_and_the_unknown_is_a_dash() {
        let mut snapshot = example(0.0, 3.9, 68.0);
        snapshot.estimate.time_to_empty_s = Some(7500.0);
        assert_eq!(
            render(&[Arc::new(snapshot)]),
            "DEVICE  CHARGE              STATE  TIME LEFT   VOLTAGE  CURRENT  SAG  MAINS\n\
             ups     ███████░░░  68.0 %  -      2 h 05 min  3.900 V  -        -    -\n"
        );
    }
}
