//! What is wrong with a setting, and what was probably meant.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;

/// A setting that cannot be used. The file and line are added to it later, from its key.
#[derive(Debug)]
pub struct SettingError {
    path: Vec<String>,
    problem: Problem,
}

#[derive(Debug)]
enum Problem {
    Message(String),
    UnknownKey { key: String, known: Vec<&'static str> },
}

impl SettingError {
    /// `key` is the setting at fault, with dots for nesting, such as `battery.capacity_mah`.
    pub fn new(key: &str, message: impl Into<String>) -> Self {
        Self {
            path: key.split('.').filter(|part| !part.is_empty()).map(String::from).collect(),
            problem: Problem::Message(message.into()),
        }
    }

    /// A name that is not among `known`, with the nearest one as advice.
    pub(crate) fn unknown_name(key: &str, what: &str, name: &str, known: &[&str]) -> Self {
        Self::new(key, format!("unknown {what} `{name}`; {}", advice(name, known)))
    }

    /// A board or driver that is not among `known`. A similar name is usually other hardware, with
    /// other pins or scales, so one is offered only for a typo outside the model number.
    pub(crate) fn unknown_part(key: &str, name: &str, known: &[&str]) -> Self {
        let advice = match known.iter().find(|known| is_typo_for(name, known)) {
            Some(meant) => format!("did you mean `{meant}`?"),
            None => format!(
                "a similar name may be wired differently, so run `gaugewatch scan` to see which \
                 chip you have. The supported ones are: {}",
                known.join(", ")
            ),
        };
        Self::new(key, format!("unknown {key} `{name}`; {advice}"))
    }

    /// Puts the parent's `key` in front of the error's path.
    pub(crate) fn under(mut self, key: impl ToString) -> Self {
        self.path.insert(0, key.to_string());
        self
    }

    /// Adds `keys` to the suggestions for an unknown key, for a mapping that two types share.
    pub(crate) fn also_known(mut self, keys: &[&'static str]) -> Self {
        if let (Problem::UnknownKey { known, .. }, 1) = (&mut self.problem, self.path.len()) {
            known.extend(keys);
        }
        self
    }

    pub(crate) fn path(&self) -> &[String] {
        &self.path
    }
}

impl Display for SettingError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut run_together = false;
        for (depth, part) in self.path.iter().enumerate() {
            // In `{password:secret}` the secret has become part of the key.
            let cut = part.split_once([':', ' ', '=']);
            run_together |= cut.is_some();
            let part = cut.map_or(part.as_str(), |(key, _)| key);
            match part.parse::<usize>() {
                Ok(index) => write!(f, "[{index}]")?,
                Err(_) if depth == 0 => write!(f, "{part}")?,
                Err(_) => write!(f, ".{part}")?,
            }
        }
        if !self.path.is_empty() {
            f.write_str(": ")?;
        }
        match &self.problem {
            _ if run_together => f.write_str("put a colon and a space between a key and its value"),
            Problem::Message(message) => f.write_str(message),
            Problem::UnknownKey { key, known } => write!(f, "unknown key; {}", advice(key, known)),
        }
    }
}

impl std::error::Error for SettingError {}

impl serde::de::Error for SettingError {
    fn custom<T: Display>(message: T) -> Self {
        Self::new("", message.to_string())
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        let problem = Problem::UnknownKey { key: key.into(), known: known.to_vec() };
        Self { path: Vec::new(), problem }
    }

    fn unknown_variant(name: &str, known: &'static [&'static str]) -> Self {
        Self::unknown_name("", "value", name, known)
    }

    fn missing_field(key: &'static str) -> Self {
        Self::new(key, "this setting is required")
    }
}

fn advice(name: &str, known: &[&str]) -> String {
    match closest(name, known) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => format!("use one of: {}", known.join(", ")),
    }
}

/// The known name that `name` is probably a typo for.
pub(super) fn closest<'a>(name: &str, known: &[&'a str]) -> Option<&'a str> {
    let name = comparable(name);
    known
        .iter()
        .rev()
        .map(|candidate| (strsim::jaro_winkler(&name, candidate), *candidate))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// Whether `name` is `part` with two characters swapped, or with a typo in its longer words.
fn is_typo_for(name: &str, part: &str) -> bool {
    let name = comparable(name);
    let [(name, name_model), (part, part_model)] = [name.as_str(), part].map(|text| {
        // Numbers and single letters tell one model from the next.
        let letters = text.split(|c: char| !c.is_alphabetic()).filter(|word| word.len() == 1);
        let digits = text.matches(|c: char| c.is_ascii_digit());
        (
            text.replace(|c: char| !c.is_alphanumeric(), ""),
            letters.chain(digits).collect::<String>(),
        )
    });
    let edits = strsim::osa_distance(&name, &part);
    let is_swap = edits == 1 && strsim::levenshtein(&name, &part) == 2;
    edits == 0 || is_swap || edits == 1 && name_model == part_model
}

/// In lower case, and cut short so that comparing it stays cheap.
fn comparable(name: &str) -> String {
    name.to_lowercase().chars().take(64).collect()
}

/// Refuses a value outside `range`. An absent value passes.
pub fn within<T: PartialOrd + Display>(
    key: &str,
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Result<(), SettingError> {
    match value.into() {
        Some(value) if !range.contains(&value) => Err(SettingError::new(
            key,
            format!("{value} is out of range; use {} to {}", range.start(), range.end()),
        )),
        _ => Ok(()),
    }
}
