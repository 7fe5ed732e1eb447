//! Whole devices, on emulated chips and in made-up time.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::bus::i2c::Access;
use crate::bus::{Bus, BusError};
use crate::config::DeviceConfig;
use crate::device::{self, DeviceMonitor, Sampler};
use crate::drivers::{Attachment, Driver, DriverError, Registry};
use crate::model::reading::Reading;
use crate::model::snapshot::{ErrorKind, Snapshot};

pub struct Rig {
    sampler: Sampler,
    monitor: DeviceMonitor,
}

pub fn device(keys: &str, registry: &Registry) -> DeviceConfig {
    let yaml = format!("devices: [{{name: ups, {keys}}}]");
    crate::config::parse(&yaml, Path::new("test"), registry).unwrap().devices.remove(0)
}

impl Rig {
    fn new(keys: &str) -> Self {
        Self::with(keys, &Registry::built_in())
    }

    pub fn with(keys: &str, registry: &Registry) -> Self {
        let config = device(keys, registry);
        let (sampler, monitor) = device::open(&config, Access::ReadOnly, None).unwrap();
        Self { sampler, monitor }
    }

    /// The real driver, on a bus of the test's own.
    fn on_bus(keys: &str, bus: impl Bus + Send + 'static) -> Self {
        let mut rig = Self::new(keys);
        rig.sampler.reader.replace_bus(bus);
        rig
    }

    pub fn sample(&mut self) -> Snapshot {
        loop {
            let now = self.sampler.due();
            if let Ok(sample) = self.sampler.run(|| now) {
                return self.monitor.record(sample);
            }
        }
    }
}

/// A MAX17040 whose VCELL and SOC are given, for each read of either, by a function of its number.
struct Max17040<F>(F, Arc<AtomicUsize>);

impl<F: Fn(usize) -> [u16; 2]> Bus for Max17040<F> {
    fn read(&mut self, _: u8, register: u8) -> Result<[u8; 2], BusError> {
        let [vcell, soc] = (self.0)(self.1.fetch_add(1, Relaxed));
        let word = match register {
            0x02 => vcell,
            0x04 => soc,
            0x08 => 0x0002,
            0x0C => 0x9700,
            _ => 0xFFFF,
        };
        Ok(word.to_be_bytes())
    }

    fn write(&mut self, _: u8, register: u8, _: [u8; 2]) -> Result<(), BusError> {
        panic!("a write to {register:#x}, which the settings did not ask for")
    }
}

fn max17040(words: impl Fn(usize) -> [u16; 2] + Send + 'static) -> (Rig, Arc<AtomicUsize>) {
    let transfers = Arc::<AtomicUsize>::default();
    (Rig::on_bus("driver: max17040", Max17040(words, transfers.clone())), transfers)
}

#[test]
fn a_gauge_at_106_percent_is_a_good_sample_at_100() {
    let snapshot = max17040(|_| [0xD400, 0x6A00]).0.sample();
    assert_eq!(
        (snapshot.estimate.soc_percent, snapshot.reading.voltage_v),
        (Some(100.0), Some(4.24))
    );
}

#[test]
fn impossible_registers_are_rejected_counted_and_retried() {
    for words in [[0xCD00, 0xFF36], [0xFFFF, 0xFFFF], [0, 0]] {
        let snapshot = max17040(move |_| words).0.sample();
        assert!(snapshot.fault().unwrap().contains("implausible"), "{words:x?}");
        assert_eq!((snapshot.estimate.soc_percent, snapshot.reading.voltage_v), (None, None));
        let counters = snapshot.counters;
        assert_eq!((counters.failures, counters.retries), (1, 2));
        assert_eq!(counters.errors.0[ErrorKind::Implausible as usize], 3);
    }
}

#[test]
fn one_corrupt_read_is_never_published_even_if_the_register_could_hold_it() {
    for corrupt in [0xFF80, 0x0080] {
        for at in 0..20 {
            let (mut rig, _) = max17040(move |n| [0xCD00, if n == at { corrupt } else { 0x5F80 }]);
            for _ in 0..10 {
                assert_eq!(rig.sample().estimate.soc_percent, Some(95.5), "{corrupt:#x} at {at}");
            }
        }
    }
}

#[test]
fn a_steady_sample_takes_two_transfers_and_an_occasional_check() {
    let (mut rig, transfers) = max17040(|_| [0xCD00, 0x5F80]);
    rig.sample();
    transfers.store(0, Relaxed);
    (0..600).for_each(|_| drop(rig.sample()));
    assert!((1200..=1230).contains(&transfers.load(Relaxed)), "{transfers:?}");
}

#[test]
fn an_hour_of_silence_is_probed_slowly_and_ends_unaided() {
    let mut rig = Rig::new(
        "driver: ina226, shunt_ohms: 0.01, emulate: {faults: {silent: {from: 10s, until: 3610s}}}",
    );
    let down: Vec<_> =
        std::iter::repeat_with(|| rig.sample()).skip(10).take_while(|it| !it.is_up()).collect();
    assert!((360..375).contains(&down.len()), "{} probes", down.len());
    assert!(
        down.iter().all(|it| it.reading == Reading::default() && it.estimate.soc_percent.is_none())
    );
    let back = rig.sample();
    assert!(back.is_up() && back.time_s < 3622.0 && back.reading.current_a.is_some());
    assert_eq!(back.counters.missed, 0);
}

#[test]
fn transfers_that_a_driver_repeats_by_itself_are_counted() {
    let mut rig = Rig::new("driver: max17205, emulate: {faults: {nack: 0.02}}");
    let counters = (0..100).map(|_| rig.sample().counters).reduce(|_, later| later).unwrap();
    assert!(
        counters.retries == 0 && counters.errors.0[ErrorKind::Nack as usize] > 10,
        "{counters:?}"
    );
}

#[test]
fn an_overdue_reading_is_withdrawn_once_and_the_next_sample_restores_it() {
    let (mut rig, _) = max17040(|_| [0xCD00, 0x5F80]);
    rig.sample();
    rig.monitor.record_silence(5.0, None);
    let hung = rig.monitor.record_silence(9.0, None);
    assert_eq!(
        (hung.reading.voltage_v, hung.counters.errors.0[ErrorKind::Hung as usize]),
        (None, 1)
    );
    assert!(rig.sample().is_up());
}

#[test]
fn a_driver_that_panics_is_down_and_then_made_afresh() {
    struct Buggy(u32);
    impl Driver for Buggy {
        fn read(&mut self, _: &mut dyn Bus) -> Result<Reading, DriverError> {
            self.0 += 1;
            assert!(self.0 != 2, "the second read");
            Ok(Reading { voltage_v: Some(4.0), ..Reading::default() })
        }
    }
    let mut registry = Registry::built_in();
    registry.add(
        &["buggy"],
        Attachment::Host,
        |_: std::collections::HashMap<String, String>, _| Ok(Buggy(0)),
    );
    let mut rig = Rig::with("driver: buggy", &registry);
    let faults = [(); 3].map(|()| rig.sample().fault().map(String::from));
    assert_eq!(
        faults,
        [None, Some("the driver panicked, which is a bug: the second read".into()), None]
    );
}

/// Runs a chip on a failing bus, and holds every figure against the same pack on a sound one.
fn soak(chip: &str, cells: u8, faults: &str, samples: u64) {
    let keys = |faults| {
        format!(
            "driver: {chip}, battery: {{cells_in_series: {cells}, capacity_mah: 3000}}, retry: {{attempts: 8, initial_delay: 0}}, emulate: {{faults: {{{faults}}}}}"
        )
    };
    let (mut rig, mut sound) = (Rig::new(&keys(faults)), Rig::new(&keys("")));
    let mut truth = sound.sample();
    let mut good = 0;
    let mut run = |samples| {
        for _ in 0..samples {
            let seen = rig.sample();
            while truth.time_s < seen.time_s {
                truth = sound.sample();
            }
            good += u64::from(seen.is_up());
            let near = |get: fn(&Snapshot) -> Option<f64>, by: f64| {
                let off = get(&seen).zip(get(&truth)).map_or(0.0, |(a, b)| (a - b).abs());
                assert!(off <= by, "{chip}: {seen:#?} against {truth:#?}");
            };
            // A corrupt low byte can stay within the step that passes for steady, and a real step
            // can be as large again.
            near(|it| it.power.cell_v, 0.13);
            near(|it| it.reading.soc_percent, 3.0);
            near(|it| it.reading.temperature_c, 4.0);
            near(|it| it.reading.design_capacity_mah, 0.0);
            assert!(
                seen.reading.current_a.is_none_or(|amps| (-3.0..=2.0).contains(&amps)),
                "{seen:#?}"
            );
            assert!(seen.estimate.soc_percent.is_none_or(|soc| (0.0..=100.0).contains(&soc)));
            assert!(
                seen.estimate.time_to_empty_s.is_none_or(|left| left >= 0.0 && left.is_finite())
            );
        }
    };
    run(samples / 4);
    let heap = allocation_counter::measure(|| run(samples - samples / 4));
    assert!(heap.bytes_current < 32_768, "{chip} grew by {} bytes", heap.bytes_current);
    assert!(good > samples / 4, "{chip} was up for only {good} samples");
    println!("{chip}: up for {good} of {samples} samples, heap {:+} bytes", heap.bytes_current);
}

const FAILING: &str = "seed: 7, nack: 0.19, timeout: 0.02, stuck_bytes: 0.02, reset: 0.0002";

fn soak_every_family(samples: u64) {
    soak("max17040", 1, FAILING, samples * 35 / 100);
    soak("max17048", 1, FAILING, samples * 10 / 100);
    soak("ina226, shunt_ohms: 0.01", 2, FAILING, samples * 35 / 100);
    soak("ina219, shunt_ohms: 0.05", 3, FAILING, samples * 10 / 100);
    soak("max17260, shunt_ohms: 0.01", 1, FAILING, samples * 5 / 100);
    soak("max17205, shunt_ohms: 0.01", 2, FAILING, samples * 5 / 100);
}

#[test]
fn a_failing_bus_publishes_nothing_that_the_pack_could_not_show() {
    soak_every_family(10_000);
}

#[test]
#[ignore = "takes minutes"]
fn nor_does_it_in_a_million_samples() {
    soak_every_family(1_000_000);
}

/// What is published of a battery in sysfs after a minute, given its `NAME=value` attributes.
fn published(attributes: &str) -> crate::model::estimate::Estimate {
    let folder = tempfile::tempdir().unwrap();
    let battery = folder.path().join("BAT0");
    let lines = attributes.split_whitespace().map(|pair| format!("POWER_SUPPLY_{pair}\n"));
    std::fs::create_dir(&battery).unwrap();
    std::fs::write(battery.join("uevent"), lines.collect::<String>()).unwrap();
    let mut rig = Rig::new(&format!(
        "driver: power_supply, path: {battery:?}, battery: {{capacity_mah: 4500}}"
    ));
    (0..60).map(|_| rig.sample()).last().unwrap().estimate
}

const LAPTOP: &str = "VOLTAGE_MIN_DESIGN=11100000 ENERGY_FULL_DESIGN=50000000";

#[test]
fn a_capacity_far_over_the_design_gives_no_health() {
    for amounts in [
        "ENERGY_NOW=25000000 ENERGY_FULL=2362000000",
        "ENERGY_NOW=1181000000 ENERGY_FULL=2362000000",
        "CHARGE_NOW=2000000 CHARGE_FULL=65336000 CHARGE_FULL_DESIGN=4400000",
    ] {
        let it = published(&format!("{LAPTOP} STATUS=Discharging VOLTAGE_NOW=11400000 {amounts}"));
        assert_eq!((it.health_percent, it.full_capacity_mah), (None, None), "{amounts}");
        assert!(it.remaining_mah.is_none_or(|mah| mah < 4600.0), "{it:?}");
    }
}

#[test]
fn nor_does_a_capacity_far_over_the_label() {
    let it = published("STATUS=Discharging VOLTAGE_NOW=11400000 CHARGE_FULL=65336000");
    assert_eq!(it.health_percent, None);
}

#[test]
fn a_dead_pack_has_no_health_but_a_flat_one_has() {
    let health = |microvolts: u32| {
        let amounts = "ENERGY_NOW=0 ENERGY_FULL=40000000 CAPACITY=0";
        published(&format!("{LAPTOP} STATUS=Unknown VOLTAGE_NOW={microvolts} {amounts}"))
            .health_percent
    };
    assert_eq!([health(0), health(9_600_000)], [None, Some(80.0)]);
}

#[test]
fn a_trickle_gives_no_time_to_full() {
    let to_full_s = |flow: &str| {
        let amounts = "VOLTAGE_NOW=12000000 ENERGY_NOW=40000000 ENERGY_FULL=48000000";
        published(&format!("{LAPTOP} STATUS=Charging {amounts} {flow}")).time_to_full_s
    };
    for flow in ["POWER_NOW=10000", "CURRENT_NOW=3000", "CURRENT_NOW=1000 TIME_TO_FULL_NOW=3110400"]
    {
        assert_eq!(to_full_s(flow), None, "{flow}");
    }
    // 8 Wh at 16 W is half an hour, and the taper adds to that.
    assert!(to_full_s("POWER_NOW=16000000").is_some_and(|it| (1500.0..10_000.0).contains(&it)));
}
