use std::io::Cursor;

use clap::Parser;

use super::*;

mod clocks;
mod damage;
mod formats;
mod series;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    hints: Hints,
}

/// A log's rows, and the report of its flaws.
fn read(text: &str, flags: &str) -> Result<(Vec<Row>, String)> {
    let hints = Flags::parse_from(["replay"].into_iter().chain(flags.split_whitespace())).hints;
    let mut log = Log::new("log.csv", Cursor::new(text.to_owned()), &hints)?;
    let rows = log.by_ref().collect::<Result<_>>()?;
    Ok((rows, log.flaws.report().join("\n")))
}

#[track_caller]
fn rows(text: &str, flags: &str) -> Vec<Row> {
    read(text, flags).unwrap_or_else(|error| panic!("{error:#}\n{text}")).0
}

#[track_caller]
fn flaws(text: &str) -> String {
    read(text, "").unwrap().1
}

#[track_caller]
fn times(text: &str, flags: &str) -> Vec<f64> {
    rows(text, flags).iter().map(|row| row.time_s).collect()
}

#[track_caller]
fn column<T>(text: &str, flags: &str, field: fn(Reading) -> Option<T>) -> Vec<Option<T>> {
    rows(text, flags).into_iter().map(|row| row.reading.and_then(field)).collect()
}

#[track_caller]
fn volts(text: &str) -> Vec<Option<f64>> {
    column(text, "", |reading| reading.voltage_v)
}

#[track_caller]
fn assert_refused(text: &str, flags: &str, parts: &[&str]) {
    let message = format!("{:#}", read(text, flags).expect_err(text));
    assert!(message.starts_with("log.csv: "), "{message}");
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
}
