use crate::support::*;

fn devices(names: &[(&str, &str)]) -> String {
    let list = names.iter().map(|(name, interval)| {
        format!("  - {{name: {name}, board: x1202, interval: {interval}, emulate: true}}\n")
    });
    format!("devices:\n{}", list.collect::<String>())
}

#[test]
fn unchanged_devices_keep_their_counters_while_others_come_go_and_change() {
    let port = free_port();
    let before = devices(&[("same", "50ms"), ("changed", "50ms"), ("gone", "50ms")]);
    let (broker, home) = (Broker::start(port), Home::new(&(Broker::settings(port) + &before)));
    let agent = home.start();
    broker.wait_for_latest("gone/availability", "online");
    let samples = agent.wait_until("samples_total", "same", |samples| samples >= 20.0);
    home.configure(
        &(Broker::settings(port)
            + &devices(&[("same", "0.05"), ("changed", "1h"), ("new", "50ms")])),
    );
    agent.signal("HUP");
    agent.wait_for_log("reloaded config.yaml");
    assert!(agent.metric("samples_total", "same") >= Some(samples));
    agent.wait_until("samples_total", "changed", |samples| samples == 1.0);
    assert_eq!(agent.metric("up", "gone"), None);
    broker.wait_for_latest("new/availability", "online");
    assert_eq!(broker.payloads("status"), ["online"]);
}

#[test]
fn a_bad_file_or_a_taken_port_leaves_the_old_settings_in_force() {
    let home = Home::new(&devices(&[("old", "50ms")]));
    let agent = home.start();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let new = devices(&[("new", "50ms")]);
    for (yaml, cause) in [
        (devices(&[("new", "1ms")]), "config.yaml:2: devices[0].interval"),
        (format!("{new}http: {{listen: '{}'}}", taken.local_addr().unwrap()), "cannot listen"),
        (format!("{new}state_dir: elsewhere"), "a new state_dir needs a restart"),
    ] {
        home.configure(&yaml);
        agent.signal("HUP");
        agent.wait_for_log(&format!("the old settings stay: {cause}"));
        agent.wait_for_more_samples("old", 2.0);
        assert_eq!(agent.metric("up", "new"), None);
    }
}

#[test]
fn the_listener_and_the_broker_can_both_move() {
    let (first, second, http) = (free_port(), free_port(), free_port());
    let (old, new) = (Broker::start(first), Broker::start(second));
    let ups = devices(&[("ups", "50ms")]);
    let home = Home::new(&(Broker::settings(first) + &ups));
    let mut agent = home.start();
    old.wait_for_latest("ups/availability", "online");
    home.configure(&format!(
        "{}{ups}http: {{listen: '127.0.0.1:{http}'}}",
        Broker::settings(second)
    ));
    agent.signal("HUP");
    old.wait_for_latest("status", "offline");
    new.wait_for_latest("ups/availability", "online");
    agent.address = format!("127.0.0.1:{http}");
    assert_eq!(agent.metric("up", "ups"), Some(1.0));
}

#[test]
fn a_device_that_goes_while_the_broker_is_away_is_erased_when_it_returns() {
    let port = free_port();
    let home = Home::new(&(Broker::settings(port) + &devices(&[("stays", "1s"), ("gone", "1s")])));
    let agent = home.start();
    home.configure(&(Broker::settings(port) + &devices(&[("stays", "1s")])));
    agent.signal("HUP");
    agent.wait_for_log("reloaded");
    Broker::start(port).wait_for_latest("gone/availability", "");
}

#[test]
fn a_name_that_passes_to_an_emulated_device_gets_another_log() {
    let log = "\ncsv_log: {folder: .}";
    let home = Home::new(&format!("devices: [{{name: ups, driver: max17040, bus: 213}}]{log}"));
    let agent = home.start();
    wait_for("a row", || (home.read("ups.csv").lines().count() > 1).then_some(()));
    home.configure(&(devices(&[("ups", "50ms")]) + log));
    agent.signal("HUP");
    wait_for("another log", || (home.read("ups.emulated.csv").lines().count() > 3).then_some(()));
    assert_eq!(column(&home.path("ups.csv"), "emulated"), ["false"]);
}

#[test]
fn a_charge_limit_that_moves_to_an_earlier_device_leaves_its_line_on_record() {
    let yaml = |limited| {
        let device = |name, number| {
            format!(
                "- {{name: {name}, driver: max17040, bus: 21{number}, \
                 charge_line: {{chip: no-such-chip, line: {number}}}}}\n"
            )
        };
        let limit = format!("charge_limit: {{device: {limited}, stop_above_percent: 80}}");
        format!("devices:\n{}{}{limit}", device("a", 1), device("b", 2))
    };
    let home = Home::new(&yaml("b"));
    let agent = home.start();
    let record = |line| home.read("state/charge-line.v1").contains(line).then_some(());
    wait_for("the first line", || record("\"line\":2"));
    home.configure(&yaml("a"));
    agent.signal("HUP");
    wait_for("the second line", || record("\"line\":1"));
}
