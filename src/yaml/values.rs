//! Scalars that people write in more than one way.

use std::fmt::{self, Display, UpperHex};
use std::time::Duration;

use serde::de::value::SeqAccessDeserializer;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::SettingError;

const MAX_NAME_BYTES: usize = 64;
const MAX_PERIOD_DIGITS: usize = 14;

/// A name may be any short text on one line. Each output escapes what it must.
pub fn check_name(key: &str, name: &str) -> Result<(), SettingError> {
    // MQTT brokers drop a client that sends one of Unicode's noncharacters.
    let unprintable = |c: char| {
        c.is_control() || matches!(c, '\u{FDD0}'..='\u{FDEF}') || c as u32 & 0xFFFE == 0xFFFE
    };
    let problem = match name {
        _ if name.trim().is_empty() => "it is empty".into(),
        _ if name.len() > MAX_NAME_BYTES => format!("it is longer than {MAX_NAME_BYTES} bytes"),
        _ if name.contains(unprintable) => {
            "it holds a line break or another control character".into()
        }
        _ => return Ok(()),
    };
    Err(SettingError::new(key, problem))
}

/// A whole number in decimal, or in hexadecimal after `0x`.
pub fn parse_integer(text: &str) -> Option<i64> {
    let text = text.trim();
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => i64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

/// A number that datasheets write in hexadecimal, and that `check` prints so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(transparent)]
pub struct Hex<T>(pub T);

impl<T: UpperHex> Display for Hex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{:0width$X}", self.0, width = 2 * size_of::<T>())
    }
}

impl<T: UpperHex> Serialize for Hex<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Names, written as a list or as just one. Nothing at all is an empty list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OneOrMany(pub Vec<String>);

impl Serialize for OneOrMany {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0[..] {
            [only] => only.serialize(serializer),
            names => names.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for OneOrMany {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for OneOrMany {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a name, or a list of names like [a, b]")
    }

    fn visit_unit<E: Error>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<Self, E> {
        Ok(Self(vec![name.into()]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, names: A) -> Result<Self, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(names)).map(Self)
    }
}

/// A length of time: `500ms`, `2m`, `1h 30m`, or a bare number of seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period(pub Duration);

impl Period {
    /// Longer than any use, and short enough that no sum with a clock overflows.
    const LONGEST: Self = Self::secs(366 * 24 * 3600);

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

impl Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

impl Serialize for Period {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Lower case first: to humantime, `2M` is two months.
        let text = String::deserialize(deserializer)?.trim().to_lowercase();
        let duration = match text.parse::<f64>() {
            Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
            // humantime panics on a sum that ends just past the greatest duration.
            Err(_) if text.matches(char::is_numeric).count() > MAX_PERIOD_DIGITS => None,
            Err(_) => humantime::parse_duration(&text).ok(),
        };
        duration.map(Self).filter(|period| *period <= Self::LONGEST).ok_or_else(|| {
            D::Error::custom(format!(
                "`{text}` is not a length of time up to a year; write it like 500ms, 5s or 2m"
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::yaml::from_yaml;

    #[test]
    fn an_address_is_the_same_in_every_spelling() {
        for yaml in ["0x36", "\"0x36\"", "54", "'54'", "0X36"] {
            assert_eq!(from_yaml::<Hex<u8>>(yaml).unwrap(), Hex(0x36), "{yaml}");
        }
    }

    #[test]
    fn a_period_takes_units_or_bare_seconds() {
        for (yaml, millis) in [
            ("5s", 5000),
            ("5", 5000),
            ("0.05", 50),
            ("50 ms", 50),
            ("1.5s", 1500),
            ("2M", 120_000),
        ] {
            assert_eq!(from_yaml::<Period>(yaml).unwrap(), Period::millis(millis), "{yaml}");
        }
    }

    #[test]
    fn an_impossible_period_is_refused() {
        for yaml in ["-1", "soon", "1e300", "500000000000y", "nan", "18446744073709551615s 1000ms"]
        {
            let error = from_yaml::<Period>(yaml).unwrap_err().to_string();
            assert!(error.contains("not a length of time"), "{yaml}: {error}");
        }
    }
}
