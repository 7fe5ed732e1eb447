use super::*;
use crate::model::reading::{Reading, State};

fn with_register(register: u8, word: u16) -> Result<Reading, DriverError> {
    let (mut driver, mut bench) = running(EZ);
    driver.read(&mut overriding(&mut bench, register, word))
}

#[test]
fn every_part_reports_its_pack() {
    for (name, shunt, cells) in [
        ("max17055", "shunt_ohms: 0.01,", 1),
        ("max17260", "shunt_ohms: 0.01,", 1),
        ("max17261", "shunt_ohms: 0.01,", 4),
        ("max17262", "", 1),
        ("max17262r", "", 1),
        ("max17262h", "", 1),
        ("max17263", "shunt_ohms: 0.01,", 2),
    ] {
        let yaml = format!("{{{shunt} battery: {{capacity_mah: 3000, cells_in_series: {cells}}}}}");
        let mut bench =
            bench(cells, |wiring| Emulated::new(Part::named(name).unwrap().emulated, wiring));
        let reading = start(&mut *from_yaml(name, &yaml).unwrap(), &mut bench);
        assert_near(reading.voltage_v, 3.8 * f64::from(cells), 1e-9);
        assert_near(reading.current_a, -0.5, 1e-9);
        assert_near(reading.soc_percent, 60.0, 1e-9);
        assert_near(reading.temperature_c, 24.5, 1e-9);
        assert_near(reading.remaining_mah, 1800.0, 1e-6);
        assert_near(reading.design_capacity_mah, 3000.0, 1e-6);
        assert_near(reading.health_percent, 100.0, 1e-9);
        assert_near(reading.time_to_empty_s, 3.6 * 3600.0, 1e-6);
        assert_near(reading.resistance_ohms, 0.06 * f64::from(cells), 0.001);
        assert_eq!((reading.time_to_full_s, reading.cycles), (None, Some(0.0)));
        assert!(reading.flags.iter().all(|flag| !flag.1), "{name}: {:?}", reading.flags);
    }
}

#[test]
fn each_time_holds_only_for_its_own_direction() {
    let (mut driver, mut bench) = running(EZ);
    for (current_a, time_to_full_s) in [(1.2, Some(3600.0)), (0.0, None), (-0.001, None)] {
        bench.pack.current_a = current_a;
        bench.wait_s(1);
        let reading = driver.read(&mut overriding(&mut bench, 0x11, 0x1234)).unwrap();
        assert_eq!((reading.time_to_empty_s, reading.time_to_full_s), (None, time_to_full_s));
    }
    assert_eq!(with_register(0x11, 0xFFFF).unwrap().time_to_empty_s, None);
}

#[test]
fn an_impossible_voltage_or_charge_fails_the_sample() {
    for (register, word) in [(0x09, 0xFFFF), (0x09, 0x0000), (0x06, 0xFF36), (0x06, 0x7F12)] {
        let outcome = with_register(register, word);
        assert!(matches!(outcome, Err(DriverError::Implausible(_))), "{outcome:?}");
    }
}

#[test]
fn any_other_impossible_register_loses_only_its_own_value() {
    assert_eq!(with_register(0x08, 0x8000).unwrap().temperature_c, None);
    assert_eq!(with_register(0x05, 0x7012).unwrap().remaining_mah, None);
    assert_eq!(with_register(0x10, 0xFFFF).unwrap().health_percent, None);
    assert_eq!(with_register(0x14, 0xFFFF).unwrap().resistance_ohms, None);
}

#[test]
fn a_bus_of_all_ones_or_all_zeros_gives_no_reading() {
    for level in [0x00, 0xFF] {
        let (mut driver, mut bench) = running(EZ);
        let mut bus = intercept(&mut bench, |_, _, _| Ok([level; 2]));
        assert!(matches!(driver.read(&mut bus), Err(DriverError::Implausible(_))));
        assert!(matches!(driver.set_up(&mut bus), Err(DriverError::Implausible(_))));
        assert_eq!(bench.take_writes(), []);
    }
}

#[test]
fn a_current_at_the_end_of_the_range_is_flagged_and_unknown() {
    let reading = with_register(0x0A, 0x8000).unwrap();
    assert!(reading.current_a.is_none() && reading.flags.contains(&("current_clipped", true)));
}

#[test]
fn alerts_are_flags_and_the_power_up_bits_are_not() {
    let flags = with_register(0x00, 0xA180).unwrap().flags;
    let raised: Vec<_> = flags.iter().filter(|flag| flag.1).map(|flag| flag.0).collect();
    assert_eq!(raised, ["voltage_low", "temperature_high"]);
}

#[test]
fn the_battery_is_absent_only_while_no_current_flows() {
    assert_eq!(with_register(0x00, 0x8088).unwrap().state, None);
    let (mut driver, mut bench) = running(EZ);
    bench.pack.current_a = 0.0;
    bench.wait_s(1);
    let reading = driver.read(&mut overriding(&mut bench, 0x00, 0x8088)).unwrap();
    assert_eq!((reading.state, reading.soc_percent), (Some(State::Absent), None));
}

#[test]
fn a_reversed_sense_resistor_gives_the_current_but_not_the_gauges_charge() {
    let mut driver = driver("{shunt_ohms: 0.01, positive_current: discharging}");
    let reading = start(&mut *driver, &mut running(EZ).1);
    assert_eq!((reading.current_a, reading.soc_percent), (Some(0.5), None));
}

#[test]
fn without_a_capacity_the_chip_is_only_read() {
    let mut watcher = driver("shunt_ohms: 0.01");
    let reading = start(&mut *watcher, &mut read_only(&mut chip("max17260")));
    assert_eq!((reading.voltage_v, reading.soc_percent), (Some(3.8), None));
    assert!(reading.flags.contains(&("not_set_up", true)));

    let reading = start(&mut *watcher, &mut read_only(&mut running(EZ).1));
    assert_near(reading.remaining_mah, 1800.0, 1e-6);
}

#[test]
fn a_steady_sample_takes_sixteen_transfers() {
    let (mut driver, mut bench) = running(EZ);
    bench.poke(0x00, 0x0000);
    driver.read(&mut bench).unwrap();
    assert_eq!(bench.transfers.len(), 16);
}

#[test]
fn the_chips_charge_is_used_for_lifepo4_only_with_a_lifepo4_model() {
    let watcher = "{shunt_ohms: 0.01, battery: {chemistry: lifepo4}}";
    let ez = EZ.replace("capacity", "chemistry: lifepo4, capacity");
    let custom = LONG_INI.replace("ini_file", "battery: {chemistry: lifepo4}, ini_file");
    for (set_up_by, read_by, soc_percent) in [
        (EZ, watcher, None),
        (&ez, watcher, Some(60.0)),
        (&ez, &ez, Some(60.0)),
        (&ez, &ez.replace("shunt", "ez_model: nca, shunt"), None),
        (&custom, &custom, Some(60.0)),
    ] {
        let reading = start(&mut *driver(read_by), &mut running(set_up_by).1);
        assert_eq!(reading.soc_percent, soc_percent, "{set_up_by}, {read_by}");
    }
}
