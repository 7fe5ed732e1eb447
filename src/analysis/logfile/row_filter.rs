//! Which rows belong to the table: whole ones, of the one device.

use anyhow::{Result, bail};

use super::header::Header;
use super::quoted;
use super::record::{Record, values};
use super::role::Role;

/// In a log with one value to a row, the titles of the column that says what the value is of.
const SERIES_TITLES: [&str; 9] = [
    "entity_id",
    "statistic_id",
    "_field",
    "field",
    "metric",
    "__name__",
    "sensor",
    "topic",
    "name",
];

pub struct RowFilter {
    /// A row with fewer cells ends in or before a column that is read.
    least_width: usize,
    /// A row with more is two rows run together.
    most_width: usize,
    usual_width: usize,
    /// The last cell of the row before, where that cell is read.
    last_cell: Option<String>,
    device: Option<DeviceFilter>,
    /// The column that names each row's series, and the first row's.
    series: Option<(usize, String)>,
}

struct DeviceFilter {
    index: usize,
    name: String,
    /// The user chose it, so other devices' rows are skipped. Otherwise they are an error.
    chosen: bool,
}

impl RowFilter {
    pub fn new(header: &Header, records: &[Record], device: Option<&str>) -> Result<Self> {
        let most_width = header.titles.len();
        let mut too_wide = records.iter().filter(|record| record.filled_width() > most_width);
        if 2 * too_wide.clone().count() > records.len()
            && let Some(record) = too_wide.next()
        {
            bail!(
                "line {} has {} cells under {most_width} titles; give every column a title, \
                 and if commas are decimal marks, save the log with semicolons",
                record.line,
                record.filled_width()
            );
        }
        let mut widths: Vec<_> =
            records.iter().filter(|row| row.ended).map(Record::width).collect();
        widths.sort_unstable();
        let median = widths.get(widths.len().saturating_sub(1) / 2);
        let usual_width = median.map_or(most_width, |&width| width.min(most_width));
        Ok(Self {
            least_width: usual_width.min(header.safe_width()),
            most_width,
            usual_width,
            last_cell: (header.safe_width() > usual_width).then(String::new),
            series: series_column(header)
                .and_then(|index| Some((index, values(records, index).next()?.1.into()))),
            device: header.position("device").and_then(|index| {
                let mut names = values(records, index).map(|(_, name)| name);
                let chosen = names.clone().find(|name| Some(*name) == device);
                let name = chosen.or_else(|| names.next())?.into();
                Some(DeviceFilter { index, name, chosen: chosen.is_some() })
            }),
        })
    }

    /// To be called for each row in turn.
    pub fn mark_if_torn(&mut self, record: &mut Record) {
        record.torn = record.has_open_quote
            || record.width() < if record.ended { self.least_width } else { self.usual_width }
            || record.filled_width() > self.most_width;
        if let Some(before) = &mut self.last_cell {
            let cell = record.cell(self.usual_width.saturating_sub(1));
            let is_cut_short = !record.ended && is_truncated(cell, before);
            cell.clone_into(before);
            record.torn |= is_cut_short;
        }
    }

    pub fn is_wanted(&self, record: &Record) -> Result<bool> {
        if let Some((index, first)) = &self.series {
            let name = record.cell(*index);
            if name != first && !name.is_empty() && !record.torn {
                bail!(
                    "line {} is of {}, after rows of {}, so one column holds several quantities; \
                     keep only the voltage's rows, or give each quantity a column",
                    record.line,
                    quoted(name),
                    quoted(first)
                );
            }
        }
        let Some(device) = &self.device else { return Ok(true) };
        let name = record.cell(device.index);
        if name == device.name || name.is_empty() || record.torn {
            return Ok(true);
        }
        if !device.chosen {
            let (line, name, first) = (record.line, quoted(name), quoted(&device.name));
            bail!(
                "line {line} is of device {name}, after rows of {first}; choose one with --device"
            );
        }
        Ok(false)
    }
}

/// Only a column that does not call itself a voltage, such as `value`, can hold other things too.
fn series_column(header: &Header) -> Option<usize> {
    let title = &header.titles[header.column(Role::Voltage)?.index];
    let is_generic = !title.names(Role::Voltage) && title.unit(Role::Voltage).is_none();
    SERIES_TITLES.into_iter().find_map(|name| header.position(name)).filter(|_| is_generic)
}

/// Whether the cell that ends a file looks cut short, by the one above it: `3` under `3.71`, or
/// `4` under `50`. Many files merely lack their last line end, so being shorter is not enough.
fn is_truncated(cell: &str, above: &str) -> bool {
    let value = |text: &str| text.replace(',', ".").parse::<f64>().ok();
    let Some(whole) = value(above).filter(|_| cell.len() < above.len()) else { return false };
    let tolerance = if above.starts_with(cell) { 0.01 } else { 0.5 };
    value(cell).is_none_or(|cut| (whole - cut).abs() > tolerance * whole.abs())
}
