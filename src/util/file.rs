//! Reading a file in bounded memory.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// The file's first `max_bytes`, or all of a shorter file.
pub fn read_at_most(path: &Path, max_bytes: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(max_bytes).read_to_end(&mut bytes)?;
    Ok(bytes)
}
