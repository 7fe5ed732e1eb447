//! Each driver against its emulator.

use super::*;
use crate::emulate::Emulator;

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
        let (reading, device) =
            (reading.unwrap(), device_config(&format!("driver: {chip}, {settings}")));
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
