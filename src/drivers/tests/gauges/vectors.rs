//! The reference vectors of these chips, each through the whole driver.

use super::*;

/// One row of the reference vectors. A row that this does not know fails.
fn check_vector(chip: &str, register: u8, bytes: &str, parameters: &str, expected: &str) {
    let range = if parameters.contains("ADCRANGE=1") { "00=00 10," } else { "" };
    let mut fixed = FixedChip::new(chip, &format!("{range}{register:02X}={bytes}"));
    if parameters.contains("pec=yes") {
        fixed.add_checksums();
    }
    let shunt_mv = |reading: Reading| reading.current_a.map(|amps| amps * 10.0);
    let value = match (chip, register) {
        _ if expected.starts_with("0x") => {
            let address =
                device_config(&format!("driver: {chip}, {}", fixed.settings)).device.address();
            assert_eq!(fixed.found_as(address), [chip]);
            fixed.reading();
            fixed.registers.get_mut(&register).unwrap()[0] = 0xFF;
            return assert!(matches!(fixed.try_reading(), Err(DriverError::Chip(_))));
        }
        ("cw2015", 0x0A) => {
            assert_eq!(
                fixed.try_reading(),
                Err(BusError::ReadOnly.into()),
                "it tries to wake the chip"
            );
            return assert_eq!(fixed.in_words(register), expected);
        }
        ("cw2015", 0x02) if expected == "invalid" => {
            return assert!(matches!(fixed.try_reading(), Err(DriverError::Implausible(_))));
        }
        // These are left out of a reading, and only `gauge dump` shows them.
        ("cw2015" | "cw2217" | "ina228" | "ina238", 0x06) | ("cw2015", 0x08) => {
            assert_eq!(fixed.reading(), FixedChip::new(chip, "").reading());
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
        ("sbs", 0x19) => fixed.try_reading().ok().and(fixed.dumped_number(register)),
        ("sbs", 0x1A) => {
            Some(f64::from(fixed.try_reading().is_err_and(|it| it.to_string().contains("PEC"))))
        }
        ("sbs", 0x3C..=0x3F) => {
            fixed.reading().cell_voltages_v.get(usize::from(0x3F - register)).copied()
        }
        // We never send 0x40, so its answer stands for any command that a pack lacks.
        ("sbs", 0x40) => FixedChip::new(chip, &format!("17={bytes}")).reading().cycles,
        _ => panic!("no check for this row"),
    };
    match expected {
        "invalid" | "none" | "absent" => assert_eq!(value, None),
        number => assert_close(value, number.parse().unwrap()),
    }
}

#[test]
fn every_reference_vector_decodes_or_is_withheld() {
    let text = std::fs::read_to_string("tests/vectors/more-vectors.tsv").unwrap();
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
