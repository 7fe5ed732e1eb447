//! Boards with a controller, from their registers to the verdict on power and the charger.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::sampling::device;
use super::simulation::{Outcome, Situation, assert_once_within, lost_during};
use crate::bus::i2c::Access;
use crate::bus::{Bus, BusError};
use crate::config::{self, DeviceRecord};
use crate::device::power_cut::{shows_mains, tell_controller};
use crate::device::{self, Playback, Sampler};
use crate::drivers::Registry;
use crate::drivers::testing::{pack, wiring, writes_of_any_length};
use crate::emulate::bench::{Bench, Transfer};
use crate::emulate::chip::{Chip, Terminals};
use crate::emulate::ip5209::Ip5209;
use crate::emulate::pijuice::PiJuice;
use crate::emulate::pisugar3::PiSugar3;
use crate::emulate::upsplus::UpsPlus;
use crate::emulate::waveshare_e::WaveshareE;
use crate::model::event::EventKind;
use crate::model::reading::Reading;
use crate::protect::actions::ChargeSwitch;
use crate::protect::{Protector, ShutdownMemory};

/// A bench that the test can still reach once a sampler has it.
struct Shared<C>(Arc<Mutex<Bench<C>>>);

impl<C: Chip> Bus for Shared<C> {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        self.0.lock().unwrap().read(address, register)
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.0.lock().unwrap().write(address, register, bytes)
    }

    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        self.0.lock().unwrap().read_bytes(address, register, bytes)
    }

    fn write_bytes(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), BusError> {
        self.0.lock().unwrap().write_bytes(address, register, bytes)
    }

    fn wait(&mut self, duration: Duration) {
        self.0.lock().unwrap().wait(duration);
    }
}

fn attach<C: Chip + 'static>(sampler: &mut Sampler, chip: C) -> Arc<Mutex<Bench<C>>> {
    let bench = Arc::new(Mutex::new(Bench::new(chip, pack(4.0, 0.0, 80.0))));
    sampler.reader.replace_bus(Shared(bench.clone()));
    bench
}

fn sample(sampler: &mut Sampler) -> device::Sample {
    loop {
        let now = sampler.due();
        if let Ok(sample) = sampler.run(|| now) {
            return sample;
        }
    }
}

/// Plays the situation's pack through the board's chip, whose mains flag never changes.
fn play(keys: &str, chip: impl Chip + 'static, situation: &Situation, flag: bool) -> Outcome {
    let yaml = format!("devices: [{{name: ups, {keys}}}]\nshutdown: {{below_cell_volts: 3.2}}");
    let config = config::parse(&yaml, Path::new("test"), &Registry::built_in()).unwrap();
    let (mut sampler, monitor) = device::open(&config.devices[0], Access::Shared, None).unwrap();
    let bench = attach(&mut sampler, chip);
    let mut protector = Protector::default();
    protector.configure(config.rules(), ShutdownMemory::default());
    let mut playback = Playback::new(monitor, Some(protector));
    let (snapshots, events, notices) = Default::default();
    let mut outcome = Outcome { truth: situation.play().truth, snapshots, events, notices };
    for truth in &outcome.truth {
        let terminals = pack(truth.volts * situation.cells, truth.amps, 50.0);
        let mut bench = bench.lock().unwrap();
        bench.pack = Terminals { external_power: Some(flag), ..terminals };
        bench.wait(Duration::from_secs(1));
        bench.transfers.clear();
        drop(bench);
        let sample = sample(&mut sampler);
        outcome.snapshots.push(playback.play(sample, &mut outcome.events));
        outcome.notices.extend(std::iter::from_fn(|| playback.monitor.take_notice()));
    }
    outcome
}

fn on_each_board(situation: impl Fn() -> Situation, flag: bool) -> [(&'static str, Outcome); 5] {
    let at = |address| wiring(address, 0.005);
    let (one, four) = (situation(), Situation { cells: 4.0, capacity_ah: 1.5, ..situation() });
    let two_leds = "board: pisugar-2, leds: 2";
    let plus = "board: upsplus, battery: {empty_cell_volts: 3.2}";
    [
        ("pisugar-3", play("board: pisugar-3", PiSugar3::new(&mut at(0x57)), &one, flag)),
        ("pisugar-2", play(two_leds, Ip5209::new(&mut at(0x75), true), &one, flag)),
        ("pijuice", play("board: pijuice", PiJuice::new(&mut at(0x14)), &one, flag)),
        ("upsplus", play(plus, UpsPlus::new(&mut at(0x17)), &one, flag)),
        ("e", play("board: waveshare-ups-hat-e", WaveshareE::new(&mut at(0x2D)), &four, flag)),
    ]
}

#[test]
fn a_mains_flag_that_sticks_at_present_is_overruled_and_the_host_shut_down() {
    for (board, outcome) in on_each_board(|| Situation::x1202(18.0), true) {
        println!("{board}");
        assert_eq!(outcome.at(30.0).power.external_power, Some(true));
        assert_once_within(&outcome.times_of(EventKind::PowerLost), 60.0, 660.0);
        outcome.assert_shut_down_at_the_floor();
        outcome.assert_one_notice_with("mains is reported present");
    }
}

#[test]
fn a_mains_flag_that_sticks_at_lost_is_overruled_while_the_pack_charges() {
    let charging = || Situation { supply_w: lost_during(&[]), ..Situation::x1202(20.0) };
    for (board, outcome) in on_each_board(charging, false) {
        println!("{board}");
        assert_eq!(outcome.snapshots[0].reading.external_power, Some(false));
        assert_eq!(outcome.at(2900.0).power.external_power, Some(true));
        assert_eq!(outcome.shutdowns(), [0.0; 0]);
        outcome.assert_one_notice_with("mains is reported lost");
    }
}

#[test]
fn a_stopped_charger_starts_again_whenever_the_limit_is_not_in_control() {
    for cause in ["limit removed", "sample failed", "device removed"] {
        let config = device("board: pijuice", &Registry::built_in());
        let (mut sampler, _) = device::open(&config, Access::Shared, None).unwrap();
        let bench = attach(&mut sampler, PiJuice::new(&mut wiring(0x14, 0.01)));
        let charges = || bench.lock().unwrap().chip.allows_charging();
        sample(&mut sampler);
        assert_eq!(writes_of_any_length(&bench.lock().unwrap()), []);

        let mut switch = ChargeSwitch::new(sampler.charge_control().unwrap());
        assert!(!switch.set(true), "it is not reported before it is done");
        sample(&mut sampler);
        assert!(switch.set(true) && !charges());
        bench.lock().unwrap().chip.power_on_reset();
        bench.lock().unwrap().wait(Duration::ZERO);
        sample(&mut sampler);
        assert!(!charges(), "the limit is restored after a reset");

        match cause {
            "limit removed" => {
                drop(switch);
                sample(&mut sampler);
            }
            "sample failed" => {
                bench.lock().unwrap().chip.sense(9.0, &pack(1.0, 0.0, 80.0));
                assert!(sample(&mut sampler).outcome.is_err());
            }
            _ => drop(sampler),
        }
        assert!(charges(), "{cause}");
    }
}

#[test]
fn a_hat_d_is_armed_with_one_byte_and_its_siblings_get_nothing() {
    for (board, expected) in [
        ("waveshare-ups-hat-d", vec![Transfer::WriteBytes(0x2D, 0x01, vec![0x55])]),
        ("waveshare-ups-hat-c", vec![]),
        ("x728", vec![]),
    ] {
        let mut bench = Bench::new(WaveshareE::new(&mut wiring(0x2D, 0.01)), pack(4.0, 0.0, 50.0));
        let config = device(&format!("board: {board}"), &Registry::built_in());
        tell_controller(&config, &mut bench).unwrap();
        assert_eq!(bench.transfers, expected, "{board}");
    }
}

#[test]
fn without_a_mains_signal_only_a_clear_charging_current_shows_mains() {
    let hat = device("board: waveshare-ups-hat-b", &Registry::built_in());
    let shows = |external_power, amps| {
        shows_mains(&hat, &Reading { external_power, current_a: Some(amps), ..Reading::default() })
    };
    assert_eq!([0.5, 0.08, -0.5].map(|amps| shows(None, amps)), [true, false, false]);
    assert_eq!([shows(Some(false), 0.5), shows(Some(true), -0.5)], [false, true]);
}

#[test]
fn every_boards_settings_come_back_from_their_record() {
    let (registry, presets) = (Registry::built_in(), &crate::drivers::boards::PRESETS);
    let own = [
        "pisugar-2, leds: 2",
        "x728, mains_line: ~, power_off_line: {line: 13}",
        "x1202, host_power: pi5",
        "x1202, host_power: {watts: 5}",
    ];
    for board in presets.keys().into_iter().chain(own) {
        let config = device(&format!("board: {board}"), &registry);
        assert!(DeviceRecord::of(&config).load(&registry).unwrap() == config, "{board}");
    }
}
