//! The format of one backlog file: a header line, then one checksummed line for each message.
//!
//! ```text
//! gaugewatch backlog 1
//! <CRC-32 of the rest, 8 hex digits> <state or event> TAB <device> TAB <JSON>
//! ```
//!
//! Lines stand alone, so damage costs only the lines that it touches.

use super::topics::{Message, MessageKind};
use crate::yaml::check_name;

pub const HEADER: &str = "gaugewatch backlog 1\n";

pub fn encode(message: &Message) -> String {
    let kind = match message.kind {
        MessageKind::State => "state",
        MessageKind::Event => "event",
    };
    let body = format!("{kind}\t{}\t{}", message.device, message.payload);
    format!("{:08x} {body}\n", crc32fast::hash(body.as_bytes()))
}

#[derive(Debug, Default, PartialEq)]
pub struct Contents {
    pub messages: Vec<Message>,
    pub damaged_lines: u64,
}

/// `None` for a file of a later version, which must be left alone.
pub fn decode(bytes: &[u8]) -> Option<Contents> {
    let mut contents = Contents::default();
    for line in bytes.split(|&byte| byte == b'\n').filter(|line| !line.is_empty()) {
        let line = str::from_utf8(line).unwrap_or_default();
        match line.strip_prefix("gaugewatch backlog ").map(str::parse::<u32>) {
            Some(Ok(2..)) => return None,
            Some(_) => {}
            None => match decode_line(line) {
                Some(message) => contents.messages.push(message),
                None => contents.damaged_lines += 1,
            },
        }
    }
    Some(contents)
}

fn decode_line(line: &str) -> Option<Message> {
    let (checksum, body) = line.split_once(' ')?;
    if u32::from_str_radix(checksum, 16).ok()? != crc32fast::hash(body.as_bytes()) {
        return None;
    }
    let mut fields = body.splitn(3, '\t');
    let kind = match fields.next()? {
        "state" => MessageKind::State,
        "event" => MessageKind::Event,
        _ => return None,
    };
    let device = fields.next().filter(|device| check_name("device", device).is_ok())?;
    Some(Message { kind, device: device.into(), payload: fields.next()?.into() })
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &[u8] = include_bytes!("../../../tests/samples/backlog-v1.log");

    #[test]
    fn a_version_1_file_opens_whole() {
        let Contents { messages, damaged_lines } = decode(SAMPLE).unwrap();
        let heads: Vec<_> =
            messages.iter().map(|message| (message.kind, &*message.device)).collect();
        assert_eq!(
            heads,
            [
                (MessageKind::State, "ups"),
                (MessageKind::Event, "ups"),
                (MessageKind::State, "Süd 1")
            ]
        );
        assert_eq!(damaged_lines, 0);
        assert!(messages[0].payload.ends_with(r#"04:00:00.000Z","device":"ups","voltage_v":4.1}"#));
        let written =
            messages.iter().fold(HEADER.to_owned(), |text, message| text + &encode(message));
        assert_eq!(written.as_bytes(), SAMPLE);
    }

    #[test]
    fn a_file_cut_anywhere_gives_its_whole_lines_and_nothing_else() {
        let all = decode(SAMPLE).unwrap().messages;
        for length in 0..SAMPLE.len() {
            let messages = decode(&SAMPLE[..length]).unwrap().messages;
            let line_ends = SAMPLE[..=length].iter().filter(|&&byte| byte == b'\n').count();
            assert_eq!(messages, all[..line_ends.saturating_sub(1)], "cut at {length}");
        }
    }

    #[test]
    fn a_damaged_byte_costs_only_the_lines_that_it_touches() {
        let all = decode(SAMPLE).unwrap().messages;
        for at in 0..SAMPLE.len() {
            let mut bytes = SAMPLE.to_vec();
            bytes[at] = 0;
            let messages = decode(&bytes).unwrap().messages;
            let touched = if SAMPLE[at] == b'\n' { 2 } else { 1 };
            assert!(messages.len() >= all.len() - touched, "at {at}");
            assert!(messages.iter().all(|message| all.contains(message)), "at {at}");
        }
    }

    #[test]
    fn a_later_version_is_not_read() {
        assert_eq!(decode(b"gaugewatch backlog 2\nanything"), None);
    }
}
