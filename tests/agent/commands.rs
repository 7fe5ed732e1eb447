use serde_json::Value;

use crate::support::*;

const BENCH: &str = "devices: [{name: bench, driver: max17040, emulate: {recording: rows.csv}}]";

fn bench(yaml: &str) -> Home {
    let home = Home::new(yaml);
    home.write("rows.csv", "time_s,voltage_v,soc_percent\n0,4.1,95.5\n3600,4.1,95.5\n");
    home
}

#[track_caller]
fn assert_fits_80_columns(text: &str) {
    assert_eq!(text.lines().find(|line| line.chars().count() > 80), None);
}

#[test]
fn the_demo_says_where_to_look_and_shows_an_outage_on_every_family() {
    let home = Home::new("");
    let mut agent = home.start_with(&["demo", "--listen", "127.0.0.1:0"]);
    agent.wait_for_log(&format!("Status page  http://{}/", agent.address));
    for device in ["ups", "pack", "sensor", "satellite"] {
        agent.wait_until("time_to_empty_seconds", device, |left| left > 600.0);
        agent.wait_until("voltage_sag_volts", device, |sag| sag > 0.0);
        assert!(agent.metric("state_of_charge_ratio", device).is_some_and(|soc| soc > 0.1));
        agent.wait_until("external_power", device, |present| present == 0.0);
    }
    agent.wait_for_log("discharging");
    assert!(agent.stop().success());
    assert_fits_80_columns(&agent.log());
}

#[test]
fn read_prints_a_table_or_a_state_object() {
    let home = bench(BENCH);
    let (status, table, _) = home.run(&["read"]);
    assert!(
        status == 0 && table.contains("bench*  95.5 %") && table.contains("* emulated"),
        "{table}"
    );
    let object: Value = serde_json::from_str(&home.run(&["read", "--json"]).1).unwrap();
    assert_eq!((&object["voltage_v"], &object["current_a"]), (&4.1.into(), &Value::Null));
    assert!(!home.path("state").exists());
}

#[test]
fn read_fails_with_the_cause_but_still_shows_the_other_devices() {
    let home = bench(&BENCH.replace(']', ", {name: gone, driver: max17040, bus: 213}]"));
    let (status, table, errors) = home.run(&["read"]);
    assert!(status == 1 && table.contains("95.5 %") && table.contains("down"), "{table}");
    assert!(errors.contains("cannot read gone: /dev/i2c-213 does not exist"), "{errors}");
}

#[test]
fn what_check_prints_is_itself_a_configuration_that_means_the_same() {
    let home = Home::new("");
    home.configure("devices: [{name: '007', board: x1202}, {name: b, board: tab5}]\nshutdown: {device: b, below_percent: 5}");
    let (status, effective, _) = home.run(&["check"]);
    assert!(status == 0 && effective.contains("driver: max17040"), "{effective}");
    home.write("config.yaml", &effective);
    assert_eq!(home.run(&["check"]), (0, effective, String::new()));
}

#[test]
fn a_file_as_windows_saves_it_means_the_same() {
    let yaml = "# Küche\ndevices:\n  - name: Süd\n    board: x1202\n";
    let home = Home::new("");
    let checked = |bytes: Vec<u8>| {
        home.write("config.yaml", bytes);
        home.run(&["check"]).1
    };
    let (clean, windows) = (checked(yaml.into()), yaml.replace('\n', "\r\n"));
    assert!(clean.contains("Süd"));
    let marked = format!("\u{FEFF}{windows}");
    assert_eq!(checked(marked.encode_utf16().flat_map(u16::to_le_bytes).collect()), clean);
    assert_eq!(checked(marked.into()), clean);
    assert_eq!(checked(windows.chars().map(|c| c as u8).collect()), clean);
}

#[test]
fn a_bad_or_huge_file_is_status_2_for_every_command() {
    let home = Home::new("devices:\n  - name: ups\n    bord: x1202");
    for command in ["check", "run", "read"] {
        let error = "error: config.yaml:3: devices[0].bord: unknown key; did you mean `board`?\n";
        assert_eq!(home.run(&[command]), (2, String::new(), error.into()));
    }
    home.write("config.yaml", "# padding\n".repeat(200_000));
    let (status, _, error) = home.run(&["check"]);
    assert!(status == 2 && error.contains("cannot read config.yaml"), "{error}");
}

#[test]
fn a_port_that_is_taken_is_status_1() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let home = bench(&format!("{BENCH}\nhttp: {{listen: '{}'}}", taken.local_addr().unwrap()));
    let (status, _, error) = home.run(&["run"]);
    assert!(status == 1 && error.contains("cannot listen on 127.0.0.1"), "{error}");
}

#[test]
fn setup_leaves_a_file_alone_whose_other_settings_it_could_not_keep() {
    for (rest, cause) in [
        ("http:\n\tlisten: 1", "indented with a tab"),
        ("mqqt: {}", "`mqtt`?"),
        ("? http\n: {}", "starts a line"),
    ] {
        let (home, old) = (Home::new(""), format!("{BENCH}\n{rest}\n"));
        home.write("config.yaml", &old);
        let (status, _, errors) = home.run(&["setup", "--board", "x1202", "--bus", "213", "--yes"]);
        assert!(status == 2 && errors.contains(cause) && errors.contains("Mend that"), "{errors}");
        assert_eq!(home.read("config.yaml"), old);
    }
}

#[test]
fn setup_writes_rules_that_check_accepts_without_a_warning_for_every_board() {
    let presets = include_str!("../../src/drivers/boards.yaml").lines();
    let boards = presets.filter(|line| !line.starts_with([' ', '#']));
    let boards = Vec::from_iter(boards.filter_map(|line| line.strip_suffix(':')));
    assert!(boards.contains(&"upsplus"));
    for board in boards {
        let home = Home::new(BENCH);
        let (status, _, errors) = home.run(&["setup", "--board", board, "--bus", "213", "--yes"]);
        assert_eq!(status, 0, "{board}: {errors}");
        let (status, settings, warnings) = home.run(&["check"]);
        // The test's machine need not have `systemctl`.
        let warnings = warnings.lines().filter(|line| !line.contains("`systemctl`"));
        assert_eq!((status, Vec::from_iter(warnings)), (0, vec![]), "{board}");
        assert!(settings.contains("below_cell_volts") && settings.contains("name: bench"));
        assert_fits_80_columns(&home.read("config.yaml"));
    }
}

#[test]
fn setup_on_the_same_board_keeps_what_the_owner_or_an_earlier_run_has_set() {
    let home = Home::new("");
    home.write(
        "config.yaml",
        "devices:
  - {name: bench, driver: max17040, emulate: {faults: {silent: {from: 1m, until: 2m}}}}
  - name: 'my: hat'
    board: Waveshare_UPS_HAT_B
    bus: 213
    positive_current: discharging
    mains_line: {line: 4, bias: none}
    battery: {capacity_mah: 2500, chemistry: lipo}
shutdown: {device: 'my: hat', below_percent: 30, dry_run: true}
",
    );
    let settings = || {
        let (status, text, errors) = home.run(&["check"]);
        assert_eq!(status, 0, "{errors}");
        let mut lines = Vec::from_iter(text.lines().map(String::from));
        lines.sort();
        lines.join("\n")
    };
    let before = settings();
    let flags = ["--board", "waveshare-ups-hat-b", "--bus", "213", "--capacity-mah", "3100"];
    assert_eq!(home.run(&[&["setup", "--yes"], &flags[..]].concat()).0, 0);
    assert_eq!(settings(), before.replace("2500", "3100"));
}
