//! Which column holds what.

use anyhow::{Context, Result, bail};
use strum::IntoEnumIterator;

use super::date_time::DateTimeCell;
use super::hints::Hints;
use super::number::Number;
use super::quoted;
use super::record::Record;
use super::role::{ColumnUnit, Role};
use super::title::Title;

/// How many titles a message lists.
const LISTED: usize = 12;
/// The most rows of details that are expected between a title and the header.
const DETAIL_ROWS: usize = 20;

pub struct Header {
    pub line: u64,
    /// All empty in a log that has no header.
    pub titles: Vec<Title>,
    /// The header's rows as written, to recognise them where logs were joined.
    rows: Vec<Record>,
    columns: Vec<Column>,
    /// Roles for which no flag was given and no title fits.
    unfilled: Vec<Role>,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub role: Role,
    pub index: usize,
    /// From the flag or the title.
    pub unit: Option<&'static ColumnUnit>,
    /// Its title, or else its number, in quotes.
    pub label: String,
}

impl Column {
    /// The end of a message about a value whose unit is in doubt.
    pub fn ask_for_unit(&self) -> String {
        let (role, units) = (self.role, self.role.unit_names());
        format!("give the unit with --{role}-column {}:UNIT ({units})", self.index + 1)
    }

    /// The end of a message about a column that may be the wrong one.
    pub fn ask_for_column(&self) -> String {
        let or_none = if self.role == Role::Time { "" } else { ", or give it `none`" };
        format!("name the right column with --{}-column{or_none}", self.role)
    }
}

impl Header {
    /// The header that `records` starts with, if it could be one, and how many rows it takes.
    pub fn candidate(records: &[Record]) -> Option<(Self, usize)> {
        let (first, rest) = records.split_first()?;
        let is_value = |cell: &str| {
            Number::split(cell).is_some_and(|n| n.suffix.is_empty() && n.is_readable())
                || DateTimeCell::parse(cell).is_some()
        };
        let rows = match first.cells().any(is_value) {
            true => 0,
            false => 1 + usize::from(rest.first().is_some_and(is_row_of_units)),
        };
        let mut below = records[rows..].iter().filter(|row| row.width() > 1 && !row.is_comment());
        // Details such as `Cells,1` look like a table too, but the real header follows them.
        let is_wider_header = |row: &Record| !row.is_data() && row.filled_width() > first.width();
        if first.filled_width() < 2
            || below.clone().take(DETAIL_ROWS).any(is_wider_header)
            || below.next().is_some_and(|next| !next.is_data())
        {
            return None;
        }
        let title = |index| {
            let parts: Vec<_> = records[..rows].iter().map(|row| row.cell(index)).collect();
            Title::new(&parts.join(" "))
        };
        let titles = (0..first.width()).map(title).collect();
        let header = Self {
            line: first.line,
            titles,
            rows: records[..rows].into(),
            columns: vec![],
            unfilled: vec![],
        };
        Some((header, rows))
    }

    /// Gives each role its column: the one that a flag names, or else the one whose title fits.
    pub fn assign(mut self, hints: &Hints) -> Result<Self> {
        if self.rows.is_empty() && (hints.time_column.is_none() || hints.voltage_column.is_none()) {
            bail!(
                "line {} has values, and no header comes before it; number the columns, \
                 as in --time-column 1 --voltage-column 2",
                self.line
            );
        }
        for role in Role::iter() {
            if let Some(flag) = hints.column(role) {
                let named = self.named(role, flag)?;
                self.columns.extend(named);
            }
        }
        for role in Role::iter().filter(|&role| hints.column(role).is_none()) {
            match self.best_fit(role)? {
                Some(index) => self.columns.push(self.column_at(index, role, None)),
                None if matches!(role, Role::Time | Role::Voltage) => bail!(
                    "line {}: none of {} names the {role}; say which with --{role}-column",
                    self.line,
                    self.list(0..self.titles.len()),
                ),
                None => self.unfilled.push(role),
            }
        }
        Ok(self)
    }

    pub fn column(&self, role: Role) -> Option<&Column> {
        self.columns.iter().find(|column| column.role == role)
    }

    /// A column that our own logs have, by its exact name.
    pub fn position(&self, name: &str) -> Option<usize> {
        self.titles.iter().position(|title| title.spells(name))
    }

    /// How many cells a row needs for every column that is read to be followed by another.
    pub fn safe_width(&self) -> usize {
        self.columns.iter().map(|column| column.index + 2).max().unwrap_or(0)
    }

    /// How much this looks like the real header. If all fail, the likeliest one's error is shown.
    pub fn likelihood(&self) -> (bool, usize) {
        (!self.rows.is_empty(), self.titles.len())
    }

    pub fn is_repeated_in(&self, record: &Record) -> bool {
        self.rows.iter().any(|row| row.cells().eq(record.cells()))
    }

    /// Which column is read for each role, for the user to check.
    pub fn describe(&self) -> String {
        let used = |column: &Column| format!("{} from {}", column.role, column.label);
        self.columns.iter().map(used).collect::<Vec<_>>().join(", ")
    }

    /// A warning for each role that has no column, though a title suggests it.
    pub fn near_misses(&self) -> impl Iterator<Item = String> {
        self.unfilled.iter().filter_map(|&role| {
            let suggested =
                |&index: &usize| self.is_free(index) && self.titles[index].suggests(role);
            let label = self.label((0..self.titles.len()).find(suggested)?);
            Some(format!("{label} is not read; if it is the pack's {role}, give --{role}-column"))
        })
    }

    fn is_free(&self, index: usize) -> bool {
        self.columns.iter().all(|column| column.index != index)
    }

    fn named(&self, role: Role, flag: &str) -> Result<Option<Column>> {
        if flag.eq_ignore_ascii_case("none") {
            return Ok(None);
        }
        let find = |name: &str| {
            let numbered = name.parse().ok().filter(|n| (1..=self.titles.len()).contains(n));
            self.position(name.trim()).or(numbered.map(|number: usize| number - 1))
        };
        if let Some(index) = find(flag) {
            return Ok(Some(self.column_at(index, role, None)));
        }
        let Some((index, unit)) = flag.rsplit_once(':').and_then(|(n, u)| Some((find(n)?, u)))
        else {
            let (flag, all) = (quoted(flag), self.list(0..self.titles.len()));
            bail!("--{role}-column: line {} has no column {flag}, only {all}", self.line);
        };
        let unit = role.unit(unit).with_context(|| {
            format!("--{role}-column: {} is not one of {}", quoted(unit), role.unit_names())
        })?;
        Ok(Some(self.column_at(index, role, Some(unit))))
    }

    fn best_fit(&self, role: Role) -> Result<Option<usize>> {
        let rank = |index: usize| {
            let title = &self.titles[index];
            let fit = title.fit(role).filter(|_| self.is_free(index))?;
            Some((fit, title.names(role), title.unit(role).is_some()))
        };
        let all = 0..self.titles.len();
        let Some(best) = all.clone().filter_map(rank).max() else { return Ok(None) };
        let tied: Vec<_> = all.filter(|&index| rank(index) == Some(best)).collect();
        // Two time columns give the same times, but two voltage columns measure different things.
        if tied.len() > 1 && !matches!(role, Role::Time | Role::Mains) {
            bail!(
                "line {}: each of {} could be the {role}; say which with --{role}-column",
                self.line,
                self.list(tied.into_iter()),
            );
        }
        Ok(tied.first().copied())
    }

    fn column_at(&self, index: usize, role: Role, unit: Option<&'static ColumnUnit>) -> Column {
        let unit = unit.or_else(|| self.titles[index].unit(role));
        Column { role, index, unit, label: self.label(index) }
    }

    fn label(&self, index: usize) -> String {
        match self.titles[index].text.as_str() {
            "" => format!("column {}", index + 1),
            text => quoted(text),
        }
    }

    fn list(&self, indexes: impl ExactSizeIterator<Item = usize>) -> String {
        let more = if indexes.len() > LISTED { ", ..." } else { "" };
        indexes.take(LISTED).map(|index| self.label(index)).collect::<Vec<_>>().join(", ") + more
    }
}

fn is_row_of_units(record: &Record) -> bool {
    let is_unit = |cell: &str| {
        let bare = cell.trim_matches(['(', ')', '[', ']']);
        Role::iter().any(|role| role.unit(bare).is_some())
    };
    // `Time,V` names its columns, so the row above it is a title or a row of group names.
    let is_title = |cell: &str| Title::new(cell).names(Role::Time);
    let only_dashes = record.filled_width() > 0
        && record.cells().all(|cell| cell.trim_matches(['-', ' ']).is_empty());
    only_dashes
        || (!record.is_data() && record.cells().any(is_unit) && !record.cells().any(is_title))
}
