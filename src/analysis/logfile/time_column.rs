//! A log's time column, as seconds on the logger's own clock.

use std::cmp::Ordering;

use anyhow::{Context, Result, bail};
use clap::ValueEnum;

use super::date_time::{DateOrder, DateTimeCell, Dates};
use super::header::{Column, Header};
use super::number::Number;
use super::number_column::{NumberColumn, Preview, Value, median};
use super::quoted;
use super::record::{Record, values};
use super::role::{ColumnUnit, Role};
use super::title::Title;

const DAY_S: f64 = 86_400.0;
/// Three thousand years: any time beyond it is damage.
const MAX_TIME_S: f64 = 1e11;

#[derive(Clone)]
pub enum TimeColumn {
    Numbers(NumberColumn),
    /// Counted from the first row.
    DateTimes(DateTimeColumn),
}

impl TimeColumn {
    pub fn new(header: &Header, preview: &Preview, order: Option<DateOrder>) -> Result<Self> {
        let column = header.column(Role::Time).context("--time-column: a log needs its times")?;
        let cells = values(preview.records, column.index);
        let stamps = cells.clone().filter_map(|(_, cell)| DateTimeCell::parse(cell)).count();
        let is_number = |cell| Number::split(cell).is_some_and(|number| number.is_readable());
        let numbers = cells.clone().filter(|(_, cell)| is_number(cell)).count();
        if let Some((line, cell)) = cells.clone().next().filter(|_| stamps + numbers == 0) {
            let (cell, label, fix) = (quoted(cell), &column.label, column.ask_for_column());
            bail!(
                "line {line}: {cell} in {label} is neither a number nor a time like \
                 2026-01-31 14:05:00; rewrite it, or {fix}"
            );
        }
        if stamps == 0 || stamps < numbers {
            return Ok(Self::Numbers(NumberColumn::new(column, preview, guess_unit)?));
        }
        Ok(Self::DateTimes(DateTimeColumn {
            column: column.clone(),
            date_index: header.titles.iter().position(Title::is_date),
            orders: order.map_or(DateOrder::value_variants().into(), |order| vec![order]),
            last: None,
            midnight_s: 0.0,
        }))
    }

    /// The time at which the log starts. One that runs backwards is refused.
    pub fn check_start(mut self, records: &[Record]) -> Result<f64> {
        let mut times = Vec::new();
        for record in records.iter().filter(|record| !record.torn) {
            times.extend(self.read(record)?);
        }
        let steps = |order| times.windows(2).filter(|t| t[1].total_cmp(&t[0]) == order).count();
        if steps(Ordering::Less) > 2 * steps(Ordering::Greater) + 1 {
            bail!("{} runs backwards; sort the rows with the oldest first", self.column().label);
        }
        times.first().copied().with_context(|| {
            let column = self.column();
            format!("the first rows have no time in {}; {}", column.label, column.ask_for_column())
        })
    }

    pub fn numbers(&self) -> Option<&NumberColumn> {
        match self {
            Self::Numbers(numbers) => Some(numbers),
            Self::DateTimes(_) => None,
        }
    }

    pub fn column(&self) -> &Column {
        match self {
            Self::Numbers(numbers) => &numbers.column,
            Self::DateTimes(stamps) => &stamps.column,
        }
    }

    /// `None` where the row has no time that can be read.
    pub fn read(&mut self, record: &Record) -> Result<Option<f64>> {
        let time_s = match self {
            Self::Numbers(numbers) => match numbers.read(record)? {
                Value::Known(time_s) => Some(time_s),
                Value::Blank | Value::Unreadable => None,
            },
            Self::DateTimes(stamps) => stamps.read(record)?,
        };
        Ok(time_s.filter(|time_s| time_s.abs() < MAX_TIME_S))
    }
}

/// Unix time shows its unit by its size. Other counts are seconds only if their steps look so:
/// a spreadsheet's days step by far less, and a microcontroller's milliseconds by far more.
fn guess_unit(times: &[f64]) -> Option<&'static ColumnUnit> {
    let typical = median(times.into())?;
    let is_unix_time = |unit: &&ColumnUnit| (1e9..4e9).contains(&unit.convert(typical));
    let steps = times.windows(2).map(|pair| (pair[1] - pair[0]).abs()).filter(|&step| step > 0.0);
    let in_seconds = median(steps.collect()).is_none_or(|step| (0.045..=400.0).contains(&step));
    let units = Role::Time.units();
    units[..4].iter().find(is_unix_time).or(units.first().filter(|_| in_seconds))
}

#[derive(Clone)]
pub struct DateTimeColumn {
    column: Column,
    /// Used where the time column has only the time of day.
    date_index: Option<usize>,
    /// The ways to read dates that the log has not ruled out.
    orders: Vec<DateOrder>,
    last: Option<DateTimeCell>,
    /// When the last row's day began.
    midnight_s: f64,
}

impl DateTimeColumn {
    fn read(&mut self, record: &Record) -> Result<Option<f64>> {
        let cell = record.cell(self.column.index);
        let Some(mut stamp) = DateTimeCell::parse(cell) else { return Ok(None) };
        let mut date = cell;
        if let (None, Some(index)) = (stamp.dates, self.date_index) {
            let dated = DateTimeCell::parse(&format!("{} {cell}", record.cell(index)));
            (stamp, date) = (dated.unwrap_or(stamp), record.cell(index));
        }
        match self.column.unit.map(ColumnUnit::name) {
            _ if !stamp.ambiguous => {}
            Some("h") => {}
            Some("min") => stamp.seconds /= 60.0,
            _ => bail!(
                "line {}: {} may be hours and minutes, or minutes and seconds; \
                 say which with --time-column {n}:h or --time-column {n}:min",
                record.line,
                quoted(cell),
                n = self.column.index + 1
            ),
        }
        self.midnight_s += match self.last.map(|last| (last, last.dates, stamp.dates)) {
            None => -stamp.seconds,
            Some((_, Some(from), Some(to))) => {
                let (line, date) = (record.line, quoted(date));
                let days = self.days_between(from, to).with_context(|| {
                    format!(
                        "line {line}: the order of day, month and year in {date} is in doubt; \
                         give it with --date-order dmy, mdy or ymd"
                    )
                })?;
                f64::from(days) * DAY_S
            }
            Some((last, ..)) if last.seconds - stamp.seconds > DAY_S / 2.0 => DAY_S,
            Some(_) => 0.0,
        };
        self.last = Some(stamp);
        Ok(Some(self.midnight_s + stamp.seconds))
    }

    /// Only time between rows matters, so the order of day and month is not needed until the date
    /// changes. Then the order that makes it the next day is the right one.
    fn days_between(&mut self, from: Dates, to: Dates) -> Option<i32> {
        if from == to {
            return Some(0);
        }
        let days = |order: &DateOrder| {
            Some(from[*order as usize]?.until(to[*order as usize]?).ok()?.get_days())
        };
        let mut candidates = self.orders.iter().filter_map(days);
        let first = candidates.clone().next()?;
        let chosen = match candidates.clone().all(|days| days == first) {
            true => first,
            false => candidates.find(|&days| days == 1)?,
        };
        self.orders.retain(|order| days(order) == Some(chosen));
        Some(chosen)
    }
}
