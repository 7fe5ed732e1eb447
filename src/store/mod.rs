//! Versioned, checksummed state files, replaced atomically.
//!
//! A record's version is part of its file's name, so one release never overwrites another's.

pub mod envelope;
#[cfg(test)]
mod tests;
mod writer;

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use tracing::warn;

use crate::util::file::read_at_most;
use envelope::Unusable;
pub use writer::Writer;

/// Leaves room for the suffixes within the 255 bytes that a file's name may have.
const MAX_STEM_BYTES: usize = 160;

/// A folder of named records.
#[derive(Clone, Debug)]
pub struct Store {
    folder: PathBuf,
    /// Whether a record that cannot be used is moved out of the way.
    sets_aside: bool,
}

impl Store {
    /// Creates the folder if need be. This never fails, because a read-only folder is still of use.
    /// [`check_writable`](Self::check_writable) and each save report the error.
    pub fn open(folder: &Path) -> Self {
        let _ = fs::create_dir_all(folder);
        Self { folder: folder.into(), sets_aside: true }
    }

    /// For loading only, from a folder that a running agent may own: nothing is created or moved.
    pub fn open_read_only(folder: &Path) -> Self {
        Self { folder: folder.into(), sets_aside: false }
    }

    /// Locks the folder for as long as the result is kept. `WouldBlock` means that another process
    /// has locked it.
    pub fn lock(&self) -> Result<File, TryLockError> {
        let folder = File::open(&self.folder).map_err(TryLockError::Error)?;
        folder.try_lock().map(|()| folder)
    }

    pub fn check_writable(&self) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        let probe = self.folder.join(".probe");
        recreate(&probe)?;
        fs::remove_file(probe)
    }

    /// The newest good record, if there is one.
    pub fn get<T: DeserializeOwned>(&self, name: &str, version: u32) -> Option<T> {
        let mut found = None;
        self.load(name, version, |record| {
            found = Some(record);
            Ok(())
        });
        found
    }

    /// Offers the newest good record to `accept`. One that is damaged, or that `accept` refuses
    /// with a reason, is set aside with a warning, and the one before it is tried.
    pub fn load<T: DeserializeOwned>(
        &self,
        name: &str,
        version: u32,
        mut accept: impl FnMut(T) -> Result<(), String>,
    ) {
        let current = self.path(name, version);
        let previous = with_suffix(&current, "previous");
        for path in [current, previous] {
            match read(&path) {
                Ok(bytes) => {
                    let record = envelope::open(&bytes, version);
                    match record.and_then(|record| accept(record).map_err(Unusable::Refused)) {
                        Ok(()) => return,
                        Err(why) if self.sets_aside => set_aside(&path, &why),
                        Err(why) => warn!("{} is not used: {why}", path.display()),
                    }
                }
                Err(error) if matches!(error.kind(), NotFound | NotADirectory) => {}
                Err(error) => warn!("cannot read {}: {error}", path.display()),
            }
        }
    }

    /// `name` may be any text. If power fails during this, the old record or the new one survives.
    pub fn save<T: Serialize>(&self, name: &str, version: u32, record: &T) -> io::Result<()> {
        let bytes = envelope::seal(version, record)?;
        if bytes.len() > envelope::MAX_BYTES {
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, "the record is over 1 MiB"));
        }
        let current = self.path(name, version);
        let old = read(&current).ok();
        if old.as_ref() == Some(&bytes) {
            // Skipping the write saves wear on an SD card.
            return Ok(());
        }

        fs::create_dir_all(&self.folder)?;
        let new = with_suffix(&current, "new");
        write_synced(&new, &bytes).inspect_err(|_| drop(fs::remove_file(&new)))?;
        match old.map(|old| envelope::open::<IgnoredAny>(&old, version)) {
            Some(Ok(_)) => fs::rename(&current, with_suffix(&current, "previous"))?,
            Some(Err(why)) => set_aside(&current, &why),
            None => {}
        }
        fs::rename(&new, &current)?;
        File::open(&self.folder)?.sync_all()
    }

    fn path(&self, name: &str, version: u32) -> PathBuf {
        self.folder.join(format!("{}.v{version}", file_stem(name)))
    }
}

/// `name`, percent-encoded so that it stays in the folder and differs from every other name.
fn file_stem(name: &str) -> String {
    // The first byte is encoded more strictly, so that no file is hidden or looks like a flag.
    const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    let (first, rest) = name.as_bytes().split_at(name.len().min(1));
    let mut stem: String =
        percent_encode(first, NON_ALPHANUMERIC).chain(percent_encode(rest, ENCODED)).collect();
    if stem.len() > MAX_STEM_BYTES {
        stem.truncate(MAX_STEM_BYTES);
        stem += &format!("~{:08x}", crc32fast::hash(name.as_bytes()));
    }
    stem
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{suffix}"));
    name.into()
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    // One byte more than the limit lets `envelope::open` see that the file is too large.
    read_at_most(path, envelope::MAX_BYTES as u64 + 1)
}

/// Removes the file first: one that a killed run left behind may be another user's, or a link.
fn recreate(path: &Path) -> io::Result<File> {
    let _ = fs::remove_file(path);
    File::create_new(path)
}

fn write_synced(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = recreate(path)?;
    file.write_all(bytes)?;
    file.sync_all()
}

/// Each reason has its own name, so that damage never replaces a record that is still of use.
fn set_aside(path: &Path, why: &Unusable) {
    let suffix = match why {
        Unusable::Damaged(_) => "damaged".into(),
        Unusable::Refused(_) => "stale".into(),
        Unusable::Format(format) => format!("format-{format}"),
        Unusable::Version(version) => format!("version-{version}"),
    };
    let aside = with_suffix(path, &suffix);
    match fs::rename(path, &aside) {
        Ok(()) => warn!("{} is not used: {why}; set aside as {}", path.display(), aside.display()),
        Err(error) => warn!("{} is not used: {why}; cannot set it aside: {error}", path.display()),
    }
}
