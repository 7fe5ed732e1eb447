//! The reference vectors of the boards with a controller, each through the whole driver.

use super::*;

#[test]
fn every_reference_vector_is_decoded_or_withheld() {
    let text = std::fs::read_to_string("tests/vectors/more-vectors.tsv").unwrap();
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
    let dump = || dumped(&format!("driver: {name}"), register, &mut board_with(name, entries));
    let number = || expected.parse::<f64>().unwrap();
    let published = |get: fn(Reading) -> Option<f64>| {
        assert_close(get(reading.clone().unwrap()), number());
    };
    let assert_dumped = || {
        let words = dump();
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
            let whole = board_with(name, &[(0x49, &[0xEA, 0x0D, 0x18])]);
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
        ("PiSugar3", 0x02) => assert_eq!(dump().contains("restart"), expected == "1"),
        ("PiSugar3", 0x20) => assert_eq!(dump().contains("fixed-limit"), expected == "1"),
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
