//! What is kept in the state folder. The samples must open in every later release.

use crate::support::*;

fn with_record(yaml: &str, name: &str) -> Home {
    let home = Home::new(yaml);
    let sample = format!("{}/tests/samples/state/{name}", env!("CARGO_MANIFEST_DIR"));
    home.write(&format!("state/{name}"), std::fs::read(sample).unwrap());
    home
}

#[test]
fn a_gauges_learned_state_is_restored() {
    let yaml = "devices: [{name: ups, driver: max17260, shunt_ohms: 0.01, battery: {capacity_mah: 2600}, emulate: true}]";
    let home = with_record(yaml, "ups.emulated.max17260.v1");
    let state: serde_json::Value = serde_json::from_str(&home.run(&["read", "--json"]).1).unwrap();
    assert_eq!((&state["full_capacity_mah"], &state["cycles"]), (&2500.0.into(), &12.34.into()));
}

#[test]
fn a_recorded_shutdown_keeps_a_stuck_line_from_causing_another() {
    let yaml = "devices: [{name: ups, board: x1202, interval: 50ms, emulate: {recording: flat.csv, speed: 600}}]\n\
                shutdown: {below_cell_volts: 3.2, command: [touch, ran]}";
    let fires = |home: Home| {
        home.write(
            "flat.csv",
            "time_s,voltage_v,soc_percent,external_power\n0,3.1,1,false\n9,3.1,1,false\n",
        );
        let agent = home.start();
        agent.wait_for_more_samples("ups", 30.0);
        agent.metric("shutdown_pending", "ups") == Some(1.0)
    };
    assert!(fires(Home::new(yaml)));
    assert!(!fires(with_record(yaml, "ups.emulated.shutdown.v1")));
}

#[test]
fn the_stop_hook_goes_for_the_recorded_charge_line() {
    let yaml = "devices: [{name: ups, board: x1202}]";
    assert_eq!(Home::new(yaml).run(&["allow-charging"]), (0, String::new(), String::new()));
    let (status, _, error) = with_record(yaml, "charge-line.v1").run(&["allow-charging"]);
    assert!(status == 1 && error.contains("cannot allow charging"), "{error}");
}

#[test]
fn a_csv_log_replays() {
    let home = Home::new("");
    home.write("log.csv", include_str!("../samples/log-v1.csv"));
    assert_eq!(
        home.replayed("log.csv", "voltage_v"),
        ["8.3525", "8.125", "8.11625", "", "8.0725", "8.09875"]
    );
}

#[test]
fn the_records_of_an_outage_and_of_the_grace_open() {
    let yaml = "devices: [{name: ups, board: x1202, emulate: true}]\n\
                shutdown: {below_percent: 5, dry_run: true}";
    for name in ["ups.emulated.outage.v1", "startup-grace.v1"] {
        let home = with_record(yaml, name);
        let agent = home.start();
        // They are from another boot, so they open and are then passed over.
        assert_eq!(agent.wait_until("outages_total", "ups", |_| true), 0.0);
        assert!(!agent.log().contains("not used"));
    }
}

#[test]
fn energy_counters_never_come_back_lower_after_a_kill_and_are_exact_after_a_stop() {
    let home = Home::new(KERNEL_BATTERY);
    home.battery("BAT0", "Discharging", 50);
    home.replace("sys/BAT0/voltage_now", 11_400_000);
    home.replace("sys/BAT0/current_now", 2_000_000);
    let joules = |agent: &Agent, least| {
        agent.wait_until("energy_discharged_joules_total", "ups", |joules| joules >= least)
    };
    let agent = home.start();
    wait_for("a record", || home.path("state/ups.estimator.v1").exists().then_some(()));
    let before = joules(&agent, 50.0);
    drop(agent);

    let mut agent = home.start();
    let after = joules(&agent, 0.0);
    assert!(after >= before, "{after} after {before}");
    home.replace("sys/BAT0/current_now", 0);
    home.battery("BAT0", "Not charging", 50);
    agent.wait_for_more_samples("ups", 3.0);
    let at_rest = joules(&agent, 0.0);
    agent.stop();
    assert_eq!(joules(&home.start(), 0.0), at_rest);
}

#[test]
fn a_cell_count_that_has_fitted_is_trusted_after_a_restart() {
    for (keys, voltages, cells) in [
        ("50ms, battery: {cells_in_series: 3}", [11_000_000, 8_200_000], 3),
        ("50ms", [12_800_000, 12_500_000], 4),
    ] {
        let home = Home::new(&KERNEL_BATTERY.replace("50ms", keys));
        home.replace("sys/BAT0/status", "Discharging");
        for microvolts in voltages {
            home.replace("sys/BAT0/voltage_now", microvolts);
            let mut agent = home.start();
            agent.wait_for_more_samples("ups", 5.0);
            assert!(agent.get("/metrics").contains(&format!("cells_in_series=\"{cells}\"")));
            agent.stop();
        }
    }
}
