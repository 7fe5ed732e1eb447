//! Lines to cells.

use csv_core::ReadRecordResult;

use super::number::is_blank;
use crate::util::text::Line;

/// One row's cells.
#[derive(Clone, Debug, Default)]
pub struct Record {
    pub line: u64,
    /// False for a last line that has no line end.
    pub ended: bool,
    /// A quotation mark was opened and not closed.
    pub has_open_quote: bool,
    /// Cut short, or run together with another row.
    pub torn: bool,
    text: String,
    ends: Vec<usize>,
}

impl Record {
    /// Trimmed, and empty beyond the last cell.
    pub fn cell(&self, index: usize) -> &str {
        let start = index.checked_sub(1).and_then(|before| self.ends.get(before)).unwrap_or(&0);
        let cell = self.ends.get(index).and_then(|&end| self.text.get(*start..end));
        // Quotation marks are still there when a space came before them.
        cell.unwrap_or_default().trim_matches(|c: char| c.is_whitespace() || c == '"')
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|index| self.cell(index))
    }

    pub fn width(&self) -> usize {
        self.ends.len()
    }

    /// The width without the empty cells at the end.
    pub fn filled_width(&self) -> usize {
        (0..self.width()).rfind(|&index| !self.cell(index).is_empty()).map_or(0, |last| last + 1)
    }

    /// A Markdown fence counts as one. A spreadsheet's error, such as `#DIV/0!`, does not.
    pub fn is_comment(&self) -> bool {
        let first = self.cell(0);
        let is_error = first.ends_with(['!', '?']) || first == "#N/A";
        (first.starts_with('#') && !is_error) || first.starts_with("```")
    }

    /// Whether it could be a row of data: two cells or more, and a number or a date among them.
    pub fn is_data(&self) -> bool {
        let numeric =
            |cell: &str| cell.trim_start_matches(['-', '+', '.']).starts_with(char::is_numeric);
        self.width() >= 2 && self.cells().any(numeric)
    }
}

/// The cells of one column that hold something, each with its line.
pub fn values(records: &[Record], index: usize) -> impl Iterator<Item = (u64, &str)> + Clone {
    let cells = records.iter().filter(|r| !r.torn).map(move |r| (r.line, r.cell(index)));
    cells.filter(|(_, cell)| !is_blank(cell))
}

/// Splits line by line, so that one stray quotation mark cannot swallow the rest of a log.
pub struct Splitter {
    pub separator: u8,
    reader: csv_core::Reader,
}

impl Splitter {
    pub fn new(separator: u8) -> Self {
        Self { separator, reader: csv_core::ReaderBuilder::new().delimiter(separator).build() }
    }

    pub fn split(&mut self, line: &Line) -> Record {
        let mut input: Vec<u8> = line.text.bytes().filter(|&byte| byte != 0).collect();
        input.push(b'\n');
        let mut text = vec![0; input.len()];
        let mut ends = vec![0; input.iter().filter(|&&byte| byte == self.separator).count() + 2];
        self.reader.reset();
        let (result, _, written, cells) = self.reader.read_record(&input, &mut text, &mut ends);
        text.truncate(written);
        ends.truncate(cells);
        Record {
            line: line.number,
            ended: line.ended,
            has_open_quote: result != ReadRecordResult::Record && input.contains(&b'"'),
            torn: false,
            text: String::from_utf8(text).unwrap_or_default(),
            ends,
        }
    }
}
