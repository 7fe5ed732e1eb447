//! The charge limit over the bus, and the request to `cut-power`. No command here powers off.

use crate::support::*;

const SHUTDOWN: &str =
    "shutdown: {after_time_on_battery: 0s, hold: 0s, startup_grace: 0s, command: [touch, ran]";

#[test]
fn a_controllers_charger_stops_at_the_limit_and_starts_when_a_reload_removes_it() {
    for board in ["pisugar-3", "pijuice", "pisugar-2, leds: 2"] {
        let device = format!(
            "devices: [{{name: ups, board: {board}, interval: 50ms, \
             emulate: {{speed: 100, start_percent: 60, mains_for: 99h}}}}]\n"
        );
        let home = Home::new(&format!("{device}charge_limit: {{stop_above_percent: 30}}"));
        let agent = home.start();
        agent.wait_until("charging_inhibited", "ups", |inhibited| inhibited == 1.0);
        // At rest, the emulated cell has about 3.85 V, and its charger adds about 0.1 V.
        agent.wait_until("voltage_volts", "ups", |volts| volts < 3.9);
        home.configure(&device);
        agent.signal("HUP");
        agent.wait_until("voltage_volts", "ups", |volts| volts > 3.95);
    }
}

#[test]
fn check_warns_of_a_board_that_would_stay_on_or_cut_the_power_first() {
    let warnings = |board: &str, more: &str| {
        let yaml = format!("devices: [{{name: ups, board: {board}}}]\n{SHUTDOWN}{more}}}");
        let (status, _, warnings) = Home::new(&yaml).run(&["check"]);
        assert_eq!(status, 0, "{warnings}");
        warnings
    };
    let hats = ["waveshare-ups-hat-d", "waveshare-ups-hat-e"];
    for board in ["x728", "x708", "x729", "pisugar-3", "pijuice", "upsplus"].iter().chain(&hats) {
        assert!(warnings(board, "").contains("set `cut_power: true`"), "{board}");
        assert_eq!(warnings(board, ", cut_power: true"), "");
    }
    for board in ["x1202", "pisugar-2", "waveshare-ups-hat-b", "x728, emulate: true"] {
        assert_eq!(warnings(board, ""), "");
    }
    let floor = ", cut_power: true, below_cell_volts: 3.2";
    assert!(warnings("upsplus", floor).contains("is empty at 3.7 V"));
}

/// A state file with some text replaced, and a checksum to suit.
fn edited(file: &str, old: &str, new: &str) -> String {
    let body = file.split_once('\n').unwrap().1.replace(old, new);
    format!("gaugewatch-state 1 crc32={:08x}\n{body}", crc32fast::hash(body.as_bytes()))
}

/// A home whose agent has decided to shut down, and has stopped.
fn after_a_shutdown(devices: &str, more: &str) -> Home {
    let home = Home::new(&format!("{devices}\n{SHUTDOWN}{more}}}"));
    home.battery("BAT0", "Discharging", 50);
    home.mains(false);
    let mut agent = home.start();
    if more.contains("dry_run") {
        agent.wait_for_log("dry run");
    } else {
        wait_for("the command", || home.path("ran").exists().then_some(()));
    }
    agent.stop();
    home
}

#[test]
fn cut_power_asks_for_a_reboot_only_if_mains_is_back_even_with_a_broken_file() {
    let home = after_a_shutdown(KERNEL_BATTERY, ", cut_power: true");
    home.configure("devices: [{name: half-edited");
    assert_eq!(home.cut_power(), (0, String::new(), String::new()));
    home.mains(true);
    assert_eq!(home.cut_power().1, "reboot\n");

    let request = home.read("run/cut-power.v1");
    home.write("run/cut-power.v1", edited(&request, "mains\":true", "mains\":false"));
    assert_eq!(home.cut_power(), (0, String::new(), String::new()), "the signal is not trusted");
}

#[test]
fn cut_power_does_nothing_without_the_setting_in_a_dry_run_or_for_an_emulated_board() {
    let emulated = "devices: [{name: ups, board: x728, interval: 50ms, emulate: {mains_for: 0}}]";
    for (devices, more) in [
        (KERNEL_BATTERY, ""),
        (KERNEL_BATTERY, ", cut_power: true, dry_run: true"),
        (emulated, ", cut_power: true"),
    ] {
        let home = after_a_shutdown(devices, more);
        home.mains(true);
        let (status, answer, log) = home.cut_power();
        assert_eq!((status, answer.as_str()), (0, ""));
        assert!(log.contains("nothing is sent") && !home.path("run").exists(), "{log}");
    }
}

#[test]
fn a_stored_request_is_obeyed_only_in_its_own_boot_and_half_hour() {
    let sample = include_str!("../samples/state/cut-power.v1");
    let boot_id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap();
    let outcome = |file: &str| {
        let home = Home::new("");
        home.write("run/cut-power.v1", file);
        let (status, _, log) = home.cut_power();
        assert!(!log.contains("not used"), "{log}");
        (status, log)
    };
    let in_this_boot = |uptime_s: &str| {
        let file = edited(sample, "00000000-0000-4000-8000-000000000000", boot_id.trim());
        edited(&file, "141.75", uptime_s)
    };
    assert!(outcome(sample).1.contains("nothing is sent"));
    assert!(outcome(&in_this_boot("-1800.0")).1.contains("nothing is sent"));
    // The sample's lines and bus do not exist.
    let (status, log) = outcome(&in_this_boot("1e12"));
    assert!(status == 1 && log.contains("cannot cut the power of ups"), "{log}");
}

#[test]
fn the_stop_hook_goes_for_the_recorded_charger_even_with_a_broken_file() {
    let home = Home::new("devices: [{name: half-edited");
    home.write("state/charger-device.v1", include_str!("../samples/state/charger-device.v1"));
    let (status, _, error) = home.run(&["allow-charging"]);
    assert!(status == 1 && error.contains("/dev/i2c-250 does not exist"), "{error}");
}
