//! `gaugewatch replay`, through the binary.

use std::collections::HashMap;
use std::fs;
use std::io::Write;
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

type Row = HashMap<String, String>;

/// Two hours at 1 A, in rows a minute apart, from 4.1 V down to 3.08 V.
fn discharge() -> String {
    let row = |minute: u32| {
        let minute = f64::from(minute);
        let volts = 4.1 - 0.006 * minute - 0.3 * ((minute - 100.0).max(0.0) / 20.0).powi(2);
        format!("{},{volts:.3},-1\n", 60.0 * minute)
    };
    "time_s,voltage_v,current_a\n".to_owned() + &(0..=120).map(row).collect::<String>()
}

fn command(folder: &TempDir, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_gaugewatch"));
    command.current_dir(folder).arg("replay").args(args.split_whitespace());
    command
}

fn replay_in(folder: &TempDir, log: impl AsRef<[u8]>, flags: &str) -> Output {
    fs::write(folder.path().join("log.csv"), log).unwrap();
    command(folder, &format!("log.csv {flags}")).output().unwrap()
}

fn replay(log: impl AsRef<[u8]>, flags: &str) -> Output {
    replay_in(&TempDir::new().unwrap(), log, flags)
}

fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

#[track_caller]
fn rows(output: &Output) -> Vec<Row> {
    assert!(output.status.success(), "{}", stderr(output));
    csv::Reader::from_reader(&output.stdout[..]).deserialize().map(Result::unwrap).collect()
}

#[track_caller]
fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap_or_else(|_| panic!("no {column} in {row:?}"))
}

#[test]
fn each_row_of_the_log_gives_one_row_with_the_time_first() {
    let output = replay(discharge(), "--capacity-mah 2000");
    let rows = rows(&output);
    assert!(output.stdout.starts_with(b"time_s,"));
    assert_eq!(rows.len(), 121);
    let halfway = &rows[60];
    assert_eq!(halfway["state"], "discharging");
    assert_eq!((number(halfway, "time_s"), number(halfway, "voltage_v")), (3600.0, 3.74));
    assert!((1700.0..6800.0).contains(&number(halfway, "time_to_empty_s")), "{halfway:?}");
}

#[test]
fn a_spreadsheets_copy_gives_the_same_output() {
    let saved = discharge().replace(',', "\t").replace('.', ",").replace('\n', "\r\n");
    let saved = format!("\u{FEFF}Bench test\r\n\r\n{saved}");
    let utf_16: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(rows(&replay(utf_16, "")), rows(&replay(discharge(), "")));
}

#[test]
fn a_dash_reads_standard_input() {
    let folder = TempDir::new().unwrap();
    let mut piped = command(&folder, "-");
    let mut child =
        piped.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(discharge().as_bytes()).unwrap();
    assert_eq!(rows(&child.wait_with_output().unwrap()), rows(&replay(discharge(), "")));
}

#[test]
fn its_own_output_can_be_replayed() {
    let first = replay(discharge(), "");
    assert_eq!(rows(&replay(&first.stdout, "--soc-column none --mains-column none")), rows(&first));
    let again = replay(&first.stdout, "");
    assert_eq!(rows(&again).len(), 121);
    assert!(!stderr(&again).contains("WARN"), "{}", stderr(&again));
}

#[test]
fn impossible_rows_are_empty_counted_and_without_effect() {
    let clean = discharge();
    let output = replay(clean.replace("\n3600,", "\n3570,0,0\n3580,NaN,-1\n3600,") + "72", "");
    assert!(stderr(&output).contains("a value is impossible: 2 (first at line 62"));
    assert!(stderr(&output).contains("cut short or run together: 1 (first at line 125"));
    let (bad, good): (Vec<_>, _) =
        rows(&output).into_iter().partition(|r| r["voltage_v"].is_empty());
    assert_eq!(good, rows(&replay(clean, "")));
    assert_eq!(bad.len(), 3);
    assert!(bad.iter().all(|row| row.values().filter(|cell| !cell.is_empty()).count() == 1));
}

#[test]
fn an_absurd_charging_current_gives_no_negative_rest_voltage() {
    let rows = rows(&replay("time_s,voltage_v,current_a\n600,74.1,151\n", ""));
    assert!(!rows[0]["rest_voltage_v"].starts_with('-'), "{rows:?}");
}

#[test]
fn a_state_folder_carries_what_was_learned_to_the_next_run() {
    let folder = TempDir::new().unwrap();
    let run = |flags: &str| {
        rows(&replay_in(&folder, discharge(), &format!("--capacity-mah 3500 {flags}")))
    };
    let blank = run("");
    assert_eq!(run("--state-dir state --device ups"), blank);
    assert!(folder.path().join("state/ups.estimator.v1").exists());
    assert_eq!(run("--state-dir state --device other"), blank);

    // The pack reaches 3.2 V at about 6980 s.
    let learned = run("--state-dir state --device ups");
    let miss_s = |rows: &[Row]| (number(&rows[10], "time_to_empty_s") - 6380.0).abs();
    assert!(miss_s(&learned) < miss_s(&blank) / 2.0, "{} {}", miss_s(&learned), miss_s(&blank));
}

#[test]
fn a_damaged_state_file_is_set_aside_with_a_warning() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("replay.estimator.v1"), [0; 512]).unwrap();
    let output = replay_in(&folder, discharge(), "--state-dir .");
    assert_eq!(rows(&output), rows(&replay(discharge(), "")));
    assert!(stderr(&output).contains("set aside as ./replay.estimator.v1.damaged"));
}

#[test]
fn a_column_that_is_passed_over_or_guessed_at_is_mentioned() {
    for (log, warning) in [
        ("time_s,V,current\n0,4.1,-1200\n", "`current` names no unit, and is read as mA"),
        ("time_s,V,Load (A)\n0,4.1,1.2\n", "`Load (A)` is not read"),
        ("time_s,V,Capacity\n0,4.1,90\n", "`Capacity` is not read"),
    ] {
        let output = replay(log, "");
        assert_eq!(rows(&output).len(), 1);
        assert!(stderr(&output).contains(warning), "{}", stderr(&output));
    }
}

#[test]
fn the_plot_has_charge_voltage_sag_and_time_left() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("<a&b>.csv"), discharge()).unwrap();
    assert_eq!(rows(&command(&folder, "<a&b>.csv --plot plot.svg").output().unwrap()).len(), 121);
    let svg = fs::read_to_string(folder.path().join("plot.svg")).unwrap();
    for text in ["Charge", "Voltage", "Sag", "predicted", "actual", "&lt;a&amp;b&gt;.csv"] {
        assert!(svg.contains(text), "{text}");
    }
}

#[test]
fn bad_input_is_status_2_and_a_failure_to_write_is_status_1() {
    for (log, flags, status, cause) in [
        (
            "time_s,adc\n0,812\n",
            "",
            2,
            "log.csv: line 1: none of `time_s`, `adc` names the voltage",
        ),
        (&discharge(), "--empty-volts 6.4", 2, "--empty-volts"),
        (&discharge(), "--capacity-mah NaN", 2, "--capacity-mah"),
        (&discharge(), "--chemistry lead", 2, "lifepo4"),
        (&discharge(), "--plot log.csv", 2, "must end in .svg"),
        (&discharge(), "--plot missing/plot.svg", 1, "missing/plot.svg"),
        (&discharge(), "--state-dir log.csv/state", 1, "cannot save"),
    ] {
        let output = replay(log, flags);
        assert_eq!(output.status.code(), Some(status), "{flags}");
        assert!(stderr(&output).contains(cause), "{}", stderr(&output));
    }
}

/// A folder with settings whose command and hook would leave a file, and an outage at 120 s.
fn outage(more_devices: &str) -> (TempDir, String) {
    let folder = TempDir::new().unwrap();
    let yaml = format!(
        "state_dir: state\ncsv_log: {{folder: logs}}\n\
         devices: [{more_devices}{{name: ups, board: x1202, host_power: {{watts: 5}}, battery: {{capacity_mah: 6000}}}}]\n\
         shutdown: {{device: ups, below_percent: 10, command: [touch, ran]}}\n\
         hooks: [{{command: [touch, hooked]}}]"
    );
    fs::write(folder.path().join("config.yaml"), yaml).unwrap();
    let row = |minute: u32| {
        let volts = 3.6 - 0.01 * f64::from(minute);
        format!("{},{volts:.2},{},{}\n", 60 * minute, 24 - minute, u8::from(minute < 2))
    };
    let rows: String = (0..20).map(row).collect();
    (folder, format!("time_s,voltage_v,soc_percent,external_power\n{rows}"))
}

#[test]
fn with_a_configuration_it_tells_what_the_rules_would_have_done_and_does_none_of_it() {
    let (folder, log) = outage("");
    let output = replay_in(&folder, &log, "--config config.yaml --events");
    assert_eq!(
        String::from_utf8_lossy(&output.stdout),
        "time_s,event,reason\n120,power_lost,\n300,battery_low,\n\
         920,shutdown,\"the charge is 9.0 %, below 10 %\"\n"
    );
    let last = rows(&replay_in(&folder, &log, "--config config.yaml")).pop().unwrap();
    let cells = ["design_capacity_mah", "time_on_battery_s", "shutdown_pending", "host_power_w"]
        .map(|it| &last[it]);
    assert_eq!(cells, ["6000", "1020", "true", "5"]);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
fn among_several_devices_it_takes_the_shutdowns_or_the_one_named() {
    let (folder, log) = outage("{name: other, driver: max17048, bus: 2}, ");
    let run = |flags: &str| replay_in(&folder, &log, &format!("--config config.yaml {flags}"));
    assert_eq!(rows(&run("--events")).len(), 3);
    let other = run("--events --device other");
    assert!(rows(&other).len() == 2 && stderr(&other).contains("not in shutdown.device"));
    let unknown = run("--device upz");
    assert!(unknown.status.code() == Some(2) && stderr(&unknown).contains("--device"));
    assert_eq!(rows(&run("--capacity-mah 3000"))[0]["design_capacity_mah"], "3000");
}

#[test]
fn a_host_power_column_is_read_and_is_not_taken_for_a_current() {
    let log = "time_s,voltage_v,host_power_w\n0,4.0,3.5\n10,4.0,nonsense\n20,4.0,-1\n";
    for title in ["Host Power (W)", "host_power_w\ns,V,W"] {
        let rows = rows(&replay(log.replace("host_power_w", title), ""));
        assert_eq!(number(&rows[0], "host_power_w"), 3.5, "{title}");
    }
    let rows = rows(&replay(log, ""));
    assert_eq!(number(&rows[0], "host_power_w"), 3.5);
    assert!(rows[1..].iter().all(|row| row["host_power_w"].is_empty()));
    assert!(rows.iter().all(|row| row["current_a"].is_empty() && row["power_w"].is_empty()));
}
