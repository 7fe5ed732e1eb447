//! A row's cells to a [`Reading`], leaving out impossible values.

use std::ops::RangeInclusive;

use anyhow::Result;

use super::flaws::{Flaw, FlawCounts};
use super::header::{Column, Header};
use super::hints::{Hints, PositiveCurrent};
use super::number::is_blank;
use super::number_column::{MAX_PACK_V, NumberColumn, Preview, Value};
use super::quoted;
use super::record::Record;
use super::role::Role;
use super::title::is_listed;
use crate::model::reading::Reading;
use crate::yaml::parse_integer;

const VOLTAGE_V: RangeInclusive<f64> = 0.5..=MAX_PACK_V;
const CURRENT_A: RangeInclusive<f64> = -1000.0..=1000.0;
const HOST_POWER_W: RangeInclusive<f64> = 0.0..=10_000.0;
const TEMPERATURE_C: RangeInclusive<f64> = -60.0..=125.0;
/// A gauge reads a little over 100 while it charges.
const SOC_PERCENT: RangeInclusive<f64> = 0.0..=128.0;
/// A gauge that started on a charger's voltage can read 200 % with its voltage right. From here up
/// the register's high byte is 0xFF: the transfer failed, and spoils the whole row.
const FAILED_READ_PERCENT: f64 = 255.0;

/// The words of a mains column, with spaces, hyphens and underscores taken out.
const YES: &str = "1 1.0 true yes y on high ok online connected present plugged pluggedin";
const NO: &str = "0 0.0 false no n off low offline disconnected absent unplugged lost fail";
const ON_MAINS: &str = "ac mains grid usb line ol acconnected acok acon acpower onac onmains \
    acpowerok powerok charging full charged fullycharged";
const ON_BATTERY: &str = "battery bat batt ob onbattery onbatt batterypower acdisconnected aclost \
    acoff acfail powerloss powerlost discharging";

pub struct ReadingColumns {
    number_columns: Vec<NumberColumn>,
    current_sign: f64,
    mains: Option<Column>,
    /// The mains column is a general status, in which only the battery's own words count.
    mains_from_status: bool,
    cell_voltages_index: Option<usize>,
    rcomp_index: Option<usize>,
    host_power_index: Option<usize>,
}

impl ReadingColumns {
    pub fn new(header: &Header, preview: &Preview, hints: &Hints) -> Result<Self> {
        let roles = [Role::Voltage, Role::Current, Role::Soc, Role::Temperature];
        let columns = roles.into_iter().filter_map(|role| header.column(role));
        let mains = header.column(Role::Mains).cloned();
        Ok(Self {
            number_columns: columns
                .map(|column| NumberColumn::of_pack(column, preview))
                .collect::<Result<_>>()?,
            current_sign: match hints.positive_current {
                PositiveCurrent::Charging => 1.0,
                PositiveCurrent::Discharging => -1.0,
            },
            mains_from_status: hints.mains_column.is_none()
                && mains.as_ref().is_some_and(|mains| header.titles[mains.index].is_status()),
            mains,
            cell_voltages_index: header.position("cell_voltages_v"),
            rcomp_index: header.position("rcomp"),
            host_power_index: header.position("host_power_w"),
        })
    }

    pub fn number_columns(&self) -> &[NumberColumn] {
        &self.number_columns
    }

    /// `None` for a row with nothing in it, as when a device is down, or with something impossible.
    pub fn read(&self, record: &Record, flaws: &mut FlawCounts) -> Result<Option<Reading>> {
        let mut note = |flaw, column: &Column| {
            let detail = || format!("{} in {}", quoted(record.cell(column.index)), column.label);
            flaws.note(flaw, record.line, detail);
        };
        let mut reading = Reading::default();
        for numbers in &self.number_columns {
            let column = &numbers.column;
            let (field, range) = match column.role {
                Role::Voltage => (&mut reading.voltage_v, VOLTAGE_V),
                Role::Current => (&mut reading.current_a, CURRENT_A),
                Role::Soc => (&mut reading.soc_percent, SOC_PERCENT),
                _ => (&mut reading.temperature_c, TEMPERATURE_C),
            };
            match (column.role, numbers.read(record)?) {
                (_, Value::Known(value)) if range.contains(&value) => *field = Some(value),
                (_, Value::Blank) if record.cell(column.index).is_empty() => {}
                (Role::Voltage, _) | (Role::Soc, Value::Known(FAILED_READ_PERCENT..)) => {
                    note(Flaw::ImpossibleRow, column);
                    return Ok(None);
                }
                _ => note(Flaw::BadValue, column),
            }
        }
        if reading.voltage_v.or(reading.current_a).or(reading.soc_percent).is_none() {
            return Ok(None);
        }
        // Adding zero turns -0 into 0.
        reading.current_a = reading.current_a.map(|amperes| amperes * self.current_sign + 0.0);
        reading.external_power = self.mains_line(record);
        if let Some(column) = &self.mains
            && reading.external_power.is_none()
            && !self.mains_from_status
            && !is_blank(record.cell(column.index))
        {
            note(Flaw::BadValue, column);
        }
        let cell = |index: Option<usize>| index.map_or("", |index| record.cell(index));
        reading.cell_voltages_v = cell_voltages(cell(self.cell_voltages_index)).unwrap_or_default();
        let host_power_w = cell(self.host_power_index).replace(',', ".").parse().ok();
        reading.host_power_w = host_power_w.filter(|watts| HOST_POWER_W.contains(watts));
        // pandas writes 151.0 for a whole number in a column that has gaps.
        let rcomp = cell(self.rcomp_index).trim_end_matches(".0");
        reading.rcomp = parse_integer(rcomp).and_then(|n| n.try_into().ok());
        Ok(Some(reading))
    }

    /// A row may have this even if the gauge gave no reading.
    pub fn mains_line(&self, record: &Record) -> Option<bool> {
        let column = self.mains.as_ref()?;
        let cell = record.cell(column.index);
        let word = cell.replace([' ', '-', '_'], "");
        let among = |yes, no| {
            (is_listed(yes, &word) || is_listed(no, &word)).then(|| is_listed(yes, &word))
        };
        let level = among(YES, NO).filter(|_| !self.mains_from_status && !cell.starts_with('-'));
        let active_low = column.unit.is_some_and(|unit| unit.name() == "low");
        among(ON_MAINS, ON_BATTERY).or(level.map(|high| high != active_low))
    }
}

fn cell_voltages(list: &str) -> Option<Vec<f64>> {
    let volts = |text: &str| text.parse().ok().filter(|volts| (0.0..=6.0).contains(volts));
    list.split_whitespace().take(32).map(volts).collect()
}
