//! `gaugewatch run`: the agent.

use super::{ConfigFile, Failure};
use crate::agent::{self, Mode, shutdown_test};
use crate::drivers::Registry;

pub fn run(file: &ConfigFile, registry: &Registry) -> Result<(), Failure> {
    let mut config = file.load(registry)?;
    shutdown_test::apply_if_requested(&mut config);
    let outputs = config.outputs().map_err(Failure::usage)?;
    Ok(agent::run(config, outputs, Mode::Service(registry), |_, _| {})?)
}
