//! State objects and events as JSON.

use std::fmt::Display;

use jiff::Timestamp;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use crate::model::event::Event;
use crate::model::quantities::{QUANTITIES, Value, raised};
use crate::model::snapshot::Snapshot;

/// RFC 3339 in UTC, always with milliseconds.
pub fn stamp(time: Timestamp) -> impl Display {
    format!("{time:.3}")
}

pub fn serialize_stamp<S: Serializer>(time: &Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&stamp(*time))
}

/// A snapshot as a state object: every field, null when unknown.
pub struct State<'a>(pub &'a Snapshot);

impl Serialize for State<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(snapshot) = self;
        let mut object = serializer.serialize_map(None)?;
        object.serialize_entry("time", &format_args!("{}", stamp(snapshot.time)))?;
        object.serialize_entry("device", &snapshot.device.name)?;
        object.serialize_entry("emulated", &snapshot.device.emulated)?;
        object.serialize_entry("up", &snapshot.is_up())?;
        for quantity in QUANTITIES {
            match quantity.of(snapshot) {
                Some(Value::Number(whole)) if quantity.unit.decimals == 0 => {
                    object.serialize_entry(quantity.field, &(whole as i64))?;
                }
                value => object.serialize_entry(quantity.field, &value)?,
            }
        }
        object.end()
    }
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Number(number) => number.serialize(serializer),
            Self::Switch(on) => on.serialize(serializer),
            Self::Each(_, numbers) => numbers.serialize(serializer),
            Self::State(state) => state.serialize(serializer),
            Self::Flags(flags) => raised(flags).serialize(serializer),
        }
    }
}

pub fn state(snapshot: &Snapshot) -> String {
    text(&State(snapshot))
}

/// An event is the state object of its moment, with three more fields.
pub fn event(event: &Event) -> String {
    #[derive(Serialize)]
    struct Object<'a> {
        event: &'static str,
        reason: Option<&'a str>,
        dry_run: bool,
        #[serde(flatten)]
        state: State<'a>,
    }
    let (reason, dry_run) = (event.reason.as_deref(), event.dry_run);
    text(&Object { event: event.kind.name(), reason, dry_run, state: State(&event.snapshot) })
}

pub(super) fn text(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("every key is text")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::model::snapshot::example;

    #[test]
    fn time_is_utc_with_milliseconds_even_on_the_second() {
        let object: serde_json::Value =
            serde_json::from_str(&state(&example(0.0, 4.1, 95.5))).unwrap();
        assert_eq!(object["time"], "2023-11-14T22:13:20.000Z");
        assert_eq!((&object["voltage_v"], &object["soc_percent"]), (&json!(4.1), &json!(95.5)));
    }

    #[test]
    fn what_is_unknown_or_not_a_number_is_null() {
        let object: serde_json::Value =
            serde_json::from_str(&state(&example(0.0, f64::NAN, 1e308))).unwrap();
        for field in
            ["voltage_v", "soc_percent", "time_to_empty_s", "cell_voltages_v", "state", "flags"]
        {
            assert_eq!(object.get(field), Some(&json!(null)), "{field}");
        }
    }

    #[test]
    fn power_has_the_sign_of_the_current() {
        let mut snapshot = example(0.0, 8.0, 50.0);
        snapshot.reading.current_a = Some(-1.5);
        assert!(state(&snapshot).contains(r#""power_w":-12.0"#));
    }
}
