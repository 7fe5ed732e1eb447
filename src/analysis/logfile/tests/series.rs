//! Logs with one value to a row.

use super::*;

const EXPORT: &str = "entity_id,state,last_changed
sensor.ups_battery,95.5,2026-01-31T14:00:00.120Z
sensor.ups_battery,94,2026-01-31T14:02:00.120Z
sensor.ups_battery_voltage,4.1,2026-01-31T14:00:00.125Z
sensor.ups_battery_voltage,4.05,2026-01-31T14:01:00.125Z
sensor.ups_battery_voltage,unavailable,2026-01-31T14:03:00.000Z
";
const BY_STATE: &str = "--time-column last_changed --voltage-column state";

#[test]
fn each_entity_of_a_home_assistant_export_is_its_own_quantity() {
    for name in ["battery,", "battery_level,", "battery_percent,", "state_of_charge,", "soc,"] {
        let export = EXPORT.replace("battery,", name);
        assert_eq!(times(&export, ""), [0.0, 60.0, 120.0, 180.0]);
        assert_eq!(volts(&export), [Some(4.1), Some(4.05), Some(4.05), None]);
        assert_eq!(
            column(&export, "", |it| it.soc_percent),
            [95.5, 95.5, 94.0, 94.0].map(Some),
            "{name}"
        );
    }
}

#[test]
fn a_flag_names_an_entity() {
    let export = EXPORT.replace("battery_voltage", "a0");
    assert_refused(&export, "", &["`sensor.ups_a0`", "--voltage-column"]);
    assert_eq!(column(&export, "--voltage-column sensor.ups_a0", |it| it.voltage_v)[0], Some(4.1));
}

#[test]
fn a_percentage_is_never_read_as_the_voltage() {
    assert_refused(EXPORT, BY_STATE, &["several Home Assistant entities", "`sensor.ups_battery`"]);
    assert_refused(EXPORT, "--time-column 3 --voltage-column 2:V", &["several Home Assistant"]);
    assert_refused(&format!("History\n{EXPORT}"), BY_STATE, &["line 5", "several quantities"]);
    let influx = "time_s,_field,_value\n0,voltage,4.1\n0,percent,95.5\n";
    assert_refused(
        influx,
        "--voltage-column _value",
        &["line 3", "`percent`", "several quantities"],
    );
}

#[test]
fn an_export_of_one_entity_can_be_read_by_its_state() {
    let lines = EXPORT.lines().filter(|line| !line.contains("battery,"));
    let export: String = lines.flat_map(|line| [line, "\n"]).collect();
    assert_eq!(column(&export, BY_STATE, |it| it.voltage_v), [Some(4.1), Some(4.05), None]);
}

#[test]
fn an_export_with_a_bad_time_or_no_rows_says_so() {
    assert_refused(
        &EXPORT.replace("2026-01-31T14:02:00.120Z", "noon"),
        "",
        &["line 3", "last_changed"],
    );
    assert_refused("entity_id,state,last_changed\n", "", &["no rows"]);
}

#[test]
fn an_export_that_a_spreadsheet_has_saved_again_reads_the_same() {
    let quoted = EXPORT.lines().map(|line| format!("\"{}\"\r\n", line.replace(',', "\",\"")));
    for export in [
        EXPORT.replace(',', ";"),
        EXPORT.replace(',', "\t"),
        EXPORT.replace(',', ", ").replace("entity_id", "Entity_ID"),
        format!("\u{FEFF}{},,\n", quoted.collect::<String>()),
    ] {
        assert_eq!(volts(&export), [Some(4.1), Some(4.05), Some(4.05), None], "{export}");
    }
}
