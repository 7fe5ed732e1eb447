//! A column of numbers, with its unit and decimal mark worked out from the first rows.

use anyhow::{Result, bail};
use strum::IntoEnumIterator;

use super::header::{Column, Header};
use super::number::{DecimalMark, Number, Spelling, is_blank};
use super::quoted;
use super::record::{Record, values};
use super::role::{ColumnUnit, Role};

/// Above any pack's volts, and below any cell's millivolts.
pub const MAX_PACK_V: f64 = 150.0;
/// If a current's unit was guessed, a value above this shows that the guess was wrong.
const MAX_GUESSED_A: f64 = 50.0;

/// The first rows of a log, and what they show about how it writes numbers.
pub struct Preview<'a> {
    pub records: &'a [Record],
    /// From `--decimal-mark`.
    given_mark: Option<DecimalMark>,
    detected_mark: Option<DecimalMark>,
}

impl<'a> Preview<'a> {
    pub fn new(
        records: &'a [Record],
        header: &Header,
        separator: u8,
        given_mark: Option<DecimalMark>,
    ) -> Self {
        let mut columns = Role::iter().rev().filter_map(|role| header.column(role));
        let shown = columns.find_map(|column| mark_shown(records, column));
        // Where commas are the decimal mark, semicolons separate the cells.
        let commas = || records.iter().any(|record| record.cells().any(|cell| cell.contains(',')));
        let usual = (separator != b';' && !commas()).then_some(DecimalMark::Point);
        Self { records, given_mark, detected_mark: shown.or(usual) }
    }
}

/// The decimal mark that a column's own cells show.
fn mark_shown(records: &[Record], column: &Column) -> Option<DecimalMark> {
    let numbers = values(records, column.index).filter_map(|(_, cell)| Number::split(cell));
    let numbers = numbers.filter(Number::is_readable);
    let spelled = numbers.clone().find_map(|number| match number.spelling() {
        Spelling::Shows(mark) => Some(mark),
        _ => None,
    });
    // `4,138` is 4.138 V, or 4138 mV: no pack has a thousand times more, or less.
    spelled.or_else(|| {
        numbers.filter(|_| column.role == Role::Voltage).find_map(|number| {
            let Spelling::Ambiguous(mark) = number.spelling() else { return None };
            let in_volts = Role::Voltage.unit(&number.suffix).or(column.unit)?.name() == "V";
            Some(if in_volts { mark } else { mark.other() })
        })
    })
}

pub enum Value {
    Known(f64),
    Blank,
    Unreadable,
}

#[derive(Clone)]
pub struct NumberColumn {
    pub column: Column,
    mark: Option<DecimalMark>,
    /// The unit came from the size of the values.
    guessed: bool,
}

impl NumberColumn {
    /// Checks that the column holds numbers. Where it names no unit, `guess` is given its values.
    pub fn new(
        column: &Column,
        preview: &Preview,
        guess: impl FnOnce(&[f64]) -> Option<&'static ColumnUnit>,
    ) -> Result<Self> {
        let mark = preview
            .given_mark
            .or_else(|| mark_shown(preview.records, column))
            .or(preview.detected_mark);
        let mut numbers = Self { column: column.clone(), mark, guessed: false };
        let (mut bare, mut readable, mut unreadable) = (Vec::new(), 0, Vec::new());
        let mut example = None;
        for (line, cell) in values(preview.records, column.index) {
            let Some((value, unit)) = numbers.number(line, cell)? else {
                unreadable.push((line, cell));
                continue;
            };
            readable += 1;
            if unit.is_none() {
                bare.push(value);
                if example.is_none_or(|(_, _, earlier)| earlier == 0.0) {
                    example = Some((line, cell, value));
                }
            }
        }
        let label = &column.label;
        if let Some((line, cell)) = unreadable.first().filter(|_| unreadable.len() > readable) {
            let (cell, fix) = (quoted(cell), column.ask_for_column());
            bail!("line {line}: {cell} in {label} is not a plain number; rewrite it, or {fix}");
        }
        if let (None, Some((line, cell, _))) = (column.unit, example) {
            let Some(unit) = guess(&bare) else {
                let (cell, fix) = (quoted(cell), column.ask_for_unit());
                bail!("line {line}: {label} names no unit, and {cell} does not show it; {fix}");
            };
            (numbers.column.unit, numbers.guessed) = (Some(unit), true);
        }
        Ok(numbers)
    }

    /// A column of voltage, current, charge or temperature.
    pub fn of_pack(column: &Column, preview: &Preview) -> Result<Self> {
        let numbers = Self::new(column, preview, |values| guess_unit(column.role, values))?;
        if column.role == Role::Voltage {
            numbers.check_voltage_unit(preview.records)?;
        }
        Ok(numbers)
    }

    /// What was assumed, for the user to check. The other quantities' sizes leave no doubt.
    pub fn guess(&self) -> Option<String> {
        let doubtful = self.guessed && matches!(self.column.role, Role::Time | Role::Current);
        let unit = self.column.unit.filter(|_| doubtful)?.name();
        let (label, fix) = (&self.column.label, self.column.ask_for_unit());
        Some(format!("{label} names no unit, and is read as {unit}; if that is wrong, {fix}"))
    }

    pub fn read(&self, record: &Record) -> Result<Value> {
        let cell = record.cell(self.column.index);
        if is_blank(cell) {
            return Ok(Value::Blank);
        }
        let Some((number, unit)) = self.number(record.line, cell)? else {
            return Ok(Value::Unreadable);
        };
        let value = unit.or(self.column.unit).map(|unit| unit.convert(number));
        let is_current = self.column.role == Role::Current;
        match value {
            Some(value) if !(is_current && self.guessed && value.abs() > MAX_GUESSED_A) => {
                Ok(Value::Known(value))
            }
            // The first rows had no value to judge by.
            None if !is_current => Ok(Value::Known(number)),
            _ => {
                let (cell, label, fix) =
                    (quoted(cell), &self.column.label, self.column.ask_for_unit());
                bail!(
                    "line {}: {label} names no unit, and {cell} puts it in doubt; {fix}",
                    record.line
                )
            }
        }
    }

    /// The cell's number, and the unit written beside it.
    fn number(&self, line: u64, cell: &str) -> Result<Option<(f64, Option<&'static ColumnUnit>)>> {
        let Some(number) = Number::split(cell) else { return Ok(None) };
        let unit = match number.suffix.as_str() {
            "" => None,
            suffix => match self.column.role.unit(suffix) {
                None => return Ok(None),
                unit => unit,
            },
        };
        let mark = match (self.mark, number.spelling()) {
            (Some(mark), _) => mark,
            // Read as 4.138 V or as 4138 mV, the result is the same.
            (None, Spelling::Ambiguous(mark)) if self.column.role == Role::Voltage => mark,
            (None, Spelling::Ambiguous(_)) => bail!(
                "line {line}: {} in {} may have decimals or thousands; \
                 say which with --decimal-mark point or --decimal-mark comma",
                quoted(cell),
                self.column.label
            ),
            (None, _) => DecimalMark::Point,
        };
        Ok(number.value(mark).map(|value| (value, unit)))
    }

    /// A column with a title such as `Volts` often holds millivolts.
    fn check_voltage_unit(&self, records: &[Record]) -> Result<()> {
        let mut out_of_range = None;
        for record in records.iter().filter(|record| !record.torn) {
            match self.read(record)? {
                Value::Known(volts) if (0.1..=MAX_PACK_V).contains(&volts) => return Ok(()),
                Value::Known(volts) if volts > 0.0 => {
                    out_of_range = out_of_range.or(Some((record, volts)))
                }
                _ => {}
            }
        }
        let Some((record, volts)) = out_of_range else { return Ok(()) };
        let (cell, fix) = (quoted(record.cell(self.column.index)), self.column.ask_for_unit());
        bail!("line {}: {cell} in {} would be {volts} V; {fix}", record.line, self.column.label)
    }
}

/// The unit in which these values are ordinary for a pack, if there is one.
fn guess_unit(role: Role, values: &[f64]) -> Option<&'static ColumnUnit> {
    let sizes: Vec<f64> =
        values.iter().map(|value| value.abs()).filter(|&size| size > 0.0).collect();
    let peak = sizes.iter().copied().fold(0.0, f64::max);
    let fitting = |size: f64, least: f64, most: f64| {
        role.units().iter().find(|unit| (least..=most).contains(&unit.convert(size)))
    };
    match (role, median(sizes)) {
        (Role::Current, _) => fitting(peak, 0.05, 20.0),
        (_, None) => role.units().first(),
        (Role::Voltage, Some(typical)) => fitting(typical, 0.5, MAX_PACK_V),
        // Up to 1 it may be a ratio.
        (Role::Soc, _) => role.units().first().filter(|_| peak > 1.0),
        (_, Some(celsius)) => role.units().first().filter(|_| celsius < 60.0),
    }
}

pub fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    values.get(values.len().saturating_sub(1) / 2).copied()
}
