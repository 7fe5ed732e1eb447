//! The outputs for fixed inputs, against the files in `tests/golden/expected/`.

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;

use crate::fixtures;
use crate::subscriber::Subscriber;
use crate::support::*;

/// In `tests/golden/devices.yaml`.
const DEVICES: usize = 6;

/// The agent comes last, so that it is dropped before the folder with its log.
fn start() -> (Home, Subscriber, Agent) {
    let (home, port) = (fixtures::copy_of("golden"), free_port());
    let mqtt = Broker::settings(port).replace("node: pi", "node: pi, home_assistant: true");
    home.configure(&(mqtt + &home.read("devices.yaml")));
    Broker::start(port);
    let subscriber = Subscriber::start(port);
    let agent = home.start();
    (home, subscriber, agent)
}

#[track_caller]
fn assert_golden(name: &str, actual: &str) {
    let path = fixtures::path("golden/expected").join(name);
    let expected = fs::read_to_string(&path).unwrap_or_default();
    if actual == expected {
        return;
    }
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        fs::write(&path, actual).unwrap();
        panic!("{name} has been written again; read `git diff tests/golden`");
    }
    let same = expected.lines().zip(actual.lines()).take_while(|(old, new)| old == new).count();
    panic!(
        "{name} differs at line {}\nexpected: {}\n  actual: {}\nIf that is meant, run again with UPDATE_GOLDEN=1.",
        same + 1,
        expected.lines().nth(same).unwrap_or("the end"),
        actual.lines().nth(same).unwrap_or("the end"),
    );
}

/// Each device's newest object on its topic that ends in `level`, indented for a readable diff.
fn masked_objects(subscriber: &Subscriber, level: &str, mask: impl Fn(&mut Value)) -> String {
    let mut objects = wait_for(&format!("each device's {level}"), || {
        Some(BTreeMap::from_iter(subscriber.objects(level))).filter(|all| all.len() == DEVICES)
    });
    objects.values_mut().for_each(mask);
    serde_json::to_string_pretty(&objects).unwrap() + "\n"
}

#[test]
fn metrics_equal_the_golden_file() {
    let (_home, _, agent) = start();
    let response = wait_for("every device's first sample, and the broker", || {
        Some(agent.get("/metrics")).filter(|text| {
            text.matches("\ngaugewatch_last_success_timestamp_seconds{").count() == DEVICES
                && text.contains("\ngaugewatch_mqtt_connected 1\n")
                && text.contains("\ngaugewatch_mqtt_backlog_bytes 0\n")
        })
    });
    let mask = |line: &str| match line.rsplit_once(' ') {
        Some((series, _)) if series.starts_with("gaugewatch_last_success_timestamp_seconds") => {
            format!("{series} TIME\n")
        }
        _ => line.replace(concat!('"', env!("CARGO_PKG_VERSION"), '"'), "\"VERSION\"") + "\n",
    };
    let body = response.split_once("\r\n\r\n").unwrap().1;
    assert_golden("metrics.txt", &body.lines().map(mask).collect::<String>());
}

#[test]
fn state_objects_equal_the_golden_file() {
    let (_home, subscriber, _agent) = start();
    let states = masked_objects(&subscriber, "state", |state| {
        // The digits go and the form stays.
        let time = state["time"].as_str().unwrap();
        state["time"] = time.replace(|c: char| c.is_ascii_digit(), "0").into();
    });
    assert_golden("state.json", &states);
}

#[test]
fn discovery_equals_the_golden_file() {
    let (_home, subscriber, _agent) = start();
    let configs = masked_objects(&subscriber, "config", |config| {
        let version = &mut config["origin"]["sw_version"];
        assert_eq!(version, env!("CARGO_PKG_VERSION"));
        *version = "VERSION".into();
    });
    assert_golden("discovery.json", &configs);
}
