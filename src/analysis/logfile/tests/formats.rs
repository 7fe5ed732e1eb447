//! Logs that are whole, however they are written.

use super::*;

fn expected() -> Vec<Row> {
    let row = |time_s, volts, amperes| Row {
        mains_line: None,
        time_s,
        reading: Some(Reading {
            voltage_v: Some(volts),
            current_a: Some(amperes),
            ..Reading::default()
        }),
    };
    vec![row(0.0, 4.138, -1.2), row(90.0, 4.095, -1.25)]
}

#[test]
fn one_log_reads_the_same_however_it_is_saved() {
    for text in [
        "time_s,voltage_v,current_a\n0,4.138,-1.2\n90,4.095,-1.25",
        "\"Time (s)\",\"Volts (mV)\",\"I [mA]\"\r\n\"0\",\"4138\",\"-1200\"\r\n\"90\",\"4095\",\"-1250\"\r\n",
        "Zeit/min;Spannung/V;Strom/A\n0;4,138;-1,2\n1,5;4,095;-1,25\n",
        "t (ms);Voltage (V);Current (mA)\n0;4,138;-1.200\n90.000;4,095;-1.250\n",
        "time_s,voltage_mv,current_ma\n0,\"4,138\",\"-1,200\"\n90,\"4,095\",\"-1,250\"\n",
        "millis\tvbat\tibat\n0\t4138\t-1200\n90000\t4095\t-1250\n",
        "time | voltage_now | current_now\n0 | 4138000 | -1200000\n90 | 4095000 | -1250000\n",
        "time,voltage,current\n0 s,4138mV,−1.2 A\n1.5 min,4.095 V,-1250 mA\n",
        "time,voltage,current\ns,mV,mA\n0,4138,-1200\n90,4095,-1250\n",
        "```csv\ntime_s,V,A\n-,-,-\n0,4.138,-1.2\n90,4.095,-1.25\n```\n",
        "Clock,Pack,\nTime,V,A\n0,4.138,-1.2\n90,4.095,-1.25\n",
        "sep=,\nBench test\nExported,2026-01-05\nCells,1\n\nTime,V,A,\n0,4.138,-1.2,\n\n90,4.095,-1.25,\n,,,\n",
        "# time_s,voltage_v,current_a\n# unplugged\n0,4.138,-1.2\n# busy, now, a, lot\n90,4.095,-1.25\n",
        "Date,Time,V,A\n31/01/2026,23:59:00,4.138,-1.2\n01/02/2026,00:00:30,4.095,-1.25\n",
        "time_s,V,A\n0,4.138,-1.2\n\u{FEFF}time_s,V,A\n90,4.095,-1.25\n",
        "note,time_s,V,A\n\"two\nlines, \"\"quoted\"\"\",0,4.138,-1.2\n,90,4.095,-1.25\n",
        "time_s,V,A,note\n0,4.138,-1.2,unplugged\n90,4.095,-1.25\n",
        "time_s,Voltage (V),Battery voltage (V),Load current (A),Current (A)\n0,5,4.138,1,-1.2\n90,5,4.095,1,-1.25\n",
    ] {
        assert_eq!(rows(text, ""), expected(), "{text}");
        assert_eq!(flaws(text), "", "{text}");
    }
}

#[test]
fn flags_say_what_the_header_does_not() {
    for (text, flags) in [
        (
            "0,4138,-1.2\n1.5,4095,-1.25\n",
            "--time-column 1:min --voltage-column 2 --current-column 3",
        ),
        (
            "Run,first\nCells,1\nx,y,A\n0,4.138,-1.2\n90,4.095,-1.25\n",
            "--time-column 1 --voltage-column 2",
        ),
        (
            "x,y,z\n0,4.138,-1.2\n90,4.095,-1.25\n",
            "--time-column X --voltage-column y --current-column z:A",
        ),
        (
            "t,Volts,A\n0,4138,1.2\n90,4095,1.25\n",
            "--voltage-column volts:mV --positive-current discharging",
        ),
        ("t,V,A,soc\n0,4.138,-1.2,50\n90,4.095,-1.25,49\n", "--soc-column none"),
        ("t;mV;A\n0;4138;-1,200\n90;4095;-1,250\n", "--decimal-mark comma"),
    ] {
        assert_eq!(rows(text, flags), expected(), "{text}");
    }
}

#[test]
fn an_ambiguous_log_is_refused_with_its_line_and_the_fix() {
    for (text, parts) in [
        ("", &["empty"][..]),
        ("time_s,voltage_v\n", &["no rows"]),
        ("0 4.1\n1 4.0\n", &["no table", "commas"]),
        ("0,4.1\n1,4.0\n", &["line 1", "--time-column 1"]),
        ("Test\ntime_s,adc\n0,4.1\n", &["line 2", "`adc`", "--voltage-column"]),
        ("t,voltage 1,voltage 2\n0,4.1,4.0\n", &["`voltage 1`, `voltage 2`", "--voltage-column"]),
        ("t,Volts\n0,4138\n", &["line 2", "`4138`", "--voltage-column 2:UNIT"]),
        ("t,V,current\n0,4.1,-35\n", &["line 2", "`-35`", "--current-column 3:UNIT"]),
        ("t,V,soc\n0,4.1,0.93\n", &["`0.93`", "--soc-column 3:UNIT"]),
        ("t,V,temp\n0,4.1,77\n", &["`77`", "--temperature-column 3:UNIT"]),
        ("t;mV;A\n0;4138;-1,200\n", &["line 2", "`-1,200`", "--decimal-mark"]),
        ("t,V,A\n0,4.1,(1.2)\n", &["line 2", "`(1.2)`", "--current-column"]),
        ("t,V,A\n0,4,138,-1,2\n", &["line 2", "decimal"]),
    ] {
        assert_refused(text, "", parts);
    }
}

#[test]
fn a_flag_that_fits_nothing_is_refused() {
    let text = "time_s,voltage_v\n0,4.1\n";
    assert_refused(text, "--soc-column 3", &["no column `3`", "`time_s`, `voltage_v`"]);
    assert_refused(text, "--voltage-column 2:A", &["`A`", "V, mV, uV"]);
    assert_refused(text, "--time-column none", &["needs its times"]);
}

#[test]
fn a_guess_at_amperes_that_later_rows_contradict_is_refused() {
    let idle: String = (0..PREVIEW_ROWS).map(|second| format!("{second},4.1,0.5\n")).collect();
    let text = format!("time_s,V,current\n{idle}100,4.0,-900\n");
    assert_refused(&text, "", &["line 102", "`-900`", "--current-column"]);
}

#[test]
fn temperatures_and_ratios_are_converted() {
    let text = "t,V,Temp (°F),soc_ratio\n0,4.1,77,0.5\n";
    assert_eq!(column(text, "", |reading| reading.temperature_c), [Some(25.0)]);
    assert_eq!(column(text, "", |reading| reading.soc_percent), [Some(50.0)]);
}

#[test]
fn mains_is_read_from_words_and_levels() {
    let (on, off) = (Some(true), Some(false));
    for (title, cells, flags, expected) in [
        ("AC Status", ["AC_CONNECTED", "ON_BATTERY"], "", [on, off]),
        ("external_power", ["true", "0"], "", [on, off]),
        ("mains", ["", "-1"], "", [None, None]),
        ("on_battery", ["False", "True"], "", [on, off]),
        ("gpio6", ["0", "1"], "--mains-column gpio6:low", [on, off]),
        ("Status", ["Full", "Discharging"], "", [on, off]),
        ("Status", ["OK", "0"], "", [None, None]),
    ] {
        let text = format!("t,V,{title}\n0,4.1,{}\n1,4.1,{}\n", cells[0], cells[1]);
        assert_eq!(column(&text, flags, |reading| reading.external_power), expected, "{text}");
    }
}

#[test]
fn the_agents_own_log_is_read_with_its_outages() {
    let text = "time_s,time,device,state,external_power,voltage_v,rest_voltage_v,cell_voltages_v,\
        soc_percent,health_percent,time_to_empty_s,rcomp,flags\n\
        1700000000.5,2023-11-14T22:13:20.500Z,ups,discharging,false,8.1,8.2,4.04 4.06,90,97,600,151,a b\n\
        1700000001.5,2023-11-14T22:13:21.500Z,ups,,false,,,,,,,,\n";
    let reading = Reading {
        voltage_v: Some(8.1),
        soc_percent: Some(90.0),
        cell_voltages_v: vec![4.04, 4.06],
        external_power: Some(false),
        rcomp: Some(151),
        ..Reading::default()
    };
    let up = Row { mains_line: Some(false), time_s: 1_700_000_000.5, reading: Some(reading) };
    assert_eq!(
        rows(text, ""),
        [up, Row { mains_line: Some(false), time_s: 1_700_000_001.5, reading: None }]
    );
    assert_eq!(flaws(text), "");
}

#[test]
fn devices_are_never_mixed() {
    let text = "time_s,device,voltage_v\n0,ups,4.1\n0,pack,8.2\n1,ups,4.0\n1,pack,8.1\n";
    assert_refused(text, "", &["line 3", "`pack`", "--device"]);
    assert_eq!(column(text, "--device pack", |reading| reading.voltage_v), [Some(8.2), Some(8.1)]);
}

#[test]
fn an_rcomp_that_was_saved_with_a_decimal_point_is_kept() {
    let log = "time_s,voltage_v,rcomp\n0,4.1,150.0\n1,4.1,150\n";
    assert_eq!(column(log, "", |it| it.rcomp.map(f64::from)), [Some(150.0); 2]);
}
