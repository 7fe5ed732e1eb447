//! Every shutdown command here only writes to a file.

use crate::support::*;

const LOW: &str = "devices: [{name: ups, board: x1202, interval: 50ms, emulate: {speed: 50, start_percent: 30, mains_for: 0}}]\n";

fn shutdown(script: &str, more: &str) -> String {
    format!(
        "shutdown: {{below_percent: 40, hold: 5s, startup_grace: 10s, command: [sh, -c, '{script}']{more}}}\n"
    )
}

#[test]
fn state_is_saved_and_the_event_sent_before_the_command_runs_once() {
    let port = free_port();
    let script = "ls state >saved; echo $GAUGEWATCH_REASON >>ran";
    let (broker, home) =
        (Broker::start(port), Home::new(&(Broker::settings(port) + LOW + &shutdown(script, ""))));
    let agent = home.start();
    wait_for("the command", || home.read("ran").contains("below 40 %").then_some(()));
    assert!(
        home.read("saved").contains("ups.emulated.estimator")
            && home.read("saved").contains("shutdown")
    );
    let sent =
        || broker.objects("ups/event").into_iter().find(|event| event["event"] == "shutdown");
    assert_eq!(wait_for("the event", sent)["dry_run"], false);
    agent.wait_for_more_samples("ups", 20.0);
    assert_eq!(
        (home.read("ran").lines().count(), agent.metric("shutdown_pending", "ups")),
        (1, Some(1.0))
    );
}

#[test]
fn a_command_that_fails_runs_again_until_it_works() {
    let home = Home::new(&(shutdown("echo >>ran; test $(wc -l <ran) = 3", "") + LOW));
    let agent = home.start();
    wait_for("three runs", || (home.read("ran").lines().count() == 3).then_some(()));
    agent.wait_for_more_samples("ups", 20.0);
    assert_eq!(
        (home.read("ran").lines().count(), agent.log().matches("command failed").count()),
        (3, 2)
    );
}

#[test]
fn a_dry_run_runs_the_hooks_but_not_the_command() {
    let hook =
        "hooks: [{events: [shutdown], command: [sh, -c, 'echo $GAUGEWATCH_DRY_RUN >hooked']}]";
    let home = Home::new(&(shutdown("touch ran", ", dry_run: true") + LOW + hook));
    let agent = home.start();
    wait_for("the hook", || (home.read("hooked") == "true\n").then_some(()));
    agent.wait_for_more_samples("ups", 10.0);
    assert!(agent.log().contains("dry run") && !home.path("ran").exists());
}

#[test]
fn a_hook_that_hangs_is_killed_and_holds_up_neither_sampling_nor_other_hooks() {
    let home = Home::new(
        "devices: [{name: a;b, board: x1202, interval: 50ms, emulate: {speed: 10, mains_for: 10s, outage_for: 10s}}]\n\
         hooks:\n\
         - {command: [sh, -c, 'sleep 100 & echo $! >>sleepers; wait'], events: [power_lost], timeout: 2s}\n\
         - {command: [sh, -c, 'echo $GAUGEWATCH_EVENT \"$GAUGEWATCH_DEVICE\" >>events']}",
    );
    let agent = home.start();
    wait_for("both events", || {
        home.read("events").starts_with("power_lost a;b\npower_restored a;b\n").then_some(())
    });
    agent.wait_for_log("`sh` was still running after 2s");
    let command_line = format!("/proc/{}/cmdline", home.read("sleepers").lines().next().unwrap());
    wait_for("its child to end", || {
        std::fs::read(&command_line).unwrap_or_default().is_empty().then_some(())
    });
    assert_eq!(agent.metric("sample_failures_total", "a;b"), Some(0.0));
    assert!(agent.metric("outages_total", "a;b") >= Some(1.0));
}

#[test]
fn the_charge_limit_stops_the_charger_and_gives_way_when_the_gauge_fails() {
    let device = |faults| {
        format!(
            "devices: [{{name: ups, board: x1202, interval: 50ms, emulate: \
             {{speed: 100, start_percent: 78, mains_for: 99h, faults: {{{faults}}}}}}}]\n\
             charge_limit: {{stop_above_percent: 80}}"
        )
    };
    let home = Home::new(&device(""));
    let agent = home.start();
    agent.wait_until("charging_inhibited", "ups", |inhibited| inhibited == 1.0);
    agent.wait_for_more_samples("ups", 2.0);
    let held = agent.metric("state_of_charge_ratio", "ups");
    agent.wait_for_more_samples("ups", 20.0);
    assert_eq!(agent.metric("state_of_charge_ratio", "ups"), held);

    let home = Home::new(&device("silent: {from: 10m, until: 99h}"));
    let agent = home.start();
    agent.wait_for_log("device down");
    assert!(agent.log().contains("charging stopped") && agent.log().contains("charging allowed"));
    assert_eq!(agent.metric("charging_inhibited", "ups"), Some(0.0));
}

#[test]
fn mains_is_noticed_while_a_kernel_battery_is_unreadable() {
    let home = Home::new(KERNEL_BATTERY);
    home.battery("BAT0", "Discharging", 50);
    home.mains(false);
    let agent = home.start();
    agent.wait_for_log("power lost");
    std::fs::rename(home.path("sys/BAT0"), home.path("removed")).unwrap();
    agent.wait_for_log("device down");
    home.mains(true);
    agent.wait_for_log("power restored");
}
