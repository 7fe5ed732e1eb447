//! A host, a supply and a pack, with the sensors of a UPS board, played through the real pipeline.
//!
//! The cell is a rest-voltage curve behind a resistance and two RC pairs. Nothing here is shared
//! with the estimator or with protection.

use std::path::Path;
use std::sync::Arc;

use crate::config;
use crate::device::{DeviceMonitor, Playback, Sample};
use crate::drivers::Registry;
use crate::model::event::{Event, EventKind};
use crate::model::reading::Reading;
use crate::model::snapshot::Snapshot;
use crate::protect::{Protector, ShutdownMemory};

pub const AMPLE_W: f64 = 27.0;
pub const GUIDE_RULES: &str = "below_percent: 5, below_cell_volts: 3.2";

/// Charge in percent, and the rest voltage there.
pub type Curve = &'static [(f64, f64)];

#[rustfmt::skip]
pub const CURVES: [Curve; 3] = [
    // Sloping, as with a nickel-cobalt-aluminium cathode.
    &[(0.0, 2.5), (1.0, 2.95), (3.0, 3.17), (6.0, 3.28), (12.0, 3.36), (25.0, 3.51), (50.0, 3.67),
      (70.0, 3.86), (90.0, 4.06), (98.0, 4.14), (100.0, 4.19)],
    // With a shelf near the top and a long knee, as with silicon in the anode.
    &[(0.0, 2.6), (2.0, 3.0), (7.0, 3.23), (13.0, 3.41), (30.0, 3.58), (55.0, 3.8), (75.0, 3.99),
      (86.0, 4.07), (94.0, 4.1), (100.0, 4.19)],
    // Flat, with a sharp knee, as in a cobalt pouch.
    &[(0.0, 2.7), (1.5, 3.2), (4.0, 3.48), (8.0, 3.63), (20.0, 3.72), (45.0, 3.79), (60.0, 3.86),
      (80.0, 4.0), (100.0, 4.19)],
];

type OfTime = Box<dyn Fn(f64) -> f64>;
/// Changes what the sensors say at a time. A reading without a voltage is a silent gauge.
type Distortion = Box<dyn Fn(f64, &mut Reading)>;

pub struct Situation {
    pub device: String,
    pub rules: String,
    pub memory: ShutdownMemory,
    pub has_line: bool,
    pub has_current: bool,
    pub has_percent: bool,
    pub distort: Distortion,
    pub supply_w: OfTime,
    pub load_w: OfTime,
    pub charges: bool,
    pub standby_a: f64,
    pub curve: Curve,
    pub cells: f64,
    pub capacity_ah: f64,
    pub ohms: f64,
    pub start_percent: f64,
    pub noise_v: f64,
    pub interval_s: u32,
    pub seconds: u32,
    pub seed: u64,
}

/// One second of one cell's life.
#[derive(Clone, Copy)]
pub struct Truth {
    pub volts: f64,
    /// Positive when charging.
    pub amps: f64,
}

pub struct Outcome {
    pub truth: Vec<Truth>,
    pub snapshots: Vec<Arc<Snapshot>>,
    pub events: Vec<Event>,
    pub notices: Vec<String>,
}

/// Ample mains, but for these spans of seconds.
pub fn lost_during(spans: &'static [(f64, f64)]) -> OfTime {
    Box::new(|t| if spans.iter().any(|span| (span.0..span.1).contains(&t)) { 0.0 } else { AMPLE_W })
}

impl Situation {
    /// A Pi on an X1202, whose mains goes for good after a minute.
    pub fn x1202(start_percent: f64) -> Self {
        Self {
            device: "board: x1202".into(),
            rules: GUIDE_RULES.into(),
            memory: ShutdownMemory::default(),
            has_line: true,
            has_current: false,
            has_percent: true,
            distort: Box::new(|_, _| {}),
            supply_w: lost_during(&[(60.0, f64::MAX)]),
            load_w: Box::new(|_| 5.5),
            charges: true,
            standby_a: 0.0,
            curve: CURVES[0],
            cells: 1.0,
            capacity_ah: 6.0,
            ohms: 0.05,
            start_percent,
            noise_v: 0.001,
            interval_s: 1,
            seconds: 3000,
            seed: 1,
        }
    }

    /// The same on a Waveshare board: two cells, a current sensor and no mains line.
    pub fn hat(start_percent: f64) -> Self {
        Self {
            device: "board: waveshare-ups-hat-b, battery: {capacity_mah: 3000}".into(),
            has_line: false,
            has_current: true,
            has_percent: false,
            cells: 2.0,
            capacity_ah: 3.0,
            ohms: 0.08,
            ..Self::x1202(start_percent)
        }
    }

    /// Ends early when the pack's own protection cuts it off.
    pub fn play(&self) -> Outcome {
        let yaml =
            format!("devices: [{{name: ups, {}}}]\nshutdown: {{{}}}", self.device, self.rules);
        let config = config::parse(&yaml, Path::new("test"), &Registry::built_in()).unwrap();
        let (device, mut protector) = (&config.devices[0], Protector::default());
        protector.configure(config.rules(), self.memory);
        let monitor = DeviceMonitor::new(device.identity(), &device.device.battery);
        let mut playback = Playback::new(monitor, Some(protector));

        let mut rng = fastrand::Rng::with_seed(self.seed);
        let (truth, snapshots, events, notices) = Default::default();
        let mut outcome = Outcome { truth, snapshots, events, notices };
        let mut cell = Cell { percent: self.start_percent, rc_v: [0.0; 2], amps: 0.0 };
        for second in 0..self.seconds {
            let t = f64::from(second);
            let load_w = (self.load_w)(t) * (0.96 + 0.08 * rng.f64());
            let truth = cell.step(self, (self.supply_w)(t) - load_w);
            if truth.volts < 2.8 && truth.amps < -self.standby_a {
                break;
            }
            outcome.truth.push(truth);
            if second % self.interval_s == 0 {
                let reading = self.reading(t, truth, cell.percent, &mut rng);
                let line = reading.external_power;
                let sample = Sample::from_log(t, reading.voltage_v.and(Some(reading)), line);
                outcome.snapshots.push(playback.play(sample, &mut outcome.events));
                outcome.notices.extend(std::iter::from_fn(|| playback.monitor.take_notice()));
            }
        }
        outcome
    }

    fn reading(&self, t: f64, truth: Truth, percent: f64, rng: &mut fastrand::Rng) -> Reading {
        let mut gaussian = || (0..12).map(|_| rng.f64()).sum::<f64>() - 6.0;
        let volts = self.cells * (truth.volts + self.noise_v * gaussian());
        let mut reading = Reading {
            voltage_v: Some((volts / 0.00125).round() * 0.00125),
            current_a: self.has_current.then(|| truth.amps + 0.002 * gaussian()),
            soc_percent: self.has_percent.then(|| ((percent - 5.0) / 0.95).clamp(0.0, 100.0)),
            external_power: self.has_line.then(|| (self.supply_w)(t) > 0.0),
            ..Reading::default()
        };
        (self.distort)(t, &mut reading);
        reading
    }
}

struct Cell {
    percent: f64,
    rc_v: [f64; 2],
    amps: f64,
}

impl Cell {
    /// Each pair's share of the series resistance, and its time constant.
    const RC: [(f64, f64); 2] = [(0.4, 40.0), (0.25, 500.0)];

    fn inner_v(&self, curve: Curve) -> f64 {
        let next = curve.partition_point(|point| point.0 < self.percent).clamp(1, curve.len() - 1);
        let ((x0, y0), (x1, y1)) = (curve[next - 1], curve[next]);
        y0 + (y1 - y0) * (self.percent - x0) / (x1 - x0) + self.rc_v.iter().sum::<f64>()
    }

    /// The charger gives at most C/3, holds 4.2 V, and stops at full.
    fn step(&mut self, pack: &Situation, spare_w: f64) -> Truth {
        let inner_v = self.inner_v(pack.curve);
        let amps = spare_w / pack.cells / (inner_v + self.amps * pack.ohms);
        let most_a = ((4.2 - inner_v) / pack.ohms).clamp(0.0, pack.capacity_ah / 3.0);
        let charging = pack.charges && self.percent < 99.9;
        self.amps = amps.min(if charging { most_a } else { 0.0 }) - pack.standby_a;
        self.percent += self.amps / 36.0 / pack.capacity_ah;
        for (volts, (share, seconds)) in self.rc_v.iter_mut().zip(Self::RC) {
            *volts += (share * pack.ohms * self.amps - *volts) / seconds;
        }
        Truth { volts: self.inner_v(pack.curve) + self.amps * pack.ohms, amps: self.amps }
    }
}

impl Outcome {
    pub fn times_of(&self, kind: EventKind) -> Vec<f64> {
        let of_kind = self.events.iter().filter(|event| event.kind == kind);
        of_kind.map(|event| event.snapshot.time_s).collect()
    }

    pub fn shutdowns(&self) -> Vec<f64> {
        self.times_of(EventKind::Shutdown)
    }

    pub fn first_below(&self, volts: f64) -> Option<f64> {
        self.truth.iter().position(|truth| truth.volts < volts).map(|second| second as f64)
    }

    pub fn at(&self, time_s: f64) -> &Snapshot {
        self.snapshots.iter().find(|snapshot| snapshot.time_s >= time_s).unwrap()
    }

    /// Once, between the first touch of 3.2 V and that of 3.0 V.
    #[track_caller]
    pub fn assert_shut_down_at_the_floor(&self) {
        let (floor_s, flat_s) = (self.first_below(3.2).unwrap(), self.first_below(3.0).unwrap());
        assert_once_within(&self.shutdowns(), floor_s, flat_s);
    }

    #[track_caller]
    pub fn assert_one_notice_with(&self, text: &str) {
        let notices = &self.notices;
        assert!(matches!(&notices[..], [only] if only.contains(text)), "{notices:#?}");
    }
}

#[track_caller]
pub fn assert_once_within(times_s: &[f64], from_s: f64, until_s: f64) {
    let is_right = matches!(times_s, [only] if (from_s..=until_s).contains(only));
    assert!(is_right, "{times_s:?}, and not once from {from_s} to {until_s}");
}
