//! Numbers as people write them: `4.19`, `4,19`, `1 234,5`, `−1.2e3`, `4190 mV`.

use super::title::is_listed;

/// How loggers and spreadsheets say "no value".
const BLANKS: &str = "- -- na n/a #n/a null none nil nan -nan unknown unavailable";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    fn of(c: char) -> Option<Self> {
        match c {
            '.' => Some(Self::Point),
            ',' => Some(Self::Comma),
            _ => None,
        }
    }

    fn char(self) -> char {
        if self == Self::Point { '.' } else { ',' }
    }

    pub fn other(self) -> Self {
        if self == Self::Point { Self::Comma } else { Self::Point }
    }
}

/// What a number's spelling shows about its decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    Whole,
    Shows(DecimalMark),
    /// `1,234`: this may be a decimal mark or a thousands separator.
    Ambiguous(DecimalMark),
}

/// A cell's text, split into a number and what follows it.
#[derive(Debug)]
pub struct Number {
    digits: String,
    pub suffix: String,
}

impl Number {
    pub fn split(cell: &str) -> Option<Self> {
        let mut digits: String = cell.chars().map(ascii_form).collect();
        let end = digits.rfind(|c: char| c.is_ascii_digit())? + 1;
        let suffix = digits.split_off(end).trim().into();
        let numeric = |c: char| c.is_ascii_digit() || "+-.,eE' ".contains(c);
        digits.chars().all(numeric).then_some(Self { digits, suffix })
    }

    pub fn spelling(&self) -> Spelling {
        let last =
            self.digits.char_indices().rev().find_map(|(i, c)| Some((i, DecimalMark::of(c)?)));
        let Some((index, mark)) = last else { return Spelling::Whole };
        let before = self.digits[..index].trim_start_matches(['+', '-']);
        if before.contains(mark.char()) {
            Spelling::Shows(mark.other())
        } else if is_first_group(before) && is_group(&self.digits[index + 1..]) {
            Spelling::Ambiguous(mark)
        } else {
            Spelling::Shows(mark)
        }
    }

    pub fn is_readable(&self) -> bool {
        self.value(DecimalMark::Point).is_some()
    }

    /// `mark` counts only where the spelling is ambiguous.
    pub fn value(&self, mark: DecimalMark) -> Option<f64> {
        let mark = match self.spelling() {
            Spelling::Shows(shown) => shown,
            Spelling::Whole | Spelling::Ambiguous(_) => mark,
        };
        let (whole, fraction) = self.digits.split_once(mark.char()).unwrap_or((&self.digits, ""));
        let separators = [mark.other().char(), ' ', '\''];
        if let Some((first, rest)) = whole.split_once(separators) {
            let first = first.trim_start_matches(['+', '-']);
            if !is_first_group(first) || !rest.split(separators).all(is_group) {
                return None;
            }
        }
        let mut plain = whole.replace(separators, "");
        if !fraction.is_empty() {
            plain = plain + "." + fraction;
        }
        plain.parse().ok().filter(|value: &f64| value.is_finite())
    }
}

pub fn is_blank(cell: &str) -> bool {
    cell.is_empty() || is_listed(BLANKS, cell)
}

/// The ASCII character that a full-width or typographic one stands for.
pub fn ascii_form(c: char) -> char {
    match c {
        '\u{FF01}'..='\u{FF5E}' => char::from_u32(u32::from(c) - 0xFEE0).unwrap_or(c),
        '\u{2212}' | '\u{2013}' => '-',
        '\u{2019}' => '\'',
        _ if c.is_whitespace() => ' ',
        _ => c,
    }
}

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_first_group(text: &str) -> bool {
    text.len() <= 3 && is_digits(text) && !text.starts_with('0')
}

fn is_group(text: &str) -> bool {
    text.len() == 3 && is_digits(text)
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{Comma, Point};
    use super::*;

    #[test]
    fn an_unambiguous_number_is_the_same_under_either_decimal_mark() {
        for (text, value) in [
            ("4.19", 4.19),
            ("4,19", 4.19),
            ("0,125", 0.125),
            ("-.5", -0.5),
            ("1234,567", 1234.567),
            ("1,234.5", 1234.5),
            ("1.234,5", 1234.5),
            ("1.234.567", 1_234_567.0),
            ("−1\u{A0}234,5", -1234.5),
            ("1'234.5", 1234.5),
            ("4.138e+00", 4.138),
            ("1E3", 1000.0),
            ("９８．５ %", 98.5),
        ] {
            for mark in [Point, Comma] {
                assert_eq!(Number::split(text).unwrap().value(mark), Some(value), "{text}");
            }
        }
    }

    #[test]
    fn three_digits_after_one_mark_can_be_read_both_ways() {
        let number = Number::split("-1,200").unwrap();
        assert_eq!(number.spelling(), Spelling::Ambiguous(Comma));
        assert_eq!((number.value(Comma), number.value(Point)), (Some(-1.2), Some(-1200.0)));
    }

    #[test]
    fn what_only_resembles_a_number_is_none() {
        for text in
            ["", "inf", "1e999", "3.73.8", "4.1 4.2", "12 34", "2026-02-03", "about 4", "(4)"]
        {
            assert_eq!(Number::split(text).and_then(|number| number.value(Point)), None, "{text}");
        }
    }
}
