use std::collections::HashMap;
use std::sync::Arc;

use super::super::status::{HostState, StatusTracker};
use super::super::variables;
use super::*;
use crate::model::power::Drain;
use crate::model::reading::State;
use crate::model::snapshot::{Snapshot, Status, example};

const CALM: HostState = HostState { shutdown_is_final: false, any_pack_is_low: false };
const FINAL: HostState = HostState { shutdown_is_final: true, ..CALM };

fn on_mains(time_s: f64) -> Snapshot {
    let mut snapshot = example(time_s, 3.9, 60.0);
    (snapshot.power.external_power, snapshot.power.outages) = (Some(true), Some(0));
    (snapshot.estimate.state, snapshot.estimate.runtime_s) = (Some(State::Charging), Some(6000.0));
    snapshot
}

/// At 60 %, with 6000 s left.
pub fn on_battery(time_s: f64) -> Snapshot {
    let mut snapshot = on_mains(time_s);
    (snapshot.power.external_power, snapshot.power.outage_since_s) = (Some(false), Some(0.0));
    (snapshot.power.drain, snapshot.estimate.state) = (Drain::Agreed, Some(State::Discharging));
    snapshot
}

fn with(mut snapshot: Snapshot, change: impl FnOnce(&mut Snapshot)) -> Snapshot {
    change(&mut snapshot);
    snapshot
}

/// The gauge has failed, and a mains line still gives the source.
fn silent(snapshot: Snapshot) -> Snapshot {
    let (reading, estimate) = Default::default();
    Snapshot { status: Status::Down("no answer".into()), reading, estimate, ..snapshot }
}

fn silent_without_line(snapshot: Snapshot) -> Snapshot {
    with(silent(snapshot), |it| it.power.external_power = None)
}

fn low(snapshot: Snapshot) -> Snapshot {
    with(snapshot, |it| it.protection.battery_low = true)
}

struct Ups(Prepared, StatusTracker);

impl Ups {
    fn new(settings: Prepared) -> Self {
        Self(settings, StatusTracker::default())
    }

    fn after(&mut self, snapshot: Snapshot) -> String {
        self.1.update(Arc::new(snapshot), self.0.low_percent);
        self.flags(CALM)
    }

    fn flags(&self, host: HostState) -> String {
        self.1.status(&self.0, host).map_or("stale".into(), |status| status.flags)
    }

    fn values(&self) -> HashMap<&'static str, String> {
        HashMap::from_iter(variables::values(&self.1.status(&self.0, CALM).unwrap(), &self.0))
    }
}

#[test]
fn the_flags_follow_the_events_and_a_countdown_is_neither_lb_nor_fsd() {
    let mut ups = Ups::new(primary());
    assert_eq!(ups.after(Snapshot::starting(ups.0.device.clone())), "stale");
    assert_eq!(ups.after(on_mains(0.0)), "OL CHRG");
    let pending = with(on_battery(1.0), |it| it.protection.shutdown_pending = Some(true));
    assert_eq!(ups.after(pending), "OB DISCHRG");
    assert_eq!(ups.flags(HostState { any_pack_is_low: true, ..CALM }), "OB DISCHRG LB");
    assert_eq!(ups.flags(FINAL), "FSD OB DISCHRG LB");
    assert_eq!(ups.after(low(on_battery(2.0))), "OB DISCHRG LB");
    assert_eq!(ups.after(on_mains(3.0)), "OL CHRG");
}

#[test]
fn a_dry_run_gives_neither_lb_nor_fsd() {
    let empty = |time_s| with(low(on_battery(time_s)), |it| it.estimate.runtime_s = Some(0.0));
    let mut dry_run = Ups::new(prepare("{}", &["ups"], true).unwrap());
    dry_run.after(empty(0.0));
    assert_eq!(dry_run.after(empty(60.0)), "OB DISCHRG");
    assert_eq!(dry_run.flags(FINAL), "OB DISCHRG");

    // A reload has just put a real device in the place of an emulated one.
    let emulated = Arc::new(Identity { name: "ups".into(), emulated: true, ..Identity::default() });
    let mut reloaded = Ups::new(primary());
    assert_eq!(reloaded.after(Snapshot { device: emulated, ..empty(0.0) }), "OB DISCHRG");
    assert_eq!(reloaded.after(example(1.0, 4.0, 90.0)), "OL");
}

#[test]
fn a_shutdown_on_another_battery_is_no_fsd() {
    let mut ups = Ups::new(prepare("{device: ups}", &["other"], false).unwrap());
    ups.after(on_mains(0.0));
    assert_eq!(ups.flags(FINAL), "OL CHRG");
}

#[test]
fn a_silent_gauge_in_an_outage_is_never_stale_and_its_estimate_runs_down() {
    let mut ups = Ups::new(primary());
    ups.after(on_battery(0.0));
    assert_eq!(ups.after(silent_without_line(on_battery(1.0))), "OB DISCHRG");
    assert_eq!(ups.values()["battery.voltage"], "3.900");
    assert_eq!(ups.after(silent_without_line(on_battery(3000.0))), "OB DISCHRG");
    let values = ups.values();
    assert_eq!((&*values["battery.charge"], &*values["battery.runtime"]), ("30", "3000"));
    assert!(!values.contains_key("battery.voltage"));
    assert_eq!(ups.after(silent_without_line(on_battery(1e6))), "OB DISCHRG");
}

#[test]
fn on_mains_a_gauge_that_stays_silent_is_stale_unless_a_line_shows_mains() {
    let mut ups = Ups::new(primary());
    ups.after(on_mains(0.0));
    assert_eq!(ups.after(silent_without_line(on_mains(600.0))), "OL CHRG");
    assert_eq!(ups.after(silent_without_line(on_mains(631.0))), "stale");
    assert_eq!(ups.flags(FINAL), "FSD OL LB");
    assert_eq!(ups.after(silent(on_mains(632.0))), "OL");
    assert!(!ups.values().contains_key("battery.charge"));
}

#[test]
fn an_outage_goes_on_through_a_device_that_is_replaced_or_renamed() {
    let mut ups = Ups::new(primary());
    ups.after(on_battery(0.0));
    let device = Arc::new(Identity { name: "renamed".into(), ..Identity::default() });
    let unsampled = Snapshot { time_s: 1.0, ..Snapshot::starting(device.clone()) };
    assert_eq!(ups.after(unsampled.clone()), "OB DISCHRG");
    assert_eq!(ups.after(silent(unsampled)), "OB DISCHRG");
    assert_eq!(ups.after(Snapshot { device, ..on_mains(2.0) }), "OL CHRG");
}

#[test]
fn without_a_shutdown_a_silent_gauge_gives_lb_when_its_estimate_passes_the_limit() {
    // 60 % falls to 20 % in two thirds of the runtime, or of 36 minutes where none is known.
    for (runtime_s, low_at_s) in [(Some(6000.0), 4000.0), (None, 1440.0)] {
        let mut ups = Ups::new(monitor());
        ups.after(with(on_battery(0.0), |it| it.estimate.runtime_s = runtime_s));
        for (time_s, flags) in [(-20.0, "OB DISCHRG"), (1.0, "OB DISCHRG"), (12.0, "OB DISCHRG LB")]
        {
            assert_eq!(ups.after(silent(on_battery(low_at_s + time_s))), flags);
        }
        assert_eq!(ups.after(silent(on_mains(5000.0))), "OL");
    }
}

#[test]
fn a_gauge_that_fell_silent_on_mains_counts_down_from_the_start_of_the_outage() {
    let mut ups = Ups::new(monitor());
    ups.after(on_mains(0.0));
    ups.after(silent(on_mains(1.0)));
    for (time_s, flags) in [(9000.0, "OB"), (12_900.0, "OB"), (13_001.0, "OB"), (13_012.0, "OB LB")]
    {
        assert_eq!(ups.after(silent(on_battery(time_s))), flags);
    }
}

#[test]
fn without_a_shutdown_a_pack_that_stays_nearly_empty_is_low_whatever_its_percentage() {
    let signs: [fn(&mut Snapshot); 2] =
        [|it| it.power.above_empty_v = Some(0.05), |it| it.estimate.runtime_s = Some(150.0)];
    for sign in signs {
        let mut ups = Ups::new(monitor());
        assert_eq!(ups.after(with(on_battery(0.0), sign)), "OB DISCHRG");
        assert_eq!(ups.after(on_battery(5.0)), "OB DISCHRG");
        assert_eq!(ups.after(with(on_battery(11.0), sign)), "OB DISCHRG");
        assert_eq!(ups.after(with(on_battery(21.0), sign)), "OB DISCHRG LB");
        assert_eq!(ups.after(on_battery(22.0)), "OB DISCHRG LB");
        assert_eq!(ups.after(with(on_mains(23.0), sign)), "OL CHRG");
        assert_eq!(ups.after(on_battery(24.0)), "OB DISCHRG");
    }
}

#[test]
fn figures_that_the_voltage_rules_out_and_a_resting_pack_give_no_lb() {
    let doubts: [fn(&mut Snapshot); 2] =
        [|it| it.power.least_percent = 50.0, |it| it.power.drain = Drain::No];
    for doubt in doubts {
        let mut ups = Ups::new(monitor());
        for time_s in [0.0, 60.0] {
            let mut snapshot = with(on_battery(time_s), doubt);
            (snapshot.estimate.soc_percent, snapshot.estimate.runtime_s) = (Some(3.0), Some(10.0));
            assert_eq!(ups.after(snapshot), "OB DISCHRG");
        }
    }
}

#[test]
fn values_are_in_the_units_of_nut_and_in_plain_ascii() {
    let mut ups = Ups::new(Prepared { node: "küche \"#1\"".into(), ..primary() });
    let measured = |it: &mut Snapshot| {
        (it.reading.voltage_v, it.reading.current_a) = (Some(8.0), Some(-0.5));
        (it.reading.cell_voltages_v, it.reading.temperature_c) = (vec![4.1, 3.9], Some(25.0));
        it.estimate.full_capacity_mah = Some(2500.0);
    };
    ups.after(with(on_battery(0.0), measured));
    let values = ups.values();
    for (name, value) in [
        ("battery.capacity", "2.500"),
        ("battery.current", "-0.500"),
        ("battery.voltage.cell.min", "3.900"),
        ("battery.voltage.cell.max", "4.100"),
        ("ups.realpower", "4.0"),
        ("ups.temperature", "25.0"),
        ("device.serial", "k_che __1_-ups"),
    ] {
        assert_eq!(values[name], value, "{name}");
    }
    assert!(!values.contains_key("battery.capacity.nominal"));
    ups.after(with(on_mains(1.0), measured));
    assert!(!ups.values().contains_key("ups.realpower"));
}
