//! Settings that must appear in no output.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize, Serializer};

use super::SettingError;

const MAX_FILE_BYTES: u64 = 4096;

/// Text that prints as `<hidden>`.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// The secret called `key`, from whichever of `key`, `key_file` and `key_env` is set.
    pub fn from_any(
        key: &str,
        inline: Option<&Self>,
        file: Option<&Path>,
        variable: Option<&str>,
    ) -> Result<Option<Self>, SettingError> {
        match (inline, file, variable) {
            (inline, None, None) => Ok(inline.cloned()),
            (None, Some(file), None) => match crate::util::text::read(file, MAX_FILE_BYTES) {
                Ok(text) => Ok(Some(Self::new(text.trim_end_matches(['\r', '\n'])))),
                Err(error) => Err(SettingError::new(
                    &format!("{key}_file"),
                    format!("cannot read {}: {error}", file.display()),
                )),
            },
            // The variable's name is not repeated: people put the password itself here.
            (None, None, Some(variable)) => {
                std::env::var(variable).map(|text| Some(Self(text))).map_err(|_| {
                    SettingError::new(
                        &format!("{key}_env"),
                        "no environment variable has this name",
                    )
                })
            }
            _ => Err(SettingError::new(
                key,
                format!("set only one of {key}, {key}_file and {key}_env"),
            )),
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<hidden>")
    }
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{self:?}"))
    }
}
