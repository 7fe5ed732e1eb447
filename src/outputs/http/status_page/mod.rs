//! The page at `/`, and the data that it shows.

use std::sync::LazyLock;

use serde::Serialize;

use super::api::{self, ListedOutage};
use super::summary::Summary;
use super::{HostInfo, VERSION};
use crate::model::quantities::round;
use crate::outputs::hub::Hub;
use crate::outputs::json;
use crate::outputs::sparkline::Point;

const RECENT_OUTAGES: usize = 5;

/// The page may use only its own script and style, and ask only its own address.
pub const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:; connect-src 'self'";

#[derive(Serialize)]
struct PageData<'a> {
    node: &'a str,
    version: &'static str,
    devices: Vec<DeviceData<'a>>,
    summary: Summary,
    outages: Vec<ListedOutage>,
}

#[derive(Serialize)]
struct DeviceData<'a> {
    driver: &'static str,
    board: Option<&'a str>,
    fault: Option<&'a str>,
    /// Oldest first, with each point's age in place of its time.
    history: Vec<Point>,
    #[serde(flatten)]
    state: json::State<'a>,
}

pub fn data(hub: &Hub, host: &HostInfo) -> String {
    let (sparklines, snapshots): (Vec<_>, Vec<_>) =
        hub.devices().iter().map(|device| (device.sparkline(), device.snapshot())).unzip();
    let devices = snapshots.iter().zip(sparklines).map(|(snapshot, sparkline)| {
        let aged = |(then_s, percent, volts): Point| {
            (round((snapshot.time_s - then_s).max(0.0), 1), percent, volts)
        };
        DeviceData {
            driver: snapshot.device.driver,
            board: snapshot.device.board.as_deref(),
            fault: snapshot.fault(),
            history: sparkline.points.into_iter().map(aged).collect(),
            state: json::State(snapshot),
        }
    });
    json::text(&PageData {
        node: &host.node,
        version: VERSION,
        devices: devices.collect(),
        summary: Summary::of(&snapshots, host.shutdown.as_ref()),
        outages: api::newest_outages(hub, RECENT_OUTAGES),
    })
}

pub fn html(hub: &Hub, host: &HostInfo) -> String {
    static PAGE: LazyLock<String> = LazyLock::new(|| {
        include_str!("index.html")
            .replace("/*CSS*/", include_str!("page.css"))
            .replace("/*JS*/", include_str!("page.js"))
    });
    // No name can close the script element that holds the data.
    PAGE.replacen("/*DATA*/", &data(hub, host).replace('<', "\\u003c"), 1)
}
