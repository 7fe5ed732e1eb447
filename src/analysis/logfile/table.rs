//! Finds the table in a file, and hands out its rows.

use std::collections::VecDeque;

use anyhow::{Result, anyhow, bail};

use super::header::Header;
use super::hints::Hints;
use super::record::{Record, Splitter};
use crate::util::text::{Line, Lines};

pub const MAX_LINE_BYTES: usize = 64 * 1024;
/// How far down the header may be.
const HEAD_LINES: usize = 200;
const MAX_LINES_IN_CELL: u64 = 100;
/// Rarest first, since a comma may also be a decimal mark or part of a title.
const SEPARATORS: [u8; 4] = *b"\t;|,";

pub struct Table {
    pub header: Header,
    lines: Lines<'static>,
    /// Read, but not yet handed out.
    ahead: VecDeque<Line>,
    splitter: Splitter,
}

impl Table {
    pub fn find(mut lines: Lines<'static>, hints: &Hints) -> Result<Self> {
        let mut ahead: VecDeque<_> = lines.by_ref().take(HEAD_LINES).collect::<Result<_, _>>()?;
        ahead.retain(|line| !line.text.trim().is_empty());
        if ahead.is_empty() {
            bail!("the file is empty");
        }
        let mut nearest_miss: Option<(_, anyhow::Error)> = None;
        for separator in SEPARATORS {
            let mut splitter = Splitter::new(separator);
            let records: Vec<_> = ahead.iter().map(|line| splitter.split(line)).collect();
            for start in 0..records.len() {
                let Some((header, rows)) = Header::candidate(&records[start..]) else { continue };
                let likelihood = header.likelihood();
                match header.assign(hints) {
                    Ok(header) => {
                        ahead.drain(..start + rows);
                        return Ok(Self { header, lines, ahead, splitter });
                    }
                    Err(_) if nearest_miss.as_ref().is_some_and(|miss| miss.0 >= likelihood) => {}
                    Err(error) => nearest_miss = Some((likelihood, error)),
                }
            }
        }
        Err(nearest_miss.map(|(_, error)| error).unwrap_or_else(|| {
            anyhow!(
                "no table in the first {HEAD_LINES} lines: a log has columns of times and \
                 voltages, separated by commas, semicolons, tabs or bars"
            )
        }))
    }

    pub fn separator(&self) -> u8 {
        self.splitter.separator
    }

    /// The next row of data. Blank lines, comments and repeats of the header are not rows.
    pub fn next_record(&mut self) -> Result<Option<Record>> {
        while let Some(line) = self.next_line()? {
            let record = self.whole_record(line)?;
            let blank = record.filled_width() == 0 && !record.has_open_quote;
            if !blank && !record.is_comment() && !self.header.is_repeated_in(&record) {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    fn whole_record(&mut self, mut line: Line) -> Result<Record> {
        // A power cut leaves NULs in place of the last rows, and the next row follows them at once.
        if let Some((_, after)) = line.text.rsplit_once('\0') {
            let record = self.splitter.split(&Line { text: after.into(), ..line });
            if self.is_whole(&record) && !record.cell(0).is_empty() {
                return Ok(record);
            }
        }
        let mut record = self.splitter.split(&line);
        // A quoted cell may hold line ends, but a whole row after it shows that this one is torn.
        let first_line = line.number;
        while record.has_open_quote {
            let Some(next) = self.next_line()? else { break };
            let alone = self.splitter.split(&next);
            if self.is_whole(&alone) && next.text.matches('"').count().is_multiple_of(2) {
                self.ahead.push_front(next);
                break;
            }
            if next.number - first_line > MAX_LINES_IN_CELL || line.text.len() > MAX_LINE_BYTES {
                bail!("line {first_line}: a quotation mark is not closed");
            }
            line.text = format!("{} {}", line.text, next.text);
            line.ended = next.ended;
            record = self.splitter.split(&line);
        }
        Ok(record)
    }

    fn is_whole(&self, record: &Record) -> bool {
        !record.has_open_quote && record.width() >= self.header.titles.len()
    }

    fn next_line(&mut self) -> Result<Option<Line>> {
        Ok(self.ahead.pop_front().map(Ok).or_else(|| self.lines.next()).transpose()?)
    }
}
