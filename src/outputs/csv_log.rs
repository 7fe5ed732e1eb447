//! The optional CSV log: one file for each device, with a size cap.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use super::health::Health;
use super::hub::Update;
use super::output::{Context, Host, Output, Reload};
use super::throttle::Throttle;
use super::{csv, json};
use crate::model::snapshot::{Identity, Snapshot};
use crate::util::warn_once::WarnOnce;
use crate::yaml::{Period, SettingError, within};

/// On battery the power may go at any moment. On mains the kernel picks its own time to write.
const SYNC_ON_BATTERY: Duration = Duration::from_secs(5);
const NOT_IN_FILE_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    folder: PathBuf,
    /// For each device's two files together.
    #[serde(default = "default_max_mb")]
    max_mb: f64,
    #[serde(default)]
    min_interval: Period,
}

fn default_max_mb() -> f64 {
    50.0
}

impl Settings {
    /// Checks the settings, and starts a relative folder at `base`.
    pub fn resolve(&mut self, base: &Path) -> Result<(), SettingError> {
        self.folder = base.join(&self.folder);
        within("max_mb", self.max_mb, 0.01..=1e6)
    }
}

pub struct CsvLog;

impl Output for CsvLog {
    const NAME: &'static str = "csv_log";
    type Settings = Settings;
    type Prepared = Settings;

    fn prepare(settings: &Settings, _: &Host<'_>) -> Result<Settings, SettingError> {
        Ok(settings.clone())
    }

    fn start(settings: &Settings, context: &mut Context) -> anyhow::Result<Self> {
        let (settings, health) = (settings.clone(), context.health.clone());
        health.set_up(true);
        context.spawn_thread(move |updates| write_logs(&settings, &health, updates))?;
        Ok(Self)
    }

    async fn reload(&mut self, old: &Settings, new: &Settings) -> anyhow::Result<Reload> {
        Ok(if old == new { Reload::Keep } else { Reload::Restart })
    }
}

fn write_logs(settings: &Settings, health: &Health, mut updates: mpsc::Receiver<Update>) {
    let mut throttle = Throttle::new(settings.min_interval);
    let mut logs: HashMap<String, DeviceLog> = HashMap::new();
    let mut failing = HashSet::new();
    while let Some(update) = updates.blocking_recv() {
        match update {
            Update::Sample(snapshot) if throttle.passes(&snapshot) => {
                let new = || DeviceLog::new(settings, &snapshot);
                let log = logs.entry(snapshot.device.name.clone()).or_insert_with(new);
                // A reload has given the name to another device.
                if !Arc::ptr_eq(&log.device, &snapshot.device) {
                    *log = new();
                }
                if log.add(&snapshot) {
                    failing.remove(&snapshot.device.name);
                } else {
                    failing.insert(snapshot.device.name.clone());
                    health.count_dropped(1);
                }
            }
            Update::Removed(name) => {
                failing.remove(&name);
                logs.remove(&name);
            }
            Update::Flush(_done) => logs.values_mut().for_each(DeviceLog::sync),
            Update::Sample(_) | Update::Event(_) => {}
        }
        health.set_up(failing.is_empty());
    }
    logs.values_mut().for_each(DeviceLog::sync);
}

/// `NAME.csv`, which becomes `NAME.1.csv` at half the cap.
struct DeviceLog {
    device: Arc<Identity>,
    path: PathBuf,
    max_file_bytes: u64,
    /// With its length.
    file: Option<(File, u64)>,
    /// The Unix time at which this run of the device began. Rows count on from it by the monotonic
    /// clock, so that `time_s` never steps within a run.
    origin_s: f64,
    synced: Instant,
    warning: WarnOnce,
}

impl DeviceLog {
    fn new(settings: &Settings, first: &Snapshot) -> Self {
        let name = utf8_percent_encode(&first.device.name, NOT_IN_FILE_NAMES);
        let label = if first.device.emulated { ".emulated" } else { "" };
        Self {
            path: settings.folder.join(format!("{name}{label}.csv")),
            max_file_bytes: (settings.max_mb * 1e6 / 2.0) as u64,
            file: None,
            origin_s: first.time.as_millisecond() as f64 / 1000.0 - first.time_s,
            device: first.device.clone(),
            synced: Instant::now(),
            warning: WarnOnce::default(),
        }
    }

    /// Returns whether the row was written.
    fn add(&mut self, snapshot: &Snapshot) -> bool {
        let lead = [
            format!("{:.3}", self.origin_s + snapshot.time_s),
            json::stamp(snapshot.time).to_string(),
            as_text(&snapshot.device.name),
            snapshot.device.emulated.to_string(),
        ];
        let written =
            line(lead.into_iter().chain(csv::cells(snapshot))).and_then(|row| self.append(&row));
        match &written {
            Ok(()) => self
                .warning
                .recovered(format_args!("{} is being written again", self.path.display())),
            Err(error) => {
                self.warning.warn(format_args!("cannot write {}: {error}", self.path.display()))
            }
        }
        if snapshot.power.in_outage() && self.synced.elapsed() >= SYNC_ON_BATTERY {
            self.sync();
        }
        written.is_ok()
    }

    fn append(&mut self, row: &[u8]) -> io::Result<()> {
        let (mut file, mut length) = match self.file.take() {
            Some((file, length)) if is_unchanged(&self.path, &file, length) => (file, length),
            _ => self.open()?,
        };
        if length + row.len() as u64 > self.max_file_bytes {
            (file, length) = self.rotate()?;
        }
        file.write_all(row)?;
        self.file = Some((file, length + row.len() as u64));
        Ok(())
    }

    fn open(&self) -> io::Result<(File, u64)> {
        let header =
            line(["time_s", "time", "device", "emulated"].into_iter().chain(csv::columns()))?;
        fs::create_dir_all(self.path.parent().unwrap_or(&self.path))?;
        let mut file = File::options().read(true).append(true).create(true).open(&self.path)?;
        let length = file.metadata()?.len();
        let mut start = vec![0; header.len().min(length as usize)];
        file.read_exact_at(&mut start, 0)?;
        if !header.starts_with(&start) {
            self.set_aside()?;
            return self.open();
        }
        file.write_all(&header[start.len()..])?;
        let whole = whole_rows(&file)?;
        file.set_len(whole)?;
        Ok((file, whole))
    }

    fn rotate(&self) -> io::Result<(File, u64)> {
        fs::rename(&self.path, self.rotated_path())?;
        self.open()
    }

    fn rotated_path(&self) -> PathBuf {
        self.path.with_extension("1.csv")
    }

    /// Renames another release's files, oldest first, to names that rotation never overwrites.
    /// `NAME.1.csv` goes too, because release 0.1.0 would overwrite it after a downgrade.
    fn set_aside(&self) -> io::Result<()> {
        for path in [&self.rotated_path(), &self.path] {
            if path.try_exists()? {
                let aside = self.unused_old_path()?;
                fs::rename(path, &aside)?;
                let (path, aside) = (path.display(), aside.display());
                tracing::info!("the log's columns have changed, so {path} is kept as {aside}");
            }
        }
        Ok(())
    }

    fn unused_old_path(&self) -> io::Result<PathBuf> {
        let mut number = 1;
        loop {
            let path = self.path.with_extension(format!("old-{number}.csv"));
            if !path.try_exists()? {
                return Ok(path);
            }
            number += 1;
        }
    }

    fn sync(&mut self) {
        self.synced = Instant::now();
        if let Some(Err(error)) = self.file.as_ref().map(|(file, _)| file.sync_data()) {
            self.warning.warn(format_args!("cannot write {}: {error}", self.path.display()));
        }
    }
}

/// Whether `path` still names the open file, as we left it. Writes to a file that has been deleted
/// or moved succeed, so only this check can tell.
fn is_unchanged(path: &Path, file: &File, length: u64) -> bool {
    let (Ok(named), Ok(open)) = (fs::metadata(path), file.metadata()) else { return false };
    (named.dev(), named.ino(), named.len()) == (open.dev(), open.ino(), length)
}

/// The file's length without a row that a power cut has torn, in which 4.05 V may read as 4 V.
fn whole_rows(file: &File) -> io::Result<u64> {
    let mut end = file.metadata()?.len();
    let mut byte = [0];
    while end > 0 && file.read_at(&mut byte, end - 1)? == 1 && byte != *b"\n" {
        end -= 1;
    }
    Ok(end)
}

fn line(cells: impl Iterator<Item = impl AsRef<[u8]>>) -> io::Result<Vec<u8>> {
    let mut writer = ::csv::WriterBuilder::new().buffer_capacity(512).from_writer(Vec::new());
    writer.write_record(cells)?;
    writer.into_inner().map_err(|error| error.into_error())
}

/// A spreadsheet would run a cell that starts like a formula.
fn as_text(name: &str) -> String {
    if name.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{name}")
    } else {
        name.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::snapshot::example;

    fn log_in(folder: &Path, max_mb: f64, first: &Snapshot) -> DeviceLog {
        DeviceLog::new(
            &Settings { folder: folder.into(), max_mb, min_interval: Period::default() },
            first,
        )
    }

    fn column(path: &Path, index: usize) -> Vec<String> {
        ::csv::Reader::from_path(path)
            .unwrap()
            .records()
            .map(|row| row.unwrap()[index].to_owned())
            .collect()
    }

    #[test]
    fn the_oldest_rows_go_at_the_cap() {
        let folder = tempfile::tempdir().unwrap();
        let mut log = log_in(folder.path(), 0.01, &example(0.0, 4.0, 80.0));
        (0..1000).for_each(|second| _ = log.add(&example(second.into(), 4.0, 80.0)));
        let (older, newer) = (folder.path().join("ups.1.csv"), folder.path().join("ups.csv"));
        assert!(older.metadata().unwrap().len() + newer.metadata().unwrap().len() <= 10_000);
        let times = [column(&older, 0), column(&newer, 0)].concat();
        let expected: Vec<_> =
            (1000 - times.len()..1000).map(|s| format!("{}.000", 1_700_000_000 + s)).collect();
        assert_eq!(times, expected);
    }

    #[test]
    fn time_s_ignores_a_step_of_the_wall_clock() {
        let folder = tempfile::tempdir().unwrap();
        let first = example(0.0, 4.0, 80.0);
        let mut log = log_in(folder.path(), 1.0, &first);
        log.add(&first);
        log.add(&Snapshot {
            time_s: 1.0,
            time: first.time - Duration::from_secs(7200),
            ..first.clone()
        });
        assert_eq!(column(&log.path, 0), ["1700000000.000", "1700000001.000"]);
    }

    #[test]
    fn a_torn_row_is_dropped_and_a_file_with_other_columns_is_kept_aside() {
        let folder = tempfile::tempdir().unwrap();
        let (path, snapshot) = (folder.path().join("ups.csv"), example(0.0, 4.05, 80.0));
        fs::write(&path, "time_s,volts\n1,4\n").unwrap();
        log_in(folder.path(), 1.0, &snapshot).add(&snapshot);
        File::options()
            .append(true)
            .open(&path)
            .unwrap()
            .write_all(b"1700000001.000,,ups,false,80,4\0\0")
            .unwrap();
        log_in(folder.path(), 1.0, &snapshot).add(&snapshot);
        assert_eq!(column(&path, 5), ["4.05", "4.05"]);
        assert_eq!(column(&folder.path().join("ups.old-1.csv"), 1), ["4"]);
    }

    #[test]
    fn a_name_is_neither_a_path_nor_a_formula() {
        let folder = tempfile::tempdir().unwrap();
        let device = Arc::new(Identity { name: "=1+1,\"/../x".into(), ..Identity::default() });
        let snapshot = Snapshot { device, ..example(0.0, 4.0, 80.0) };
        let mut log = log_in(folder.path(), 1.0, &snapshot);
        log.add(&snapshot);
        assert_eq!(log.path.parent(), Some(folder.path()));
        assert_eq!(column(&log.path, 2), ["'=1+1,\"/../x"]);
    }
}
