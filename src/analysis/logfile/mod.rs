//! Battery logs in CSV, ours and other people's, read one row at a time.
//!
//! Lines become the records of a `table`, whose `header` gives the columns for `times` and
//! `readings`; the `clock` then makes time monotonic.
//!
//! The first rows settle how a log is written. What they leave in doubt is an error that names the
//! flag to give. A bad row is counted and passed over, since logs of power cuts are full of them.

mod clock;
mod header;
mod hints;
mod home_assistant;
mod measure;
mod number;
mod readings;
mod record;
mod remarks;
mod role;
mod shape;
mod stamp;
mod table;
#[cfg(test)]
mod tests;
mod times;
mod title;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::model::reading::Reading;
use crate::util::text::Lines;
use clock::Clock;
pub use hints::Hints;
use measure::Preview;
use readings::Readings;
use record::Record;
use remarks::{Flaw, Remarks};
use shape::Shape;
use table::Table;
use times::Times;

const PREVIEW_ROWS: usize = 100;

/// One row of a log.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// Never less than the row before's. Numbers keep their origin; date-times start at 0.
    pub time_s: f64,
    /// `None` where the row holds nothing that a pack could give.
    pub reading: Option<Reading>,
    pub mains_line: Option<bool>,
}

/// An iterator over a log's rows, in constant memory but for a Home Assistant export. It is not to
/// be used after an error.
pub struct Log {
    name: String,
    table: Table<'static>,
    preview: std::vec::IntoIter<Record>,
    shape: Shape,
    times: Times,
    readings: Readings,
    clock: Clock,
    time_s: f64,
    remarks: Remarks,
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
        let source = home_assistant::widen(source, hints)?;
        let mut table = Table::find(Lines::new(source, table::MAX_LINE_BYTES)?, hints)?;
        let first_rows = std::iter::from_fn(|| table.next_record().transpose());
        let mut records: Vec<Record> = first_rows.take(PREVIEW_ROWS).collect::<Result<_>>()?;
        let header = &table.header;
        if records.is_empty() {
            bail!("there are no rows below the header on line {}", header.line);
        }
        let mut shape = Shape::new(header, &records, hints.device.as_deref())?;
        records.iter_mut().for_each(|record| shape.mark_if_torn(record));
        let preview = Preview::new(&records, header, table.separator(), hints.decimal_mark);
        let times = Times::new(header, &preview, hints.date_order)?;
        Ok(Self {
            name: name.into(),
            time_s: times.clone().check_start(&records)?,
            readings: Readings::new(header, &preview, hints)?,
            preview: records.into_iter(),
            table,
            shape,
            times,
            clock: Clock::default(),
            remarks: Remarks::default(),
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Tells which columns are read, and what was guessed.
    pub fn announce(&self) {
        tracing::info!("{}: {}", self.name, self.table.header.describe());
        let measures = self.times.measure().into_iter().chain(self.readings.measures());
        let guesses = measures.filter_map(|measure| measure.guess());
        for doubt in guesses.chain(self.table.header.near_misses()) {
            tracing::warn!("{}: {doubt}", self.name);
        }
    }

    /// Tells what was wrong with the rows read so far.
    pub fn report(&self) {
        for remark in self.remarks.report() {
            tracing::warn!("{}: {remark}", self.name);
        }
    }

    fn next_row(&mut self) -> Result<Option<Row>> {
        loop {
            let record = match self.preview.next() {
                Some(record) => record,
                None => {
                    let Some(mut record) = self.table.next_record()? else { return Ok(None) };
                    self.shape.mark_if_torn(&mut record);
                    record
                }
            };
            if self.shape.is_wanted(&record)? {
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
            self.remarks.note(Flaw::TornRow, line, text);
            return Ok(None);
        }
        let Some(logged_s) = self.times.read(record)? else {
            self.remarks
                .note(Flaw::NoTime, line, || quoted(record.cell(self.times.column().index)));
            return Ok(None);
        };
        let reading = self.readings.read(record, &mut self.remarks)?;
        let (time_s, step_s) = self.clock.advance(logged_s, reading.as_ref());
        if let Some(step_s) = step_s {
            self.remarks.note(Flaw::ClockStep, line, || format!("{step_s:+.0} s"));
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
    const MOST: usize = 60;
    let shown: String =
        text.chars().take(MOST).map(|c| if c.is_control() { '?' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(MOST).is_some() { "..." } else { "" })
}
