//! Snapshots as CSV, for the agent's log and for `replay`.

use crate::model::quantities::{QUANTITIES, Value, raised};
use crate::model::snapshot::Snapshot;

/// The names of the quantities' columns.
pub fn columns() -> impl Iterator<Item = &'static str> {
    QUANTITIES.iter().map(|quantity| quantity.field)
}

/// The cells under [`columns`]. An unknown value is empty, and a list is joined by spaces.
pub fn cells(snapshot: &Snapshot) -> impl Iterator<Item = String> {
    let number = |number: &Option<f64>| number.map_or("-".into(), |number| number.to_string());
    QUANTITIES.iter().map(move |quantity| match quantity.of(snapshot) {
        None => String::new(),
        Some(Value::Number(number)) => number.to_string(),
        Some(Value::Switch(on)) => on.to_string(),
        Some(Value::Each(_, numbers)) => numbers.iter().map(number).collect::<Vec<_>>().join(" "),
        Some(Value::State(state)) => state.name().into(),
        Some(Value::Flags(flags)) => raised(flags).join(" "),
    })
}
