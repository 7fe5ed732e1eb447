use super::*;
use crate::model::reading::Reading;

fn with_register(register: u8, word: u16) -> Result<Reading, DriverError> {
    let (mut driver, mut bench) = running(&PACK.replace("shunt", "thermistors: 2, shunt"));
    driver.read(&mut overriding(&mut bench, register, word))
}

#[test]
fn a_two_cell_pack_is_reported_cell_by_cell() {
    let reading = with_register(0x17, 0x0019).unwrap();
    assert_eq!((reading.voltage_v, reading.cells_in_series), (Some(7.6), Some(2)));
    assert_near(reading.cell_voltages_v.first().copied(), 3.797, 0.0001);
    assert_near(reading.cell_voltages_v.get(1).copied(), 3.803, 0.0001);
    assert_near(reading.current_a, -0.5, 1e-9);
    assert_near(reading.remaining_mah, 1560.0, 1e-6);
    assert_near(reading.full_capacity_mah, 2600.0, 1e-6);
    assert_near(reading.thermistors_c[0], 24.5, 0.06);
    assert_near(reading.thermistors_c[1], 25.0, 0.06);
    assert_eq!((reading.cycles, reading.nv_writes_left), (Some(4.0), Some(7)));
}

#[test]
fn full_capacity_is_full_cap_rep_which_this_family_keeps_elsewhere() {
    assert_near(with_register(0x10, 0x1234).unwrap().full_capacity_mah, 2600.0, 1e-6);
    assert_near(with_register(0x35, 0x1388).unwrap().full_capacity_mah, 2500.0, 1e-6);
}

#[test]
fn the_learning_stage_is_three_bits_of_learn_cfg() {
    assert_eq!(with_register(0x28, 0x2672).unwrap().learning_stage, Some(7));
}

#[test]
fn a_single_cell_and_a_long_pack_have_no_cell_voltages() {
    for (name, cells) in [("max17201", 1), ("max17205", 1), ("max17205", 12)] {
        let yaml = format!("{{shunt_ohms: 0.01, battery: {{cells_in_series: {cells}}}}}");
        let mut bench = bench(cells, |wiring| Emulated::new(name == "max17205", wiring));
        let reading = start(&mut *from_yaml(name, &yaml).unwrap(), &mut bench);
        assert_near(reading.voltage_v, 3.8 * f64::from(cells), 1e-9);
        assert_eq!((reading.cell_voltages_v, reading.thermistors_c), (vec![], [None; 2]));
    }
}

#[test]
fn an_open_tap_or_thermistor_loses_only_its_own_values() {
    for word in [0x0000, 0x4012, 0xFFFF] {
        let reading = with_register(0xD7, word).unwrap();
        assert_eq!((reading.voltage_v, reading.cell_voltages_v), (Some(7.6), vec![]));
        assert_eq!(with_register(0x34, word).unwrap().thermistors_c[0], None);
    }
}

#[test]
fn a_pack_voltage_that_its_cells_cannot_make_fails_the_sample() {
    for word in [0x0000, 0x0C12, 0xFFFF] {
        assert!(matches!(with_register(0xDA, word), Err(DriverError::Implausible(_))));
    }
}

#[test]
fn a_gauge_programmed_for_another_number_of_cells_says_so() {
    let (mut driver, mut bench) = (driver("battery: {cells_in_series: 3}"), programmed());
    driver.set_up(&mut bench).unwrap();
    let error = driver.read(&mut bench).unwrap_err().to_string();
    assert!(error.contains("programmed for 2 cells, not 3"), "{error}");
}

#[test]
fn the_chips_charge_is_used_for_lifepo4_only_with_model_tables() {
    for (nv_cfg_0, soc_percent) in [("0x0110", None), ("0x8110", None), ("0xC110", Some(60.0))] {
        let yaml = format!(
            "{{shunt_ohms: 0.01, shadow: {{nNVCfg0: {nv_cfg_0}}},
              battery: {{chemistry: lifepo4, capacity_mah: 2600}}}}"
        );
        let mut bench = chip();
        for yaml in [&yaml, "battery: {chemistry: lifepo4}"] {
            let reading = start(&mut *driver(yaml), &mut bench);
            assert_eq!((reading.soc_percent, reading.current_a), (soc_percent, Some(-0.5)));
            assert_eq!(reading.time_to_empty_s.is_some(), soc_percent.is_some());
        }
    }
}
