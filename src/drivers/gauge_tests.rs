//! The Cellwise gauges, smart batteries and the newer INA monitors: known bytes through the whole
//! driver, and the rules that all of them keep.

use std::collections::HashMap;
use std::time::Duration;

use super::testing::*;
use super::{DriverError, Registry, from_yaml};
use crate::bus::{Bus, BusError};
use crate::emulate::Emulator;
use crate::emulate::chip::send;
use crate::model::reading::Reading;

/// Each driver, with settings that it accepts.
const CHIPS: [(&str, &str); 8] = [
    ("cw2015", "battery: {cells_in_series: 1}"),
    ("cw2217", "shunt_ohms: 0.01, battery: {cells_in_series: 3}"),
    ("sbs", "battery: {cells_in_series: 3}"),
    ("ina228", "shunt_ohms: 0.01, battery: {cells_in_series: 12}"),
    ("ina237", "shunt_ohms: 0.01, battery: {cells_in_series: 4}"),
    ("ina238", "shunt_ohms: 0.01, positive_current: discharging, battery: {cells_in_series: 4}"),
    ("ina260", "battery: {cells_in_series: 2}"),
    ("ina3221", "shunt_ohms: 0.01, battery: {cells_in_series: 2}"),
];

fn settings_of(chip: &str) -> &'static str {
    CHIPS.iter().find(|it| it.0 == chip).unwrap().1
}

/// A chip whose registers hold given wire bytes. It lacks any others, and takes no write.
struct Fixed {
    chip: String,
    settings: String,
    registers: HashMap<u8, Vec<u8>>,
}

impl Fixed {
    /// A sound chip, changed by `changes`, such as `02=33 3B,04=4B 80`.
    fn new(chip: &str, changes: &str) -> Self {
        let sound = match chip {
            "cw2015" => "00=73,02=30 00,04=20 00,06=00 00,08=50,0A=00",
            "cw2217" => "00=A0,02=30 00,04=20 00,06=50,08=00,0B=80,0E=01 01,A4=00 28,A6=5F,AB=41",
            "ina228" => "00=00 00,01=FB 68,04=01 01 00,05=10 10 00,3E=54 49,3F=22 81",
            "ina238" => "00=00 00,01=FB 68,04=01 01,05=10 10,3E=54 49,3F=23 81",
            "ina260" => "00=61 27,01=01 01,02=10 10,FE=54 49,FF=22 70",
            "ina3221" => "00=71 27,01=01 08,02=10 10,FE=54 49,FF=32 20",
            _ => {
                "03=81 60,08=B4 0B,09=7C 2A,0A=10 00,0D=32 00,0F=B8 0B,10=70 17,12=78 00,13=FF FF,\
                 16=80 00,17=2A 00,18=00 19,19=5C 2B,1A=21 00,3F=2A 0E,3E=25 0E,3D=2D 0E,3C=00 00"
            }
        };
        let hex = |text: &str| u8::from_str_radix(text, 16).unwrap();
        let entries = [sound, changes].into_iter().flat_map(|it| it.split_terminator(','));
        let registers = entries.map(|it| (hex(&it[..2]), it[3..].split(' ').map(hex).collect()));
        let settings = settings_of(chip).replace("discharging", "charging");
        Self { chip: chip.into(), settings, registers: registers.collect() }
    }

    fn outcome(&mut self) -> Result<Reading, DriverError> {
        first_reading(&self.chip.clone(), &format!("{{{}}}", self.settings), self)
    }

    fn reading(&mut self) -> Reading {
        self.outcome().unwrap()
    }

    /// What `gauge dump` says of a register, after its hex.
    fn in_words(&mut self, register: u8) -> String {
        let device = device(&format!("driver: {}, {}", self.chip, self.settings));
        let table = device.register_table(self).unwrap();
        let row = table.rows.iter().find(|row| row.address == u16::from(register)).unwrap();
        let text = table.read(self, device.device.address(), row).unwrap();
        text.split_once("  ").unwrap().1.trim().into()
    }

    fn dumped_number(&mut self, register: u8) -> Option<f64> {
        self.in_words(register).split(' ').next()?.parse().ok()
    }

    /// The drivers that `scan` would name.
    fn found_as(&mut self, address: u8) -> Vec<&'static str> {
        let registry = Registry::built_in();
        let probes = registry.probes().into_iter().filter(|it| it.addresses.contains(&address));
        probes.filter_map(|probe| (probe.identify)(self, address).ok()??.driver).collect()
    }

    /// Makes a smart battery one that sends checksums, for the registers that are given none.
    fn add_checksums(&mut self) {
        self.registers.insert(0x1A, vec![0x31, 0x00]);
        for (&command, bytes) in self.registers.iter_mut().filter(|it| it.1.len() == 2) {
            let message = [0x16, command, 0x17, bytes[0], bytes[1]];
            let bits = message.iter().flat_map(|byte| (0..8).rev().map(move |at| byte >> at & 1));
            bytes.push(bits.fold(0, |crc: u8, bit| (crc << 1) ^ (((crc >> 7) ^ bit) * 0x07)));
        }
    }
}

impl Bus for Fixed {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let mut word = [0; 2];
        self.read_bytes(address, register, &mut word).map(|()| word)
    }

    fn write(&mut self, _address: u8, register: u8, _bytes: [u8; 2]) -> Result<(), BusError> {
        panic!("a word was written to 0x{register:02X}")
    }

    fn read_bytes(&mut self, _address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        bytes.fill(0xFF);
        send(self.registers.get(&register).ok_or(BusError::Nack)?, bytes)
            .map_err(|_| BusError::Nack)
    }

    fn write_bytes(&mut self, _address: u8, _register: u8, _bytes: &[u8]) -> Result<(), BusError> {
        Err(BusError::ReadOnly)
    }

    fn wait(&mut self, _duration: Duration) {}
}

fn device(keys: &str) -> crate::config::DeviceConfig {
    let yaml = format!("devices: [{{name: pack, {keys}}}]");
    crate::config::parse(&yaml, "test".as_ref(), &Registry::built_in()).unwrap().devices.remove(0)
}

/// One row of the reference vectors. A row that this does not know fails.
fn check_vector(chip: &str, register: u8, bytes: &str, parameters: &str, expected: &str) {
    let range = if parameters.contains("ADCRANGE=1") { "00=00 10," } else { "" };
    let mut fixed = Fixed::new(chip, &format!("{range}{register:02X}={bytes}"));
    if parameters.contains("pec=yes") {
        fixed.add_checksums();
    }
    let shunt_mv = |reading: Reading| reading.current_a.map(|amps| amps * 10.0);
    let value = match (chip, register) {
        _ if expected.starts_with("0x") => {
            let address = device(&format!("driver: {chip}, {}", fixed.settings)).device.address();
            assert_eq!(fixed.found_as(address), [chip]);
            fixed.reading();
            fixed.registers.get_mut(&register).unwrap()[0] = 0xFF;
            return assert!(matches!(fixed.outcome(), Err(DriverError::Chip(_))));
        }
        ("cw2015", 0x0A) => {
            assert_eq!(
                fixed.outcome(),
                Err(BusError::ReadOnly.into()),
                "it tries to wake the chip"
            );
            return assert_eq!(fixed.in_words(register), expected);
        }
        ("cw2015", 0x02) if expected == "invalid" => {
            return assert!(matches!(fixed.outcome(), Err(DriverError::Implausible(_))));
        }
        // These are left out of a reading, and only `gauge dump` shows them.
        ("cw2015" | "cw2217" | "ina228" | "ina238", 0x06) | ("cw2015", 0x08) => {
            assert_eq!(fixed.reading(), Fixed::new(chip, "").reading());
            assert_eq!(
                (fixed.reading().temperature_c, fixed.reading().time_to_empty_s),
                (None, None)
            );
            let per_unit = if (chip, register) == ("cw2015", 0x06) { 60.0 } else { 1.0 };
            fixed.dumped_number(register).map(|number| number * per_unit)
        }
        ("ina228", 0x0A) => {
            assert_eq!(
                (fixed.reading().remaining_mah, parameters),
                (None, "SHUNT_CAL=4050;shunt_ohms=0.0162")
            );
            fixed.settings = "shunt_ohms: 0.0162".into();
            fixed.registers.insert(0x02, 4050_u16.to_be_bytes().into());
            let [steps, step_ua] = [0x0A, 0x02].map(|at| fixed.dumped_number(at).unwrap());
            Some((steps * step_ua / 1e3).round() / 1e3)
        }
        ("ina3221", 0x01) if parameters == "full_scale=yes" => {
            assert_eq!(fixed.reading().current_a, None);
            fixed.dumped_number(register)
        }
        ("cw2015" | "ina260" | "ina3221", 0x02) | ("ina228" | "ina238", 0x05) | ("sbs", 0x09) => {
            fixed.reading().voltage_v
        }
        ("cw2217", 0x02) => fixed.reading().voltage_v.map(|volts| volts / 3.0),
        ("cw2015" | "cw2217", 0x04) => fixed.reading().soc_percent,
        ("cw2217", 0x0E) | ("ina260", 0x01) | ("sbs", 0x0A) => fixed.reading().current_a,
        ("ina228" | "ina238", 0x04) | ("ina3221", 0x01) => shunt_mv(fixed.reading()),
        ("sbs", 0x03) => Some(f64::from(fixed.reading().design_capacity_mah != Some(6400.0))),
        ("sbs", 0x08) => fixed.reading().temperature_c,
        ("sbs", 0x10) => fixed.reading().full_capacity_mah,
        ("sbs", 0x12) => fixed.reading().time_to_empty_s,
        ("sbs", 0x16) => {
            assert_eq!(fixed.reading().state, None);
            Some(f64::from(fixed.in_words(register) == "DISCHARGING"))
        }
        ("sbs", 0x18) => fixed.reading().design_capacity_mah,
        ("sbs", 0x19) => fixed.outcome().ok().and(fixed.dumped_number(register)),
        ("sbs", 0x1A) => {
            Some(f64::from(fixed.outcome().is_err_and(|it| it.to_string().contains("PEC"))))
        }
        ("sbs", 0x3C..=0x3F) => {
            fixed.reading().cell_voltages_v.get(usize::from(0x3F - register)).copied()
        }
        // We never send 0x40, so its answer stands for any command that a pack lacks.
        ("sbs", 0x40) => Fixed::new(chip, &format!("17={bytes}")).reading().cycles,
        _ => panic!("no check for this row"),
    };
    match expected {
        "invalid" | "none" | "absent" => assert_eq!(value, None),
        number => assert_close(value, number.parse().unwrap()),
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_reference_vector_decodes_or_is_withheld() {
    let text = std::fs::read_to_string("../shared/chips/more-vectors.tsv").unwrap();
    let mut checked = 0;
    for line in text.lines() {
        let row: Vec<_> = line.split('\t').collect();
        let chip = row[0].to_lowercase();
        if CHIPS.iter().any(|it| it.0 == chip) {
            println!("{line}");
            check_vector(
                &chip,
                u8::from_str_radix(&row[1][2..4], 16).unwrap(),
                row[2],
                row[3],
                row[4],
            );
            checked += 1;
        }
    }
    assert!(checked >= 50, "{checked}");
}

#[test]
fn what_a_chip_cannot_hold_is_rejected_with_the_cause() {
    for (chip, changes, cause) in [
        ("cw2015", "02=20 00", "2.50 V"),
        ("cw2015", "02=3A 00", "4.53 V"),
        ("cw2015", "02=70 00", "VCELL is 0x7000"),
        // An MCP4725, which gives its status to every read.
        ("cw2015", "00=C0,02=C0 80,0A=C0", "not a CW2015"),
        ("cw2015", "00=00,02=00 00,0A=00", "not a CW2015"),
        ("cw2217", "02=00 00", "0.00 V"),
        ("cw2217", "02=FF FF", "VCELL is 0xFFFF"),
        ("cw2217", "08=F0", "asleep"),
        ("cw2217", "08=30", "asleep"),
        ("ina228", "04=FF FF FF", "reserved bits"),
        ("ina228", "05=00 00 00", "0.0 V"),
        ("ina238", "05=FF FF", "wired to the pack"),
        ("ina238", "05=7F FF", "102.4 V"),
        ("ina238", "00=FF FF", "reserved bits"),
        ("ina260", "02=FF FF", "beyond its range"),
        ("ina3221", "01=FF FF", "unused bits"),
        ("ina3221", "02=10 FF", "unused bits"),
        ("sbs", "1A=31 00", "fails its checksum"),
        ("sbs", "09=FF FF", "65535 mV"),
        ("sbs", "09=00 00", "0 mV"),
        ("sbs", "1A=21 10", "scales its values"),
        ("sbs", "1A=FF FF", "not a smart battery"),
        ("sbs", "1A=17 17,19=17 17", "not a smart battery"),
        // An LC709203F.
        ("sbs", "1A=01 03", "not a smart battery"),
    ] {
        let error = Fixed::new(chip, changes).outcome().expect_err(changes).to_string();
        assert!(error.contains(cause), "{chip} {changes}: {error}");
    }
}

#[test]
fn a_figure_that_cannot_be_trusted_is_withheld_and_the_voltage_stays() {
    type Figure = fn(&Reading) -> Option<f64>;
    let cases: &[(&str, &str, Figure)] = &[
        ("cw2015", "04=65 00", |it| it.soc_percent),
        ("cw2217", "04=FF 80", |it| it.soc_percent),
        ("cw2217", "0B=00", |it| it.soc_percent.or(it.health_percent)),
        ("cw2217", "0E=80 01", |it| it.current_a),
        ("cw2217", "AB=00", |it| it.current_a),
        ("cw2217", "A6=FF", |it| it.health_percent),
        ("ina228", "04=7F FF F0", |it| it.current_a),
        ("ina3221", "01=80 00", |it| it.current_a),
        ("sbs", "08=00 00", |it| it.temperature_c),
        ("sbs", "0D=65 00", |it| it.soc_percent),
        ("sbs", "0F=38 FF", |it| it.remaining_mah),
        ("sbs", "10=38 FF", |it| it.soc_percent.or(it.remaining_mah).or(it.time_to_empty_s)),
        ("sbs", "03=17 17", |it| it.design_capacity_mah),
        ("sbs", "3D=00 0A", |it| it.cell_voltages_v.first().copied()),
    ];
    for (chip, changes, figure) in cases {
        let [sound, changed] = ["", changes].map(|changes| Fixed::new(chip, changes).reading());
        assert!(figure(&sound).is_some() && figure(&changed).is_none(), "{chip} {changes}");
        assert_eq!(changed.voltage_v, sound.voltage_v);
    }
}

#[test]
fn other_versions_and_units_are_read() {
    assert_eq!(Fixed::new("cw2015", "00=6F").found_as(0x62), ["cw2015"]);
    let cw2217 = Fixed::new("cw2217", "").reading();
    assert_eq!((cw2217.cycles, cw2217.health_percent), (Some(2.5), Some(95.0)));
    // Half of a CW2218's 125 mV.
    assert_close(Fixed::new("cw2217", "AB=02,0E=40 00").reading().current_a, 6.25);
    // 71.04 Wh at 11.1 V.
    assert_close(Fixed::new("sbs", "03=81 E0,18=C0 1B").reading().design_capacity_mah, 6400.0);
}

#[test]
fn a_cw2015s_charge_is_not_used_for_lifepo4() {
    let mut fixed = Fixed::new("cw2015", "");
    fixed.settings = "battery: {chemistry: lifepo4}".into();
    assert_eq!(fixed.reading().soc_percent, None);
}

#[test]
fn settings_that_a_chip_cannot_follow_are_refused() {
    for (chip, yaml, reason) in [
        ("cw2015", "shunt_ohms: 0.01", "shunt_ohms"),
        ("cw2217", "shunt_ohms: 0.01", "cells_in_series: this setting is required"),
        ("ina228", "{}", "shunt_ohms: this setting is required"),
        ("ina238", "{shunt_ohms: 0.1, conversion_time: 1100us}", "540us, 1052us"),
        ("ina260", "shunt_ohms: 0.002", "inside this chip"),
        ("ina226", "{shunt_ohms: 0.1, channel: 1}", "only an INA3221"),
        ("ina3221", "{shunt_ohms: 0.1, channel: 0}", "use 1 to 3"),
    ] {
        let error = from_yaml(chip, yaml).err().unwrap().to_string();
        assert!(error.contains(reason), "{chip} {yaml}: {error}");
    }
}

/// A chip on a pack that is 60 % full, under a load of 6 W.
fn emulated(chip: &str) -> (String, Emulator) {
    let (yaml, pack) =
        (format!("{{{}}}", settings_of(chip)), "{start_percent: 60, mains_for: 0, load_watts: 6}");
    let mut emulator = emulator_from_yaml(&Registry::built_in(), chip, &yaml, pack).unwrap();
    emulator.advance_to(1.0);
    (yaml, emulator)
}

#[test]
fn each_driver_reads_its_emulated_pack_and_only_a_cw2015_needs_a_write() {
    for (chip, settings) in CHIPS {
        let (yaml, mut emulator) = emulated(chip);
        let reading = match chip {
            "cw2015" => first_reading(chip, &yaml, &mut emulator),
            _ => first_reading(chip, &yaml, &mut ReadOnly(&mut emulator)),
        };
        let (reading, device) = (reading.unwrap(), device(&format!("driver: {chip}, {settings}")));
        let volts = reading.voltage_v.unwrap();
        let cell_v = volts / f64::from(device.device.cells_in_series().unwrap());
        assert!((3.6..3.9).contains(&cell_v), "{chip}: {cell_v} V");
        if chip != "cw2015" {
            let watts = -volts * reading.current_a.unwrap();
            assert!((5.0..9.0).contains(&watts), "{chip}: {watts} W");
        }
        let table = device.register_table(&mut emulator).unwrap();
        let read = |row| table.read(&mut emulator, device.device.address(), row).unwrap();
        let dump = table.rows.iter().map(read).collect::<Vec<_>>().join("\n");
        assert!(
            [3, 4].iter().any(|&places| dump.contains(&format!("{volts:.places$} V"))),
            "{dump}"
        );
    }
}

#[test]
fn stuck_bytes_in_any_one_read_give_no_wrong_value() {
    for (chip, _) in CHIPS {
        let (yaml, mut emulator) = emulated(chip);
        let truth = first_reading(chip, &yaml, &mut emulator).unwrap();
        for (read, stuck) in (0..64).flat_map(|read| STUCK.map(|stuck| (read, stuck))) {
            let mut bus = Glitch { bus: &mut emulator, reads_before: Some(read), stuck };
            if let Ok(reading) = first_reading(chip, &yaml, &mut bus) {
                assert_eq!(reading, truth, "{chip}, read {read}, {stuck:04X?}");
            }
        }
    }
}

#[test]
fn an_argon_one_up_on_its_charger_shows_less_than_its_idle_current() {
    let argon = device("board: argon-one-up");
    let idle_a = argon.device.battery.idle_current_ma.unwrap() / 1e3;
    // Both from a real laptop: full on its charger, and the lightest load on battery.
    for (current, is_idle) in [("FF FB", true), ("F7 D4", false)] {
        let mut bus = Fixed::new("cw2217", &format!("02=36 F8,0E={current}"));
        let mut driver = argon.driver().unwrap();
        driver.set_up(&mut bus).unwrap();
        let reading = driver.read(&mut bus).unwrap();
        assert_close(reading.voltage_v, 13.1925);
        assert_eq!(-reading.current_a.unwrap() < idle_a, is_idle);
    }
}
