//! The JSON at `/api/v1/status` and `/api/v1/outages`.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::summary::{ShutdownState, Summary};
use super::{HostInfo, VERSION};
use crate::model::outage::{EndedBy, Outage};
use crate::model::quantities::round;
use crate::model::snapshot::Identity;
use crate::outputs::hub::Hub;
use crate::outputs::json;

pub const STATUS_PATH: &str = "/api/v1/status";
pub const OUTAGES_PATH: &str = "/api/v1/outages";

#[derive(Serialize)]
struct Status<'a> {
    node: &'a str,
    version: &'static str,
    summary: Summary,
    devices: Vec<json::State<'a>>,
    /// Why each device that is down is so.
    faults: BTreeMap<&'a str, &'a str>,
    shutdown: Shutdown<'a>,
    outputs: Vec<Output>,
}

#[derive(Serialize)]
struct Shutdown<'a> {
    state: ShutdownState,
    devices: &'a [String],
}

#[derive(Serialize)]
struct Output {
    name: &'static str,
    up: bool,
    dropped: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Outages {
    /// Newest first.
    pub outages: Vec<ListedOutage>,
}

#[derive(Serialize, Deserialize)]
pub struct ListedOutage {
    pub device: String,
    pub emulated: bool,
    #[serde(serialize_with = "json::serialize_stamp")]
    pub start: Timestamp,
    pub duration_s: f64,
    pub start_percent: Option<f64>,
    pub end_percent: Option<f64>,
    pub lowest_voltage_v: Option<f64>,
    pub ended_by: Option<EndedBy>,
}

impl ListedOutage {
    fn new(device: &Identity, outage: Outage) -> Self {
        Self {
            device: device.name.clone(),
            emulated: device.emulated,
            start: outage.start,
            duration_s: round(outage.duration_s, 1),
            start_percent: outage.start_percent.map(|percent| round(percent, 2)),
            end_percent: outage.end_percent.map(|percent| round(percent, 2)),
            lowest_voltage_v: outage.lowest_voltage_v.map(|volts| round(volts, 4)),
            ended_by: outage.ended_by,
        }
    }
}

pub fn status(hub: &Hub, host: &HostInfo) -> String {
    let (snapshots, settings) = (hub.snapshots(), host.shutdown.as_ref());
    let faults = snapshots.iter().filter_map(|it| Some((it.device.name.as_str(), it.fault()?)));
    let outputs = hub.health().into_iter().map(|report| Output {
        name: report.output,
        up: report.health.up,
        dropped: report.health.dropped,
    });
    json::text(&Status {
        node: &host.node,
        version: VERSION,
        summary: Summary::of(&snapshots, settings),
        devices: snapshots.iter().map(|snapshot| json::State(snapshot)).collect(),
        faults: faults.collect(),
        shutdown: Shutdown {
            state: ShutdownState::of(&snapshots, settings),
            devices: settings.map_or(&[], |settings| &settings.devices),
        },
        outputs: outputs.collect(),
    })
}

pub fn outages(hub: &Hub) -> String {
    json::text(&Outages { outages: newest_outages(hub, usize::MAX) })
}

/// Of all devices, newest first.
pub fn newest_outages(hub: &Hub, limit: usize) -> Vec<ListedOutage> {
    let mut all = Vec::new();
    for device in hub.devices() {
        let identity = device.snapshot().device.clone();
        // A device's outages keep their order even if the clock was behind during one of them.
        let mut latest = Timestamp::MIN;
        for (place, outage) in device.outages().into_iter().enumerate() {
            latest = latest.max(outage.start);
            all.push((Reverse((latest, place)), identity.clone(), outage));
        }
    }
    all.sort_by_key(|(order, ..)| *order);
    all.iter().take(limit).map(|(_, device, outage)| ListedOutage::new(device, *outage)).collect()
}
