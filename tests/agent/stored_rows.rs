//! Reads CSV logs by column name, so that a test holds whichever columns a release adds.

use std::collections::BTreeMap;
use std::path::Path;

use crate::fixtures::names_in;
use crate::support::*;

pub type Row = BTreeMap<String, String>;

pub fn rows(log: &Path) -> Vec<Row> {
    csv::Reader::from_path(log).unwrap().deserialize().map(Result::unwrap).collect()
}

/// Counts whole lines only, since the agent may be writing the next. A missing file has none.
pub fn row_count(home: &Home, log: &str) -> usize {
    home.read(log).matches('\n').count().saturating_sub(1)
}

/// Each of `stored` is in the folder `logs` exactly once, with every cell as it was, and `replay`
/// finds its voltage there.
#[track_caller]
pub fn assert_kept_and_replayable(home: &Home, stored: &[Row]) {
    let volts = |cell: &str| cell.parse::<f64>().ok();
    let mut copies = vec![0; stored.len()];
    for name in names_in(&home.path("logs")) {
        let log = format!("logs/{name}");
        let (kept, replayed) = (rows(&home.path(&log)), home.replayed(&log, "voltage_v"));
        assert_eq!(replayed.len(), kept.len(), "rows that replay reads in {log}");
        for (row, replayed) in kept.iter().zip(replayed) {
            let is_row = |old: &Row| old.iter().all(|(key, cell)| row.get(key) == Some(cell));
            if let Some(at) = stored.iter().position(is_row) {
                copies[at] += 1;
                assert_eq!(volts(&replayed), volts(&row["voltage_v"]), "{log}");
            }
        }
    }
    for (row, copies) in stored.iter().zip(copies) {
        assert_eq!(copies, 1, "copies of {row:?}");
    }
}
