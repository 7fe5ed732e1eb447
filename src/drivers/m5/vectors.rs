//! Bytes from datasheets, captures and real configurations, with what they mean.

use crate::drivers::max1720x::{self, commands::writes_left_in};
use crate::drivers::max1726x::registers::Part;
use crate::drivers::register_map::Scales;

/// What `gauge dump` makes of a register's bytes, with a sense resistor of 10 mΩ unless the chip
/// has its own.
fn shown(chip: &str, address: u16, wire: [u8; 2]) -> String {
    let word = u16::from_le_bytes(wire);
    if address == 0x1ED {
        return writes_left_in(word).unwrap().to_string();
    }
    let part = Part::named(chip);
    let map = part.map_or_else(max1720x::registers::named_registers, Part::named_registers);
    let shunt_ohms = part.and_then(|part| part.built_in_ohms).unwrap_or(0.01);
    let row = map.into_iter().find(|row| row.address == address).unwrap();
    row.decode_word(word, Scales { shunt_ohms, cells: 1 })
}

#[test]
fn known_bytes_decode_to_their_known_values() {
    for (chip, address, wire, expected) in [
        ("max17260", 0x21, [0x31, 0x40], "MAX17260"),
        ("max17261", 0x21, [0x33, 0x40], "MAX17261"),
        ("max17262", 0x21, [0x39, 0x40], "MAX17262"),
        ("max17263", 0x21, [0x37, 0x40], "MAX17263"),
        ("max17055", 0x21, [0x10, 0x40], "MAX17055"),
        ("max17260", 0x07, [0x00, 0x5A], "90.00 %"),
        ("max17260", 0x1E, [0x40, 0x06], "250.00 mA"),
        ("max17260", 0x1E, [0x33, 0x03], "127.97 mA"),
        ("max17260", 0x3A, [0x61, 0xA5], "empty 3.30 V, recovery 3.88 V"),
        ("max17260", 0x14, [0x90, 0x02], "160.16 mΩ"),
        ("max17260", 0x46, [0x90, 0x01], "25.00 %"),
        ("max17260", 0x00, [0x82, 0x80], "Br dSOCi POR"),
        ("max17260", 0x17, [0xFF, 0xFF], "655.35 cycles"),
        ("max17260", 0x09, [0xFF, 0xFF], "5.1199 V"),
        ("max17260", 0x0A, [0x00, 0x80], "-5120.00 mA"),
        ("max17260", 0x0A, [0xFF, 0x7F], "5119.84 mA"),
        ("max17260", 0x08, [0x00, 0x80], "-128.00 °C"),
        ("max17260", 0x08, [0xFF, 0x7F], "128.00 °C"),
        ("max17260", 0x18, [0x50, 0x14], "2600.0 mAh"),
        ("max17260", 0x18, [0xAE, 0x06], "855.0 mAh"),
        ("max17262r", 0x05, [0xFF, 0x7F], "16383.5 mAh"),
        ("max17262h", 0x05, [0xFF, 0x7F], "5461.2 mAh"),
        ("max17262h", 0x0A, [0x00, 0x80], "-1706.67 mA"),
        ("max17262h", 0x18, [0xCC, 0x05], "247.3 mAh"),
        ("max17205", 0x1B3, [0x50, 0x14], "2600.0 mAh"),
        ("max17205", 0x1A5, [0x22, 0x1A], "3345.0 mAh"),
        ("max17205", 0x19C, [0x4D, 0x01], "52.03 mA"),
        ("max17205", 0x1A8, [0xB0, 0xEB], "-812.50 mA"),
        ("max17205", 0x19E, [0x5A, 0x96], "empty 3.00 V, recovery 3.60 V"),
        ("max17205", 0x1CF, [0xE8, 0x03], "10.00 mΩ"),
        ("max17205", 0x1B5, [0xA2, 0x3E], "2 in series, A2En A1En TdEn ChEn BtEn"),
        ("max17205", 0x020, [0xFF, 0xFF], "no estimate"),
        ("max17205", 0x021, [0x7C, 0x2A], "unrecognised"),
        ("max17205", 0x021, [0x05, 0x11], "multi-cell"),
        ("max17205", 0x1ED, [0x01, 0x01], "7"),
        ("max17205", 0x1ED, [0x03, 0x01], "6"),
        ("max17205", 0x1ED, [0x7F, 0x7F], "1"),
        ("max17205", 0x1ED, [0xFF, 0xFF], "0"),
        ("max17205", 0x017, [0x19, 0x00], "4.00 cycles"),
        ("max17205", 0x0DA, [0x00, 0x19], "8.000 V"),
    ] {
        assert_eq!(shown(chip, address, wire), expected, "{chip} {address:#X}");
    }
}

#[test]
fn every_m5_row_of_the_reference_table_decodes_as_listed() {
    let table = std::fs::read_to_string("tests/vectors/vectors.tsv").unwrap().to_lowercase();
    let mut checked = 0;
    for line in
        table.lines().filter(|line| line.starts_with("max172") || line.starts_with("max17055"))
    {
        let [chip, register, wire, parameters, expected, ..] =
            line.split('\t').collect::<Vec<_>>()[..]
        else {
            panic!("{line}");
        };
        let address = u16::from_str_radix(&register.split(' ').next().unwrap()[2..], 16).unwrap();
        let wire = u16::from_str_radix(&wire.replace(' ', ""), 16).unwrap().to_be_bytes();
        let shown = shown(chip, address, wire).to_lowercase();
        if let Ok(number) = expected.parse::<f64>() {
            let mut numbers = shown.split(' ').filter(|word| word.parse::<f64>().is_ok());
            let digits = numbers.nth(usize::from(parameters == "field=recovery")).unwrap();
            let decimals = digits.split('.').nth(1).map_or(0, str::len);
            assert_eq!(digits, format!("{number:.decimals$}"), "{line}");
        } else if expected.starts_with("0x") {
            assert_eq!(format!("{:#06x}", Part::named(&shown).unwrap().dev_name), expected);
            assert_eq!(shown, chip);
        } else {
            assert_eq!(shown, expected.replace(',', " ").replace("absent", "no estimate"));
        }
        checked += 1;
    }
    assert!(checked >= 42, "{checked}");
}
