//! Scans of emulated chips, of captured registers and of a made-up host.

use super::*;
use crate::config;
use crate::drivers::Finding;
use crate::drivers::testing::{FixedWords, Glitch, STUCK, emulator_from_yaml};
use crate::emulate::Emulator;

fn emulated(chip: &str, address: u8) -> Emulator {
    let needs = match chip {
        "max17261" | "max17263" => "shunt_ohms: 0.01, battery: {cells_in_series: 2}",
        "max17055" | "max17260" | "ina219" | "ina226" => "shunt_ohms: 0.01",
        _ => "",
    };
    let device = format!("{{address: {address}, {needs}}}");
    emulator_from_yaml(&Registry::built_in(), chip, &device, "{}").unwrap()
}

fn scanned(mut bus: impl Bus) -> ScanReport {
    let mut report = ScanReport::default();
    scan_bus(&mut bus, 1, &Registry::built_in(), &mut report);
    report
}

fn finding_at(bus: &mut dyn Bus, address: u8) -> Finding {
    probe::identify(bus, &Registry::built_in().probes(), address).unwrap().unwrap()
}

/// Each device's name and driver, as `check` would take them.
fn checked(report: &ScanReport) -> Vec<(String, &'static str)> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, report.to_string()).unwrap();
    let config = config::load(file.path(), &Registry::built_in());
    let config = config.unwrap_or_else(|error| panic!("{error}\n{report}"));
    config.devices.iter().map(|device| (device.name.to_string(), device.device.chip())).collect()
}

#[test]
fn every_chip_is_named_in_settings_that_load() {
    let at_0x36 = [
        "max17040", "max17043", "max17048", "max17058", "max17055", "max17260", "max17261",
        "max17262", "max17263", "max17201", "max17205",
    ];
    let elsewhere = [("ina219", 0x42), ("ina226", 0x4F), ("max17260", 0x0D), ("max17043", 0x32)];
    for (chip, address) in at_0x36.map(|chip| (chip, 0x36)).into_iter().chain(elsewhere) {
        let report = scanned(emulated(chip, address));
        assert_eq!(checked(&report), [(chip.to_string(), chip)]);
        assert!(report.to_string().contains(&format!("address: 0x{address:02X}")));
        assert_eq!(report.notes, [""; 0]);
    }
}

#[test]
fn bare_gauges_and_monitors_are_named_in_settings_that_load() {
    for (chip, needs) in [
        ("cw2015", ""),
        ("cw2217", "shunt_ohms: 0.01, battery: {cells_in_series: 3}"),
        ("sbs", ""),
        ("ina228", "shunt_ohms: 0.01"),
        ("ina237", "shunt_ohms: 0.01"),
        ("ina238", "shunt_ohms: 0.01, address: 0x4F"),
        ("ina260", ""),
        ("ina3221", "shunt_ohms: 0.1, address: 0x43"),
    ] {
        let bus = emulator_from_yaml(&Registry::built_in(), chip, &format!("{{{needs}}}"), "{}");
        let report = scanned(bus.unwrap());
        assert_eq!(checked(&report), [(chip.to_string(), chip)]);
        assert_eq!(report.notes, [""; 0]);
    }
}

#[test]
fn what_cannot_be_told_apart_is_said() {
    for (chip, address, advice) in [
        ("max17041", 0x36, "for two cells in series, write max17041"),
        ("max17043", 0x32, "a clone"),
        ("max17040", 0x36, "x1200, x1201, x1202"),
        ("max17262h", 0x36, "write max17262r or max17262h"),
        ("ina219", 0x43, "shunt_ohms: 0.01  # A GUESS"),
        ("ina219", 0x40, "shunt_ohms: 0.1  # A GUESS"),
        ("ina226", 0x41, "tab5"),
    ] {
        let text = scanned(emulated(chip, address)).to_string();
        assert!(text.contains(advice), "{text}");
    }
}

#[test]
fn an_m5_gauge_at_18_degrees_is_not_taken_for_a_max17048() {
    for (dev_name_on_wire, driver) in [(0x3140, "max17260"), (0x7C2A, "max17205")] {
        let words = [(0x08, 0x0012), (0x02, 0x807F), (0x21, dev_name_on_wire), (0xBD, 0xA23E)];
        assert_eq!(finding_at(&mut FixedWords::of(&[&words]), 0x36).driver, Some(driver));
    }
}

#[test]
fn other_chips_and_dead_ones_get_no_driver() {
    let ina236: &[_] = &[(0x00, 0x4127), (0x02, 0x1880), (0x05, 0), (0x3E, 0x5449)];
    let ads1115: &[_] = &[(0x00, 0x3997), (0x02, 0x8000), (0x03, 0x7FFF), (0x05, 0x8583)];
    let zeros: Vec<_> = (0..=0xFF).map(|register| (register, 0)).collect();
    for (words, address) in
        [(ina236, 0x40), (ads1115, 0x48), (&[], 0x40), (&[], 0x36), (&zeros, 0x40), (&zeros, 0x36)]
    {
        let answer = finding_at(&mut FixedWords::of(&[words]), address);
        assert!(answer.driver.is_none(), "{answer:?} at 0x{address:02X}");
    }
}

#[test]
fn one_corrupt_read_names_no_wrong_chip() {
    for chip in ["max17040", "max17048", "max17260"] {
        for (read, stuck) in (0..10).flat_map(|read| STUCK.map(|stuck| (read, stuck))) {
            let mut bus =
                Glitch { bus: &mut emulated(chip, 0x36), reads_before: Some(read), stuck };
            assert_eq!(finding_at(&mut bus, 0x36).driver, Some(chip));
        }
    }
}

#[test]
fn the_example_driver_is_found_on_its_own_emulator() {
    let registry = crate::example::registry();
    let mut bus = emulator_from_yaml(&registry, "bq27441", "{}", "{}").unwrap();
    let mut report = ScanReport::default();
    scan_bus(&mut bus, 1, &registry, &mut report);
    let config = config::parse(&report.to_string(), Path::new("test"), &registry).unwrap();
    let devices: Vec<_> =
        config.devices.iter().map(|it| (it.device.chip(), it.device.address())).collect();
    assert_eq!(devices, [("bq27441", 0x55)]);
}

#[test]
fn a_probe_cannot_write() {
    let identify = |bus: &mut dyn Bus, address| bus.write(address, 0x0C, [1, 2]).map(|()| None);
    let writer = crate::drivers::probe::Probe { addresses: vec![0x36], identify };
    let mut bus = FixedWords::default();
    assert_eq!(probe::identify(&mut bus, &[&writer], 0x36), Err(BusError::ReadOnly));
    assert!(bus.0.is_empty());
}

struct Failing(fn(u8) -> BusError);

impl Bus for Failing {
    fn read(&mut self, address: u8, _register: u8) -> Result<[u8; 2], BusError> {
        Err(self.0(address))
    }

    fn write(&mut self, address: u8, _register: u8, _bytes: [u8; 2]) -> Result<(), BusError> {
        Err(self.0(address))
    }

    fn read_bytes(&mut self, address: u8, _register: u8, _: &mut [u8]) -> Result<(), BusError> {
        Err(self.0(address))
    }
}

#[test]
fn an_owned_address_or_a_held_bus_is_noted_once() {
    let owned = |address| match address {
        0x36 => BusError::Unavailable("a kernel driver owns 0x36".into()),
        _ => BusError::Nack,
    };
    assert_eq!(scanned(Failing(owned)).notes, ["a kernel driver owns 0x36"]);
    assert_eq!(scanned(Failing(|_| BusError::Timeout)).notes.len(), 1);
}

fn host(files: &[(&str, &str)]) -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    for (path, text) in files {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    root
}

#[test]
fn the_hosts_own_batteries_become_devices_with_distinct_names() {
    let class = host(&[
        ("AC/type", "Mains\n"),
        ("BAT0/type", "Battery\n"),
        ("sbs-6: #b/type", "Battery\n"),
        ("sbs_6___b/type", "Battery\n"),
        ("mouse/type", "Battery\n"),
        ("mouse/scope", "Device\n"),
    ]);
    let mut report = ScanReport::default();
    scan_supplies(class.path(), &mut report);
    let names: Vec<_> = checked(&report).into_iter().map(|device| device.0).collect();
    assert_eq!(names, ["bat0", "sbs_6___b", "sbs_6___b_2"]);
    assert!(report.notes[0].contains("mouse is a peripheral's battery"));
}

#[test]
fn the_bus_of_a_pcs_memory_is_left_alone() {
    let root = host(&[
        ("dev/i2c-0", ""),
        ("dev/i2c-1", ""),
        ("dev/i2c-13", ""),
        ("sys/bus/i2c/devices/i2c-0/name", "SMBus I801 adapter at efa0\n"),
        ("sys/bus/i2c/devices/i2c-1/name", "Synopsys DesignWare I2C adapter\n"),
    ]);
    let mut report = ScanReport::default();
    assert_eq!(buses(root.path(), &mut report), [1, 13]);
    assert!(report.notes[0].contains("only with --bus 0"));
}

#[test]
fn a_pis_hdmi_buses_are_left_alone() {
    for name in ["107d508200.i2c", "107d508280.i2c", "fef04500.i2c", "fef09500.i2c"] {
        let root = host(&[("dev/i2c-13", ""), ("sys/bus/i2c/devices/i2c-13/name", name)]);
        assert_eq!(buses(root.path(), &mut ScanReport::default()), [0; 0], "{name}");
    }
}

#[test]
fn a_bus_without_a_known_chip_is_described() {
    let some = what_answers(|address| match address {
        0x10 | 0x68 => Ok(()),
        0x36 => Err(BusError::Unavailable("owned".into())),
        _ => Err(BusError::Nack),
    });
    assert!(some.contains("from 0x10, 0x36 (in use), 0x68; look these up"), "{some}");
    assert!(what_answers(|_| Err(BusError::Nack)).contains("no address answers; check"));
    assert!(what_answers(|_| Err(BusError::Timeout)).contains("holding the bus low"));
}

/// Chips with 8-bit registers from 0x00 up, by address. The other registers read as 0.
struct ByteChips<'a>(&'a [(u8, &'a [u8])]);

impl Bus for ByteChips<'_> {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let mut word = [0; 2];
        self.read_bytes(address, register, &mut word).map(|()| word)
    }

    fn write(&mut self, _address: u8, _register: u8, _bytes: [u8; 2]) -> Result<(), BusError> {
        panic!("a scan wrote");
    }

    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        let (_, registers) = self.0.iter().find(|chip| chip.0 == address).ok_or(BusError::Nack)?;
        for (byte, at) in bytes.iter_mut().zip(usize::from(register)..) {
            *byte = registers.get(at).copied().unwrap_or(0);
        }
        Ok(())
    }
}

#[test]
fn a_pisugar_2s_clock_is_no_gauge_at_any_hour() {
    for hour in 0..24 {
        // Second, minute, hour with the 24-hour bit, weekday, day, month and year, in BCD.
        let time = [0x59, 0x07, 0x80 | (hour / 10) << 4 | (hour % 10), 0x04, 0x24, 0x12, 0x26];
        let finding = finding_at(&mut ByteChips(&[(0x32, &time)]), 0x32);
        assert!(finding.driver.is_none() && finding.advice.contains("clock"), "{finding:?}");
    }
    // A clock that was never set holds no date, but the board's other chip gives it away.
    let unset = [0, 0, 0x92, 0, 0, 0, 0];
    let finding = finding_at(&mut ByteChips(&[(0x32, &unset), (0x75, &[])]), 0x32);
    assert!(finding.driver.is_none() && finding.advice.contains("clock"), "{finding:?}");
}

#[test]
fn a_chip_that_ignores_the_register_number_is_no_gauge() {
    // A camera has 16-bit register numbers, so one byte does not move its pointer.
    for byte in [0x00, 0x56, 0xA5] {
        let finding = finding_at(&mut ByteChips(&[(0x36, &[byte; 256])]), 0x36);
        assert!(finding.driver.is_none() && !finding.advice.contains("gauge"), "{finding:?}");
    }
}

#[test]
fn a_board_with_a_controller_is_one_device_whatever_else_it_carries() {
    for (chip, address) in [
        ("pisugar3", 0x57),
        ("ip5209", 0x75),
        ("pijuice", 0x14),
        ("waveshare-e", 0x2D),
        ("upsplus", 0x17),
    ] {
        let report = scanned(emulated(chip, address));
        assert_eq!(checked(&report), [(chip.to_string(), chip)]);
        assert_eq!(report.notes, [""; 0]);
    }
}

#[test]
fn a_multiplexer_at_0x75_is_left_alone_unless_a_pisugars_clock_answers() {
    let bus = |address| if address == 0x75 { panic!("0x75 was read") } else { BusError::Nack };
    assert!(scanned(Failing(bus)).is_empty());
}
