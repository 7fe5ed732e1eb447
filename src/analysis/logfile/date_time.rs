//! Dates and times of day, as loggers and spreadsheets write them.

use jiff::civil::Date;

use super::number::{ascii_form, is_digits};

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    Ymd,
    Dmy,
    Mdy,
}

/// The date under each [`DateOrder`]. One that can be read only one way is the same under all.
pub type Dates = [Option<Date>; 3];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DateTimeCell {
    pub dates: Option<Dates>,
    /// Since midnight, minus the offset from UTC where one is given.
    pub seconds: f64,
    /// A bare `12:34`, taken as hours and minutes, though it may be minutes and seconds.
    pub ambiguous: bool,
}

impl DateTimeCell {
    pub fn parse(text: &str) -> Option<Self> {
        let text: String = text.chars().map(|c| ascii_form(c).to_ascii_lowercase()).collect();
        let Some(colon) = text.find(':') else { return compact(&text) };
        let (date, rest) = text.split_at(text[..colon].trim_end_matches(is_digit).len());
        let tail = rest.trim_start_matches(|c| is_digit(c) || ":.,".contains(c));
        let fields: Vec<f64> = (rest[..rest.len() - tail.len()].split(':'))
            .map(|field| field.replace(',', ".").parse().ok())
            .collect::<Option<_>>()?;
        let (mut hours, minutes, mut seconds) = match fields[..] {
            [hours, minutes] => (hours, minutes, 0.0),
            [hours, minutes, seconds] => (hours, minutes, seconds),
            _ => return None,
        };

        let mut date = date.trim_end_matches([' ', 't']).to_owned();
        let mut ambiguous = date.is_empty() && fields.len() == 2;
        for word in tail.replace('+', " +").replace('-', " -").split([' ', '[', ']']) {
            match word {
                "am" | "pm" => {
                    hours = hours % 12.0 + if word == "pm" { 12.0 } else { 0.0 };
                    ambiguous = false;
                }
                _ if word.starts_with(['+', '-']) => seconds -= offset_s(word)?,
                // As `date` prints it, the year comes last.
                _ if word.len() == 4 && is_digits(word) => date = format!("{date} {word}"),
                // A zone's name. A change of zone is then a step of the clock.
                _ if word.len() <= 5 && word.bytes().all(|byte| byte.is_ascii_lowercase()) => {}
                _ => return None,
            }
        }
        let dates = if date.contains(char::is_alphanumeric) { Some(dates(&date)?) } else { None };
        let valid = minutes < 60.0
            && fields.get(2).is_none_or(|&seconds| seconds < 61.0)
            && hours <= if dates.is_some() { 24.0 } else { 1e6 };
        let seconds = hours * 3600.0 + minutes * 60.0 + seconds;
        valid.then_some(Self { dates, seconds, ambiguous })
    }
}

fn is_digit(c: char) -> bool {
    c.is_ascii_digit()
}

/// `20260223163953` or `2026-02-23_16-39-53`, as in file names.
fn compact(text: &str) -> Option<DateTimeCell> {
    let d: String = text.chars().filter(|&c| !"-_ tz".contains(c)).collect();
    if d.len() != 14 || !is_digits(&d) || !d.starts_with(['1', '2']) {
        return None;
    }
    DateTimeCell::parse(&format!("{} {}:{}:{}", &d[..8], &d[8..10], &d[10..12], &d[12..]))
}

/// `+05:30`, `+0530` or `-8`.
fn offset_s(word: &str) -> Option<f64> {
    let digits = word[1..].replace(':', "");
    let number: u16 = digits.parse().ok()?;
    let minutes = if digits.len() > 2 { number / 100 * 60 + number % 100 } else { number * 60 };
    Some(f64::from(minutes) * if word.starts_with('-') { -60.0 } else { 60.0 })
}

fn dates(text: &str) -> Option<Dates> {
    let begins = |word: &str, names: &[&str]| names.iter().position(|name| word.starts_with(name));
    let (mut numbers, mut month) = (Vec::new(), None);
    for word in text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()) {
        if word.len() == 8 && is_digits(word) {
            numbers.extend([&word[..4], &word[4..6], &word[6..]]);
        } else if is_digits(word) {
            numbers.push(word);
        } else if begins(word, &WEEKDAYS).is_none() {
            month = Some((begins(word, &MONTHS)? + 1).to_string());
        }
    }
    let dates = match (month.as_deref(), &numbers[..]) {
        (Some(m), &[y, d]) if y.len() == 4 => [date(y, m, d); 3],
        (Some(m), &[d, y]) => [date(y, m, d); 3],
        (None, &[y, m, d]) if y.len() == 4 => [date(y, m, d); 3],
        (None, &[a, b, c]) => [date(a, b, c), date(c, b, a), date(c, a, b)],
        _ => return None,
    };
    dates.iter().any(Option::is_some).then_some(dates)
}

fn date(year: &str, month: &str, day: &str) -> Option<Date> {
    let century = match year.len() {
        2 => 2000,
        4 => 0,
        _ => return None,
    };
    Date::new(century + year.parse::<i16>().ok()?, month.parse().ok()?, day.parse().ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moment_is_the_same_in_every_spelling() {
        for text in [
            "2026-02-23 16:39:00",
            "2026-02-23T16:39:00.000Z",
            "2026-02-23T22:09:00+05:30",
            "2026-02-23 08:39:00,0 -0800",
            "2026/2/23 16:39",
            "2026年2月23日 16:39",
            "23.02.2026, 16:39:00",
            "2/23/2026 4:39:00 PM",
            "23-Feb-26 16:39",
            "February 23, 2026 4:39pm",
            "Mon Feb 23 16:39:00 UTC 2026",
            "[2026-02-23 16:39:00]",
            "20260223163900",
            "2026-02-23_16-39-00",
        ] {
            let stamp = DateTimeCell::parse(text).expect(text);
            assert_eq!((stamp.seconds, stamp.ambiguous), (59_940.0, false), "{text}");
            for date in stamp.dates.unwrap().into_iter().flatten() {
                assert_eq!(date, jiff::civil::date(2026, 2, 23), "{text}");
            }
        }
    }

    #[test]
    fn twelve_am_is_midnight() {
        assert_eq!(DateTimeCell::parse("12:00:05 AM").unwrap().seconds, 5.0);
        assert_eq!(DateTimeCell::parse("12:00:05 PM").unwrap().seconds, 43_205.0);
    }

    #[test]
    fn text_that_is_not_a_valid_time_is_none() {
        for text in
            ["", "Total", "2026-02-23", "2026-02-30 10:00", "2026-02-23 16:", "1:61:00", "78"]
        {
            assert_eq!(DateTimeCell::parse(text), None, "{text}");
        }
    }
}
