//! Home Assistant's MQTT discovery: one device for each gauge, with the entities that it has.
//!
//! The configurations are retained, and we subscribe to our own. So the broker itself tells us of
//! devices and entities that an earlier run announced, and nothing about them is kept on disk.

mod entities;

use std::collections::{BTreeMap, HashMap};
use std::mem::take;
use std::sync::Arc;

use serde_json::{Value as Json, json};

use super::settings::Settings;
use super::topics::{Packet, Topics};
use crate::model::snapshot::{Identity, Snapshot};
use entities::{Entity, FROM_HOST_METER};

/// How long an earlier run's entities for the host's meter are kept without a reading. One try of
/// `vcgencmd` may take 2 s, and a Pi that has just booted is busy.
const HOST_METER_GRACE_S: f64 = 30.0;

struct DiscoveredDevice {
    device: Arc<Identity>,
    entities: Vec<Entity>,
    /// Until then, on the device's clock, the host's meter may be yet to answer.
    grace_ends_s: Option<f64>,
    /// The components, with their platforms, whose removal waits for the end of the grace.
    spared: BTreeMap<String, Json>,
}

pub struct Discovery {
    prefix: String,
    node: String,
    topics: Topics,
    /// By name.
    discovered: BTreeMap<String, DiscoveredDevice>,
    /// The components that the broker retains for each name, with their platforms.
    retained: HashMap<String, BTreeMap<String, Json>>,
}

impl Discovery {
    pub fn new(settings: &Settings, topics: Topics) -> Self {
        let (prefix, node) = (settings.discovery_prefix.clone(), settings.node.clone());
        Self { prefix, node, topics, discovered: BTreeMap::new(), retained: HashMap::new() }
    }

    pub fn subscriptions(&self) -> [String; 2] {
        [format!("{}/status", self.prefix), self.topic("+")]
    }

    /// Whether this is Home Assistant saying that it has started.
    pub fn is_birth(&self, topic: &str, payload: &[u8]) -> bool {
        topic.strip_prefix(&self.prefix) == Some("/status") && payload == b"online"
    }

    /// Announces the device again if this sample shows something new of it.
    pub fn observe(&mut self, snapshot: &Snapshot) -> Vec<Packet> {
        if !snapshot.is_up() {
            return Vec::new();
        }
        let device = &snapshot.device;
        let fresh = || DiscoveredDevice {
            device: device.clone(),
            entities: Vec::new(),
            grace_ends_s: Some(snapshot.time_s + HOST_METER_GRACE_S),
            spared: BTreeMap::new(),
        };
        let entry = self.discovered.entry(device.name.clone()).or_insert_with(fresh);
        // A reload has given the name to another device.
        if !Arc::ptr_eq(&entry.device, device) {
            *entry = DiscoveredDevice { spared: take(&mut entry.spared), ..fresh() };
        }
        let mut new = entities::shown_by(snapshot);
        new.retain(|entity| !entry.entities.contains(entity));
        entry.entities.extend(&new);
        let grace_ended = entry.grace_ends_s.take_if(|end_s| snapshot.time_s >= *end_s).is_some();
        let is_outdated = !new.is_empty() || grace_ended && !entry.spared.is_empty();
        if is_outdated { self.announce(&device.name) } else { Vec::new() }
    }

    pub fn announce_all(&mut self) -> Vec<Packet> {
        let names: Vec<String> = self.discovered.keys().cloned().collect();
        names.iter().flat_map(|name| self.announce(name)).collect()
    }

    pub fn remove(&mut self, name: &str) -> Packet {
        self.discovered.remove(name);
        self.retained.remove(name);
        Packet::retained(self.topic(&id(name)), "")
    }

    /// Takes in a configuration that the broker retains, and withdraws what is out of date in it.
    pub fn correct(
        &mut self,
        topic: &str,
        payload: &[u8],
        devices: &[Arc<Snapshot>],
    ) -> Vec<Packet> {
        let config: Json = serde_json::from_slice(payload).unwrap_or_default();
        let name = config["device"]["model_id"].as_str();
        let Some(name) = name.filter(|name| is_name(name) && self.topic(&id(name)) == topic) else {
            return Vec::new();
        };
        if !devices.iter().any(|snapshot| snapshot.device.name == name) {
            return [self.remove(name)].into_iter().chain(self.topics.erase(name)).collect();
        }
        let theirs = platforms(&config);
        let ours = self.discovered.get(name).map(|entry| platforms(&self.config(entry)));
        let outdated = ours.is_some_and(|ours| theirs.keys().any(|key| !ours.contains_key(key)));
        self.retained.insert(name.into(), theirs);
        if outdated { self.announce(name) } else { Vec::new() }
    }

    fn announce(&mut self, name: &str) -> Vec<Packet> {
        let Some(config) = self.discovered.get(name).map(|entry| self.config(entry)) else {
            return Vec::new();
        };
        let mut gone = self.retained.insert(name.into(), platforms(&config)).unwrap_or_default();
        if let Some(entry) = self.discovered.get_mut(name) {
            gone.append(&mut entry.spared);
            gone.retain(|key, _| config["components"].get(key).is_none());
            if entry.grace_ends_s.is_some() {
                (entry.spared, gone) =
                    gone.into_iter().partition(|(key, _)| FROM_HOST_METER.contains(&key.as_str()));
            }
        }
        // An entity is removed by being sent once with its platform alone.
        let mut with_removals = config.clone();
        for (key, platform) in gone {
            with_removals["components"][key] = json!({"platform": platform});
        }
        let configs =
            (with_removals != config).then_some(with_removals).into_iter().chain([config]);
        configs.map(|config| Packet::retained(self.topic(&id(name)), config.to_string())).collect()
    }

    fn config(&self, entry: &DiscoveredDevice) -> Json {
        let Identity { name, driver, board, emulated } = &*entry.device;
        let unique = format!("gaugewatch:{}:{}", id(&self.node), id(name));
        let model = board.as_deref().unwrap_or(driver).to_uppercase();
        let components = entry.entities.iter().map(|entity| entity.component(&unique));
        json!({
            "device": {
                "identifiers": [unique],
                "name": format!("{} {name}", self.node),
                "model": if *emulated { format!("{model} (emulated)") } else { model },
                "model_id": name,
            },
            "origin": {"name": "gaugewatch", "sw_version": env!("CARGO_PKG_VERSION")},
            "state_topic": self.topics.state(name),
            "availability": [{"topic": self.topics.status()}, {"topic": self.topics.availability(name)}],
            "availability_mode": "all",
            "components": Json::from_iter(components),
        })
    }

    fn topic(&self, device_id: &str) -> String {
        format!("{}/device/gaugewatch_{}/{device_id}/config", self.prefix, id(&self.node))
    }
}

fn is_name(text: &str) -> bool {
    crate::yaml::check_name("name", text).is_ok()
}

/// A configuration's live components, with their platforms.
fn platforms(config: &Json) -> BTreeMap<String, Json> {
    let components = config["components"].as_object().into_iter().flatten();
    let live = components.filter(|(_, component)| component.get("unique_id").is_some());
    live.map(|(key, component)| (key.clone(), component["platform"].clone())).collect()
}

/// A name in the few characters that an id may hold. A checksum keeps changed names apart.
fn id(name: &str) -> String {
    let plain = name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-' && c != '_', "_");
    if plain == name { plain } else { format!("{plain}_{:08x}", crc32fast::hash(name.as_bytes())) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::snapshot::example;
    use crate::yaml::from_yaml;

    fn discovery() -> Discovery {
        let settings = from_yaml("{url: 'mqtt://localhost', node: pi.lan}").unwrap();
        Discovery::new(&settings, Topics::new("gaugewatch", "pi.lan"))
    }

    fn components(packet: &Packet) -> Json {
        serde_json::from_str::<Json>(&packet.payload).unwrap()["components"].take()
    }

    fn announced_with_current() -> Packet {
        let mut snapshot = example(0.0, 4.0, 80.0);
        snapshot.reading.current_a = Some(-1.0);
        snapshot.estimate.design_capacity_mah = Some(2600.0);
        discovery().observe(&snapshot).remove(0)
    }

    #[test]
    fn a_gauge_without_current_gets_no_entity_for_it_and_is_announced_once() {
        let (mut discovery, snapshot) = (discovery(), example(0.0, 4.0, 80.0));
        let components = components(&discovery.observe(&snapshot)[0]);
        assert_eq!(components["time_to_empty_s"]["device_class"], "duration");
        assert!(components.get("current_a").is_none() && components.get("temperature_c").is_none());
        assert_eq!(discovery.observe(&snapshot), []);
    }

    #[test]
    fn dots_stay_out_of_the_topic_and_mah_has_no_class() {
        let packet = announced_with_current();
        assert!(packet.topic.chars().all(|c| c.is_ascii_alphanumeric() || "/_-".contains(c)));
        assert_ne!(id("pi.lan"), id("pi_lan"));
        let capacity = &components(&packet)["design_capacity_mah"];
        assert_eq!(capacity["unit_of_measurement"], "mAh");
        assert_eq!(capacity.get("device_class"), None);
    }

    #[test]
    fn a_device_that_left_the_configuration_is_erased() {
        let old = announced_with_current();
        let topics =
            [&old.topic, "gaugewatch/pi.lan/ups/state", "gaugewatch/pi.lan/ups/availability"];
        let erasures = topics.map(|topic| Packet::retained(topic.into(), ""));
        assert_eq!(discovery().correct(&old.topic, old.payload.as_bytes(), &[]), erasures);
    }

    fn metered(time_s: f64) -> Snapshot {
        let mut snapshot = example(time_s, 4.0, 80.0);
        snapshot.reading.host_power_w = Some(5.0);
        snapshot.reading.host_undervoltage = Some(false);
        snapshot
    }

    /// A new run whose first sample lacks the host's meter, which the run before it had.
    fn restarted_before_the_meter_answers() -> (Discovery, Snapshot) {
        let old = discovery().observe(&metered(0.0)).remove(0);
        let (mut discovery, first) = (discovery(), example(0.0, 4.0, 80.0));
        let devices = [Arc::new(first.clone())];
        discovery.observe(&first);
        for echo in discovery.correct(&old.topic, old.payload.as_bytes(), &devices) {
            assert_eq!(components(&echo).get("host_power_w"), None);
            assert_eq!(discovery.correct(&echo.topic, echo.payload.as_bytes(), &devices), []);
        }
        (discovery, first)
    }

    #[test]
    fn a_host_meter_that_answers_after_the_first_sample_keeps_its_entities() {
        let (mut discovery, first) = restarted_before_the_meter_answers();
        let at = |time_s| Snapshot { device: first.device.clone(), ..metered(time_s) };
        let packets = discovery.observe(&at(1.0));
        assert_eq!(packets.len(), 1);
        assert_eq!(components(&packets[0])["host_power_w"]["device_class"], "power");
        assert_eq!(discovery.observe(&at(HOST_METER_GRACE_S)), []);
    }

    #[test]
    fn a_host_meter_that_never_answers_loses_its_entities_after_the_grace() {
        let (mut discovery, first) = restarted_before_the_meter_answers();
        let at = |time_s| Snapshot { time_s, ..first.clone() };
        assert_eq!(discovery.observe(&at(HOST_METER_GRACE_S - 1.0)), []);
        let removals = components(&discovery.observe(&at(HOST_METER_GRACE_S))[0]);
        assert_eq!(removals["host_power_w"], json!({"platform": "sensor"}));
        assert_eq!(removals["host_undervoltage"], json!({"platform": "binary_sensor"}));
        assert_eq!(discovery.observe(&at(HOST_METER_GRACE_S + 1.0)), []);
    }

    #[test]
    fn an_entity_that_is_gone_is_withdrawn_and_our_own_echo_changes_nothing() {
        let old = announced_with_current();
        let (mut discovery, devices) = (discovery(), [Arc::new(example(0.0, 4.0, 80.0))]);
        discovery.observe(&devices[0]);
        let packets = discovery.correct(&old.topic, old.payload.as_bytes(), &devices);
        assert_eq!(components(&packets[0])["current_a"], json!({"platform": "sensor"}));
        assert_eq!(components(&packets[1]).get("current_a"), None);
        for echo in packets {
            assert_eq!(discovery.correct(&echo.topic, echo.payload.as_bytes(), &devices), []);
        }
    }
}
