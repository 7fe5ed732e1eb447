//! The record that is kept across restarts.

use serde::{Deserialize, Serialize};

use super::pack::Pack;
use crate::model::battery::{Battery, Chemistry, TableRow};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Learned {
    pub(super) identity: PackIdentity,
    pub(super) pack: Option<Pack>,
    /// Where the pack was on its curve.
    #[serde(rename = "depth")]
    pub(super) dod: Option<f64>,
    /// One series cell's.
    pub(super) ohms: Option<f64>,
    pub(super) energy: Option<Energy>,
    /// A series count that the voltage has confirmed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub confirmed_cells: Option<u8>,
}

/// The settings that describe the cells themselves. The cut-off and the charger's voltage are not
/// among them: what was learned holds when those change.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct PackIdentity {
    cells_in_series: Option<u8>,
    capacity_mah: Option<f64>,
    chemistry: Chemistry,
    voltage_table: Vec<TableRow>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Energy {
    pub discharged_wh: f64,
    pub charged_wh: f64,
}

impl PackIdentity {
    pub fn of(battery: &Battery) -> Self {
        Self {
            cells_in_series: battery.cells_in_series,
            capacity_mah: battery.capacity_mah,
            chemistry: battery.chemistry,
            voltage_table: battery.sorted_table(),
        }
    }
}

impl Learned {
    /// The version of this record's layout on disk.
    pub const VERSION: u32 = 1;

    /// The same record with its energy counters, discharged and charged, raised to these.
    pub fn with_energy_at_least(self, [discharged_wh, charged_wh]: [f64; 2]) -> Self {
        let raised = |energy: Energy| Energy {
            discharged_wh: energy.discharged_wh.max(discharged_wh),
            charged_wh: energy.charged_wh.max(charged_wh),
        };
        Self { energy: self.energy.map(raised), ..self }
    }

    /// Says why the record cannot be used for the pack that `identity` describes.
    pub(super) fn check(&self, identity: &PackIdentity) -> Result<(), String> {
        // Stating a figure that was left out before does not make it another pack.
        fn differ<T: PartialEq>(then: Option<T>, now: Option<T>) -> bool {
            then.zip(now).is_some_and(|(then, now)| then != now)
        }
        let (then, now) = (&self.identity, identity);
        let changes = [
            ("cells_in_series", differ(then.cells_in_series, now.cells_in_series)),
            ("capacity_mah", differ(then.capacity_mah, now.capacity_mah)),
            ("chemistry", then.chemistry != now.chemistry),
            ("voltage_table", then.voltage_table != now.voltage_table),
        ];
        if let Some((key, _)) = changes.iter().find(|(_, changed)| *changed) {
            return Err(format!("it was learned with another battery.{key}"));
        }
        if self.is_valid() { Ok(()) } else { Err("it holds figures that no battery has".into()) }
    }

    fn is_valid(&self) -> bool {
        let valid_energy = |Energy { discharged_wh, charged_wh }| {
            [discharged_wh, charged_wh].iter().all(|wh| (0.0..f64::INFINITY).contains(wh))
        };
        self.pack.as_ref().is_none_or(Pack::is_valid)
            && self.dod.is_none_or(f64::is_finite)
            && self.ohms.is_none_or(|ohms| ohms > 0.0 && ohms.is_finite())
            && self.energy.is_none_or(valid_energy)
    }
}
