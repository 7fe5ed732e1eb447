//! The outage history, made from the snapshots of simulated outages.

use jiff::SignedDuration;

use super::simulation::*;
use crate::device::OutageHistory;
use crate::model::outage::{EndedBy, Outage};
use crate::model::snapshot::Snapshot;

fn history_of(outcome: &Outcome) -> Vec<Outage> {
    let mut history = OutageHistory::new(1.0);
    for snapshot in &outcome.snapshots {
        history.update(snapshot, |time_s| outcome.at(time_s).estimate.soc_percent);
    }
    history.outages().to_vec()
}

fn lengths_and_ends(outages: &[Outage]) -> Vec<(f64, Option<EndedBy>)> {
    outages.iter().map(|outage| (outage.duration_s, outage.ended_by)).collect()
}

#[test]
fn an_outage_lasts_from_the_loss_of_mains_to_its_return() {
    let supply_w = lost_during(&[(60.0, 660.0), (1000.0, f64::MAX)]);
    let outcome = Situation { supply_w, seconds: 1101, ..Situation::x1202(80.0) }.play();
    let outages = history_of(&outcome);
    assert_eq!(lengths_and_ends(&outages), [(600.0, Some(EndedBy::Mains)), (100.0, None)]);

    // 5.5 W for ten minutes is 0.24 Ah at 3.85 V, and the gauge's 100 % is 5.7 Ah.
    let used_percent = outages[0].start_percent.unwrap() - outages[0].end_percent.unwrap();
    assert!((used_percent - 4.2).abs() < 0.2, "{used_percent}");
    let lowest_v = outcome.truth[..660].iter().map(|truth| truth.volts).fold(f64::MAX, f64::min);
    assert!((outages[0].lowest_voltage_v.unwrap() - lowest_v).abs() < 0.005);
}

#[test]
fn a_supply_that_comes_and_goes_is_listed_once() {
    let supply_w = Box::new(|t: f64| match t {
        60.0..1485.0 if (t - 60.0) % 50.0 < 25.0 => 0.0,
        _ => 6.5,
    });
    let outcome = Situation { supply_w, ..Situation::x1202(80.0) }.play();
    assert_eq!(lengths_and_ends(&history_of(&outcome)), [(1425.0, Some(EndedBy::Mains))]);
}

#[test]
fn an_outage_that_only_the_voltage_shows_is_dated_back() {
    let supply_w = lost_during(&[(900.0, f64::MAX)]);
    let outcome = Situation { supply_w, has_line: false, ..Situation::x1202(60.0) }.play();
    let [outage] = history_of(&outcome)[..] else { panic!("{:?}", history_of(&outcome)) };
    assert!((outage.duration_s - 2100.0).abs() < 120.0, "{outage:?}");
    let true_percent = outcome.at(900.0).estimate.soc_percent.unwrap();
    assert!((outage.start_percent.unwrap() - true_percent).abs() < 1.0, "{outage:?}");
}

#[test]
fn a_clock_that_is_set_during_an_outage_corrects_its_start_and_not_its_length() {
    let outcome = Situation { seconds: 361, ..Situation::x1202(80.0) }.play();
    let noon: jiff::Timestamp = "2026-03-01T12:00:00Z".parse().unwrap();
    let mut history = OutageHistory::new(1.0);
    for snapshot in &outcome.snapshots {
        let error_s = if snapshot.time_s < 200.0 { -86_400.0 } else { 0.0 };
        let time = noon + SignedDuration::from_secs_f64(snapshot.time_s + error_s);
        history.update(&Snapshot { time, ..Snapshot::clone(snapshot) }, |_| None);
    }
    let outage = history.outages()[0];
    assert_eq!(
        (outage.start.to_string(), outage.duration_s),
        ("2026-03-01T12:01:00Z".into(), 300.0)
    );
}

#[test]
fn only_the_newest_hundred_are_kept() {
    // Outage number n lasts n + 10 seconds.
    let supply_w =
        Box::new(|t: f64| if t % 500.0 >= 490.0 - (t / 500.0).floor() { 0.0 } else { AMPLE_W });
    let situation =
        Situation { supply_w, seconds: 52_600, interval_s: 2, ..Situation::x1202(90.0) };
    let outages = history_of(&situation.play());
    assert_eq!((outages.len(), outages[1].duration_s, outages[99].duration_s), (100, 16.0, 114.0));
}

#[test]
fn a_power_cut_takes_little_off_the_length_and_the_card_is_seldom_written() {
    let outcome = Situation { seconds: 3660, ..Situation::x1202(90.0) }.play();
    let (mut history, mut saves, mut saved_s) = (OutageHistory::new(1.0), 0, 0.0);
    for snapshot in &outcome.snapshots {
        history.update(snapshot, |_| None);
        let length_s = history.outages().last().map_or(0.0, |outage| outage.duration_s);
        if history.take_save_due() {
            (saves, saved_s) = (saves + 1, length_s);
        }
        assert!(length_s - saved_s <= (length_s / 5.0).clamp(2.0, 60.0));
    }
    assert!(saves < 90, "{saves}");
}
