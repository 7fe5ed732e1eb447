//! Messages that the broker did not take in time, oldest first, in numbered files with a size cap.
//!
//! A file is deleted once all its messages are acknowledged, so a restart repeats at most one file.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::segment::{self, HEADER};
use super::topics::Message;
use crate::util::file::read_at_most;
use crate::util::warn_once::WarnOnce;

const MAX_SEGMENT_BYTES: u64 = 128 * 1024;
/// No file that we wrote is longer, even with a last message that went past the limit above.
const MAX_FILE_BYTES: u64 = 2 * MAX_SEGMENT_BYTES;
/// What is held in memory while the disk refuses it.
const MAX_UNWRITTEN_BYTES: u64 = 1 << 20;

struct Segment {
    path: PathBuf,
    bytes: u64,
}

/// The oldest messages, while they are being delivered.
#[derive(Default)]
struct Front {
    messages: VecDeque<Message>,
    /// How many of them are on their way.
    sent: usize,
    /// The file to delete when they are through.
    segment: Option<Segment>,
}

/// From oldest to newest: `front`, `segments`, `unwritten`.
pub struct Backlog {
    folder: Option<PathBuf>,
    cap_bytes: u64,
    front: Front,
    segments: VecDeque<Segment>,
    /// The last segment, while this process may append to it. An inherited one may end torn.
    tail: Option<File>,
    next_number: u64,
    unwritten: VecDeque<Message>,
    dropped: u64,
    warning: WarnOnce,
}

impl Backlog {
    /// Writes nothing, not even the folder. Without a folder, messages are held in memory only.
    pub fn open(folder: Option<PathBuf>, cap_bytes: u64) -> Self {
        let entries = folder.iter().flat_map(fs::read_dir).flatten().flatten();
        let mut found: Vec<(u64, Segment)> = entries
            .filter_map(|entry| {
                let number: u32 = entry.file_name().to_str()?.strip_suffix(".log")?.parse().ok()?;
                let file = entry.metadata().ok().filter(fs::Metadata::is_file)?;
                Some((number.into(), Segment { path: entry.path(), bytes: file.len() }))
            })
            .collect();
        found.sort_by_key(|(number, _)| *number);
        Self {
            folder,
            cap_bytes,
            front: Front::default(),
            next_number: found.last().map_or(1, |(number, _)| number + 1),
            segments: found.into_iter().map(|(_, segment)| segment).collect(),
            tail: None,
            unwritten: VecDeque::new(),
            dropped: 0,
            warning: WarnOnce::default(),
        }
    }

    pub fn bytes(&self) -> u64 {
        let front_in_memory =
            self.front.messages.iter().take_while(|_| self.front.segment.is_none());
        self.bytes_on_disk() + front_in_memory.chain(&self.unwritten).map(size).sum::<u64>()
    }

    /// Messages given up: over the cap, or damaged.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// The messages are on the disk when this returns, if the disk will have them.
    pub fn extend(&mut self, messages: impl IntoIterator<Item = Message>) {
        self.unwritten.extend(messages);
        let wanted = self.cap_bytes > 0 && !self.unwritten.is_empty();
        if let Some(folder) = self.folder.clone().filter(|_| wanted) {
            match self.write(&folder) {
                Ok(()) => self.warning.recovered("the MQTT backlog is being written again"),
                Err(error) => self.warning.warn(format_args!(
                    "cannot write to {}, so only the newest part of the MQTT backlog is held, in \
                     memory: {error}",
                    folder.display()
                )),
            }
        }
        let mut held: u64 = self.unwritten.iter().map(size).sum();
        while held > MAX_UNWRITTEN_BYTES.min(self.cap_bytes) {
            held -= self.unwritten.pop_front().as_ref().map_or(held, size);
            self.dropped += 1;
        }
    }

    /// The oldest message that is not yet on its way.
    pub fn send(&mut self) -> Option<&Message> {
        while self.front.messages.is_empty() && self.load_front() {}
        let message = self.front.messages.get(self.front.sent)?;
        self.front.sent += 1;
        Some(message)
    }

    /// The broker has the oldest message.
    pub fn acknowledge(&mut self) {
        self.front.messages.pop_front();
        self.front.sent = self.front.sent.saturating_sub(1);
        if self.front.messages.is_empty() {
            self.discard_front();
        }
    }

    /// The connection is gone, so what was on its way must go again.
    pub fn rewind(&mut self) {
        self.front.sent = 0;
    }

    fn bytes_on_disk(&self) -> u64 {
        self.front.segment.iter().chain(&self.segments).map(|segment| segment.bytes).sum()
    }

    fn write(&mut self, folder: &Path) -> io::Result<()> {
        let full_bytes = MAX_SEGMENT_BYTES.min(self.cap_bytes / 8);
        while !self.unwritten.is_empty() {
            let mut file = match self.tail.take() {
                Some(file) => file,
                None => self.create_segment(folder)?,
            };
            let length = file.metadata()?.len();
            let (text, count) = self.batch(length, full_bytes);
            if let Err(error) = file.write_all(text.as_bytes()).and_then(|()| file.sync_data()) {
                // Back to where it was whole, so that a full disk leaves no litter.
                if length > 0 {
                    file.set_len(length)?;
                } else if let Some(empty) = self.segments.pop_back() {
                    fs::remove_file(empty.path)?;
                }
                return Err(error);
            }
            self.unwritten.drain(..count);
            let bytes = length + text.len() as u64;
            if let Some(segment) = self.segments.back_mut() {
                segment.bytes = bytes;
            }
            self.tail = (bytes < full_bytes).then_some(file);
            self.keep_to_cap();
        }
        Ok(())
    }

    /// The text that takes a file of `length` towards full, and how many messages are in it.
    fn batch(&self, length: u64, full_bytes: u64) -> (String, usize) {
        let mut text = String::from(if length == 0 { HEADER } else { "" });
        for (count, message) in (1..).zip(&self.unwritten) {
            text += &segment::encode(message);
            if length + text.len() as u64 >= full_bytes {
                return (text, count);
            }
        }
        (text, self.unwritten.len())
    }

    fn create_segment(&mut self, folder: &Path) -> io::Result<File> {
        fs::create_dir_all(folder)?;
        let path = folder.join(format!("{:010}.log", self.next_number));
        self.next_number += 1;
        let file = File::options().append(true).create_new(true).open(&path)?;
        self.segments.push_back(Segment { path, bytes: 0 });
        // A new name is safe from a power cut only once its folder is.
        for folder in folder.ancestors().take(2).filter(|folder| folder.is_dir()) {
            File::open(folder)?.sync_all()?;
        }
        Ok(file)
    }

    fn keep_to_cap(&mut self) {
        while self.bytes_on_disk() > self.cap_bytes {
            if self.front.segment.is_some() && self.front.sent == 0 {
                self.dropped += self.front.messages.len() as u64;
                self.discard_front();
            } else if let Some((segment, messages)) = self.take_oldest_segment() {
                self.dropped += messages.len() as u64;
                self.remove(&segment);
            } else {
                break;
            }
        }
    }

    /// Whether there was anything left to load.
    fn load_front(&mut self) -> bool {
        self.discard_front();
        (self.front.segment, self.front.messages) = match self.take_oldest_segment() {
            Some((segment, messages)) => (Some(segment), messages.into()),
            None => (None, std::mem::take(&mut self.unwritten)),
        };
        self.front.segment.is_some() || !self.front.messages.is_empty()
    }

    /// Passes over a file that cannot be read or is of a later version, and leaves it where it is.
    fn take_oldest_segment(&mut self) -> Option<(Segment, Vec<Message>)> {
        loop {
            let segment = self.segments.pop_front()?;
            if self.segments.is_empty() {
                self.tail = None;
            }
            let path = segment.path.display();
            match read_at_most(&segment.path, MAX_FILE_BYTES).map(|bytes| segment::decode(&bytes)) {
                Ok(Some(segment::Contents { messages, damaged_lines })) => {
                    if damaged_lines > 0 {
                        tracing::warn!(
                            "{path} has {damaged_lines} damaged lines, which are left out"
                        );
                    }
                    self.dropped += damaged_lines;
                    return Some((segment, messages));
                }
                Ok(None) => tracing::warn!("{path} is from a later version, and is left alone"),
                Err(error) => tracing::warn!("cannot read {path}: {error}"),
            }
        }
    }

    fn discard_front(&mut self) {
        if let Some(segment) = std::mem::take(&mut self.front).segment {
            self.remove(&segment);
        }
    }

    fn remove(&mut self, segment: &Segment) {
        if let Err(error) = fs::remove_file(&segment.path) {
            self.warning.warn(format_args!("cannot remove {}: {error}", segment.path.display()));
        }
    }
}

fn size(message: &Message) -> u64 {
    (message.device.len() + message.payload.len()) as u64
}
