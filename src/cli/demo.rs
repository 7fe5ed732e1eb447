//! `gaugewatch demo`: the agent on emulated chips, with no file and no hardware.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use super::{Failure, table};
use crate::agent::{self, Mode};
use crate::config;
use crate::drivers::Registry;
use crate::outputs::Hub;
use crate::outputs::http::Listen;

const DEVICES: &str = include_str!("demo.yaml");
const TABLE_EVERY: Duration = Duration::from_secs(4);

#[derive(clap::Args)]
pub struct Args {
    /// Where to serve the status page and /metrics
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:17040")]
    listen: Listen,
    /// Also publish to this broker, with Home Assistant discovery, like mqtt://localhost:1883
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
    /// The node's name, with --mqtt [default: the host name]
    #[arg(long, value_name = "NAME", requires = "mqtt")]
    node: Option<String>,
}

pub fn run(args: Args, registry: &Registry) -> Result<(), Failure> {
    let mut config = config::parse(DEVICES, Path::new("demo"), registry)?;
    config.http.listen = args.listen;
    if let Some(url) = args.mqtt {
        let node = args.node.unwrap_or_else(crate::outputs::host_name);
        let settings =
            serde_json::from_value(json!({"url": url, "node": node, "home_assistant": true}));
        let mqtt = config
            .mqtt
            .insert(settings.map_err(|error| Failure::usage(anyhow::anyhow!("--mqtt: {error}")))?);
        mqtt.validate().map_err(Failure::usage)?;
    }
    let outputs = config.outputs().map_err(Failure::usage)?;
    Ok(agent::run(config, outputs, Mode::Demo, |url, hub| {
        let (url, hub) = (url.to_owned(), hub.clone());
        std::thread::spawn(move || print_tables(&url, &hub));
    })?)
}

/// Ends if standard output is closed. The agent runs on.
fn print_tables(url: &str, hub: &Arc<Hub>) -> io::Result<()> {
    let heading = format!(
        "Four emulated batteries, at 60 times real speed. Mains fails after a few\n\
         seconds and is back two minutes later. Ctrl-C ends the demo.\n\n  \
         Status page  {url}/\n  Metrics      {url}/metrics\n\n"
    );
    io::stdout().write_all(heading.as_bytes())?;
    std::thread::sleep(Duration::from_secs(1));
    loop {
        writeln!(io::stdout(), "{}", table::render(&hub.snapshots()))?;
        std::thread::sleep(TABLE_EVERY);
    }
}
