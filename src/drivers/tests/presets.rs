//! The board presets, against what their makers' own scripts do.

use serde_json::json;

use crate::config::DeviceConfig;
use crate::drivers::testing::{FixedWords, assert_close, device_config};

fn preset(board: &str) -> DeviceConfig {
    device_config(&format!("board: {board}"))
}

#[test]
fn each_boards_shunt_has_its_size_and_direction() {
    let ina219: &[_] = &[(0, 0x399F), (1, 1000), (2, 0x400A)];
    let ina226: &[_] =
        &[(0, 0x4127), (1, 4000), (2, 0x1880), (6, 0), (0xFE, 0x5449), (0xFF, 0x2260)];
    // Both chips show 10 mV.
    for (board, registers, address, current_a) in [
        ("waveshare-ups-hat-a", ina219, 0x42, 0.1),
        ("waveshare-ups-hat-b", ina219, 0x42, 0.1),
        ("waveshare-ups-hat-c", ina219, 0x43, 1.0),
        ("waveshare-ups-hat-d", ina219, 0x43, -1.0),
        ("waveshare-ups-3s", ina219, 0x41, 0.1),
        ("red-reactor", ina219, 0x40, -0.2),
        ("tab5", ina226, 0x41, -2.0),
    ] {
        let (device, mut bus) = (preset(board), FixedWords::of(&[registers]));
        let mut driver = device.driver().unwrap();
        driver.set_up(&mut bus).unwrap();
        assert_close(driver.read(&mut bus).unwrap().current_a, current_a);
        assert_eq!(device.device.address(), address, "{board}");
    }
}

#[test]
fn only_the_x120x_boards_have_mains_high_and_a_charge_line() {
    let x120x = ["x1200", "x1201", "x1202", "x1203", "x1205", "x1206", "x1207", "x1208", "x1209"];
    for board in x120x.into_iter().chain(["x750", "ups-lite-1.2", "ups-lite-1.3", "x728", "x708"]) {
        let device = serde_json::to_value(preset(board)).unwrap();
        let line = |key: &str| json!([device[key]["line"], device[key]["active"]]);
        let expected = match board {
            "x728" | "x708" => [json!([6, "low"]), json!([null, null])],
            "x750" | "ups-lite-1.2" | "ups-lite-1.3" => [json!([null, null]), json!([null, null])],
            _ => [json!([6, "high"]), json!([16, "low"])],
        };
        assert_eq!([line("mains_line"), line("charge_line")], expected, "{board}");
    }
}

#[test]
fn geekworms_older_boards_have_their_power_off_lines() {
    for (board, line, seconds) in [("x728", 26, 3), ("x708", 13, 4), ("x729", 26, 3)] {
        let device = preset(board);
        let found = (device.power_off_line.as_ref().unwrap().line, device.power_off_pulse());
        assert_eq!(found, (line, std::time::Duration::from_secs(seconds)), "{board}");
    }
    assert!(!preset("x1202").can_cut_power());
}
