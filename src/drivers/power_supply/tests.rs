//! The driver against folders laid out as sysfs has them.

use std::fs;

use tempfile::TempDir;

use super::*;
use crate::drivers::testing::{FixedWords, assert_close};

const PACK: &str = "status=Discharging present=1 capacity=60 voltage_now=7500000 \
                    current_now=-400000 temp=231 charge_now=1200000 charge_full=2000000 \
                    charge_full_design=2500000 cycle_count=12";

struct Class {
    root: TempDir,
    driver: PowerSupply,
}

impl Class {
    /// A class folder whose `BAT0` has a file for each `name=value`. A `+` stands for a space.
    fn with(attributes: &str) -> Self {
        let root = tempfile::tempdir().unwrap();
        let path = root.path().join("BAT0");
        let driver = PowerSupply {
            path,
            positive_current: PositiveCurrent::Charging,
            open: None,
            chargers: Chargers::default(),
        };
        let class = Self { root, driver };
        class.write("BAT0", attributes);
        class
    }

    fn write(&self, supply: &str, attributes: &str) {
        let folder = self.root.path().join(supply);
        fs::create_dir_all(&folder).unwrap();
        for (name, value) in attributes.split_whitespace().filter_map(|pair| pair.split_once('=')) {
            fs::write(folder.join(name), value.replace('+', " ") + "\n").unwrap();
        }
    }

    /// Dates the folder long ago, as it is on a host that has been up for a while.
    fn age(&self) {
        fs::File::open(&self.driver.path).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    }

    fn read(&mut self) -> Result<Reading, String> {
        self.driver.read(&mut FixedWords::default()).map_err(|error| error.to_string())
    }
}

fn read(attributes: &str) -> Reading {
    Class::with(attributes).read().unwrap()
}

#[test]
fn the_kernels_units_are_converted() {
    let expected = Reading {
        state: Some(State::Discharging),
        soc_percent: Some(60.0),
        voltage_v: Some(7.5),
        current_a: Some(-0.4),
        temperature_c: Some(23.1),
        remaining_mah: Some(1200.0),
        full_capacity_mah: Some(2000.0),
        design_capacity_mah: Some(2500.0),
        health_percent: Some(80.0),
        cycles: Some(12.0),
        ..Reading::default()
    };
    assert_eq!(read(PACK), expected);
}

#[test]
fn of_two_files_for_one_attribute_the_better_one_is_read() {
    let reading = read(
        "status=Discharging voltage_now=7500000 voltage_avg=7000000 time_to_empty_now=60 \
         time_to_empty_avg=600",
    );
    assert_eq!((reading.voltage_v, reading.time_to_empty_s), (Some(7.5), Some(600.0)));
}

#[test]
fn a_label_longer_than_a_page_is_not_read() {
    let class = Class::with(PACK);
    for name in ["name", "type", "scope"] {
        fs::write(class.driver.path.join(name), "x".repeat(65_537)).unwrap();
        assert_eq!(sysfs::Supply::open(&class.driver.path).unwrap().label(name), None);
    }
}

#[test]
fn the_status_gives_an_unsigned_current_its_sign() {
    for (attributes, expected_a) in [
        ("status=Discharging current_now=500000", Some(-0.5)),
        ("status=Discharging current_now=-500000", Some(-0.5)),
        ("status=Charging current_now=500000", Some(0.5)),
        ("status=Charging current_now=-30000", Some(-0.03)),
        ("status=Unknown current_avg=-500000", Some(-0.5)),
        ("status=Charging current_now=0", None),
        ("status=Not+charging current_now=0", Some(0.0)),
        ("status=Discharging power_now=5000000", Some(-0.5)),
        ("status=Charging power_now=5000000", Some(0.5)),
        ("status=Unknown power_now=5000000", None),
    ] {
        let reading = read(&format!("voltage_now=10000000 {attributes}"));
        assert_eq!(reading.current_a, expected_a, "{attributes}");
    }
}

#[test]
fn a_setting_corrects_an_inverted_current() {
    let mut class = Class::with("status=Charging current_now=-900000");
    class.driver.positive_current = PositiveCurrent::Discharging;
    assert_eq!(class.read().unwrap().current_a, Some(0.9));
}

#[test]
fn energy_becomes_charge_at_the_nominal_voltage() {
    let reading = read("energy_now=11100000 energy_full=44400000 voltage_min_design=11100000");
    assert_close(reading.remaining_mah, 1000.0);
    assert_close(reading.full_capacity_mah, 4000.0);
    assert_eq!((reading.soc_percent, reading.cells_in_series), (Some(25.0), Some(3)));
}

#[test]
fn placeholders_and_impossible_values_are_left_out() {
    let reading = read(
        "status=Discharging capacity=255 voltage_now=4100 temp=-2731 cycle_count=0 charge_full=0 \
         charge_now=-1 time_to_empty_avg=368634 time_to_full_now=600 voltage_min_design=9000000",
    );
    assert_eq!(reading, Reading { state: Some(State::Discharging), ..Reading::default() });
}

#[test]
fn an_attribute_that_fails_loses_only_its_own_value() {
    let mut class = Class::with(&format!("{PACK} current_now=many"));
    // A folder opens, and then fails on reading, as an attribute does without its sensor.
    fs::remove_file(class.driver.path.join("temp")).unwrap();
    fs::create_dir(class.driver.path.join("temp")).unwrap();
    assert_eq!(
        class.read().unwrap(),
        Reading { current_a: None, temperature_c: None, ..read(PACK) }
    );
}

#[test]
fn an_empty_bay_is_absent_and_has_no_figures() {
    let reading = read(&format!("{PACK} present=0"));
    assert_eq!(reading, Reading { state: Some(State::Absent), ..Reading::default() });
}

#[test]
fn a_battery_may_vanish_and_return() {
    let mut class = Class::with(PACK);
    class.read().unwrap();
    fs::remove_dir_all(&class.driver.path).unwrap();
    assert!(class.read().unwrap_err().contains("BAT0 does not exist"));
    class.write("BAT0", "capacity=99");
    assert_eq!(class.read().unwrap(), Reading { soc_percent: Some(99.0), ..Reading::default() });
}

#[test]
fn a_file_that_is_rewritten_replaced_or_removed_shows_in_the_next_sample() {
    let mut class = Class::with(PACK);
    class.age();
    class.read().unwrap();
    class.write("BAT0", "voltage_now=7400000");
    assert_eq!(class.read().unwrap().voltage_v, Some(7.4));
    class.write("BAT0", "new=7300000");
    fs::rename(class.driver.path.join("new"), class.driver.path.join("voltage_now")).unwrap();
    assert_eq!(class.read().unwrap().voltage_v, Some(7.3));
    fs::remove_file(class.driver.path.join("temp")).unwrap();
    assert_eq!(class.read().unwrap().temperature_c, None);
}

#[test]
fn slow_attributes_follow_within_five_samples_or_at_once_with_the_charge() {
    let mut class = Class::with(PACK);
    class.age();
    class.read().unwrap();
    class.write("BAT0", "temp=300");
    let temperatures = [(); 5].map(|()| class.read().unwrap().temperature_c.unwrap());
    assert_eq!(temperatures[4], 30.0);
    class.write("BAT0", "capacity=59 charge_now=1180000");
    assert_eq!(class.read().unwrap().remaining_mah, Some(1180.0));
}

#[test]
fn external_power_comes_from_the_supplies_beside_the_battery() {
    for (battery, mains, usb, expected) in [
        ("status=Full", "online=1", "online=0", Some(true)),
        ("status=Discharging", "online=0", "online=0", Some(false)),
        ("status=Charging", "online=0", "online=1", Some(true)),
        ("status=Charging", "online=0", "online=0", None),
        ("status=Full", "", "online=0", None),
        ("status=Discharging scope=Device", "online=1", "online=0", None),
    ] {
        let mut class = Class::with(battery);
        class.write("AC", &format!("type=Mains {mains}"));
        class.write("usb", &format!("type=USB {usb}"));
        assert_eq!(class.read().unwrap().external_power, expected, "{battery} {mains} {usb}");
    }
}

#[test]
fn a_supply_that_is_not_a_battery_is_refused_with_the_reason() {
    for (attributes, reason) in [
        ("type=Mains online=1", "not a battery"),
        ("online=0", "not a battery"),
        ("type=USB online=1 voltage_now=5000000", "not a battery"),
        ("type=Battery", "gives no voltage, charge or status"),
    ] {
        let error = Class::with(attributes).read().unwrap_err();
        assert!(error.contains(reason), "{attributes}: {error}");
    }
}

#[test]
fn a_folder_with_only_a_uevent_file_is_read_afresh_each_time() {
    let mut class = Class::with("uevent=POWER_SUPPLY_CAPACITY=41");
    class.age();
    assert_eq!(class.read().unwrap().soc_percent, Some(41.0));
    class.write("BAT0", "uevent=POWER_SUPPLY_CAPACITY=40");
    assert_eq!(class.read().unwrap().soc_percent, Some(40.0));
}

/// State, then V, A, %, °C, seconds to empty, mAh left, mAh when full, health and cycles.
fn summary(reading: &Reading) -> String {
    let figures = [
        reading.voltage_v,
        reading.current_a,
        reading.soc_percent,
        reading.temperature_c,
        reading.time_to_empty_s,
        reading.remaining_mah,
        reading.full_capacity_mah,
        reading.health_percent,
        reading.cycles,
    ];
    let show = |figure: f64| ((figure * 1e3).round() / 1e3).to_string();
    let figures = figures.map(|figure| figure.map_or("-".into(), show)).join(" ");
    format!("{} {figures}", reading.state.map_or("-", State::name))
}

fn expected_of(capture: &str) -> &'static str {
    match capture {
        "acpi_ac_offline" => "not a battery",
        "cw2015_pinebook_charging" => "charging 4.151 - 96 - - - 9800 - -",
        "dell_charge_discharging_positive" => "discharging 12.6 -0.756 98 - - 4723 4804 97.801 -",
        "dell_charge_full" => "full 8.729 0.001 100 - - 7894 7894 100 -",
        "hid_trackpad_scope_device" => "discharging - - 100 - - - - - -",
        "lenovo_energy_discharging" => "discharging 11.75 -0.431 85 - - 3771.296 4387.963 99.726 -",
        "nexus6p_charging_but_negative" => "charging 4.209 -0.034 88 25 - - - - -",
        "nexus6p_discharging_negative" => "discharging 4.355 -0.288 100 25.7 - - - - -",
        "pmu_ibook_avg_only" => "charging 14.432 1.204 9.861 - - - - - -",
        "sbs_energy_and_charge_negative" => {
            "discharging 11.81 -0.202 71 27.2 55140 2603 3648 97.671 7"
        }
        _ => panic!("{capture} has no expected values"),
    }
}

#[test]
#[ignore = "needs the captures in GAUGEWATCH_TEST_DATA"]
fn real_batteries_read_rightly_from_uevent_and_from_single_files() {
    let mut captures = 0;
    let data = std::env::var("GAUGEWATCH_TEST_DATA").expect("not run: set GAUGEWATCH_TEST_DATA");
    for entry in fs::read_dir(data + "/power-supply").unwrap() {
        let path = entry.unwrap().path();
        let Some(capture) = path.file_name().unwrap().to_str().unwrap().strip_suffix(".uevent")
        else {
            continue;
        };
        let text = fs::read_to_string(&path).unwrap();
        let (mut whole, mut split) = (Class::with(""), Class::with(""));
        fs::write(whole.driver.path.join("uevent"), &text).unwrap();
        let name = text.lines().find_map(|line| line.strip_prefix("POWER_SUPPLY_NAME=")).unwrap();
        split.driver.path.set_file_name(name);
        for line in text.lines().skip(1) {
            let (key, value) = line["POWER_SUPPLY_".len()..].split_once('=').unwrap();
            split.write(name, &format!("{}={}", key.to_lowercase(), value.replace(' ', "+")));
        }
        for outcome in [whole.read(), split.read()] {
            assert!(!outcome.as_ref().is_ok_and(|reading| reading.time_to_full_s.is_some()));
            let found = outcome.map_or_else(|reason| reason, |reading| summary(&reading));
            assert!(found.contains(expected_of(capture)), "{capture}: {found}");
        }
        captures += 1;
    }
    assert_eq!(captures, 10);
}

#[test]
fn mains_is_still_seen_when_the_battery_has_gone_just_as_the_search_is_due() {
    let mut class = Class::with(PACK);
    class.write("AC", "type=Mains online=0");
    assert_eq!(class.read().unwrap().external_power, Some(false));
    class.driver.open.as_mut().unwrap().search_due = Instant::now();
    fs::remove_dir_all(&class.driver.path).unwrap();
    assert!(class.read().is_err());
    class.write("AC", "online=1");
    assert_eq!(class.driver.external_power(), Some(true));
}
