//! `gaugewatch check`: validates a configuration without touching a device.

use std::io::{self, Write};

use serde_json::Value;

use super::{ConfigFile, Failure};
use crate::drivers::Registry;

pub fn run(file: &ConfigFile, registry: &Registry) -> Result<(), Failure> {
    let config = file.load(registry)?;
    config.outputs().map_err(Failure::usage)?;
    config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    let mut settings = serde_json::to_value(&config)?;
    leave_out_the_unset(&mut settings);
    let yaml = serde_saphyr::to_string(&settings)?;
    Ok(write!(io::stdout(), "# The configuration is valid. Its effective settings:\n{yaml}")?)
}

fn leave_out_the_unset(settings: &mut Value) {
    match settings {
        Value::Object(keys) => {
            keys.retain(|_, value| !value.is_null());
            keys.values_mut().for_each(leave_out_the_unset);
        }
        Value::Array(items) => items.iter_mut().for_each(leave_out_the_unset),
        _ => {}
    }
}
