//! The boards with a controller: captured bytes, the faults of their sheets, and every write.

use super::controller::persist;
use super::testing::*;
use super::{Driver, DriverError, Registry};
use crate::bus::{Bus, BusError};
use crate::emulate::bench::Bench;
use crate::emulate::chip::{Chip, Refusal, Terminals};
use crate::emulate::ip5209::Ip5209;
use crate::emulate::pijuice::PiJuice;
use crate::emulate::pisugar3::PiSugar3;
use crate::emulate::upsplus::UpsPlus;
use crate::emulate::waveshare_e::WaveshareE;
use crate::model::reading::{Reading, State};

const TWO_LEDS: &str = "leds: 2";
/// Each driver, with the settings that make it do the most.
const DRIVERS: [(&str, &str); 5] = [
    ("pisugar3", "{}"),
    ("ip5209", TWO_LEDS),
    ("pijuice", "{}"),
    ("waveshare-e", "{}"),
    ("upsplus", "{}"),
];

fn on_mains(voltage_v: f64) -> Terminals {
    Terminals { external_power: Some(true), ..pack(voltage_v, 0.5, 60.0) }
}

fn pisugar3() -> Bench<PiSugar3> {
    Bench::new(PiSugar3::new(&mut wiring(0x57, 0.01)), on_mains(3.9))
}

fn ip5209(has_two_leds: bool) -> Bench<Ip5209> {
    Bench::new(Ip5209::new(&mut wiring(0x75, 0.01), has_two_leds), on_mains(3.9))
}

fn pijuice() -> Bench<PiJuice> {
    Bench::new(PiJuice::new(&mut wiring(0x14, 0.01)), on_mains(3.9))
}

fn waveshare_e() -> Bench<WaveshareE> {
    Bench::new(WaveshareE::new(&mut wiring(0x2D, 0.01)), on_mains(15.6))
}

fn upsplus() -> Bench<UpsPlus> {
    Bench::new(UpsPlus::new(&mut wiring(0x17, 0.005)), on_mains(3.9))
}

fn emulated(driver: &str, settings: &str) -> crate::emulate::Emulator {
    emulator_from_yaml(&Registry::built_in(), driver, settings, "{}").unwrap()
}

fn driver(name: &str, settings: &str) -> Box<dyn Driver> {
    from_yaml(name, settings).unwrap()
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(outcome: Result<T, DriverError>, text: &str) {
    let error = outcome.unwrap_err().to_string();
    assert!(error.contains(text), "{error}");
}

/// A bus on which `change` may alter each answer. It is told the address and the register.
struct Altered<B, F>(B, F);

impl<B: Bus, F: FnMut(u8, u8, &mut [u8])> Bus for Altered<B, F> {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let mut word = [0; 2];
        self.read_bytes(address, register, &mut word).map(|()| word)
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.0.write(address, register, bytes)
    }

    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        self.0.read_bytes(address, register, bytes).map(|()| self.1(address, register, bytes))
    }

    fn write_bytes(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), BusError> {
        self.0.write_bytes(address, register, bytes)
    }

    fn wait(&mut self, duration: std::time::Duration) {
        self.0.wait(duration);
    }
}

/// The driver's emulated board, with other bytes from some registers on. A later entry wins.
fn holding(driver: &str, entries: &[(u8, &[u8])]) -> impl Bus + use<> {
    let entries: Vec<_> = entries.iter().map(|(at, bytes)| (*at, bytes.to_vec())).collect();
    // A PiJuice's and an INA219's registers do not run into one another.
    let are_commands = driver == "pijuice";
    Altered(emulated(driver, "{}"), move |address, register, answer: &mut [u8]| {
        let is_sensor = address == 0x45;
        for (at, bytes) in &entries {
            // The INA219's registers are given with 0x80 added.
            let register = if is_sensor { register + 0x80 } else { register };
            if (are_commands || is_sensor) && *at != register {
                continue;
            }
            for (byte, register) in answer.iter_mut().zip(register..=0xFF) {
                let given = register.checked_sub(*at).and_then(|n| bytes.get(usize::from(n)));
                *byte = given.copied().unwrap_or(*byte);
            }
        }
    })
}

fn reading_of(driver: &str, entries: &[(u8, &[u8])]) -> Result<Reading, DriverError> {
    first_reading(driver, "{}", &mut holding(driver, entries))
}

/// What `gauge dump` says of a register: in hex, and in words.
fn dumped(driver: &str, register: u8, bus: &mut dyn Bus) -> (String, String) {
    let yaml = format!("devices: [{{name: a, driver: {driver}}}]");
    let config = crate::config::parse(&yaml, "test".as_ref(), &Registry::built_in()).unwrap();
    let device = &config.devices[0];
    let table = device.register_table(bus).unwrap();
    let row = table.rows.iter().find(|row| row.address == u16::from(register)).unwrap();
    let text = table.read(bus, device.device.address(), row).unwrap();
    let (hex, words) = text.split_once("  ").unwrap();
    (hex.into(), words.trim().into())
}

#[test]
#[ignore = "needs ../shared"]
fn every_reference_vector_is_decoded_or_withheld() {
    let text = std::fs::read_to_string("../shared/chips/more-vectors.tsv").unwrap();
    let rows: Vec<Vec<_>> = text.lines().map(|line| line.split('\t').collect()).collect();
    let entry = |row: &[&str]| {
        let hex = |text| u8::from_str_radix(text, 16).unwrap();
        let register = hex(&row[1][2..4]) + if row[0] == "INA219" { 0x80 } else { 0 };
        (register, row[2].split(' ').map(hex).collect::<Vec<_>>())
    };
    let mut checked = 0;
    for row in &rows {
        let name = match row[0] {
            "PiSugar3" => "pisugar3",
            "IP5209" | "IP5312" => "ip5209",
            "PiJuice" => "pijuice",
            "Waveshare-E" => "waveshare-e",
            "UPS-Plus" => "upsplus",
            "INA219" if row[3].contains("UPS-Plus") => "upsplus",
            _ => continue,
        };
        // Rows that only make sense together: a pack with its cells, and an IP5312's constants.
        let is_related = |other: &&Vec<&str>| match row[0] {
            "Waveshare-E" => other[0] == row[0] && other[6].ends_with("screenshot.png"),
            _ => row[3].contains("real_chip") && other[3].contains("real_chip"),
        };
        let mut entries: Vec<_> = rows.iter().filter(is_related).map(|it| entry(it)).collect();
        if row[0] == "IP5312" {
            entries.extend([(0xC2, vec![0x10]), (0xA2, vec![0x60, 0x11, 0xB5, 0x3A])]);
        }
        entries.push(entry(row));
        let entries: Vec<_> = entries.iter().map(|(at, bytes)| (*at, &bytes[..])).collect();
        println!("{row:?}");
        check_vector(name, row, &entries);
        checked += 1;
    }
    assert_eq!(checked, 82);
}

fn check_vector(name: &str, row: &[&str], entries: &[(u8, &[u8])]) {
    let (&(register, bytes), parameters, expected) = (entries.last().unwrap(), row[3], row[4]);
    let reading = reading_of(name, entries);
    let dump = || dumped(name, register, &mut holding(name, entries));
    let number = || expected.parse::<f64>().unwrap();
    let published = |get: fn(Reading) -> Option<f64>| {
        assert_close(get(reading.clone().unwrap()), number());
    };
    let assert_dumped = || {
        let words = dump().1;
        let first = words.split(' ').next().unwrap();
        match (first.parse::<f64>(), expected.parse::<f64>()) {
            (Ok(found), Ok(wanted)) => assert!((found - wanted).abs() < 0.5e-4, "{words}"),
            _ => assert_eq!(first, expected),
        }
    };
    let mains = || reading.clone().unwrap().external_power;
    match (row[0], register) {
        ("IP5312", _) => assert_fails(reading, "IP5312"),
        ("IP5209", _) if parameters.contains("real_chip") => {
            assert_dumped();
            assert_fails(reading, "IP5312");
        }
        // It is below the range that is accepted.
        ("IP5209", _) if parameters.contains("negative_count") => {
            assert_dumped();
            assert_fails(reading, "2.531 V");
        }
        ("PiSugar3", 0x02) if expected == "cut_after_delay" => {
            let mut bench = pisugar3();
            bench.chip.control = 0x7C;
            driver(name, "{}").cut_power(&mut bench).unwrap();
            assert!(writes_of_any_length(&bench).contains(&(register, bytes.into())));
        }
        ("PiJuice", 0x51) => {
            let mut bench = pijuice();
            driver(name, "{}").allow_charging(&mut bench, false).unwrap();
            assert_eq!(writes_of_any_length(&bench), [(register, bytes.into())]);
        }
        ("PiJuice", 0x49) if parameters.contains("first_bit_lost") => {
            assert_fails(reading, "checksum");
            let mut first = Some(bytes);
            let whole = holding(name, &[(0x49, &[0xEA, 0x0D, 0x18])]);
            let mut bus = Altered(whole, |_, at, answer: &mut [u8]| {
                first.take_if(|_| at == 0x49).into_iter().for_each(|it| answer.copy_from_slice(it));
            });
            assert_close(first_reading(name, "{}", &mut bus).unwrap().voltage_v, number());
        }
        ("PiSugar3", 0x26) | ("PiJuice", 0x4B) => {
            assert_eq!(reading.unwrap().current_a, None);
            if row[5] == "A" {
                assert_dumped();
            }
        }
        ("UPS-Plus", 0x01) if expected == "invalid" => assert_eq!(mains(), None),
        _ if expected == "invalid" => assert!(reading.is_err(), "{reading:?}"),
        _ if parameters.contains("field=mains") => assert_eq!(mains(), Some(expected == "1")),
        ("PiSugar3", 0x02) => assert_eq!(dump().1.contains("restart"), expected == "1"),
        ("PiSugar3", 0x20) => assert_eq!(dump().1.contains("fixed-limit"), expected == "1"),
        ("PiSugar3" | "Waveshare-E", 0x00) => assert!(reading.is_ok(), "{reading:?}"),
        ("PiSugar3", 0x22) | ("IP5209", 0xA2) | ("PiJuice", 0x49) | ("Waveshare-E", 0x20) => {
            published(|it| it.voltage_v);
        }
        ("INA219", 0x82) => published(|it| it.voltage_v),
        ("IP5209", 0xA4) | ("Waveshare-E", 0x22) | ("INA219", 0x81) => published(|it| it.current_a),
        ("PiSugar3", 0x2A) | ("PiJuice", 0x42) | ("Waveshare-E", 0x24) => {
            published(|it| it.soc_percent);
        }
        ("PiJuice", 0x47) => published(|it| it.temperature_c),
        ("Waveshare-E", 0x26) => published(|it| it.remaining_mah),
        ("Waveshare-E", 0x28) => assert_eq!(reading.unwrap().time_to_empty_s, None),
        ("Waveshare-E", 0x2A) => published(|it| it.time_to_full_s),
        ("Waveshare-E", 0x30..=0x36) => {
            let cell_v = reading.unwrap().cell_voltages_v[usize::from(register - 0x30) / 2];
            assert_close(Some(cell_v), number());
        }
        ("UPS-Plus", 0x07) => {
            assert_dumped();
            assert_eq!(mains(), Some(parameters == "mains=yes"));
        }
        ("PiSugar3", 0x04) | ("UPS-Plus", 0x0B | 0x13) => {
            assert_dumped();
            let reading = reading.unwrap();
            assert_eq!(reading.temperature_c, None);
            assert!(name == "pisugar3" || reading.soc_percent.is_none());
        }
        _ => assert_dumped(),
    }
}

#[test]
fn each_board_reports_its_emulated_pack_and_its_mains() {
    fn check<C: Chip>(name: &str, settings: &str, mut bench: Bench<C>, has_current: bool) {
        let mut driver = started(name, settings, &mut bench);
        for (mains, current_a) in [(true, 0.5), (false, -0.75)] {
            bench.pack = Terminals { external_power: Some(mains), current_a, ..bench.pack };
            bench.wait(std::time::Duration::from_secs(1));
            let reading = driver.read(&mut bench).unwrap();
            assert_eq!(reading.external_power, Some(mains), "{name}");
            assert!((reading.voltage_v.unwrap() - bench.pack.voltage_v).abs() < 0.003, "{name}");
            let error_a = reading.current_a.map(|amps| (amps - current_a).abs());
            assert_eq!(error_a.map(|it| it < 0.002), has_current.then_some(true), "{name}");
        }
        assert!(name == "ip5209" || writes_of_any_length(&bench).is_empty(), "{name}");
    }
    check("pisugar3", "{}", pisugar3(), false);
    check("ip5209", TWO_LEDS, ip5209(true), true);
    check("pijuice", "{}", pijuice(), false);
    check("waveshare-e", "{}", waveshare_e(), true);
    check("upsplus", "{}", upsplus(), true);
}

#[test]
fn one_stuck_read_gives_the_true_reading_or_leaves_something_out() {
    // The UPS Plus's INA219 has tests of its own, and the sampler questions its jumps.
    for (name, settings) in DRIVERS {
        let truth = first_reading(name, settings, &mut emulated(name, settings)).unwrap();
        for (read, stuck) in (0..90).flat_map(|read| STUCK.map(|stuck| (read, stuck))) {
            let bus = &mut emulated(name, settings);
            let mut bus = Glitch { bus, reads_before: Some(read), stuck };
            let Ok(found) = first_reading(name, settings, &mut bus) else { continue };
            let temperature_c = found.temperature_c.or(truth.temperature_c);
            let external_power = found.external_power.or(truth.external_power);
            assert_eq!(Reading { temperature_c, external_power, ..found }, truth, "{name}, {read}");
        }
    }
}

#[test]
fn a_bus_that_is_stuck_for_good_gives_no_reading_and_gets_no_write() {
    for ((name, settings), level) in DRIVERS.into_iter().flat_map(|it| [(it, 0x00), (it, 0xFF)]) {
        let mut board = emulated(name, settings);
        let mut driver = started(name, settings, &mut board);
        let mut bus = Altered(ReadOnly(&mut board), |_, _, bytes: &mut [u8]| bytes.fill(level));
        assert!(driver.read(&mut bus).is_err(), "{name}");
        assert_eq!(driver.external_power(), None, "{name}");
        let tried_to_write = Err(DriverError::Bus(BusError::ReadOnly));
        assert_ne!(driver.cut_power(&mut bus), tried_to_write, "{name}");
        assert_ne!(driver.allow_charging(&mut bus, false), tried_to_write, "{name}");
        assert_ne!(driver.allow_charging(&mut bus, true), tried_to_write, "{name}");
    }
}

#[test]
fn a_value_that_changes_between_its_bytes_is_never_torn() {
    /// The pack changes after the first byte of the `n`th read.
    fn check<C: Chip>(name: &str, make: impl Fn() -> Bench<C>, before_v: f64, after_v: f64) {
        for n in 0..20 {
            let (mut old, mut new) = (make(), make());
            old.chip.sense(0.0, &on_mains(before_v));
            new.chip.sense(0.0, &on_mains(after_v));
            let (mut driver, mut reads) = (started(name, "{}", &mut old), 0..);
            let mut bus = Altered(old, |address, register, bytes: &mut [u8]| {
                let (read, first) = (reads.next().unwrap(), bytes[0]);
                if read >= n {
                    new.read_bytes(address, register, bytes).unwrap();
                }
                if read == n {
                    bytes[0] = first;
                }
            });
            let volts = driver.read(&mut bus).unwrap().voltage_v.unwrap();
            let is_whole = [before_v, after_v].iter().any(|it| (it - volts).abs() < 0.001);
            assert!(is_whole, "{name}, read {n}: {volts}");
        }
    }
    // Each pair lies either side of a carry into the high byte.
    check("pisugar3", pisugar3, 3.841, 3.838);
    check("ip5209", || ip5209(false), 3.839, 3.836);
    check("waveshare-e", waveshare_e, 15.62, 15.612);
}

#[test]
fn a_pijuices_answer_of_all_ones_is_never_a_value() {
    const ONES: &[u8] = &[0xFF; 3];
    assert_fails(reading_of("pijuice", &[(0x49, ONES)]), "voltage is 65.535 V");
    assert_fails(reading_of("pijuice", &[(0x42, ONES)]), "charge is 6553.5");
    assert_fails(reading_of("pijuice", &[(0x40, ONES)]), "checksum");
    assert_eq!(reading_of("pijuice", &[(0x47, ONES)]).unwrap().temperature_c, None);
}

#[test]
fn a_pijuice_has_mains_when_either_port_is_weak_or_good_and_says_when_it_has_no_cell() {
    for (status, mains) in [(0x10, false), (0x50, false), (0x20, true), (0x80, true)] {
        let reading = reading_of("pijuice", &[(0x40, &[status, !status])]).unwrap();
        assert_eq!(reading.external_power, Some(mains), "{status:#x}");
    }
    let reading = reading_of("pijuice", &[(0x40, &[0x3C, 0xC3])]).unwrap();
    assert_eq!((reading.state, reading.voltage_v), (Some(State::Absent), None));
}

#[test]
fn a_hat_e_withholds_what_comes_over_a_broken_link() {
    let name = "waveshare-e";
    assert_eq!(reading_of(name, &[(0x03, &[0b10])]).unwrap().external_power, None);
    let mut bus = holding(name, &[(0x03, &[0b01])]);
    let mut driver = started(name, "{}", &mut bus);
    assert_fails(driver.read(&mut bus), "its own gauge");
    assert_eq!(driver.external_power(), Some(true));
    assert_fails(reading_of(name, &[(0x32, &[0, 0])]), "the cells add up to");
}

#[test]
fn a_frozen_ups_plus_loses_its_mains_flag_and_keeps_its_readings() {
    let mut bench = upsplus();
    let mut driver = started("upsplus", "{}", &mut bench);
    bench.chip.frozen = true;
    bench.pack = Terminals { external_power: Some(false), ..pack(3.8, -1.0, 50.0) };
    let last = (0..60).map(|_| driver.read(&mut bench).unwrap()).last().unwrap();
    assert_eq!((last.external_power, last.voltage_v), (None, Some(3.8)));
    // One that was frozen before the start is never believed.
    assert_eq!(first_reading("upsplus", "{}", &mut bench).unwrap().external_power, None);
    bench.chip.frozen = false;
    bench.wait(std::time::Duration::from_secs(1));
    assert_eq!(driver.read(&mut bench).unwrap().external_power, Some(false));
}

#[test]
fn the_open_firmwares_current_is_taken_from_version_29_while_it_is_valid() {
    for (version, flags, current_a) in [(29, 0b10, -0.7), (29, 0b01, 0.5), (28, 0b10, 0.5)] {
        let mut bench = upsplus();
        bench.chip.registers[0x28] = version;
        bench.chip.registers[0x30..=0x32].copy_from_slice(&[0x44, 0xFD, flags]);
        assert_close(first_reading("upsplus", "{}", &mut bench).unwrap().current_a, current_a);
    }
}

#[test]
fn a_pisugar_2_is_only_read_unless_it_is_named_as_the_2_led_board() {
    for settings in ["{}", "leds: 4"] {
        let mut bench = ip5209(false);
        assert_eq!(first_reading("ip5209", settings, &mut bench).unwrap().external_power, None);
        assert!(!driver("ip5209", settings).can_stop_charging());
    }
    assert!(from_yaml("ip5209", "leds: 3").is_err());
    let beside_an_agent = first_reading("ip5209", TWO_LEDS, &mut ReadOnly(&mut ip5209(true)));
    assert_eq!(beside_an_agent.unwrap().external_power, None);
}

#[test]
fn a_pisugar_2_that_has_slept_is_set_up_again_and_tells_no_false_outage() {
    let mut bench = ip5209(true);
    let mut driver = started("ip5209", TWO_LEDS, &mut bench);
    let set_up = [(0x26, vec![0x17]), (0x52, vec![0x05]), (0x53, vec![0x10])];
    assert_eq!(writes_of_any_length(&bench), set_up);
    bench.chip.asleep = true;
    assert_eq!(driver.read(&mut bench), Err(BusError::Nack.into()));
    bench.chip.power_on_reset();
    bench.chip.asleep = false;
    assert_eq!(driver.read(&mut bench), Err(DriverError::LostSetUp));
    driver.set_up(&mut bench).unwrap();
    assert_eq!(driver.read(&mut bench).unwrap().external_power, Some(true));
}

#[test]
fn a_pisugar_2_is_not_set_up_if_that_would_raise_its_charge_voltage() {
    let mut bench = ip5209(true);
    bench.chip.registers[0x24] |= 0x40;
    assert_fails(first_reading("ip5209", TWO_LEDS, &mut bench), "above 4.2 V");
    assert_eq!(writes_of_any_length(&bench), []);
}

#[test]
fn the_charger_is_stopped_as_documented_and_started_after_a_fault_at_any_step() {
    fn check<C: Chip>(name: &str, settings: &str, make: fn() -> Bench<C>, stop: &[(u8, &[u8])]) {
        let (mut bench, mut driver) = (make(), driver(name, settings));
        for allowed in [true, false, false] {
            driver.allow_charging(&mut bench, allowed).unwrap();
            assert_eq!(bench.chip.allows_charging(), allowed, "{name}");
        }
        let stop: Vec<_> = stop.iter().map(|(at, bytes)| (*at, bytes.to_vec())).collect();
        assert_eq!(writes_of_any_length(&bench), stop);
        for (step, is_stopping) in (0..bench.transfers.len()).flat_map(|n| [(n, true), (n, false)])
        {
            let mut bench = make();
            if !is_stopping {
                driver.allow_charging(&mut bench, false).unwrap();
                bench.transfers.clear();
            }
            bench.failing = step..step + 1;
            let _ = driver.allow_charging(&mut bench, !is_stopping);
            persist(&mut bench, |bus| driver.allow_charging(bus, true)).unwrap();
            assert!(bench.chip.allows_charging(), "{name}, step {step}");
        }
    }
    check("pisugar3", "{}", pisugar3, &[(0x0B, &[0x29]), (0x02, &[0xAC]), (0x0B, &[0x00])]);
    check("pijuice", "{}", pijuice, &[(0x51, &[0x00, 0xFF])]);
    let stop: &[(u8, &[u8])] = &[(0x51, &[0x11]), (0x55, &[0x04]), (0x54, &[0x04])];
    check("ip5209", TWO_LEDS, || ip5209(true), stop);
}

#[test]
fn the_power_is_cut_as_documented_whatever_single_transfer_fails_or_sticks() {
    fn check<C: Chip>(name: &str, make: fn() -> Bench<C>, is_armed: fn(&C) -> bool) -> Vec<u8> {
        let (mut clean, mut driver) = (make(), driver(name, "{}"));
        driver.cut_power(&mut clean).unwrap();
        for step in 0..clean.transfers.len() {
            let mut bench = make();
            bench.failing = step..step + 1;
            persist(&mut bench, |bus| driver.cut_power(bus)).unwrap();
            assert!(is_armed(&bench.chip), "{name}, step {step}");
            for stuck in STUCK {
                let mut bench = make();
                let mut bus = Glitch { bus: &mut bench, reads_before: Some(step), stuck };
                persist(&mut bus, |bus| driver.cut_power(bus)).unwrap();
                assert!(is_armed(&bench.chip), "{name}, read {step}");
            }
        }
        let writes = writes_of_any_length(&clean).into_iter().filter(|write| write.0 != 0x0B);
        writes.flat_map(|(register, bytes)| [vec![register], bytes].concat()).collect()
    }
    let sugar = check("pisugar3", pisugar3, |it| (it.control, it.cut_delay_s) == (0x5C, 5));
    assert_eq!(sugar, [0x02, 0xFC, 0x09, 5, 0x02, 0xDC]);
    let juice = check("pijuice", pijuice, |it| (it.power_off, it.wake_on_charge) == (10, 0));
    assert_eq!(juice, [0x62, 0x0A, 0xF5, 0x63, 0x00, 0xFF]);
    assert_eq!(check("waveshare-e", waveshare_e, |it| it.cut_is_pending), [0x01, 0x55]);
    let plus = check("upsplus", upsplus, |it| it.registers[0x18..=0x1B] == [10, 1, 0, 0]);
    assert_eq!(plus, [0x19, 1, 0x18, 10]);
}

#[test]
fn a_pisugar_3s_countdown_is_not_started_unless_its_delay_reads_back() {
    let mut bus = Altered(pisugar3(), |_, register, bytes: &mut [u8]| {
        if register == 0x09 {
            bytes.fill(0);
        }
    });
    assert_fails(driver("pisugar3", "{}").cut_power(&mut bus), "0x09 reads 0x00");
    assert_eq!((bus.0.chip.control & 0x24, bus.0.chip.unlocked), (0x24, false));
    let mut output_off = holding("pisugar3", &[(0x02, &[0xE8])]);
    assert_fails(driver("pisugar3", "{}").allow_charging(&mut output_off, false), "left alone");
}

#[test]
fn old_firmware_gets_only_the_writes_that_it_knows() {
    let mut bench = pisugar3();
    bench.chip.firmware = "1.0.5";
    assert_fails(driver("pisugar3", "{}").cut_power(&mut bench), "1.0.6");
    driver("pisugar3", "{}").allow_charging(&mut bench, false).unwrap();
    assert_eq!(writes_of_any_length(&bench), [(0x02, vec![0xAC])]);
    let mut bench = upsplus();
    bench.chip.registers[0x28] = 9;
    assert_fails(driver("upsplus", "{}").cut_power(&mut bench), "firmware 9");
}

#[test]
fn the_emulators_forbid_words_for_bytes_and_the_dangerous_registers() {
    fn check(mut chip: impl Chip, address: u8, writes: &[(u8, &[u8])]) {
        for (register, bytes) in writes {
            let outcome = chip.write(address, *register, bytes);
            assert!(matches!(outcome, Err(Refusal::Forbidden(_))), "{address:#x}, {register:#x}");
        }
    }
    let mut sugar = pisugar3().chip;
    sugar.unlocked = true;
    check(sugar, 0x57, &[(2, &[0x6C, 0]), (3, &[0x80]), (0x50, &[0]), (2, &[0x68]), (2, &[0x5C])]);
    check(ip5209(false).chip, 0x75, &[(0x53, &[0x10])]);
    check(ip5209(true).chip, 0x75, &[(0x53, &[0x10, 0]), (1, &[0]), (0x24, &[0]), (0x26, &[0])]);
    let juice: &[(u8, &[u8])] =
        &[(0x51, &[1]), (0x51, &[0x81, 0x7E]), (0x63, &[20, 0xEB]), (0xFE, &[1, 0xFE])];
    check(pijuice().chip, 0x14, juice);
    check(waveshare_e().chip, 0x2D, &[(0x01, &[0x55, 0]), (0x01, &[0]), (0x02, &[0x55])]);
    check(upsplus().chip, 0x17, &[(0x19, &[1, 0]), (0x18, &[5]), (0x1B, &[1]), (0x32, &[0x7F])]);
}
