//! What a driver reports: the input of the estimator.

use serde::{Deserialize, Serialize};

/// One sample of a battery, as its chip reports it.
///
/// Start from `Reading::default()` and fill in what the chip knows. An unknown value is `None`,
/// never 0 or NaN.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The whole pack's terminal voltage.
    pub voltage_v: Option<f64>,
    /// Positive when charging.
    pub current_a: Option<f64>,
    /// The chip's own state of charge. A little over 100 is honest, and is capped later.
    pub soc_percent: Option<f64>,
    /// The pack's temperature.
    pub temperature_c: Option<f64>,
    /// Each series cell's voltage, from the negative end.
    pub cell_voltages_v: Vec<f64>,
    /// The number of series cells, where the chip or its driver knows it.
    pub cells_in_series: Option<u8>,
    /// The state, where the source names one.
    pub state: Option<State>,
    /// Whether mains is present, where the source or a mains-detect line says so.
    pub external_power: Option<bool>,
    /// The host's own draw, by its own meter. It is not the pack's power, but moves with it.
    pub host_power_w: Option<f64>,
    /// The gauge's own time to empty, when it is valid.
    pub time_to_empty_s: Option<f64>,
    /// The gauge's own time to full, when it is valid.
    pub time_to_full_s: Option<f64>,
    /// Charge left, by the gauge.
    pub remaining_mah: Option<f64>,
    /// What a full pack holds today, by the gauge.
    pub full_capacity_mah: Option<f64>,
    /// What a full pack held when new.
    pub design_capacity_mah: Option<f64>,
    /// Full capacity as a share of the design capacity, by the gauge.
    pub health_percent: Option<f64>,
    /// The whole pack's internal resistance, by the gauge.
    pub resistance_ohms: Option<f64>,
    /// Full charge cycles, by the gauge.
    pub cycles: Option<f64>,
    /// Conditions that the chip can flag, each with whether it is raised now.
    pub flags: Vec<(&'static str, bool)>,
    /// Whether the host's own under-voltage alarm has been raised since the last sample.
    pub(crate) host_undervoltage: Option<bool>,
    /// MAX17048/49: how fast the percentage moves, positive when charging.
    pub(crate) charge_rate_percent_per_hour: Option<f64>,
    /// MAX1704x: the RCOMP byte in force.
    pub(crate) rcomp: Option<u8>,
    /// MAX1720x: thermistors 1 and 2, where fitted.
    pub(crate) thermistors_c: [Option<f64>; 2],
    /// ModelGauge m5: the learning stage, 0 to 7.
    pub(crate) learning_stage: Option<u8>,
    /// MAX1720x: non-volatile writes left, 0 to 7.
    pub(crate) nv_writes_left: Option<u8>,
}

/// What a battery is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// Taking charge.
    Charging,
    /// Carrying the load.
    Discharging,
    /// Charged, and resting.
    Full,
    /// Resting short of full.
    Idle,
    /// No battery is fitted.
    Absent,
}

impl State {
    pub(crate) const ALL: [Self; 5] =
        [Self::Charging, Self::Discharging, Self::Full, Self::Idle, Self::Absent];

    /// The word that every output uses.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Charging => "charging",
            Self::Discharging => "discharging",
            Self::Full => "full",
            Self::Idle => "idle",
            Self::Absent => "absent",
        }
    }
}
