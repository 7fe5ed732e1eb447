//! What the targets in `fuzz/` run. Each takes any bytes, and panics only on a fault of ours.

use std::io::Cursor;
use std::path::Path;

use crate::agent::clock::Clock;
use crate::agent::history_record::HistoryRecord;
use crate::analysis::calibration::DischargeFinder;
use crate::analysis::logfile::{Hints, Log};
use crate::analysis::plot::replay::ReplayPlot;
use crate::config;
use crate::device::{DeviceMonitor, Sample};
use crate::drivers::{Registry, max1726x};
use crate::estimate::Learned;
use crate::model::battery::Battery;
use crate::model::estimate::Estimate;
use crate::model::reading::Reading;
use crate::outputs::mqtt::segment;
use crate::store::envelope;
use crate::util::duration::in_words;
use crate::util::text;
use crate::yaml::Node;

/// A file of the MQTT backlog: as it is, and then as a line under a right checksum.
pub fn backlog(data: &[u8]) {
    let sealed = [format!("{:08x} ", crc32fast::hash(data)).as_bytes(), data].concat();
    for contents in [data, &sealed].into_iter().filter_map(segment::decode) {
        let written: String = contents.messages.iter().map(segment::encode).collect();
        let again = segment::decode(written.as_bytes()).expect("is of this version");
        assert_eq!((again.messages, again.damaged_lines), (contents.messages, 0));
    }
}

/// A configuration. One that names a file is passed over, so that no random path is opened.
pub fn config(data: &[u8]) {
    let Ok((yaml, _)) = text::decode(data) else { return };
    let Ok(root) = Node::parse(&yaml) else { return };
    let words = format!("{root:?}").to_lowercase();
    if ["file", "path", "recording"].iter().any(|word| words.contains(word)) {
        return;
    }
    if let Ok(config) = config::parse(&yaml, Path::new("config.yaml"), &Registry::built_in()) {
        serde_json::to_string(&config).expect("effective settings can be printed");
    }
}

/// A log, through everything that `replay` and `calibrate` do with one.
pub fn csv_log(data: &[u8]) {
    let numbered = Hints {
        time_column: Some("1:s".into()),
        voltage_column: Some("2".into()),
        ..Hints::default()
    };
    let open = |hints| Log::new("log", Cursor::new(data.to_vec()), hints);
    let Ok(log) = open(&Hints::default()).or_else(|_| open(&numbered)) else { return };
    let mut monitor = DeviceMonitor::new(Default::default(), &Battery::default());
    let (mut plot, mut finder) = (ReplayPlot::new(3.2), DischargeFinder::new(None, None));
    let mut last_s = f64::MIN;
    for row in log.map_while(Result::ok) {
        assert!(row.time_s.is_finite() && row.time_s >= last_s, "{row:?} after {last_s}");
        last_s = row.time_s;
        let Some(reading) = row.reading else { continue };
        let estimate = estimate(&mut monitor, row.time_s, &reading);
        assert_sane(&estimate);
        plot.add(row.time_s, &reading, &estimate);
        finder.add(row.time_s, &reading);
    }
    assert!(!plot.finish(String::new()).to_string().contains("NaN"));
    if let Ok(discharge) = finder.finish() {
        assert!(discharge.error_points().is_finite());
    }
}

/// A MAX1726x's INI file.
pub fn ini(data: &[u8]) {
    if let Ok((text, _)) = text::decode(data) {
        let _ = max1726x::ini::parse(&text);
    }
}

/// What a NUT client sends.
pub fn nut(data: &[u8]) {
    crate::outputs::nut::reply_check::check(data);
}

/// A state file: as it is, and then as a body under a right checksum, to reach what lies behind.
pub fn state_file(data: &[u8]) {
    let _ = envelope::open::<serde_json::Value>(data, Learned::VERSION);
    let sealed = envelope::with_first_line(data);
    if let Ok(record) = envelope::open::<HistoryRecord>(&sealed, 1) {
        continue_history(record);
    }
    let Ok(learned) = envelope::open::<Learned>(&sealed, Learned::VERSION) else { return };
    for current_a in [None, Some(-1.0)] {
        let mut monitor = DeviceMonitor::new(Default::default(), &Battery::default());
        if monitor.restore(learned.clone()).is_err() {
            return;
        }
        for step in (0..24).map(f64::from) {
            let reading = Reading {
                voltage_v: Some(4.1 - 0.04 * step),
                current_a,
                external_power: Some(false),
                ..Reading::default()
            };
            assert_sane(&estimate(&mut monitor, 300.0 * step, &reading));
        }
        let saved = envelope::seal(Learned::VERSION, &monitor.learned()).expect("is JSON");
        envelope::open::<Learned>(&saved, Learned::VERSION).expect("what is saved can be opened");
    }
}

/// Goes on with a stored history through one more outage, and saves it again.
fn continue_history(record: HistoryRecord) {
    let yaml = "devices: [{name: ups, board: x1202}]";
    let config = config::parse(yaml, Path::new("config.yaml"), &Registry::built_in());
    let (device, clock) = (&config.expect("is valid").devices[0], Clock::start());
    let mut history = record.into_history(device, &clock, true);
    let mut monitor = DeviceMonitor::new(device.identity(), &device.device.battery);
    for (time_s, mains) in [(0.0, false), (60.0, false), (70.0, true), (90.0, true)] {
        let reading = Reading { voltage_v: Some(3.9), ..Reading::default() };
        let snapshot = monitor.record(Sample::from_log(time_s, Some(reading), Some(mains)));
        history.update(&snapshot, |_| None);
        history.take_save_due();
    }
    history.outages().iter().for_each(|outage| drop(in_words(outage.duration_s)));
    let saved = envelope::seal(1, &HistoryRecord::of(&history, device, &clock, false));
    envelope::open::<HistoryRecord>(&saved.expect("is JSON"), 1).expect("what is saved opens");
}

fn estimate(monitor: &mut DeviceMonitor, time_s: f64, reading: &Reading) -> Estimate {
    let sample = Sample::from_log(time_s, Some(reading.clone()), reading.external_power);
    let snapshot = monitor.record(sample);
    assert!(snapshot.is_up(), "a panic was caught: {:?}", snapshot.status);
    snapshot.estimate
}

fn assert_sane(estimate: &Estimate) {
    let amounts = [
        estimate.soc_percent,
        estimate.rest_voltage_v,
        estimate.sag_v,
        estimate.time_to_empty_s,
        estimate.time_to_full_s,
        estimate.remaining_mah,
        estimate.full_capacity_mah,
        estimate.resistance_ohms,
        estimate.energy_discharged_wh,
    ];
    let sound = amounts.into_iter().flatten().all(|amount| amount.is_finite() && amount >= 0.0);
    assert!(sound && estimate.soc_percent.is_none_or(|soc| soc <= 100.0), "{estimate:?}");
}
