//! `gaugewatch run`: the agent.

use super::{ConfigFile, Failure};
use crate::agent::{self, Mode};
use crate::drivers::Registry;

pub fn run(file: &ConfigFile, registry: &Registry) -> Result<(), Failure> {
    let config = file.load(registry)?;
    let outputs = config.outputs().map_err(Failure::usage)?;
    Ok(agent::run(config, outputs, Mode::Service(registry), |_, _| {})?)
}
