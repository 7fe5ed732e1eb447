//! The files that the first release wrote, in `tests/released/`, open in this one.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;

use serde_json::{Value, json};

use crate::fixtures::{self, names_in, released_installation};
use crate::stored_rows::{assert_kept_and_replayable, row_count, rows};
use crate::subscriber::Subscriber;
use crate::support::*;

fn expected() -> Value {
    serde_json::from_str(&fixtures::read("released/expected.json")).unwrap()
}

fn devices() -> BTreeSet<String> {
    expected()["backlog_by_device"].as_object().unwrap().keys().cloned().collect()
}

/// The newest generation of each record.
fn state_files() -> Vec<String> {
    let mut names = names_in(&fixtures::path("released/state"));
    names.retain(|name| name.ends_with(".v1"));
    assert_eq!(names.len(), 12);
    names
}

fn record_in(state_file: &str) -> Value {
    serde_json::from_str::<Value>(state_file.split_once('\n').unwrap().1).unwrap()["record"].take()
}

/// Runs the agent until every device has given a reading. Returns its log.
fn run_until_all_are_up(home: &Home, port: u16) -> String {
    let subscriber = Subscriber::start(port);
    let mut agent = home.start();
    wait_for("a reading of every device", || {
        let states = subscriber.objects("state");
        let up = states.iter().filter(|(_, state)| state["up"] == true);
        let up: BTreeSet<_> = up.map(|(_, it)| it["device"].as_str().unwrap().to_owned()).collect();
        (up == devices()).then_some(())
    });
    assert!(agent.stop().success());
    agent.log()
}

/// State files whose names end in neither a version nor `.previous`.
fn set_aside(home: &Home) -> Vec<String> {
    let is_in_use = |name: &str| {
        let suffix = name.rsplit('.').next().unwrap();
        let is_version = suffix.strip_prefix('v').is_some_and(|it| it.parse::<u32>().is_ok());
        is_version || ["previous", "backlog"].contains(&suffix)
    };
    names_in(&home.path("state")).into_iter().filter(|name| !is_in_use(name)).collect()
}

#[test]
fn the_configuration_passes_check_unchanged() {
    let (status, settings, errors) = fixtures::copy_of("released").run(&["check"]);
    assert_eq!(status, 0, "{errors}");
    for device in devices() {
        assert!(settings.contains(&device), "{device} in {settings}");
    }
}

#[test]
fn no_state_file_is_refused() {
    let (home, port) = released_installation();
    let log = run_until_all_are_up(&home, port);
    assert!(!log.contains("is not used") && !log.contains("cannot read"), "{log}");
    assert_eq!(set_aside(&home), [""; 0]);

    // A driver silently replaces a record whose first words name another layout or other settings.
    for name in state_files().iter().filter(|name| name.contains(".max17")) {
        let first_words = |file: &str| record_in(file).as_array().unwrap()[..3].to_vec();
        let released = fixtures::read(&format!("released/state/{name}"));
        assert_eq!(first_words(&home.read(&format!("state/{name}"))), first_words(&released));
    }
}

/// A file that is never opened is never refused either. Damage shows that each one is opened.
#[test]
fn every_state_file_is_opened_and_its_previous_generation_is_accepted() {
    let (home, port) = released_installation();
    state_files().iter().for_each(|name| home.write(&format!("state/{name}"), "damaged"));
    run_until_all_are_up(&home, port);
    let damaged: Vec<_> = state_files().iter().map(|name| format!("{name}.damaged")).collect();
    assert_eq!(set_aside(&home), damaged);
}

#[test]
fn energy_counts_on_from_the_stored_totals() {
    let (home, port) = released_installation();
    let subscriber = Subscriber::start(port);
    let _agent = home.start();
    for (device, record) in [
        ("pack", "pack.emulated"),
        ("sensor", "sensor.emulated"),
        ("satellite", "satellite.emulated"),
        ("laptop", "laptop"),
    ] {
        let file = fixtures::read(&format!("released/state/{record}.estimator.v1"));
        let stored_wh = record_in(&file)["energy"]["discharged_wh"].as_f64().unwrap();
        let first_wh = wait_for(&format!("the energy of {device}"), || {
            let states = subscriber.objects("state").into_iter().map(|(_, state)| state);
            states
                .filter(|state| state["device"] == device)
                .find_map(|state| state["energy_discharged_wh"].as_f64())
        });
        // The output is rounded.
        assert!(stored_wh > 0.01 && first_wh > stored_wh - 0.001, "{device}: {first_wh} Wh");
    }
}

#[test]
fn the_backlog_is_delivered() {
    let (home, port) = released_installation();
    let segment = home.read("state/backlog/0000000001.log");
    let stored: BTreeSet<_> = segment.lines().filter_map(|line| line.split('\t').nth(2)).collect();
    assert_eq!(json!(stored.len()), expected()["backlog_messages"]);

    let subscriber = Subscriber::start(port);
    let _agent = home.start();
    // A set, because QoS 1 may repeat a message. On a slow host this run's messages are late too.
    let delivered = wait_for("the whole backlog", || {
        let late = subscriber.messages().into_iter().filter(|(topic, payload)| {
            topic.ends_with("/backlog") && stored.contains(payload.as_str())
        });
        Some(BTreeSet::from_iter(late)).filter(|late| late.len() == stored.len())
    });
    let (mut by_kind, mut by_device) = (BTreeMap::new(), BTreeMap::new());
    for (topic, payload) in delivered {
        let kind = if payload.starts_with(r#"{"event":"#) { "event" } else { "state" };
        *by_kind.entry(kind).or_insert(0) += 1;
        *by_device.entry(topic.split('/').nth(2).unwrap().replace("%2F", "/")).or_insert(0) += 1;
    }
    assert_eq!(json!(by_kind), expected()["backlog_by_kind"]);
    assert_eq!(json!(by_device), expected()["backlog_by_device"]);
}

#[test]
fn the_csv_logs_go_on_and_keep_every_row() {
    let (home, _) = released_installation();
    let (mut stored, mut before) = (Vec::new(), Vec::new());
    for (name, count) in expected()["csv_rows"].as_object().unwrap() {
        let log = format!("logs/{name}");
        assert_eq!(json!(row_count(&home, &log)), *count, "{log}");
        stored.extend(rows(&home.path(&log)));
        before.push((home.read(&log), log));
    }
    let mut agent = home.start();
    for (text, log) in before {
        wait_for(&format!("a new row in {log}"), || {
            (home.read(&log) != text && row_count(&home, &log) > 0).then_some(())
        });
    }
    assert!(agent.stop().success());
    assert_kept_and_replayable(&home, &stored);
}

#[test]
fn replay_starts_from_the_learned_state() {
    let (home, case) = (fixtures::copy_of("released"), &expected()["replay_with_learned_state"]);
    let output = Command::new(env!("CARGO_BIN_EXE_gaugewatch"))
        .args(case["command"].as_str().unwrap().split(' ').skip(1))
        .current_dir(home.path(""))
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    home.write("replayed.csv", output.stdout);
    let first_wh = &column(&home.path("replayed.csv"), "energy_discharged_wh")[0];
    assert_eq!(first_wh.parse().ok(), case["first_row_energy_discharged_wh"].as_f64());
}
