//! The CSV log, when its files are taken away and when a release changes its columns.

use std::fs;

use crate::fixtures::{self, names_in};
use crate::stored_rows::{Row, assert_kept_and_replayable, row_count, rows};
use crate::support::*;

const CONFIG: &str =
    "devices: [{name: ups, board: x1202, interval: 50ms, emulate: true}]\ncsv_log: {folder: logs}";
const LOG: &str = "logs/ups.emulated.csv";
const ROTATED: &str = "logs/ups.emulated.1.csv";

/// Waits for a header and two rows that are not those of `old`.
fn wait_for_fresh_log(home: &Home, old: &str) {
    let old_row = old.lines().nth(1);
    wait_for("a fresh log", || {
        let text = home.read(LOG);
        let is_fresh = text.starts_with("time_s,time,") && text.lines().nth(1) != old_row;
        (is_fresh && text.matches('\n').count() > 2).then_some(())
    });
}

fn run_until_fresh_log(home: &Home) {
    let old = home.read(LOG);
    let mut agent = home.start();
    wait_for_fresh_log(home, &old);
    assert!(agent.stop().success());
}

/// Writes a released log as a release with only the first `columns` would have. Returns its rows.
fn write_older_log(home: &Home, to: &str, device: &str, columns: usize) -> Vec<Row> {
    let text = fixtures::read(&format!("released/logs/{device}.emulated.csv"));
    let cut = |line: &str| Vec::from_iter(line.split(',').take(columns)).join(",") + "\n";
    home.write(to, text.lines().map(cut).collect::<String>());
    rows(&home.path(to))
}

#[test]
fn a_log_that_is_deleted_moved_or_emptied_is_made_again() {
    let home = Home::new(CONFIG);
    let mut agent = home.start();
    wait_for_fresh_log(&home, "");
    let mishaps: [&dyn Fn(); 4] = [
        &|| fs::remove_file(home.path(LOG)).unwrap(),
        &|| fs::rename(home.path(LOG), home.path("moved.csv")).unwrap(),
        // The agent may make the file again before the folder has gone.
        &|| wait_for("the folder to go", || fs::remove_dir_all(home.path("logs")).ok()),
        &|| home.write(LOG, ""),
    ];
    for mishap in mishaps {
        let old = home.read(LOG);
        mishap();
        wait_for_fresh_log(&home, &old);
    }
    assert!(agent.stop().success());
    assert_eq!(home.replayed(LOG, "voltage_v").len(), row_count(&home, LOG));
}

#[test]
fn an_upgrade_that_adds_a_column_keeps_the_rows_of_both_files() {
    let home = Home::new(CONFIG);
    let stored =
        [write_older_log(&home, ROTATED, "pack", 35), write_older_log(&home, LOG, "ups", 35)];
    run_until_fresh_log(&home);
    assert_kept_and_replayable(&home, &stored.concat());
    assert_eq!(rows(&home.path("logs/ups.emulated.old-1.csv")), stored[0]);
    assert_eq!(rows(&home.path("logs/ups.emulated.old-2.csv")), stored[1]);
}

#[test]
fn repeated_upgrades_and_downgrades_keep_every_row() {
    let home = Home::new(CONFIG);
    let mut stored = write_older_log(&home, LOG, "ups", 30);
    run_until_fresh_log(&home);
    stored.extend(rows(&home.path(LOG)));

    // The first release moves a log with other columns over NAME.1.csv.
    fs::rename(home.path(LOG), home.path(ROTATED)).unwrap();
    stored.extend(write_older_log(&home, LOG, "pack", 35));
    run_until_fresh_log(&home);

    // A later release has had one more column.
    let later: String = home.read(LOG).lines().map(|line| format!("{line},later\n")).collect();
    home.write(LOG, later);
    stored.extend(rows(&home.path(LOG)));
    run_until_fresh_log(&home);
    assert_kept_and_replayable(&home, &stored);
}

/// An upgrade is two renames and a new header. These are the files after each step.
#[test]
fn an_upgrade_that_was_killed_at_any_step_is_finished() {
    const SET_ASIDE: &str = "logs/ups.emulated.old-2.csv";
    for (newer, torn_header) in
        [(LOG, None), (SET_ASIDE, None), (SET_ASIDE, Some("")), (SET_ASIDE, Some("time_s,ti"))]
    {
        let home = Home::new(CONFIG);
        let mut stored = write_older_log(&home, "logs/ups.emulated.old-1.csv", "pack", 35);
        stored.extend(write_older_log(&home, newer, "ups", 35));
        torn_header.inspect(|text| home.write(LOG, text));
        run_until_fresh_log(&home);
        assert_kept_and_replayable(&home, &stored);
        assert_eq!(
            names_in(&home.path("logs")),
            ["ups.emulated.csv", "ups.emulated.old-1.csv", "ups.emulated.old-2.csv"]
        );
    }
}

#[test]
fn a_log_that_cannot_be_written_shows_in_the_metrics_until_it_can() {
    let home = Home::new(
        "devices: [{name: ups, board: x1202, interval: 50ms, emulate: true}]\n\
         csv_log: {folder: logs}",
    );
    home.write("logs", "a file where the folder should be");
    let agent = home.start();
    let shows = |name: &str, value: u8| {
        let line = format!("\ngaugewatch_output_{name}{{output=\"csv_log\"}} {value}\n");
        agent.get("/metrics").contains(&line)
    };
    wait_for("the fault", || shows("up", 0).then_some(()));
    std::fs::remove_file(home.path("logs")).unwrap();
    wait_for("the recovery", || shows("up", 1).then_some(()));
    assert!(shows("up", 1) && !shows("dropped_total", 0));
}
