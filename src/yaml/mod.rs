//! Typed settings from a YAML tree, with errors that name the key, the line and the likely fix.
//!
//! Scalars stay text until a type asks for them, so `0x36`, `"0x36"` and `54` are one number and a
//! password of `007` keeps its zeros.

mod de;
mod error;
mod node;
mod period;
mod secret;
mod values;

pub use error::{SettingError, within};
pub use node::{Node, Value};
pub use period::Period;
pub use secret::Secret;
pub use values::{Hex, OneOrMany, check_name, parse_integer};

/// Typed settings from YAML text, for tests.
#[cfg(test)]
pub fn from_yaml<T: serde::de::DeserializeOwned>(yaml: &str) -> Result<T, SettingError> {
    Node::parse(yaml).unwrap().typed()
}
