//! Scalars that people write in more than one way.

use std::fmt::{self, Display, UpperHex};

use serde::de::value::SeqAccessDeserializer;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::SettingError;

const MAX_NAME_BYTES: usize = 64;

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
}
