//! Which entities a device has, and how each is described to Home Assistant.

use serde_json::{Value as Json, json};

use crate::model::quantities::{QUANTITIES, Quantity, Source, Value};
use crate::model::reading::State;
use crate::model::snapshot::Snapshot;

/// These come and go with the battery's state, so they are offered before they are first seen.
const WITH_CHARGE: [&str; 5] =
    ["state", "time_to_empty_s", "time_to_full_s", "time_to_empty_low_s", "runtime_s"];
const WITH_VOLTAGE: [&str; 3] = ["soc_percent", "sag_v", "sag_peak_v"];
/// These are withheld while they are in doubt, which must not remove their entities.
const WITH_CAPACITY: [&str; 2] = ["full_capacity_mah", "health_percent"];
/// The host's meter is read apart from the gauge, so a run's first samples may lack these.
pub const FROM_HOST_METER: [&str; 2] = ["host_power_w", "host_undervoltage"];
/// The rest are listed under the device's diagnostics.
const PRIMARY: [&str; 13] = [
    "soc_percent",
    "voltage_v",
    "current_a",
    "power_w",
    "state",
    "external_power",
    "time_to_empty_s",
    "time_to_full_s",
    "time_to_empty_low_s",
    "runtime_s",
    "time_to_shutdown_s",
    "sag_v",
    "temperature_c",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Entity {
    /// Its quantity's place in the table.
    quantity: usize,
    /// Which cell or sensor, for a quantity that has several.
    index: Option<usize>,
}

/// The entities that a sample shows the device to have.
pub fn shown_by(snapshot: &Snapshot) -> Vec<Entity> {
    let has_voltage = snapshot.reading.voltage_v.is_some();
    let has_charge = has_voltage || snapshot.estimate.soc_percent.is_some();
    let has_shutdown = snapshot.protection.shutdown_pending.is_some();
    let has_capacity = snapshot.estimate.remaining_mah.and(snapshot.estimate.design_capacity_mah);
    let promised = |field| {
        has_shutdown && field == &"time_to_shutdown_s"
            || has_charge && WITH_CHARGE.contains(field)
            || has_capacity.is_some() && WITH_CAPACITY.contains(field)
            || has_voltage && WITH_VOLTAGE.contains(field)
    };
    let mut entities = Vec::new();
    for (at, quantity) in QUANTITIES.iter().enumerate() {
        let entity = |index| Entity { quantity: at, index };
        match quantity.of(snapshot) {
            Some(Value::Each(_, each)) => {
                entities
                    .extend((0..each.len()).filter(|&i| each[i].is_some()).map(Some).map(entity));
            }
            None if !promised(&quantity.field) => {}
            _ => entities.push(entity(None)),
        }
    }
    entities
}

impl Entity {
    /// Its key and its description, in a device's `components`.
    pub fn component(self, device_id: &str) -> (String, Json) {
        let quantity = &QUANTITIES[self.quantity];
        let Quantity { field, title, unit, source, .. } = *quantity;
        let (key, name) = match self.index {
            Some(index) => (format!("{field}_{}", index + 1), format!("{title} {}", index + 1)),
            None => (field.into(), title.into()),
        };
        let is_number = matches!(source, Source::Number(_) | Source::Each(..));
        let is_counter = quantity.metric.ends_with("_total");
        let state_class = if is_counter { "total_increasing" } else { "measurement" };
        let mut component = json!({
            "platform": if matches!(source, Source::Switch(_)) { "binary_sensor" } else { "sensor" },
            "unique_id": format!("{device_id}:{key}"),
            "name": name,
            "value_template": format!("{{{{ {} }}}}", self.template(quantity)),
            "device_class": unit.class,
            "unit_of_measurement": unit.symbol,
            "state_class": is_number.then_some(state_class),
            "suggested_display_precision": is_number.then_some(unit.shown_decimals),
            "options": matches!(source, Source::State).then(|| State::ALL.map(State::name)),
            "entity_category": (!PRIMARY.contains(&field)).then_some("diagnostic"),
        });
        if let Some(keys) = component.as_object_mut() {
            keys.retain(|_, value| !value.is_null());
        }
        (key, component)
    }

    /// A template that renders `None` makes its entity unknown, which is what a null should do.
    fn template(self, quantity: &Quantity) -> String {
        let value = format!("value_json.{}", quantity.field);
        match (quantity.source, self.index) {
            (Source::Switch(_), _) => {
                format!("None if {value} is none else 'ON' if {value} else 'OFF'")
            }
            (Source::Flags, _) => {
                format!("None if {value} is none else ({value} | join(', ') or 'ok')")
            }
            (_, Some(i)) => format!("{value}[{i}] if {value} and {value} | length > {i} else None"),
            (_, None) => value,
        }
    }
}
