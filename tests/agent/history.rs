//! The outage history, as `/api/v1/outages` gives it after each way that an outage can end.

use serde_json::{Value, json};

use crate::support::*;

const RECORD: &str = "state/ups.outage-history.v1";

fn set_power(home: &Home, mains: bool, percent: u8) {
    home.battery("BAT0", if mains { "Charging" } else { "Discharging" }, percent);
    home.mains(mains);
}

fn on_battery(rules: &str) -> (Home, Agent) {
    let home = Home::new(&format!("{KERNEL_BATTERY}{rules}"));
    set_power(&home, false, 80);
    let agent = home.start();
    wait_for_newest(&agent, "start_percent", json!(80.0));
    (home, agent)
}

fn outages(agent: &Agent) -> Vec<Value> {
    agent.json("/api/v1/outages")["outages"].as_array().unwrap().clone()
}

fn ends(agent: &Agent) -> Value {
    outages(agent).iter().map(|outage| outage["ended_by"].clone()).collect()
}

#[track_caller]
fn wait_for_newest(agent: &Agent, field: &str, value: Value) -> Value {
    wait_for(&format!("{field} to be {value}"), || {
        outages(agent).into_iter().next().filter(|outage| outage[field] == value)
    })
}

fn wait_for_record(home: &Home, text: &str) {
    wait_for(text, || home.read(RECORD).contains(text).then_some(()));
}

#[test]
fn an_outage_that_mains_ends_is_listed_with_its_figures_and_survives_a_restart() {
    let home = Home::new(KERNEL_BATTERY);
    set_power(&home, true, 80);
    home.replace("sys/BAT0/voltage_now", 4_000_000);
    let mut agent = home.start();
    agent.wait_for_more_samples("ups", 2.0);
    assert_eq!(agent.json("/api/v1/outages"), json!({"outages": []}));

    let before = jiff::Timestamp::now() - jiff::SignedDuration::from_secs(1);
    set_power(&home, false, 80);
    home.replace("sys/BAT0/voltage_now", 3_900_000);
    assert_eq!(wait_for_newest(&agent, "lowest_voltage_v", json!(3.9))["ended_by"], json!(null));
    set_power(&home, false, 78);
    home.replace("sys/BAT0/voltage_now", 3_920_000);
    wait_for_newest(&agent, "end_percent", json!(78.0));
    set_power(&home, true, 78);
    home.replace("sys/BAT0/voltage_now", 4_050_000);
    let outage = wait_for_newest(&agent, "ended_by", json!("mains"));

    let start: jiff::Timestamp = outage["start"].as_str().unwrap().parse().unwrap();
    let length = jiff::SignedDuration::from_secs_f64(outage["duration_s"].as_f64().unwrap());
    // The 5 s for which mains had to hold are no part of it.
    let latest_end = jiff::Timestamp::now() - jiff::SignedDuration::from_millis(4800);
    assert!(before < start && start + length < latest_end, "{outage}");
    let figures = ["device", "start_percent", "end_percent", "lowest_voltage_v"];
    assert_eq!(json!(figures.map(|field| &outage[field])), json!(["ups", 80.0, 78.0, 3.9]));
    agent.stop();
    assert_eq!(outages(&home.start()), [outage]);
}

#[test]
fn our_shutdown_is_on_the_disk_before_its_command_runs() {
    let (home, agent) = on_battery(&format!(
        "shutdown: {{below_percent: 5, hold: 0, startup_grace: 0, command: [cp, {RECORD}, seen]}}"
    ));
    set_power(&home, false, 4);
    wait_for("the command", || home.read("seen").ends_with("}\n").then_some(()));
    drop(agent);
    home.write(RECORD, home.read("seen"));
    home.reboot();
    set_power(&home, true, 10);
    let outage = &outages(&home.start())[0];
    assert_eq!((&outage["ended_by"], &outage["end_percent"]), (&json!("shutdown"), &json!(4.0)));
}

#[test]
fn neither_a_dry_run_nor_a_command_that_fails_ends_an_outage() {
    let rules = "shutdown: {below_percent: 90, hold: 0, startup_grace: 0";
    for (more, log) in
        [("dry_run: true", "would shut down"), ("command: ['false']", "command failed")]
    {
        let (home, agent) = on_battery(&format!("{rules}, {more}}}"));
        agent.wait_for_log(log);
        wait_for_newest(&agent, "ended_by", json!(null));
        set_power(&home, true, 80);
        wait_for_newest(&agent, "ended_by", json!("mains"));
    }
}

#[test]
fn a_host_that_loses_its_power_lists_a_power_cut_with_the_last_saved_figures() {
    let (home, agent) = on_battery("");
    set_power(&home, false, 1);
    wait_for_record(&home, r#""end_percent":1.0"#);
    drop(agent);
    home.reboot();

    // Still without mains, as if switched on by hand: that is another outage.
    let agent = home.start();
    wait_for_newest(&agent, "start_percent", json!(1.0));
    assert_eq!(ends(&agent), json!([null, "power_cut"]));
    assert_eq!(outages(&agent)[1]["end_percent"], json!(1.0));
}

#[test]
fn a_host_that_its_owner_shuts_down_lists_no_power_cut() {
    let (home, mut agent) = on_battery("");
    agent.stop();
    home.reboot();
    set_power(&home, true, 80);
    assert_eq!(ends(&home.start()), json!(["shutdown"]));
}

#[test]
fn an_agent_that_is_killed_or_reloaded_on_battery_goes_on_with_the_outage() {
    let (home, agent) = on_battery("");
    set_power(&home, false, 79);
    wait_for_record(&home, r#""end_percent":79.0"#);
    let before = outages(&agent).remove(0);
    drop(agent);

    set_power(&home, false, 70);
    let agent = home.start();
    wait_for_newest(&agent, "end_percent", json!(70.0));
    home.configure(&KERNEL_BATTERY.replace("50ms", "60ms"));
    agent.signal("HUP");
    agent.wait_for_log("reloaded");
    set_power(&home, false, 69);
    let after = wait_for_newest(&agent, "end_percent", json!(69.0));
    assert_eq!(ends(&agent), json!([null]));
    assert_eq!((&after["start"], &after["start_percent"]), (&before["start"], &json!(80.0)));
    assert!(after["duration_s"].as_f64() > before["duration_s"].as_f64());

    // In the same boot the host cannot have lost its power.
    drop(agent);
    set_power(&home, true, 69);
    let agent = home.start();
    wait_for_newest(&agent, "ended_by", json!("mains"));
    assert_eq!(ends(&agent), json!(["mains"]));
}

#[test]
fn the_stored_sample_opens_whole_and_a_torn_file_falls_back_to_the_one_before() {
    let sample = include_str!("../samples/state/ups.outage-history.v1");
    let home = Home::new(KERNEL_BATTERY);
    set_power(&home, true, 80);
    home.write(&format!("{RECORD}.previous"), sample);
    home.write(RECORD, &sample[..200]);
    let agent = home.start();
    assert_eq!(ends(&agent), json!(["power_cut", "shutdown", "mains"]));
    let oldest = json!({
        "device": "ups", "emulated": false, "start": "2026-11-02T03:14:15.926Z", "duration_s": 754.0,
        "start_percent": 98.5, "end_percent": 91.25, "lowest_voltage_v": 3.9875, "ended_by": "mains",
    });
    assert_eq!(outages(&agent)[2], oldest);
}
