//! A YAML document as a tree that remembers its lines.

use std::fmt;

use serde::de::{DeserializeOwned, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_saphyr::{Budget, NonFiniteFloatPolicy, Options, Spanned, UserMessageFormatter};

use super::SettingError;
use super::error::closest;

const MAX_DEPTH: usize = 16;
const MAX_NODES: usize = 200_000;
const MAX_SCALAR_BYTES: usize = 4 << 20;

#[derive(Clone, Debug, Default)]
pub struct Node {
    /// From 1, or 0 for a default that was filled in. In a mapping, the line of the key.
    pub line: u64,
    pub value: Value,
}

#[derive(Clone, Debug, Default)]
pub enum Value {
    #[default]
    Null,
    Scalar(String),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
}

/// Text that is not YAML, or that is over a limit of size or depth.
#[derive(Debug)]
pub struct SyntaxError {
    pub line: u64,
    pub message: String,
}

impl Node {
    pub fn parse(yaml: &str) -> Result<Self, SyntaxError> {
        // Text copied from a web page has no-break spaces, which YAML takes for letters.
        let has_no_break_space = |line: &str| {
            let code = line.split('#').next().unwrap_or(line);
            code.trim_start_matches([' ', '-']).starts_with('\u{A0}') || code.contains(":\u{A0}")
        };
        if let Some(index) = yaml.lines().position(has_no_break_space) {
            let message = "has a no-break space where YAML needs an ordinary one".into();
            return Err(SyntaxError { line: index as u64 + 1, message });
        }
        let mut budget = Budget::default();
        budget.max_depth = MAX_DEPTH;
        budget.max_nodes = MAX_NODES;
        budget.max_total_scalar_bytes = MAX_SCALAR_BYTES;
        // A thousand devices may share one anchor; the node limit bounds the expansion.
        budget.enforce_alias_anchor_ratio = false;
        let mut options = Options::default();
        options.budget = Some(budget);
        options.alias_limits.max_total_replayed_events = MAX_NODES;
        options.non_finite_float_policy = NonFiniteFloatPolicy::PassThrough;
        // A snippet of the file could show a password.
        options.with_snippet = false;
        match serde_saphyr::from_str_with_options(yaml, options) {
            Ok(parsed) => Ok(Self::from_parsed(parsed, yaml)),
            Err(error) => Err(SyntaxError::explain(&error, yaml)),
        }
    }

    fn from_parsed(parsed: Spanned<Parsed>, yaml: &str) -> Self {
        let value = match parsed.value {
            Parsed::Null => Value::Null,
            Parsed::Text(text) => Value::Scalar(text),
            Parsed::Typed(printed) => {
                let span = parsed.defined.span();
                let bytes = span.byte_offset().zip(span.byte_len());
                let written =
                    bytes.and_then(|(at, len)| yaml.get(at as usize..(at + len) as usize));
                Value::Scalar(written.map_or(printed, String::from))
            }
            Parsed::List(items) => {
                Value::List(items.into_iter().map(|item| Self::from_parsed(item, yaml)).collect())
            }
            Parsed::Map(entries) => {
                let entry = |(key, item): (Spanned<String>, _)| {
                    let line = key.referenced.line();
                    (key.value, Self { line, ..Self::from_parsed(item, yaml) })
                };
                Value::Map(entries.into_iter().map(entry).collect())
            }
        };
        Self { line: parsed.referenced.line(), value }
    }

    pub fn typed<T: DeserializeOwned>(&self) -> Result<T, SettingError> {
        T::deserialize(self)
    }

    /// A mapping's entry, or a list's item by its number.
    pub fn get(&self, key: &str) -> Option<&Self> {
        match &self.value {
            Value::Map(entries) => {
                entries.iter().find(|(name, _)| name == key).map(|(_, node)| node)
            }
            Value::List(items) => items.get(key.parse::<usize>().ok()?),
            Value::Null | Value::Scalar(_) => None,
        }
    }

    pub fn is_empty(&self) -> bool {
        match &self.value {
            Value::Null => true,
            Value::Scalar(text) => text.is_empty(),
            Value::List(_) | Value::Map(_) => false,
        }
    }

    /// A list's items.
    pub fn items(&self) -> &[Self] {
        match &self.value {
            Value::List(items) => items,
            _ => &[],
        }
    }

    /// A mapping's keys.
    pub fn keys(&self) -> Vec<&str> {
        match &self.value {
            Value::Map(entries) => entries.iter().map(|(key, _)| key.as_str()).collect(),
            _ => Vec::new(),
        }
    }

    /// The error for the first of a mapping's keys that looks like a typo for one of `known`.
    pub fn misspelled_key(&self, known: &'static [&'static str]) -> Option<SettingError> {
        let key = self.keys().into_iter().find(|key| closest(key, known).is_some())?;
        Some(<SettingError as serde::de::Error>::unknown_field(key, known).under(key))
    }

    /// Moves the named entries of a mapping into a mapping of their own.
    pub fn take(&mut self, keys: &[&str]) -> Self {
        let taken = match &mut self.value {
            Value::Map(entries) => {
                entries.extract_if(.., |(key, _)| keys.contains(&key.as_str())).collect()
            }
            _ => Vec::new(),
        };
        Self { line: self.line, value: Value::Map(taken) }
    }

    /// Adds what this mapping leaves out, at any depth.
    pub fn fill_from(&mut self, defaults: &Self) {
        let (Value::Map(entries), Value::Map(defaults)) = (&mut self.value, &defaults.value) else {
            return;
        };
        for (key, default) in defaults {
            match entries.iter_mut().find(|(name, _)| name == key) {
                Some((_, given)) => given.fill_from(default),
                None => entries.push((key.clone(), Self { line: 0, ..default.clone() })),
            }
        }
    }

    /// The line of the setting at fault, or of the nearest thing around it that was written.
    pub fn line_of(&self, error: &SettingError) -> u64 {
        let inner = error.path().iter().scan(self, |node, key| {
            *node = node.get(key)?;
            Some(node.line)
        });
        inner.last().unwrap_or(self.line).max(1)
    }
}

impl SyntaxError {
    fn explain(error: &serde_saphyr::Error, yaml: &str) -> Self {
        let line = error.location().map_or(1, |location| location.line());
        let tabbed = |text: &str| {
            let body = text.trim_start();
            !body.is_empty() && text[..text.len() - body.len()].contains('\t')
        };
        if let Some(index) = yaml.lines().take(line as usize + 1).position(tabbed) {
            let message = "indented with a tab; YAML needs spaces".into();
            return Self { line: index as u64 + 1, message };
        }
        Self { line, message: error.render_with_formatter(&UserMessageFormatter) }
    }
}

/// The parser's view of a node. It has already read some scalars as numbers or booleans.
enum Parsed {
    Null,
    Text(String),
    /// A number or a boolean, printed again. It is used only if the original text cannot be found.
    Typed(String),
    List(Vec<Spanned<Parsed>>),
    Map(Vec<(Spanned<String>, Spanned<Parsed>)>),
}

impl<'de> Deserialize<'de> for Parsed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ParsedVisitor)
    }
}

struct ParsedVisitor;

macro_rules! visit_typed {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E>(self, value: $type) -> Result<Parsed, E> {
            Ok(Parsed::Typed(value.to_string()))
        }
    )*};
}

impl<'de> Visitor<'de> for ParsedVisitor {
    type Value = Parsed;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a YAML value")
    }

    visit_typed!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_i128: i128, visit_u128: u128, visit_f64: f64);

    fn visit_unit<E>(self) -> Result<Parsed, E> {
        Ok(Parsed::Null)
    }

    fn visit_none<E>(self) -> Result<Parsed, E> {
        Ok(Parsed::Null)
    }

    fn visit_str<E>(self, text: &str) -> Result<Parsed, E> {
        Ok(Parsed::Text(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Parsed, A::Error> {
        let items = std::iter::from_fn(|| seq.next_element().transpose());
        items.collect::<Result<_, _>>().map(Parsed::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Parsed, A::Error> {
        let entries = std::iter::from_fn(|| map.next_entry().transpose());
        entries.collect::<Result<_, _>>().map(Parsed::Map)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::yaml::from_yaml;

    #[test]
    fn text_that_looks_like_a_number_is_kept_as_written() {
        for text in ["007", "1e3", "0x10", "1.50", "no", "True", ".inf", "12345678901234567890123"]
        {
            let yaml = format!("é: ü\na: &x {text} # note\nb: *x\n");
            let map: BTreeMap<String, String> = from_yaml(&yaml).unwrap();
            assert_eq!((map["a"].as_str(), map["b"].as_str()), (text, text));
        }
    }

    #[test]
    fn merged_keys_are_kept_as_written() {
        let yaml = "a: &base {x: 0x10, y: 2}\nb: {<<: *base, y: 3}\n";
        let map: BTreeMap<String, BTreeMap<String, String>> = from_yaml(yaml).unwrap();
        assert_eq!((map["b"]["x"].as_str(), map["b"]["y"].as_str()), ("0x10", "3"));
    }

    #[test]
    fn a_tab_and_a_repeated_key_are_named_with_their_line() {
        let tab = Node::parse("a:\n\tb: 1\n").unwrap_err();
        assert_eq!((tab.line, tab.message.contains("tab")), (2, true));
        let twice = Node::parse("a: 1\nb: 2\na: 3\n").unwrap_err();
        assert_eq!((twice.line, twice.message.contains("duplicate")), (3, true), "{twice:?}");
    }

    #[test]
    fn an_alias_bomb_and_deep_nesting_are_refused() {
        let mut bomb = String::from("a0: &a0 [x, x, x, x, x, x, x, x, x]\n");
        for level in 1..12 {
            let items = vec![format!("*a{}", level - 1); 9].join(", ");
            bomb += &format!("a{level}: &a{level} [{items}]\n");
        }
        assert!(Node::parse(&bomb).is_err());
        assert!(Node::parse(&("[".repeat(17) + &"]".repeat(17))).is_err());
    }
}
