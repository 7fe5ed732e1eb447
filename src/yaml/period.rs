//! Lengths of time in settings.

use std::fmt::{self, Display};
use std::time::Duration;

use jiff::fmt::friendly::{SpanParser, SpanPrinter};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const DAY_S: u64 = 86_400;
/// 30.44 days and 365.25 days.
const MONTH_S: u64 = 2_630_016;
const YEAR_S: u64 = 31_557_600;

/// A length of time: `500ms`, `2m`, `1h 30m`, or a bare number of seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period(pub Duration);

impl Period {
    /// Longer than any use, and short enough that no sum with a clock overflows.
    const MAX: Self = Self::secs(366 * DAY_S);

    pub const fn millis(millis: u64) -> Self {
        Self(Duration::from_millis(millis))
    }

    pub const fn secs(secs: u64) -> Self {
        Self(Duration::from_secs(secs))
    }

    pub fn as_secs_f64(self) -> f64 {
        self.0.as_secs_f64()
    }
}

/// A stored checksum of the shutdown settings covers this text.
impl Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut rest, mut terms) = (self.0, Vec::new());
        for (name, unit_s) in [("year", YEAR_S), ("month", MONTH_S), ("day", DAY_S)] {
            let count = rest.as_secs() / unit_s;
            if count > 0 {
                terms.push(format!("{count}{name}{}", if count > 1 { "s" } else { "" }));
                rest -= Duration::from_secs(count * unit_s);
            }
        }
        if terms.is_empty() || !rest.is_zero() {
            terms.push(SpanPrinter::new().unsigned_duration_to_string(&rest).replace('µ', "u"));
        }
        f.write_str(&terms.join(" "))
    }
}

impl Serialize for Period {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?.trim().to_lowercase();
        let duration = match text.parse::<f64>() {
            Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
            Err(_) => parse_terms(&text),
        };
        duration.map(Self).filter(|period| *period <= Self::MAX).ok_or_else(|| {
            D::Error::custom(format!(
                "`{text}` is not a length of time up to a year; write it like 500ms, 5s or 2m"
            ))
        })
    }
}

/// The sum of one or more terms such as `1.5 h`. jiff's parser cannot take the whole text: it
/// refuses units that repeat or are out of order, and a fraction in any term but the last.
fn parse_terms(mut text: &str) -> Option<Duration> {
    let mut sum = Duration::ZERO;
    loop {
        let (number, rest) = text.split_at(text.find(char::is_alphabetic)?);
        text = rest.trim_start_matches(char::is_alphabetic);
        let unit = unit_length(rest.strip_suffix(text)?)?;
        sum = sum.checked_add(multiply(unit, &number.replace(char::is_whitespace, ""))?)?;
        if text.is_empty() {
            return Some(sum);
        }
    }
}

/// jiff gives no fixed length to a day or any longer unit.
fn unit_length(name: &str) -> Option<Duration> {
    Some(Duration::from_secs(match name {
        "d" | "day" | "days" => DAY_S,
        "w" | "wk" | "wks" | "week" | "weeks" => 7 * DAY_S,
        "month" | "months" => MONTH_S,
        "y" | "yr" | "yrs" | "year" | "years" => YEAR_S,
        _ => return SpanParser::new().parse_unsigned_duration(format!("1{name}")).ok(),
    }))
}

/// `unit` times a decimal number, if that is a whole number of nanoseconds.
fn multiply(unit: Duration, number: &str) -> Option<Duration> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    if !whole.starts_with(|c: char| c.is_ascii_digit()) || fraction.is_empty() {
        return None;
    }
    let scale = 10_u128.checked_pow(fraction.len().try_into().ok()?)?;
    let scaled = unit.as_nanos().checked_mul(format!("{whole}{fraction}").parse().ok()?)?;
    let nanos = scaled.is_multiple_of(scale).then_some(scaled / scale)?;
    nanos.try_into().ok().map(Duration::from_nanos)
}

/// Release 0.1.0 read and printed periods in these ways, so they must not change.
#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000_000;
    const DAY: u64 = 86_400 * SECOND;

    fn parse(text: &str) -> Result<Duration, String> {
        let period = serde_json::from_value::<Period>(text.into());
        period.map(|period| period.0).map_err(|error| error.to_string())
    }

    #[test]
    fn every_name_of_a_unit_is_read_in_either_case() {
        for (names, nanos) in [
            ("ns nsec nanos", 1),
            ("us usec µs", 1000),
            ("ms msec millis", 1_000_000),
            ("s sec secs second seconds", SECOND),
            ("m min mins minute minutes", 60 * SECOND),
            ("h hr hrs hour hours", 3600 * SECOND),
            ("d day days", DAY),
            ("w wk wks week weeks", 7 * DAY),
            ("month months", DAY / 100 * 3044),
            ("y yr yrs year years", DAY / 4 * 1461),
        ] {
            for name in names.split(' ') {
                for text in [format!("1{name}"), format!("1 {}", name.to_ascii_uppercase())] {
                    assert_eq!(parse(&text), Ok(Duration::from_nanos(nanos)), "{text}");
                }
            }
        }
    }

    #[test]
    fn a_bare_number_is_seconds() {
        for (yaml, millis) in
            [("5", 5000), ("0.05", 50), (".5", 500), ("5.", 5000), ("+5", 5000), ("1e3", 1_000_000)]
        {
            assert_eq!(crate::yaml::from_yaml::<Period>(yaml).unwrap(), Period::millis(millis));
        }
    }

    #[test]
    fn terms_add_up_in_any_order_with_fractions_and_spaces() {
        for (texts, nanos) in [
            (&["0", "0s", "0.0h", "0y 0ns"][..], 0),
            (&["1h30m", "1h 30m", " 1 h\t30 m ", "30m 1h", "1.5h", "90M"], 5400 * SECOND),
            (&["45m 45m", "0.5h 0.5h 30m", "1h\u{A0}30m", "0090m", "5 400 s"], 5400 * SECOND),
            (&["1.5s", "1 . 5 s", "1.5000000000s", "1500ms", "500ms 1s"], 3 * SECOND / 2),
            (&["1.5d", "36h", "1d 12h"], 3 * DAY / 2),
            (&["0.5w"], 7 * DAY / 2),
            (&["0.5month"], DAY / 100 * 1522),
            (&["0.5y"], DAY / 8 * 1461),
            (&["366d", "1y 18h", "31622400"], 366 * DAY),
            (&["0.006us", "0.000000006s", "0.0000000001m"], 6),
        ] {
            for text in texts {
                assert_eq!(parse(text), Ok(Duration::from_nanos(nanos)), "{text}");
            }
        }
    }

    #[test]
    fn what_is_malformed_negative_or_over_a_year_is_refused() {
        let malformed = [
            "", "soon", "nan", "s", "1x", "1m s", "1h 30", "1h, 30m", "1,5s", ".5s", "1.s",
            "1.2.3s", "+5s", "1e3s", "1:30:00", "PT5S", "1mo", "５s", "1.5ns",
        ];
        let negative = ["-1", "-1s", "1h -30m", "5s ago"];
        let too_long = [
            "366d 1ns",
            "13months",
            "inf",
            "1e300",
            "500000000000y",
            "18446744073709551615s 1000ms",
            "340282366920938463463374607431768211455s",
        ];
        for text in malformed.into_iter().chain(negative).chain(too_long) {
            let error = parse(text).expect_err(text);
            assert!(error.contains("not a length of time"), "{text}: {error}");
        }
    }

    #[test]
    fn a_period_is_printed_from_its_largest_unit_down() {
        for (written, printed) in [
            ("0", "0s"),
            ("0.5", "500ms"),
            ("1.5s", "1s 500ms"),
            ("120", "2m"),
            ("3601", "1h 1s"),
            ("1002003ns", "1ms 2us 3ns"),
            ("24h", "1day"),
            ("1w 90m", "7days 1h 30m"),
            ("31d", "1month 13h 26m 24s"),
            ("2months 1d", "2months 1day"),
            ("366d", "1year 18h"),
        ] {
            let period = Period(parse(written).unwrap());
            assert_eq!(period.to_string(), printed);
            assert_eq!(serde_json::to_value(period).unwrap(), printed);
            assert_eq!(parse(printed), Ok(period.0));
        }
    }
}
