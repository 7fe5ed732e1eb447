//! Ways to write time, and clocks that step.

use super::*;

fn log_of(times: &[&str]) -> String {
    times.iter().fold("Timestamp;V\n".into(), |text, time| text + time + ";4.1\n")
}

/// Rows 30 s apart, in which the clock jumps after an hour while `passed_s` really pass.
fn discharge(jump_s: f64, passed_s: f64, cells: fn(f64) -> String) -> String {
    let row = |step: u32| {
        let (time_s, after) = (30.0 * f64::from(step), f64::from(u8::from(step >= 120)));
        format!("{},{}\n", time_s + after * jump_s, cells((time_s + after * passed_s) / 3600.0))
    };
    "time_s,V,%,A\n".to_owned() + &(0..125).map(row).collect::<String>()
}

const DRAINING: [fn(f64) -> String; 3] = [
    |hours| format!("{:.3},{:.2},", 4.1 - 0.07 * hours, 95.0 - 8.0 * hours),
    |hours| format!("{:.3},,", 4.1 - 0.07 * hours + 0.005 * (hours * 9e3).sin()),
    |hours| format!("{:.3},,-0.5", 4.1 - 0.07 * hours),
];

#[test]
fn time_between_rows_is_the_same_in_every_spelling() {
    for (spelling, flags) in [
        (["2026-01-31 23:59:00", "2026-02-01 00:01:00"], ""),
        (["2026-03-29T01:59:00+01:00", "2026-03-29T03:01:00+02:00"], ""),
        (["01/02/2026 23:59", "02/02/2026 00:01"], ""),
        (["01/02/26 11:59 PM", "01/03/26 12:01 AM"], ""),
        (["20260131235900", "20260201000100"], ""),
        (["23:59:00", "00:01:00"], ""),
        (["99:59:00", "100:01:00"], ""),
        (["10:00", "10:02"], "--time-column 1:h"),
        (["10:00", "12:00"], "--time-column 1:min"),
        (["1700000000", "1700000120"], ""),
        (["1700000000000", "1700000120000"], ""),
        (["1700000000000000000", "1700000120000000000"], ""),
        (["46053,5", "46053,50138889"], "--time-column 1:d"),
    ] {
        let times = times(&log_of(&spelling), flags);
        assert!((times[1] - times[0] - 120.0).abs() < 1e-3, "{spelling:?}: {times:?}");
    }
}

#[test]
fn ambiguous_times_are_refused_with_the_fix() {
    for (spelling, parts) in [
        (
            &["01/02/2026 10:00", "03/02/2026 10:00"][..],
            &["line 3", "03/02/2026", "--date-order"][..],
        ),
        (&["10:00", "10:02"], &["line 2", "`10:00`", "--time-column 1:min"]),
        (&["46053.5", "46053.5014"], &["--time-column 1:UNIT"]),
        (&["1000", "2000", "3000"], &["--time-column 1:UNIT"]),
        (&["2026-01-31", "2026-02-01"], &["line 2", "neither a number nor a time"]),
        (&["30", "20", "10"], &["backwards", "oldest first"]),
    ] {
        assert_refused(&log_of(spelling), "", parts);
    }
}

#[test]
fn the_order_of_dates_can_be_given() {
    let text = log_of(&["01/02/2026 10:00", "03/02/2026 10:00"]);
    assert_eq!(times(&text, "--date-order dmy"), [0.0, 2.0 * 86_400.0]);
    assert_eq!(times(&text, "--date-order mdy"), [0.0, 59.0 * 86_400.0]);
}

#[test]
fn a_step_either_way_is_taken_out() {
    for cells in DRAINING {
        for jump_s in [-7200.0, -200.0, 7200.0, 1.7e9] {
            let text = discharge(jump_s, 0.0, cells);
            assert_eq!(rows(&text, ""), rows(&discharge(0.0, 0.0, cells), ""), "{jump_s}");
            assert!(flaws(&text).starts_with("steps of the clock taken out: 1 (first at line 122"));
        }
    }
}

#[test]
fn a_real_gap_in_the_log_is_kept() {
    let resting: [fn(f64) -> String; 2] = [|_| "4.190,99,".into(), |_| "3.900,,0".into()];
    for cells in DRAINING.into_iter().chain(resting) {
        let times = times(&discharge(7200.0, 7200.0, cells), "");
        assert_eq!(times[120] - times[119], 7230.0, "{}", cells(0.0));
    }
}

#[test]
fn a_row_a_little_out_of_order_shifts_nothing() {
    let text = log_of(&["0", "30", "60", "56", "120"]);
    assert_eq!(times(&text, ""), [0.0, 30.0, 60.0, 60.0, 120.0]);
}
