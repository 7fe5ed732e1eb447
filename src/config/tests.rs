use serde_json::json;

use super::*;

fn read(yaml: &str) -> Result<Config, ConfigError> {
    parse(yaml, Path::new("/etc/gw/c.yaml"), &Registry::built_in())
}

fn effective(yaml: &str) -> serde_json::Value {
    serde_json::to_value(read(yaml).unwrap()).unwrap()
}

#[track_caller]
fn refused(yaml: &str, line: u32, advice: &str) {
    let error = read(yaml).and_then(|config| config.outputs()).err().expect("accepted").to_string();
    assert!(
        error.starts_with(&format!("/etc/gw/c.yaml:{line}: ")) && error.contains(advice),
        "{error}"
    );
}

const UPS: &str = "devices: [{name: ups, board: x1202}]\n";

#[test]
fn the_smallest_file_is_a_whole_x1202() {
    let config = effective(UPS);
    assert_eq!(config["http"]["listen"], "127.0.0.1:17040");
    assert_eq!((&config["shutdown"], &config["charge_limit"]), (&json!(null), &json!(null)));
    let ups = &config["devices"][0];
    let facts = ["driver", "bus", "address", "interval"].map(|key| ups[key].clone());
    assert_eq!(facts, [json!("max17040"), json!(1), json!("0x36"), json!("1s")]);
    assert_eq!(
        ups["mains_line"],
        json!({"chip": null, "line": 6, "active": "high", "bias": "pull-up"})
    );
}

#[test]
fn every_board_preset_is_a_valid_device() {
    let presets = &crate::drivers::boards::PRESETS;
    assert!(presets.keys().len() >= 13);
    for board in presets.keys() {
        assert!(read(&format!("devices: [{{name: a, board: {board}}}]")).is_ok(), "{board}");
    }
}

#[test]
fn each_part_of_a_preset_can_be_overridden_or_turned_off() {
    let yaml =
        "devices: [{name: a, board: x1202, bus: 3, mains_line: {chip: mine}, charge_line: ~}]";
    let device = &effective(yaml)["devices"][0];
    assert_eq!((&device["bus"], &device["charge_line"]), (&json!(3), &json!(null)));
    assert_eq!(
        (&device["mains_line"]["chip"], &device["mains_line"]["line"]),
        (&json!("mine"), &json!(6))
    );
}

#[test]
fn spellings_of_one_file_give_one_result() {
    let clean =
        effective("devices: [{name: a, board: tab5, driver: ina226, address: 0x41, interval: 5s}]");
    for keys in [
        "board: TAB5, driver: INA226, address: 65, interval: 5",
        "board: Tab5, address: '0x41', interval: 5000ms",
    ] {
        assert_eq!(effective(&format!("devices: [{{name: a, {keys}}}]")), clean);
    }
}

#[test]
fn relative_paths_start_at_the_files_folder() {
    assert_eq!(effective(&format!("{UPS}state_dir: state"))["state_dir"], "/etc/gw/state");
}

#[test]
fn a_slip_is_refused_with_its_line_and_the_likely_fix() {
    let device = |lines: &str| format!("devices:\n  - name: ups\n{lines}");
    refused(&device("    board: x1202\n    intervall: 2s\n"), 4, "did you mean `interval`?");
    refused(&device("    bord: x1202\n"), 3, "did you mean `board`?");
    refused(&device("    board: x1220\n"), 3, "did you mean `x120");
    refused(&device("    driver: ian226\n"), 3, "did you mean `ina226`?");
    refused(&device("    board: tab5\n    shunt_ohm: 1\n"), 4, "did you mean `shunt_ohms`?");
    refused(&device("    board: tab5\n    battery:\n      capacity_mah: 2000mAh\n"), 5, "no unit");
    refused(&device("    board: x1202\n    interval: 10ms\n"), 4, "use 50ms to 1h");
    refused(&device("    board: x1202\n    retry: {attempts: 0}\n"), 4, "use 1 to 100");
    refused(&format!("{UPS}mqqt: {{}}"), 2, "did you mean `mqtt`?");
    refused(&format!("{UPS}http:\n  listen: 17040"), 3, "write 127.0.0.1:17040");
    refused("", 1, "list at least one");
    refused("devices:\n  name: ups\n", 1, "expected a list");
}

#[test]
fn addresses_that_would_reach_another_chip_are_refused() {
    for (address, advice) in [
        ("0x6C", "7-bit form, 0x36"),
        ("0x82", "7-bit form, 0x41"),
        ("36", "write 0x36"),
        ("0x03", "0x08 to 0x77"),
    ] {
        refused(
            &format!("devices: [{{name: a, driver: max17040, address: {address}}}]"),
            1,
            advice,
        );
    }
}

#[test]
fn two_devices_cannot_share_a_name_or_a_chip() {
    let two = |second: &str| format!("devices:\n  - {{name: a, board: x1202}}\n  - {{{second}}}\n");
    refused(&two("name: a, board: tab5"), 3, "line 2 is called `a` too");
    refused(&two("name: b, driver: max17048"), 3, "`a` already has address 0x36 on bus 1");
    assert!(read(&two("name: b, driver: max17048, bus: 2")).is_ok());
    assert!(read(&two("name: b, driver: max17048, emulate: true")).is_ok());
}

#[test]
fn protection_that_could_not_work_or_could_harm_is_refused() {
    refused(&format!("{UPS}shutdown: {{hold: 5s}}"), 2, "no condition is set");
    refused(
        &format!("{UPS}shutdown: {{device: upps, below_percent: 5}}"),
        2,
        "did you mean `ups`?",
    );
    refused(&format!("{UPS}shutdown: {{below_cell_volts: 6.4}}"), 2, "out of range");
    refused(
        &format!("{UPS}shutdown: {{below_percent: 5, command: poweroff}}"),
        2,
        "expected a list",
    );
    refused(
        &format!("{UPS}shutdown: {{below_percent: 5, command: [shutdown -h now]}}"),
        2,
        "commas",
    );
    refused(
        &format!("{UPS}charge_limit: {{stop_above_percent: 80, resume_below_percent: 85}}"),
        2,
        "to 79",
    );
    refused(
        "devices: [{name: a, board: x708}]\ncharge_limit: {stop_above_percent: 80}",
        2,
        "no charge-enable line",
    );
    refused(
        "devices: [{name: a, board: x1202, emulate: true}]\nshutdown: {below_percent: 5}",
        2,
        "this real host",
    );
}

#[test]
fn secrets_are_in_no_setting_that_is_printed() {
    let yaml = format!(
        "{UPS}mqtt: {{url: 'mqtt://ann:hunter2@broker.example', password: hunter3}}\n\
         http: {{basic_auth_users: {{ann: hunter4}}}}"
    );
    assert!(!effective(&yaml).to_string().contains("hunter"));
}

#[test]
fn a_secret_that_has_run_into_its_key_is_not_repeated() {
    for slip in [
        "mqtt: {password:hunter2}",
        "mqtt: {password hunter2}",
        "http: {basic_auth_users: {ann:hunter2}}",
    ] {
        let error = read(&format!("{UPS}{slip}")).err().unwrap().to_string();
        assert!(error.contains("a colon and a space") && !error.contains("hunter"), "{error}");
    }
}

#[test]
fn a_safeguard_that_is_left_empty_is_not_taken_for_none() {
    refused(&format!("{UPS}http:\n  basic_auth_users:\n"), 3, "this is empty");
    for password in ["#x", "!x", "&x"] {
        refused(&format!("{UPS}mqtt:\n  url: mqtt://a\n  password: {password}\n"), 4, "quotes");
    }
}

#[test]
fn a_no_break_space_is_named() {
    refused("devices:\n\u{A0} - name: a\n", 2, "no-break space");
}

#[test]
fn a_secret_that_cannot_be_had_is_refused_at_its_line() {
    let mqtt =
        |key: &str| format!("{UPS}mqtt:\n  url: mqtt://broker.example\n  username: ann\n  {key}\n");
    refused(&mqtt("password_file: missing"), 5, "cannot read /etc/gw/missing");
    refused(&mqtt("password_env: GAUGEWATCH_TEST_UNSET"), 5, "no environment variable");
    refused(&mqtt("tls: {ca_file: ca.pem}"), 3, "write mqtts://");
}

#[test]
fn the_most_devices_are_accepted_and_one_more_is_not() {
    let devices = |count| {
        let list = (0..count).map(|n| format!("  - {{<<: *usual, name: d{n}}}\n"));
        format!(
            "devices:\n  - &usual {{name: a, board: x1202, emulate: true}}\n{}",
            list.collect::<String>()
        )
    };
    assert_eq!(read(&devices(MAX_DEVICES - 1)).unwrap().devices.len(), MAX_DEVICES);
    refused(&devices(MAX_DEVICES), 1, "at most 2000");
}

/// The example, with every setting that it shows as a comment switched on.
fn whole_example() -> String {
    let example = include_str!("../../config.example.yaml");
    let lines = example.lines().filter(|line| !line.trim_start().starts_with("##"));
    lines.map(|line| format!("{}\n", line.strip_prefix("# ").unwrap_or(line))).collect()
}

#[test]
fn the_example_loads_as_it_is_and_with_everything_switched_on() {
    assert_eq!(read(include_str!("../../config.example.yaml")).unwrap().devices.len(), 1);
    let whole = read(&whole_example()).unwrap();
    assert!(whole.mqtt.is_some() && whole.shutdown.is_some() && whole.devices.len() > 3);
}

fn keys_of(value: &serde_json::Value, path: &str, keys: &mut Vec<String>) {
    match value {
        serde_json::Value::Object(entries) if !entries.is_empty() => {
            entries.iter().for_each(|(key, inner)| keys_of(inner, &format!("{path}{key}."), keys));
        }
        serde_json::Value::Array(items) if items.iter().any(|item| item.is_object()) => {
            items.iter().for_each(|item| keys_of(item, path, keys));
        }
        _ => keys.push(path.trim_end_matches('.').into()),
    }
}

#[test]
fn the_reference_lists_exactly_the_settings_there_are() {
    let registry = Registry::built_in();
    let mut keys = Vec::new();
    keys_of(&effective(&whole_example()), "", &mut keys);
    let emulated = "emulate: {faults: {silent: {from: 1, until: 2}, hung: {from: 1, until: 2}}}";
    keys_of(&effective(&format!("devices: [{{name: a, board: x728, {emulated}}}]")), "", &mut keys);
    for host_power in ["{file: power, unit: W}", "{watts: 5}"] {
        let yaml = format!("devices: [{{name: a, board: x1202, host_power: {host_power}}}]");
        keys_of(&effective(&yaml), "", &mut keys);
    }
    for driver in registry.names() {
        let cells = if ["max17261", "max17263", "cw2217"].contains(&driver) {
            "cells_in_series: 2"
        } else {
            ""
        };
        let needs = ["", ", shunt_ohms: 0.01, channel: 1", ", shunt_ohms: 0.01", ", path: BAT0"];
        let yaml = |needs| {
            format!("devices: [{{name: a, driver: {driver}, battery: {{{cells}}}{needs}}}]")
        };
        let config = needs.iter().find_map(|needs| read(&yaml(needs)).ok()).expect(driver);
        keys_of(&serde_json::to_value(config).unwrap(), "", &mut keys);
    }
    let sections: Vec<String> = keys
        .iter()
        .filter(|key| keys.iter().any(|other| other.starts_with(&format!("{key}."))))
        .cloned()
        .collect();
    let in_code: std::collections::BTreeSet<_> =
        keys.into_iter().filter(|key| !sections.contains(key)).collect();

    let mut prefix = "";
    let mut in_docs = std::collections::BTreeSet::new();
    for line in include_str!("../../docs/settings.md").lines() {
        if line.starts_with("## ") {
            prefix = line.split('`').nth(1).unwrap_or("");
        } else if let Some(cell) = line.strip_prefix("| `").and_then(|row| row.split('|').next()) {
            let names = cell.split('`').step_by(2).filter(|name| !name.trim().is_empty());
            in_docs.extend(
                names.map(|name| format!("{prefix}.{name}").trim_start_matches('.').to_owned()),
            );
        }
    }
    let differences: Vec<_> = in_code.symmetric_difference(&in_docs).collect();
    assert!(differences.is_empty(), "{differences:#?}");
}

#[test]
fn an_address_in_hexadecimal_is_never_taken_for_a_slip() {
    for (keys, address) in
        [("max17040", "0x24"), ("max17040", "0x27"), ("ina219, shunt_ohms: 0.1", "0x28")]
    {
        let config =
            effective(&format!("devices: [{{name: a, driver: {keys}, address: {address}}}]"));
        assert_eq!(config["devices"][0]["address"], address);
    }
}

#[test]
fn hardware_that_we_lack_is_not_taken_for_a_slip_in_another_name() {
    let error = |keys: &str| {
        let yaml = format!("devices: [{{name: a, {keys}}}]");
        parse(&yaml, Path::new("c.yaml"), &Registry::built_in()).err().unwrap().to_string()
    };
    for keys in [
        "board: x703",
        "board: x1204",
        "board: x306",
        "board: waveshare-ups-hat-f",
        "board: waveshare-ups-2s",
        "board: pisugar-s",
        "driver: max17042",
        "driver: ina231",
    ] {
        let error = error(keys);
        assert!(!error.contains("did you mean") && error.contains("gaugewatch scan"), "{error}");
    }
    assert!(error("board: wavshare-ups-hat-b").contains("did you mean `waveshare-ups-hat-b`?"));
    assert!(error("board: x-1202").contains("did you mean `x1202`?"));
}
