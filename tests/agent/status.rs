//! `/api/v1/status` and `gaugewatch status`.

use serde_json::json;

use crate::support::*;

const X1202: &str = "devices: [{name: ups, board: x1202, interval: 50ms, host_power: {watts: 5}, \
                     battery: {capacity_mah: 6000}, emulate: {speed: 20, ";

#[track_caller]
fn wait_for_summary(agent: &Agent, parts: &[&str]) -> serde_json::Value {
    wait_for(&parts.join("…"), || {
        let status = agent.json("/api/v1/status");
        let summary = status["summary"].to_string();
        parts.iter().all(|part| summary.contains(part)).then_some(status)
    })
}

fn on_port(yaml: &str, more_http: &str) -> Home {
    Home::new(&format!("{yaml}\nhttp: {{listen: '127.0.0.1:{}', {more_http}}}", free_port()))
}

#[test]
fn on_mains_it_gives_the_runtime_and_says_that_shutdown_is_armed() {
    let rules = "shutdown: {below_percent: 5, command: ['true']}";
    let home = Home::new(&format!("{X1202}outage_for: 0}}}}]\n{rules}"));
    let agent = home.start();
    let status =
        wait_for_summary(&agent, &["On mains. Would last about ", "Shutdown is armed. (Emulated)"]);
    assert_eq!(status["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(status["summary"]["severity"], "ok");
    assert_eq!(status["shutdown"], json!({"state": "armed", "devices": ["ups"]}));
    assert_eq!(status["outputs"], json!([{"name": "http", "up": true, "dropped": 0}]));
    let (_, state, _) = home.run(&["read", "--json"]);
    let fields = |object: &serde_json::Value| {
        object.as_object().unwrap().keys().cloned().collect::<Vec<_>>()
    };
    assert_eq!(fields(&status["devices"][0]), fields(&serde_json::from_str(&state).unwrap()));
}

#[test]
fn on_battery_the_command_prints_the_range_the_time_to_shutdown_and_the_outage() {
    let rules = "shutdown: {below_percent: 5, command: ['true']}";
    let home = on_port(&format!("{X1202}mains_for: 1m, outage_for: 9h}}}}]\n{rules}"), "");
    let agent = home.start();
    let parts = ["On battery for ", " left.", "Time left: at least ", "Shutdown in about "];
    wait_for_summary(&agent, &parts);
    let (code, text, _) = home.run(&["status"]);
    assert!(code == 0 && text.starts_with("On battery for "), "{text}");
    for part in parts.iter().chain(&["ups*", "discharging", "Recent outages", "not over yet"]) {
        assert!(text.contains(part), "{part} in {text}");
    }
    assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");
    let json: serde_json::Value = serde_json::from_str(&home.run(&["status", "--json"]).1).unwrap();
    assert_eq!(json["devices"][0]["external_power"], false);
}

#[test]
fn shutdown_is_called_armed_only_when_it_is() {
    let at_once = "below_percent: 60, hold: 0, startup_grace: 0";
    for (rules, state, words) in [
        (String::new(), "off", "Shutdown is not set up."),
        ("shutdown: {below_percent: 5, dry_run: true}".into(), "dry_run", "only a dry run."),
        ("shutdown: {below_percent: 5, command: [./gone]}".into(), "failing", "does not exist"),
        (format!("shutdown: {{{at_once}, command: ['false']}}"), "failing", "command failed"),
        ("shutdown: {below_percent: 60, command: ['true']}".into(), "pending", "Shutting down in "),
        (format!("shutdown: {{{at_once}, command: ['true']}}"), "fired", "Shutting down now."),
    ] {
        let home = Home::new(&format!("{KERNEL_BATTERY}{rules}"));
        home.battery("BAT0", "Discharging", 50);
        home.mains(false);
        let status = wait_for_summary(&home.start(), &["On battery", words]);
        assert_eq!(status["shutdown"]["state"], state);
        assert!(!status["summary"].to_string().contains("armed"), "{status}");
    }
}

#[test]
fn a_battery_that_cannot_be_read_is_named_with_the_cause() {
    let home = on_port(KERNEL_BATTERY, "");
    let agent = home.start();
    let status = wait_for_summary(&agent, &["The battery cannot be read."]);
    assert_eq!(status["summary"]["severity"], "critical");
    let (_, text, _) = home.run(&["status"]);
    assert!(text.contains("Cannot read ups:") && text.contains("No outage"), "{text}");
}

#[test]
fn the_command_explains_a_missing_or_wrong_password_and_an_agent_that_is_gone() {
    // libxcrypt's hash of `U*U`.
    let hash = "$2y$04$CCCCCCCCCCCCCCCCCCCCC.K7Qr0se1MxuggH4aP4YgB.U2Em1pGSK";
    let home = on_port(KERNEL_BATTERY, &format!("basic_auth_users: {{ann: '{hash}'}}"));
    home.write("right", "U*U\r\n");
    home.write("wrong", "U*V");
    let as_ann = |file| home.run(&["status", "--user", "ann", "--password-file", file]);
    let fails = |(code, out, error): (i32, String, String), wanted: i32, words: &str| {
        assert!(code == wanted && out.is_empty() && error.contains(words), "{code}: {error}");
    };
    let mut agent = home.start();
    fails(home.run(&["status"]), 1, "give --user and --password-file");
    fails(as_ann("wrong"), 1, "refuses this user or password");
    fails(as_ann("missing"), 2, "--password-file: cannot read missing");

    // A mistake elsewhere in the file does not hide the agent that is still running.
    home.write("config.yaml", home.read("config.yaml").replace("power_supply", "typo"));
    assert_eq!(as_ann("right").0, 0);
    agent.stop();
    fails(as_ann("right"), 1, &format!("no answer from the agent at http://{}", agent.address));
}
