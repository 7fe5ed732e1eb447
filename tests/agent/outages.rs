//! An outage through reloads, restarts, silent gauges and more than one pack.

use crate::support::*;

const AT_ONCE: &str = "hold: 0, startup_grace: 0, dry_run: true";

fn on_battery(yaml: &str) -> Home {
    let home = Home::new(yaml);
    home.battery("BAT0", "Discharging", 50);
    home.mains(false);
    home
}

fn time_on_battery(agent: &Agent, least_s: f64) -> f64 {
    agent.wait_until("time_on_battery_seconds", "ups", |seconds| seconds >= least_s)
}

#[test]
fn a_timer_and_a_return_of_mains_do_not_wait_for_the_next_sample() {
    let yaml = KERNEL_BATTERY.replace("50ms", "1h")
        + "shutdown: {after_time_on_battery: 3s, hold: 1s, startup_grace: 0, dry_run: true}";
    let home = on_battery(&yaml);
    let agent = home.start();
    agent.wait_for_log("would shut down");
    assert!(time_on_battery(&agent, 0.0) >= 4.0);

    // It looks again before it fires, and so finds that mains is back.
    let home = on_battery(&yaml.replace("3s", "8s"));
    let agent = home.start();
    agent.wait_for_log("power lost");
    home.battery("BAT0", "Charging", 50);
    home.mains(true);
    agent.wait_for_log("power restored");
    assert!(!agent.log().contains("would shut down"));
}

#[test]
fn a_reload_neither_tells_the_outage_again_nor_restarts_its_clock_or_the_grace() {
    let rules = "shutdown: {below_percent: 60, hold: 0, startup_grace: 2s, dry_run: true}";
    let home = on_battery(&format!("{KERNEL_BATTERY}{rules}"));
    let agent = home.start();
    agent.wait_for_log("would shut down");
    let changes = ["60ms", "60ms, battery: {capacity_mah: 4000}"];
    for (done, change) in (1..).zip(changes) {
        let before_s = time_on_battery(&agent, 2.0);
        home.configure(&(KERNEL_BATTERY.replace("50ms", change) + rules));
        agent.signal("HUP");
        wait_for("the reload", || (agent.log().matches("reloaded").count() == done).then_some(()));
        assert!(time_on_battery(&agent, 0.0) >= before_s);
    }
    assert_eq!(agent.metric("shutdown_pending", "ups"), Some(1.0));

    home.configure(&(KERNEL_BATTERY.to_owned() + &rules.replace("2s", "1h")));
    agent.signal("HUP");
    wait_for("the reload", || (agent.log().matches("reloaded").count() == 3).then_some(()));
    agent.wait_for_more_samples("ups", 10.0);
    let count = |text| agent.log().matches(text).count();
    assert_eq!((count("power lost"), count("would shut down")), (1, 1));
    assert_eq!(agent.metric("outages_total", "ups"), Some(1.0));
}

#[test]
fn a_restart_goes_on_with_the_outage_and_a_new_boot_does_not() {
    let rules = "shutdown: {below_percent: 60, hold: 0, startup_grace: 6s, dry_run: true}";
    let home = on_battery(&format!("{KERNEL_BATTERY}{rules}"));
    let agent = home.start();
    agent.wait_for_log("would shut down");
    let before_s = time_on_battery(&agent, 6.0);
    wait_for("the record", || home.read("state/ups.outage.v1").contains("since_s").then_some(()));
    drop(agent);

    // At one sample an hour, whatever fires at the first has had no grace.
    home.configure(&(KERNEL_BATTERY.replace("50ms", "1h") + rules));
    let mut agent = home.start();
    agent.wait_for_log("would shut down");
    assert!(time_on_battery(&agent, 0.0) >= before_s && !agent.log().contains("power lost"));
    assert_eq!(agent.metric("samples_total", "ups"), Some(1.0));
    agent.stop();

    home.reboot();
    let agent = home.start();
    agent.wait_for_log("would shut down");
    assert!(agent.log().contains("power lost"));
    assert!(agent.metric("samples_total", "ups") > Some(1.0));
    assert!(time_on_battery(&agent, 0.0) >= 6.0);
}

#[test]
fn mains_that_returned_while_the_agent_was_stopped_is_told() {
    let home = on_battery(KERNEL_BATTERY);
    let mut agent = home.start();
    agent.wait_for_log("power lost");
    agent.stop();
    home.battery("BAT0", "Charging", 50);
    home.mains(true);
    home.start().wait_for_log("power restored");
}

#[test]
fn a_battery_that_goes_silent_as_mains_goes_still_has_its_alert_and_its_timer() {
    let home =
        Home::new(&format!("{KERNEL_BATTERY}shutdown: {{after_time_on_battery: 1s, {AT_ONCE}}}"));
    home.battery("BAT0", "Charging", 50);
    home.mains(true);
    let agent = home.start();
    for microvolts in [3_700_000, 3_720_000, 3_740_000] {
        home.replace("sys/BAT0/voltage_now", microvolts);
        agent.wait_for_more_samples("ups", 2.0);
    }
    std::fs::rename(home.path("sys/BAT0"), home.path("removed")).unwrap();
    home.mains(false);
    agent.wait_for_log("would shut down");
    let figures = ["up", "external_power"].map(|name| agent.metric(name, "ups"));
    assert_eq!(figures, [Some(0.0), Some(0.0)]);
}

#[test]
fn a_reload_beside_a_battery_that_has_gone_still_sees_mains_return() {
    let home = on_battery(KERNEL_BATTERY);
    let agent = home.start();
    agent.wait_for_log("power lost");
    std::fs::rename(home.path("sys/BAT0"), home.path("removed")).unwrap();
    home.configure(&KERNEL_BATTERY.replace("50ms", "60ms"));
    agent.signal("HUP");
    agent.wait_for_log("reloaded");
    home.mains(true);
    agent.wait_for_log("power restored");
}

#[test]
fn new_rules_apply_to_a_silent_gauges_last_reading() {
    let rules = |limit| format!("{KERNEL_BATTERY}shutdown: {{below_percent: {limit}, {AT_ONCE}}}");
    let home = on_battery(&rules(5));
    let agent = home.start();
    agent.wait_for_log("power lost");
    std::fs::rename(home.path("sys/BAT0"), home.path("removed")).unwrap();
    agent.wait_for_log("device down");
    home.configure(&rules(60));
    agent.signal("HUP");
    agent.wait_for_log("by its last estimate the charge is 50.0 %");
}

#[test]
fn a_pack_that_runs_down_while_the_kernel_says_charging_is_shut_down() {
    let home =
        Home::new(&format!("{KERNEL_BATTERY}shutdown: {{below_cell_volts: 3.2, {AT_ONCE}}}"));
    home.battery("BAT0", "Charging", 92);
    home.replace("sys/BAT0/current_now", 1_000_000);
    home.mains(true);
    let agent = home.start();
    for step in 0..=12 {
        assert!(step > 10 || !agent.log().contains("would shut down"));
        home.replace("sys/BAT0/voltage_now", 4_200_000 - step * 100_000);
        home.replace("sys/BAT0/capacity", 92 - step * 91 / 12);
        agent.wait_for_more_samples("ups", 2.0);
    }
    agent.wait_for_log("would shut down now (dry run): a cell is at");
}

#[test]
fn a_measured_drain_fires_the_percentage_although_a_weak_charger_is_there() {
    let home = Home::new(&format!("{KERNEL_BATTERY}shutdown: {{below_percent: 5, {AT_ONCE}}}"));
    home.battery("BAT0", "Charging", 1);
    home.replace("sys/BAT0/current_now", -800_000);
    home.replace("sys/BAT0/voltage_now", 3_400_000);
    home.mains(true);
    home.start().wait_for_log("the charge is 1.0 %");
}

#[test]
fn packs_that_carry_the_host_together_are_judged_together() {
    let home = Home::new(&format!(
        "devices:\n\
         - {{name: idle, driver: power_supply, path: sys/BAT0, interval: 50ms}}\n\
         - {{name: used, driver: power_supply, path: sys/BAT1, interval: 50ms}}\n\
         shutdown: {{device: [idle, used], below_percent: 5, below_cell_volts: 3.2, {AT_ONCE}}}"
    ));
    home.replace("sys/BAT0/voltage_now", 3_250_000);
    home.replace("sys/BAT1/voltage_now", 3_500_000);
    home.battery("BAT0", "Not charging", 4);
    home.battery("BAT1", "Discharging", 79);
    home.mains(false);
    let agent = home.start();
    agent.wait_for_more_samples("used", 20.0);
    assert_eq!(agent.metric("external_power", "idle"), Some(0.0));
    assert!(!agent.log().contains("battery low") && !agent.log().contains("would shut down"));

    // Some firmware calls the idle pack discharging too.
    home.battery("BAT0", "Discharging", 4);
    agent.wait_for_more_samples("idle", 20.0);
    assert!(!agent.log().contains("battery low") && !agent.log().contains("would shut down"));

    // The flat pack is used first, while the full one waits.
    home.battery("BAT1", "Not charging", 79);
    home.battery("BAT0", "Discharging", 4);
    agent.wait_for_more_samples("idle", 20.0);
    assert!(!agent.log().contains("would shut down"));

    home.battery("BAT0", "Not charging", 4);
    home.battery("BAT1", "Discharging", 3);
    agent.wait_for_log("the charge is 3.5 %");
    agent.wait_for_more_samples("used", 5.0);
    assert_eq!(agent.log().matches("would shut down").count(), 1);
}

#[test]
fn long_retries_are_a_chip_that_does_not_answer_and_not_a_hung_bus() {
    let home = Home::new(
        "devices: [{name: ups, board: x1202, interval: 50ms, \
         retry: {attempts: 50, initial_delay: 30s, max_delay: 30s}, \
         emulate: {faults: {silent: {from: 1s, until: 9h}}}}]",
    );
    let agent = home.start();
    agent.wait_for_log("device down");
    assert!(!agent.log().contains("hung"));
    assert!(agent.get("/metrics").contains("errors_total{device=\"ups\",kind=\"hung\"} 0"));
}
