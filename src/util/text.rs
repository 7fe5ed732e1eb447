//! Text files as people save them: with a byte-order mark, in UTF-16, or in a legacy code page.

use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::file::read_at_most;

/// How much of a file's start decides its encoding.
const SNIFFED_BYTES: u64 = 256;

/// Files that get mistaken for text, by their first bytes.
const UNSUPPORTED_FORMATS: [(&[u8], &str); 5] = [
    (b"PK\x03\x04", "a spreadsheet or a zip archive; save or unpack it as text"),
    (b"\xD0\xCF\x11\xE0", "an Office document; save it as text"),
    (b"\x1F\x8B", "compressed with gzip; unpack it first"),
    (b"\xFF\xFE\0\0", "in UTF-32; save it as UTF-8"),
    (b"\0\0\xFE\xFF", "in UTF-32; save it as UTF-8"),
];

/// A whole small file as UTF-8 with `\n` line ends. One over `max_bytes` is refused.
pub fn read(path: &Path, max_bytes: u64) -> io::Result<String> {
    let bytes = read_at_most(path, max_bytes.saturating_add(1))?;
    if bytes.len() as u64 > max_bytes {
        return Err(invalid(format!("the file is larger than the limit of {max_bytes} bytes")));
    }
    let (text, guessed_line) = decode(&bytes)?;
    if let Some(line) = guessed_line {
        tracing::warn!(
            "{}: line {line} is not UTF-8, and was read as Windows-1252; \
             if its letters come out wrong, save the file as UTF-8",
            path.display()
        );
    }
    Ok(text)
}

/// The text, and the first line whose code page had to be guessed.
pub fn decode(bytes: &[u8]) -> io::Result<(String, Option<u64>)> {
    let (mut text, mut guessed_line) = (String::new(), None);
    for line in Lines::new(bytes, usize::MAX)? {
        let line = line?;
        // Some parsers take a NUL for the end of the file, and would drop the rest unseen.
        if line.text.contains('\0') {
            let number = line.number;
            return Err(invalid(format!("line {number} has NUL bytes: damaged, or not text")));
        }
        guessed_line = guessed_line.or(line.guessed.then_some(line.number));
        text += &line.text;
        text.extend(line.ended.then_some('\n'));
    }
    Ok((text, guessed_line))
}

/// One line, without its line end.
#[derive(Clone, Debug)]
pub struct Line {
    /// From 1.
    pub number: u64,
    /// A run of NULs, which a power cut leaves and which can be of any length, is cut to one.
    pub text: String,
    /// False for a last line that has no line end.
    pub ended: bool,
    /// Some bytes were not UTF-8, and were taken as Windows-1252.
    pub guessed: bool,
}

/// The lines of a stream of any length. LF, CRLF and CR each end one.
pub struct Lines<'a> {
    source: BufReader<Box<dyn Read + Send + 'a>>,
    max_line_bytes: usize,
    count: u64,
    after_cr: bool,
}

impl<'a> Lines<'a> {
    pub fn new(mut source: impl Read + Send + 'a, max_line_bytes: usize) -> io::Result<Self> {
        let mut start = Vec::new();
        source.by_ref().take(SNIFFED_BYTES).read_to_end(&mut start)?;
        if let Some((_, what)) =
            UNSUPPORTED_FORMATS.iter().find(|(magic, _)| start.starts_with(magic))
        {
            return Err(invalid(format!("the file is {what}")));
        }
        let encoding = utf_16(&start);
        let whole = Cursor::new(start).chain(source);
        let source: Box<dyn Read + Send> = match encoding {
            Some(_) => Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(whole)),
            None => Box::new(whole),
        };
        Ok(Self { source: BufReader::new(source), max_line_bytes, count: 0, after_cr: false })
    }

    fn next_line(&mut self) -> io::Result<Option<Line>> {
        let number = self.count + 1;
        let (mut bytes, mut ended) = (Vec::with_capacity(128), false);
        for byte in self.source.by_ref().bytes() {
            let byte = byte?;
            let after_cr = std::mem::replace(&mut self.after_cr, byte == b'\r');
            match byte {
                b'\n' if after_cr => {}
                b'\n' | b'\r' => {
                    ended = true;
                    break;
                }
                0 if bytes.last() == Some(&0) => {}
                _ if bytes.len() < self.max_line_bytes => bytes.push(byte),
                _ => {
                    let limit = self.max_line_bytes;
                    let what = format!("line {number} is longer than the limit of {limit} bytes");
                    return Err(invalid(what));
                }
            }
        }
        if bytes.is_empty() && !ended {
            return Ok(None);
        }
        self.count = number;
        // Files that were joined have a byte-order mark at the start of each part.
        let (text, guessed) = to_utf_8(bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&bytes));
        Ok(Some(Line { number, text, ended, guessed }))
    }
}

impl Iterator for Lines<'_> {
    type Item = io::Result<Line>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_line().transpose()
    }
}

/// Without a byte-order mark, UTF-16 shows by the zero half of each ASCII character.
fn utf_16(start: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(start) {
        return [UTF_16LE, UTF_16BE].contains(&encoding).then_some(encoding);
    }
    let mostly_zero = |half: usize| {
        let pairs = start.chunks_exact(2).filter(|pair| pair[half] == 0 && pair[1 - half] != 0);
        pairs.count() > start.len() / 6
    };
    match (mostly_zero(0), mostly_zero(1)) {
        (true, false) => Some(UTF_16BE),
        (false, true) => Some(UTF_16LE),
        _ => None,
    }
}

/// Only the bytes that are not UTF-8 are guessed at, since one file can hold both kinds.
fn to_utf_8(bytes: &[u8]) -> (String, bool) {
    let (mut text, mut guessed) = (String::with_capacity(bytes.len()), false);
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
        guessed |= !chunk.invalid().is_empty();
    }
    (text, guessed)
}

fn invalid(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "name: Küche\nlimit: 45 °C\n";

    fn text(bytes: &[u8]) -> String {
        decode(bytes).unwrap().0
    }

    #[test]
    fn unicode_is_read_in_every_encoding_with_or_without_a_mark() {
        for source in [CLEAN.to_owned(), format!("\u{FEFF}{CLEAN}")] {
            let little: Vec<u8> = source.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = source.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [source.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), (CLEAN.into(), None), "{bytes:?}");
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_read_and_reported() {
        assert_eq!(decode(b"name: K\xFCche\nlimit: 45 \xB0C\n").unwrap(), (CLEAN.into(), Some(1)));
        let mixed = b"name: K\xC3\xBCche\nlimit: 45 \xB0C\n";
        assert_eq!(decode(mixed).unwrap(), (CLEAN.into(), Some(2)));
    }

    #[test]
    fn every_kind_of_line_end_becomes_a_line_feed() {
        assert_eq!(text(b"a\r\nb\rc\n\r\n\rd"), "a\nb\nc\n\n\nd");
        assert_eq!(text(b""), "");
    }

    #[test]
    fn what_is_not_text_is_named() {
        for (bytes, cause) in [
            (&b"PK\x03\x04rest"[..], "spreadsheet"),
            (b"\x1F\x8B\x08", "gzip"),
            (b"\xFF\xFE\0\0a\0\0\0", "UTF-32"),
            (b"first: 1\nsecond: 2\0\0\0\0\nthird: 3\n", "line 2 has NUL bytes"),
        ] {
            let error = decode(bytes).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_file_over_the_limit_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "12345").unwrap();
        assert_eq!(read(file.path(), 5).unwrap(), "12345");
        assert!(read(file.path(), 4).unwrap_err().to_string().contains("limit of 4 bytes"));
    }

    #[test]
    fn an_endless_line_is_refused() {
        let error = Lines::new(io::repeat(b'x'), 100).unwrap().next().unwrap().unwrap_err();
        assert_eq!(error.to_string(), "line 1 is longer than the limit of 100 bytes");
    }

    #[test]
    fn a_hole_left_by_a_power_cut_does_not_count_towards_the_line_limit() {
        let bytes = [&b"1,4.1\n"[..], &[0; 4096], b"2,4.0\n"].concat();
        let lines: Vec<_> = Lines::new(&bytes[..], 100).unwrap().map(|l| l.unwrap().text).collect();
        assert_eq!(lines, ["1,4.1", "\x002,4.0"]);
    }
}
