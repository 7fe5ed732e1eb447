//! Logs with bad rows: each still gives a row, and is counted.

use super::*;

#[test]
fn rows_with_impossible_values_are_empty() {
    let text = "t,V,%\n0,4.1,90\n1,0,0\n2,4.1,255.21\n3,5.12,256\n4,NaN,90\n5,-4,90\n6,4.0,89\n";
    assert_eq!(volts(text), [Some(4.1), None, None, None, None, None, Some(4.0)]);
    assert_eq!(times(text, ""), [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    let flaw = "rows not used, because a value is impossible: 5 (first at line 3: `0` in `V`)";
    assert_eq!(flaws(text), flaw);
}

#[test]
fn a_bad_percentage_alone_does_not_cost_the_row() {
    let text = "t,V,%\n0,4.1,200.6\n1,4.1,106\n2,4.1,#DIV/0!\n3,4.1,\n";
    assert_eq!(volts(text), [Some(4.1); 4]);
    assert_eq!(column(text, "", |reading| reading.soc_percent), [None, Some(106.0), None, None]);
    assert!(flaws(text).ends_with(": 2 (first at line 2: `200.6` in `%`)"));
}

#[test]
fn a_last_line_cut_at_any_byte_gives_no_value_far_from_the_truth() {
    for (start, last) in [
        ("t,%,V\n100,51,3.712\n110,51,3.711\n", "120,50,3.709"),
        ("t,V,%\n100,3.712,51\n110,3.711,50\n", "120,3.709,49"),
        ("t,V,%,note\n100,3.712,51,a\n110,3.711,51,a\n", "120,3.709,50,a"),
        ("t,mV\n\"100\",\"3712\"\n\"110\",\"3711\"\n", "\"120\",\"3709\""),
    ] {
        for end in 1..=last.len() {
            let text = format!("{start}{}", &last[..end]);
            let rows = rows(&text, "");
            assert_eq!(rows.len(), 3, "{text}");
            match &rows[2].reading {
                Some(reading) => {
                    assert!(reading.voltage_v.is_some_and(|volts| volts >= 3.7), "{text}");
                    assert!(reading.soc_percent.is_none_or(|percent| percent >= 49.0), "{text}");
                }
                None => assert!(end < last.len() && rows[2].time_s >= 110.0, "{text}"),
            }
        }
    }
}

#[test]
fn a_row_torn_in_the_middle_of_a_log_costs_only_itself() {
    for torn in ["1,3\n", "1,3.2,3.9,80\n", "\"1\",\"3\n", "Total,7.1,170\n"] {
        let text = format!("t,V,%\n0,4.1,90\n{torn}\"3\",\"4.0\",\"89\"\n4,4.0,89\n");
        assert_eq!(volts(&text), [Some(4.1), None, Some(4.0), Some(4.0)], "{text}");
        assert!(flaws(&text).contains(": 1 (first at line 3"), "{text}");
    }
}

#[test]
fn the_row_after_a_run_of_nuls_is_read() {
    for before in ["", "1,3."] {
        let text = format!("t,V\n0,4.1\n{before}{}2,4.0\n\0\0\0", "\0".repeat(100_000));
        assert_eq!(volts(&text), [Some(4.1), Some(4.0)]);
    }
}

#[test]
fn a_line_over_the_limit_is_refused() {
    let text = format!("t,V\n0,4.1\n{}\n", "9".repeat(table::MAX_LINE_BYTES + 1));
    assert_refused(&text, "", &["line 3", "65536 bytes"]);
}

#[test]
fn a_quotation_mark_that_is_never_closed_is_refused() {
    let text = format!("t,V,note\n0,4.1,a\n1,4.1,\"b\n{}", "text\n".repeat(200));
    assert_refused(&text, "", &["line 3", "not closed"]);
}

#[test]
fn messages_carry_no_terminal_codes() {
    assert!(flaws("t,V\n0,4.1\n1,4.1\n2,\x1B[2J\n").contains("`?[2J`"));
}
