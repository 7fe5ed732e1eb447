//! One entry of a device's outage history. These fields are stored, so they keep their names.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outage {
    pub start: Timestamp,
    /// Until mains returned, or until the agent last saw the outage.
    pub duration_s: f64,
    pub start_percent: Option<f64>,
    pub end_percent: Option<f64>,
    pub lowest_voltage_v: Option<f64>,
    /// `None` while it lasts.
    pub ended_by: Option<EndedBy>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EndedBy {
    Mains,
    /// The host was shut down cleanly, by the agent or by its owner.
    Shutdown,
    /// The host stopped with no warning, as it does when the pack runs flat.
    PowerCut,
}
