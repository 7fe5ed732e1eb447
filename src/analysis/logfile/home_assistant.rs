//! Home Assistant's history export, turned into a table with a column for each entity.
//!
//! The export has a row for each change of one entity, and all of one entity's rows come before the
//! next one's. So it has to be read whole.

use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::{Result, bail, ensure};

use super::hints::Hints;
use super::quoted;

const HEADER: [&str; 3] = ["entity_id", "state", "last_changed"];
const MAX_BYTES: u64 = 64 << 20;
const MAX_ENTITIES: usize = 32;
/// Home Assistant's own limit on the length of a state.
const MAX_STATE_BYTES: usize = 255;
/// The last word in the name of an entity that holds a battery's percentage.
const CHARGE_NAMES: [&str; 3] = ["battery", "charge", "percent"];

/// Turns an export into a table, and sets the columns that it knows in `hints`. Any other log
/// passes through unchanged.
pub fn pivot(
    source: impl Read + Send + 'static,
    hints: &mut Hints,
) -> Result<Box<dyn Read + Send>> {
    let mut source = BufReader::new(source);
    let Some(separator) = separator(source.fill_buf()?) else { return Ok(Box::new(source)) };
    let mut text = Vec::new();
    source.by_ref().take(MAX_BYTES).read_to_end(&mut text)?;
    let export = Export::parse(&text, separator)?;
    let column = hints.voltage_column.as_deref().and_then(|flag| flag.split(':').next());
    if column.is_some_and(|column| column == "2" || column.eq_ignore_ascii_case("state")) {
        if let [first, second, ..] = &export.entities[..] {
            bail!(
                "`state` holds several Home Assistant entities, such as {} and {}; leave out the \
                 column flags, or name an entity with --voltage-column",
                quoted(first),
                quoted(second)
            );
        }
        return Ok(Box::new(Cursor::new(text).chain(source)));
    }
    ensure!(source.fill_buf()?.is_empty(), "the export is over 64 MiB; choose a shorter period");
    hints.time_column = Some("last_changed".into());
    hints.soc_column = hints.soc_column.take().or_else(|| export.charge_entity());
    Ok(Box::new(Cursor::new(export.into_table()?)))
}

/// The separator, if `start` is an export's header. A spreadsheet may have saved it again.
fn separator(start: &[u8]) -> Option<u8> {
    let line = String::from_utf8_lossy(start.split(|&byte| byte == b'\n').next()?).to_lowercase();
    b",;\t".iter().copied().find(|&separator| {
        let titles = line.split(char::from(separator)).take(HEADER.len());
        titles.map(|title| title.trim_matches(|c: char| !c.is_alphabetic())).eq(HEADER)
    })
}

struct Export {
    entities: Vec<String>,
    /// Unix time, the entity's place in `entities`, and its new state.
    changes: Vec<(i64, usize, String)>,
    /// The first line whose time could not be read.
    bad_line: Option<u64>,
}

impl Export {
    fn parse(text: &[u8], separator: u8) -> Result<Self> {
        let mut export = Self { entities: Vec::new(), changes: Vec::new(), bad_line: None };
        let mut reader = csv::ReaderBuilder::new();
        reader.flexible(true).delimiter(separator).trim(csv::Trim::All);
        for row in reader.from_reader(text).byte_records() {
            let row = row?;
            let [entity, state, time] =
                [0, 1, 2].map(|at| String::from_utf8_lossy(row.get(at).unwrap_or_default()));
            if row.len() < 3 || entity.is_empty() || entity.eq_ignore_ascii_case(HEADER[0]) {
                continue;
            }
            let place =
                export.entities.iter().position(|known| *known == entity).unwrap_or_else(|| {
                    export.entities.push(entity.into());
                    export.entities.len() - 1
                });
            ensure!(
                place < MAX_ENTITIES,
                "the export has over {MAX_ENTITIES} entities; export only the battery's"
            );
            let is_known =
                !matches!(&*state, "unavailable" | "unknown") && state.len() <= MAX_STATE_BYTES;
            match time.parse::<jiff::Timestamp>() {
                Ok(time) => export.changes.push((
                    time.as_second(),
                    place,
                    if is_known { state.into() } else { String::new() },
                )),
                Err(_) => {
                    export.bad_line = export.bad_line.or(row.position().map(csv::Position::line))
                }
            }
        }
        Ok(export)
    }

    /// The one entity that is named like a battery's percentage. `Title::fit` would miss it.
    fn charge_entity(&self) -> Option<String> {
        let mut named = self.entities.iter().filter(|entity| {
            let last_word = entity.rsplit(['.', '_']).next().unwrap_or_default();
            entity.starts_with("sensor.") && CHARGE_NAMES.contains(&last_word)
        });
        named.next().filter(|_| named.next().is_none()).cloned()
    }

    /// A row for each second in which something changed. A state holds until its next change.
    fn into_table(mut self) -> Result<Vec<u8>> {
        if let Some(line) = self.bad_line {
            bail!(
                "line {line}: `last_changed` is not a time such as 2026-01-31T14:05:00Z; export it again"
            );
        }
        ensure!(!self.changes.is_empty(), "there are no rows below the header");
        self.changes.sort_by_key(|change| change.0);
        let mut table = csv::Writer::from_writer(Vec::new());
        table.write_field("last_changed")?;
        table.write_record(&self.entities)?;
        let mut states = vec![""; self.entities.len()];
        for changes in self.changes.chunk_by(|a, b| a.0 == b.0) {
            changes.iter().for_each(|(_, place, state)| states[*place] = state);
            table.write_field(jiff::Timestamp::from_second(changes[0].0)?.to_string())?;
            table.write_record(&states)?;
            ensure!(
                table.get_ref().len() as u64 <= 2 * MAX_BYTES,
                "the export is too large; choose fewer entities"
            );
        }
        Ok(table.into_inner()?)
    }
}
