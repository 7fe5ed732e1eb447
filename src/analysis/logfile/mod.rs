//! Battery logs in CSV, ours and other people's, read one row at a time.
//!
//! Lines become the records of a `table`, whose `header` gives the `time_column` and the
//! `reading_columns`; the `clock` then makes time monotonic.
//!
//! The first rows decide how a log is read. If they are ambiguous, the error names the flag to
//! give. A bad row is counted and skipped, since logs of power cuts are full of them.

mod clock;
mod date_time;
mod flaws;
mod header;
mod hints;
mod home_assistant;
mod number;
mod number_column;
mod reading_columns;
mod record;
mod role;
mod row_filter;
mod table;
#[cfg(test)]
mod tests;
mod time_column;
mod title;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::model::reading::Reading;
use crate::util::text::Lines;
use clock::Clock;
use flaws::{Flaw, FlawCounts};
pub use hints::Hints;
use number_column::Preview;
use reading_columns::ReadingColumns;
use record::Record;
use row_filter::RowFilter;
use table::Table;
use time_column::TimeColumn;

const PREVIEW_ROWS: usize = 100;

/// One row of a log.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// Never less than the row before's. Numbers keep their origin; date-times start at 0.
    pub time_s: f64,
    /// `None` where the row is empty, damaged or impossible for a pack.
    pub reading: Option<Reading>,
    pub mains_line: Option<bool>,
}

/// An iterator over a log's rows, in constant memory except for a Home Assistant export. Do not use
/// it after an error.
pub struct Log {
    name: String,
    table: Table,
    preview: std::vec::IntoIter<Record>,
    filter: RowFilter,
    times: TimeColumn,
    readings: ReadingColumns,
    clock: Clock,
    time_s: f64,
    flaws: FlawCounts,
}

impl Log {
    /// `-` is standard input.
    pub fn open(path: &Path, hints: &Hints) -> Result<Self> {
        if path == Path::new("-") {
            return Self::new("standard input", io::stdin(), hints);
        }
        let name = path.display().to_string();
        Self::new(&name, File::open(path).context(name.clone())?, hints)
    }

    /// Every message begins with `name`.
    pub fn new(name: &str, source: impl Read + Send + 'static, hints: &Hints) -> Result<Self> {
        Self::start(name, source, hints).with_context(|| name.to_owned())
    }

    fn start(name: &str, source: impl Read + Send + 'static, hints: &Hints) -> Result<Self> {
        let hints = &mut hints.clone();
        let source = home_assistant::pivot(source, hints)?;
        let mut table = Table::find(Lines::new(source, table::MAX_LINE_BYTES)?, hints)?;
        let first_rows = std::iter::from_fn(|| table.next_record().transpose());
        let mut records: Vec<Record> = first_rows.take(PREVIEW_ROWS).collect::<Result<_>>()?;
        let header = &table.header;
        if records.is_empty() {
            bail!("there are no rows below the header on line {}", header.line);
        }
        let mut filter = RowFilter::new(header, &records, hints.device.as_deref())?;
        records.iter_mut().for_each(|record| filter.mark_if_torn(record));
        let preview = Preview::new(&records, header, table.separator(), hints.decimal_mark);
        let times = TimeColumn::new(header, &preview, hints.date_order)?;
        Ok(Self {
            name: name.into(),
            time_s: times.clone().check_start(&records)?,
            readings: ReadingColumns::new(header, &preview, hints)?,
            preview: records.into_iter(),
            table,
            filter,
            times,
            clock: Clock::default(),
            flaws: FlawCounts::default(),
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Logs which columns are read, and what was guessed.
    pub fn report_columns(&self) {
        tracing::info!("{}: {}", self.name, self.table.header.describe());
        let number_columns = self.times.numbers().into_iter().chain(self.readings.number_columns());
        let guesses = number_columns.filter_map(|numbers| numbers.guess());
        for warning in guesses.chain(self.table.header.near_misses()) {
            tracing::warn!("{}: {warning}", self.name);
        }
    }

    /// Logs what was wrong with the rows read so far.
    pub fn report_flaws(&self) {
        for flaw in self.flaws.report() {
            tracing::warn!("{}: {flaw}", self.name);
        }
    }

    fn next_row(&mut self) -> Result<Option<Row>> {
        loop {
            let record = match self.preview.next() {
                Some(record) => record,
                None => {
                    let Some(mut record) = self.table.next_record()? else { return Ok(None) };
                    self.filter.mark_if_torn(&mut record);
                    record
                }
            };
            if self.filter.is_wanted(&record)? {
                let reading = self.read(&record)?;
                let mains_line = self.readings.mains_line(&record).filter(|_| !record.torn);
                return Ok(Some(Row { time_s: self.time_s, reading, mains_line }));
            }
        }
    }

    /// Moves the time on to this row's, if it has one.
    fn read(&mut self, record: &Record) -> Result<Option<Reading>> {
        let line = record.line;
        if record.torn {
            let text = || quoted(&record.cells().collect::<Vec<_>>().join(","));
            self.flaws.note(Flaw::TornRow, line, text);
            return Ok(None);
        }
        let Some(logged_s) = self.times.read(record)? else {
            self.flaws.note(Flaw::NoTime, line, || quoted(record.cell(self.times.column().index)));
            return Ok(None);
        };
        let reading = self.readings.read(record, &mut self.flaws)?;
        let (time_s, step_s) = self.clock.advance(logged_s, reading.as_ref());
        if let Some(step_s) = step_s {
            self.flaws.note(Flaw::ClockStep, line, || format!("{step_s:+.0} s"));
        }
        self.time_s = self.time_s.max(time_s);
        Ok(reading)
    }
}

impl Iterator for Log {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_row().with_context(|| self.name.clone()).transpose()
    }
}

/// A piece of the log, made short and safe for a terminal.
fn quoted(text: &str) -> String {
    const MAX_CHARS: usize = 60;
    let shown: String =
        text.chars().take(MAX_CHARS).map(|c| if c.is_control() { '?' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(MAX_CHARS).is_some() { "..." } else { "" })
}
