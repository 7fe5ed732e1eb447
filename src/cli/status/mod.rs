//! `gaugewatch status`: what the running agent knows, from its HTTP server.

mod client;

use std::collections::BTreeMap;
use std::io::{self, Write};

use jiff::tz::TimeZone;
use serde::Deserialize;

use super::Failure;
use super::table::{self, DeviceRow, Row, wrap};
use crate::model::outage::EndedBy;
use crate::outputs::http::{ListedOutage, OUTAGES_PATH, Outages, STATUS_PATH, Summary};
use crate::util::duration::in_words;
pub use client::Client;

const RECENT_OUTAGES: usize = 5;
const OUTAGE_HEADINGS: [&str; 6] = ["DEVICE", "START", "LENGTH", "CHARGE", "LOWEST", "ENDED BY"];

#[derive(clap::Args)]
pub struct Args {
    /// Print /api/v1/status as it is, in place of the text
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: client::Args,
}

/// The part of `/api/v1/status` that is printed.
#[derive(Deserialize)]
struct Status {
    summary: Summary,
    devices: Vec<DeviceRow>,
    faults: BTreeMap<String, String>,
    outputs: Vec<Output>,
}

#[derive(Deserialize)]
struct Output {
    name: String,
    up: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let client = Client::new(args.connection).map_err(Failure::usage)?;
    let text = if args.json {
        format!("{}\n", client.get::<serde_json::Value>(STATUS_PATH)?)
    } else {
        describe(client.get(STATUS_PATH)?) + &list(client.get(OUTAGES_PATH)?)
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn describe(status: Status) -> String {
    let mut text = wrap(&status.summary.text);
    text.extend(status.summary.details.iter().map(|detail| wrap(detail)));
    text += &format!("\n{}", table::devices(status.devices));
    for (device, fault) in status.faults {
        text += &wrap(&format!("Cannot read {device}: {fault}"));
    }
    for output in status.outputs.iter().filter(|output| !output.up) {
        text += &format!("The {} output is down; the agent's log says why.\n", output.name);
    }
    text
}

fn list(Outages { outages }: Outages) -> String {
    if outages.is_empty() {
        return "\nNo outage has been recorded.\n".into();
    }
    let zone = TimeZone::system();
    let rows = outages.into_iter().take(RECENT_OUTAGES).map(|it| outage_row(it, &zone));
    format!("\nRecent outages\n{}", table::lay_out(OUTAGE_HEADINGS, rows.collect()))
}

fn outage_row(outage: ListedOutage, zone: &TimeZone) -> Row<{ OUTAGE_HEADINGS.len() }> {
    let charge = outage.start_percent.zip(outage.end_percent);
    let ended_by = match outage.ended_by {
        Some(EndedBy::Mains) => "mains",
        Some(EndedBy::Shutdown) => "shutdown",
        Some(EndedBy::PowerCut) => "power cut",
        None => "not over yet",
    };
    let cells = [
        Some(outage.device),
        Some(zone.to_datetime(outage.start).strftime("%Y-%m-%d %H:%M").to_string()),
        Some(in_words(outage.duration_s)),
        charge.map(|(start, end)| format!("{start:.0} to {end:.0} %")),
        outage.lowest_voltage_v.map(|volts| format!("{volts:.2} V")),
        Some(ended_by.into()),
    ];
    Row { cells, emulated: outage.emulated }
}
