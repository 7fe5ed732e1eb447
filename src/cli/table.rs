//! Tables and text for a terminal of 80 columns.

use std::sync::Arc;

use serde::Deserialize;

use crate::model::snapshot::Snapshot;
use crate::outputs::json;
use crate::util::duration::in_words;

const WIDTH: usize = 80;
const DEVICE_HEADINGS: [&str; 8] =
    ["DEVICE", "CHARGE", "STATE", "TIME LEFT", "VOLTAGE", "CURRENT", "SAG", "MAINS"];

/// The fields of a state object that the table of devices shows.
#[derive(Deserialize)]
pub struct DeviceRow {
    device: String,
    emulated: bool,
    up: bool,
    soc_percent: Option<f64>,
    state: Option<String>,
    time_to_empty_s: Option<f64>,
    time_to_full_s: Option<f64>,
    voltage_v: Option<f64>,
    current_a: Option<f64>,
    sag_v: Option<f64>,
    external_power: Option<bool>,
}

/// One line of a table. Its first cell is the device's name.
pub struct Row<const COLUMNS: usize> {
    pub cells: [Option<String>; COLUMNS],
    pub emulated: bool,
}

pub fn render(snapshots: &[Arc<Snapshot>]) -> String {
    let row = |snapshot: &Arc<Snapshot>| {
        serde_json::from_str(&json::state(snapshot)).expect("a state object has these fields")
    };
    devices(snapshots.iter().map(row).collect())
}

pub fn devices(rows: Vec<DeviceRow>) -> String {
    lay_out(DEVICE_HEADINGS, rows.into_iter().map(DeviceRow::into_row).collect())
}

impl DeviceRow {
    fn into_row(self) -> Row<{ DEVICE_HEADINGS.len() }> {
        let to_full = self.time_to_full_s.map(|left_s| format!("{} to full", in_words(left_s)));
        let cells = [
            Some(self.device),
            self.soc_percent.map(|percent| format!("{percent:.1} %")),
            if self.up { self.state } else { Some("down".into()) },
            self.time_to_empty_s.map(in_words).or(to_full),
            self.voltage_v.map(|volts| format!("{volts:.3} V")),
            self.current_a.map(|amps| format!("{amps:+.3} A")),
            self.sag_v.map(|volts| format!("{:.0} mV", volts * 1000.0)),
            self.external_power.map(|present| if present { "on" } else { "lost" }.into()),
        ];
        Row { cells, emulated: self.emulated }
    }
}

/// A name that leaves too little room for the rest of its row gets a line of its own.
pub fn lay_out<const COLUMNS: usize>(headings: [&str; COLUMNS], rows: Vec<Row<COLUMNS>>) -> String {
    let footnote = if rows.iter().any(|row| row.emulated) { "* emulated\n" } else { "" };
    let rows = rows.into_iter().map(|row| {
        let mut cells = row.cells.map(|cell| cell.unwrap_or_else(|| "-".into()));
        cells[0].extend(row.emulated.then_some('*'));
        cells
    });
    let rows: Vec<_> = [headings.map(String::from)].into_iter().chain(rows).collect();
    let lengths = |column: usize| rows.iter().map(move |row| row[column].chars().count());
    let mut widths: [usize; COLUMNS] = std::array::from_fn(|at| lengths(at).max().unwrap_or(0));
    let gaps = COLUMNS - 1;
    let room = WIDTH.saturating_sub(widths[1..].iter().sum::<usize>() + gaps);
    widths[0] = lengths(0).filter(|length| *length <= room).max().unwrap_or(0);
    // As many gaps as there is room for are two spaces wide.
    let spare = room - widths[0];
    widths.iter_mut().take(spare).for_each(|width| *width += 1);

    let mut text = String::new();
    for mut row in rows {
        if row[0].chars().count() > room {
            text += &(std::mem::take(&mut row[0]) + "\n");
        }
        let line: String =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$} ")).collect();
        text += &format!("{}\n", line.trim_end());
    }
    text + footnote
}

/// Breaks between words, to fit the terminal.
pub fn wrap(paragraph: &str) -> String {
    let mut lines = vec![String::new()];
    for word in paragraph.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.is_empty() => *line += word,
            Some(line) if line.chars().count() + word.chars().count() < WIDTH => {
                *line += &format!(" {word}");
            }
            _ => lines.push(word.into()),
        }
    }
    lines.join("\n") + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::reading::State;
    use crate::model::snapshot::{Identity, example};

    #[test]
    fn columns_line_up_and_an_unknown_value_is_a_dash() {
        let mut snapshot = example(0.0, 3.9, 68.0);
        snapshot.estimate.time_to_empty_s = Some(7500.0);
        assert_eq!(
            render(&[Arc::new(snapshot)]),
            "DEVICE  CHARGE  STATE  TIME LEFT  VOLTAGE  CURRENT  SAG  MAINS\n\
             ups     68.0 %  -      2 h 5 min  3.900 V  -        -    -\n"
        );
    }

    #[test]
    fn the_widest_figures_and_a_long_name_fit_80_columns() {
        for name in ["ups", "satellite", "the battery in the shed at the bottom of the garden"] {
            let mut snapshot = example(0.0, 54.321, 100.0);
            snapshot.device =
                Arc::new(Identity { name: name.into(), emulated: true, ..Identity::default() });
            snapshot.estimate.state = Some(State::Discharging);
            snapshot.estimate.time_to_full_s = Some(86_340.0);
            (snapshot.reading.current_a, snapshot.estimate.sag_v) = (Some(-12.5), Some(1.25));
            let table = render(&[Arc::new(snapshot)]);
            assert!(table.lines().all(|line| line.chars().count() <= 80), "{table}");
            for text in [&format!("{name}*"), "23 h 59 min to full", "1250 mV", "* emulated"] {
                assert!(table.contains(text), "{text} in {table}");
            }
        }
    }
}
