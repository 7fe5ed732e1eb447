//! Nothing may hold a shutdown up. Every shutdown command here only writes to a file.

use std::io::{self, Write};
use std::process::Command;

use crate::support::*;

/// Prints more than a pipe holds, and then leaves a file.
fn noisy(file: &str) -> String {
    format!("[sh, -c, 'seq 30000; echo >&2 done; touch {file}']")
}

/// A kernel battery on mains, with a shutdown that comes as soon as mains goes.
fn guarded(more: &str) -> Home {
    let home = Home::new(&format!(
        "{KERNEL_BATTERY}{more}\n\
         shutdown: {{after_time_on_battery: 0, hold: 0, startup_grace: 0, command: {}}}",
        noisy("ran")
    ));
    home.battery("BAT0", "Charging", 50);
    home.mains(true);
    home
}

fn cut_mains_and_expect_the_shutdown(home: &Home, agent: &Agent) {
    agent.wait_until("external_power", "ups", |present| present == 1.0);
    home.battery("BAT0", "Discharging", 50);
    home.mains(false);
    wait_for("the command", || home.path("ran").exists().then_some(()));
    assert_eq!(agent.metric("shutdown_pending", "ups"), Some(1.0));
}

#[test]
fn a_log_that_is_full_or_closed_holds_up_nothing() {
    for is_closed in [false, true] {
        let port = free_port();
        let home = guarded(&format!(
            "http: {{listen: '127.0.0.1:{port}'}}\n\
             hooks: [{{events: [power_lost], command: {}, timeout: 1m}}]",
            noisy("hooked")
        ));
        let (reader, mut writer) = io::pipe().unwrap();
        writer.write_all(&[b'\n'; 65_536]).unwrap();
        let _never_read = (!is_closed).then_some(reader);
        let mut agent = home.start_logging_to(writer, port);
        cut_mains_and_expect_the_shutdown(&home, &agent);
        wait_for("the hook", || home.path("hooked").exists().then_some(()));
        assert!(agent.stop().success());
    }
}

#[test]
fn a_reload_that_waits_on_a_stalled_file_holds_up_nothing() {
    let home = guarded("");
    let mut agent = home.start();
    let yaml = home.read("config.yaml");
    std::fs::remove_file(home.path("config.yaml")).unwrap();
    assert!(Command::new("mkfifo").arg(home.path("config.yaml")).status().unwrap().success());
    agent.signal("HUP");
    // This returns once the agent has opened the other end. Nothing is ever written.
    let _stalled = std::fs::File::create(home.path("config.yaml")).unwrap();
    cut_mains_and_expect_the_shutdown(&home, &agent);

    std::fs::remove_file(home.path("config.yaml")).unwrap();
    home.write("config.yaml", yaml);
    agent.signal("HUP");
    agent.wait_for_log("reloaded config.yaml");
    assert!(agent.stop().success());
}

#[test]
fn a_hook_that_hangs_is_not_waited_out() {
    let waits = "[sh, -c, 'while test -e config.yaml -a ! -e ran; do sleep 0.1; done']";
    let home = guarded(&format!("hooks: [{{command: {waits}, timeout: 1h}}]"));
    let agent = home.start();
    cut_mains_and_expect_the_shutdown(&home, &agent);
    agent.wait_for_log("the shutdown goes ahead");
}

/// The command goes on until the file `go` appears, or the test's folder has gone.
fn slow_shutdown(more: &str) -> String {
    format!(
        "devices: [{{name: ups, board: x1202, interval: 50ms, emulate: {{speed: 600, mains_for: 0}}}}]\n\
         shutdown: {{below_percent: 100{more}, command: [sh, -c, 'echo >>began; \
         while test -e config.yaml -a ! -e go; do sleep 0.1; done; echo printed; touch ended']}}"
    )
}

#[test]
fn a_slow_command_is_neither_killed_nor_run_twice_and_outlives_the_agent() {
    let home = Home::new(&slow_shutdown(""));
    let mut agent = home.start();
    wait_for("the command", || home.path("began").exists().then_some(()));
    home.configure(&slow_shutdown(", hold: 1s"));
    agent.signal("HUP");
    wait_for("the new rules to fire", || {
        (agent.log().matches("shutting down").count() == 2).then_some(())
    });
    agent.wait_for_more_samples("ups", 10.0);
    assert!(agent.stop().success());
    home.write("go", "");
    wait_for("its end", || home.path("ended").exists().then_some(()));
    assert_eq!(home.read("began").lines().count(), 1);
}

#[test]
#[ignore = "takes over a minute"]
fn a_command_may_take_longer_than_a_minute() {
    let home = Home::new(&slow_shutdown(""));
    let _agent = home.start();
    wait_for("the command", || home.path("began").exists().then_some(()));
    std::thread::sleep(std::time::Duration::from_secs(65));
    home.write("go", "");
    wait_for("its end", || home.path("ended").exists().then_some(()));
    assert_eq!(home.read("began").lines().count(), 1);
}

#[test]
fn with_a_timeout_a_slow_command_is_killed_and_run_again() {
    let home = Home::new(&slow_shutdown(", timeout: 200ms"));
    let agent = home.start();
    agent.wait_for_log("still running after 200ms, and was killed");
    wait_for("a second run", || (home.read("began").lines().count() > 1).then_some(()));
}
