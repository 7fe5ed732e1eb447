//! What the agent and `check` say before anything has gone wrong.

use crate::support::*;

const UPS: &str = "devices: [{name: ups, board: x1202, interval: 50ms, emulate: true}]\n";

#[test]
fn a_missing_program_or_an_empty_shutdown_is_warned_of() {
    for (yaml, warning) in [
        (
            "shutdown: {below_percent: 5, command: [no-such-halt]}",
            ":2: shutdown: `no-such-halt` does not exist",
        ),
        (
            "hooks: [{command: [./config.yaml]}]",
            "hooks: `./config.yaml` does not exist, or is not executable",
        ),
        ("shutdown:", ":2: shutdown: this is empty"),
    ] {
        let home = Home::new(&format!("{UPS}{yaml}"));
        let (status, _, error) = home.run(&["check"]);
        assert!(status == 0 && error.contains(warning), "{error}");
        home.start().wait_for_log(warning);
    }
    let sound = "shutdown: {below_percent: 5, command: [sh]}\nhooks: [{command: [/bin/sh]}]";
    assert_eq!(Home::new(&format!("{UPS}{sound}")).run(&["check"]).2, "");
}

#[test]
fn the_default_command_gets_past_an_inhibitor() {
    let home = Home::new(&format!("{UPS}shutdown: {{below_percent: 5, dry_run: true}}"));
    let words: Vec<_> = home.run(&["check"]).1.split_whitespace().map(String::from).collect();
    let wanted = "command: - systemctl - poweroff - --check-inhibitors=no";
    assert!(words.join(" ").replace('"', "").contains(wanted), "{words:?}");
}

#[test]
fn a_list_of_packs_is_checked() {
    let devices = "devices: [{name: a, board: x1202, emulate: true}, \
                   {name: b, board: x1202, emulate: {speed: 2}}]\n";
    for (list, fault) in [
        ("[a, c]", "`c`"),
        ("[a, a]", "listed twice"),
        ("[a, b]", "same emulate.speed"),
        ("[]", "name one of"),
    ] {
        let rules = format!("shutdown: {{device: {list}, below_percent: 5, dry_run: true}}");
        let (status, _, error) = Home::new(&(devices.to_owned() + &rules)).run(&["check"]);
        assert!(
            status == 2 && error.contains("shutdown.device") && error.contains(fault),
            "{error}"
        );
    }
}

#[test]
fn a_second_agent_on_one_state_folder_says_so_and_leaves_the_files_alone() {
    let first = Home::new(&UPS.replace("50ms", "1h"));
    let running = first.start();
    running.wait_until("up", "ups", |up| up == 1.0);
    first.write("state/other.emulated.estimator.v1", "damaged");
    let files = || {
        let entries = std::fs::read_dir(first.path("state")).unwrap();
        entries.map(|entry| entry.unwrap().file_name()).collect::<std::collections::BTreeSet<_>>()
    };
    let before = files();

    let shared = format!("state_dir: {}\n", first.path("state").display());
    let second =
        Home::new(&(Broker::settings(free_port()) + &shared + &UPS.replace("ups", "other")));
    let mut agent = second.start();
    agent.wait_for_log("another gaugewatch is using the state folder");
    agent.wait_for_more_samples("other", 5.0);
    assert!(agent.stop().success());
    assert_eq!(files(), before);
}
