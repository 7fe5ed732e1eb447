//! Every name that the first release offered, as listed in `tests/released/`, is still there.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::fixtures::{self, names_in, released_installation};
use crate::subscriber::Subscriber;
use crate::support::*;

/// Some names exist only while charging or only in an outage, so they are gathered over time.
#[track_caller]
fn wait_for_names(list: &str, seen: impl Fn() -> Vec<String>) {
    let text = fixtures::read(&format!("released/{list}"));
    let mut missing: BTreeSet<_> = text.lines().collect();
    assert!(!missing.is_empty(), "{list} is empty");
    while !missing.is_empty() {
        let before = missing.len();
        wait_for(&format!("these names of {list}: {missing:?}"), || {
            seen().iter().for_each(|name| _ = missing.remove(name.as_str()));
            (missing.len() < before).then_some(())
        });
    }
}

/// Each series as `name{sorted,label,names} type`.
fn metric_names(metrics: &str) -> Vec<String> {
    let types: BTreeMap<_, _> =
        metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split_once(' ')).collect();
    let describe = |line: &str| {
        let (name, rest) = line.split_once(['{', ' ']).unwrap();
        let pairs = rest.split("\",").filter_map(|pair| pair.split_once('='));
        let labels: BTreeSet<_> = pairs.map(|(label, _)| label).collect();
        format!("{name}{{{}}} {}", Vec::from_iter(labels).join(","), types[name])
    };
    metrics.lines().filter(|line| line.starts_with("gaugewatch_")).map(describe).collect()
}

#[test]
fn every_metric_keeps_its_name_labels_and_type() {
    let (home, _) = released_installation();
    let agent = home.start();
    let login = BASE64_STANDARD.encode("reader:fixture");
    let request = format!("GET /metrics HTTP/1.1\r\nAuthorization: Basic {login}");
    wait_for_names("metrics.txt", || metric_names(&agent.ask(&request)));
}

#[test]
fn every_mqtt_topic_field_and_unique_id_is_published() {
    let (home, port) = released_installation();
    let subscriber = Subscriber::start(port);
    let _agent = home.start();
    wait_for_names("mqtt-topics.txt", || {
        subscriber.messages().into_iter().map(|(topic, _)| topic).collect()
    });
    wait_for_names("mqtt-fields.txt", || {
        let mut fields = Vec::new();
        for level in ["state", "event"] {
            for (_, object) in subscriber.objects(level) {
                let keys = object.as_object().unwrap().keys();
                fields.extend(keys.map(|field| format!("{level} {field}")));
            }
        }
        fields
    });
    wait_for_names("discovery-unique-ids.txt", || {
        let configs = subscriber.objects("config");
        let components = configs.iter().flat_map(|(_, it)| it["components"].as_object().unwrap());
        components.filter_map(|(_, it)| Some(it["unique_id"].as_str()?.to_owned())).collect()
    });
}

/// The commands that a help text lists, and its flags, both short and long.
fn commands_and_flags(help: &str) -> BTreeSet<&str> {
    let commands = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands = commands.map_while(|line| line.split_whitespace().next());
    let flags = help.lines().flat_map(|line| {
        let words = line.split_whitespace().take_while(|word| word.starts_with('-'));
        words.map(|flag| flag.trim_end_matches(','))
    });
    commands.chain(flags).collect()
}

#[test]
fn every_command_and_flag_is_offered() {
    let files = names_in(&fixtures::path("released/help"));
    assert_eq!(files.len(), 17);
    for file in files {
        let released = fixtures::read(&format!("released/help/{file}"));
        let usage = released.split_once("Usage: gaugewatch").unwrap().1.lines().next().unwrap();
        let command = usage.split_whitespace().take_while(|word| !word.starts_with(['[', '<']));
        let mut binary = Command::new(env!("CARGO_BIN_EXE_gaugewatch"));
        let output = binary.args(command).arg("--help").output().unwrap();
        assert!(output.status.success(), "{file}: {output:?}");

        let help = String::from_utf8(output.stdout).unwrap();
        let (wanted, offered) = (commands_and_flags(&released), commands_and_flags(&help));
        assert!(wanted.contains("--help"), "{file}: {wanted:?}");
        assert_eq!(Vec::from_iter(wanted.difference(&offered)), [&""; 0], "missing from {file}");
    }
}
