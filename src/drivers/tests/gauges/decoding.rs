//! What the drivers accept, reject and leave out, given fixed bytes and settings.

use super::*;

#[test]
fn an_impossible_value_is_rejected_with_the_cause() {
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
        let error = FixedChip::new(chip, changes).try_reading().expect_err(changes).to_string();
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
        let [healthy, changed] =
            ["", changes].map(|changes| FixedChip::new(chip, changes).reading());
        assert!(figure(&healthy).is_some() && figure(&changed).is_none(), "{chip} {changes}");
        assert_eq!(changed.voltage_v, healthy.voltage_v);
    }
}

#[test]
fn other_versions_and_units_are_read() {
    assert_eq!(FixedChip::new("cw2015", "00=6F").found_as(0x62), ["cw2015"]);
    let cw2217 = FixedChip::new("cw2217", "").reading();
    assert_eq!((cw2217.cycles, cw2217.health_percent), (Some(2.5), Some(95.0)));
    // Half of a CW2218's 125 mV.
    assert_close(FixedChip::new("cw2217", "AB=02,0E=40 00").reading().current_a, 6.25);
    // 71.04 Wh at 11.1 V.
    assert_close(FixedChip::new("sbs", "03=81 E0,18=C0 1B").reading().design_capacity_mah, 6400.0);
}

#[test]
fn a_cw2015s_charge_is_not_used_for_lifepo4() {
    let mut fixed = FixedChip::new("cw2015", "");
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
        assert_settings_refused(chip, yaml, reason);
    }
}

#[test]
fn an_argon_one_up_on_its_charger_shows_less_than_its_idle_current() {
    let argon = device_config("board: argon-one-up");
    let idle_a = argon.device.battery.idle_current_ma.unwrap() / 1e3;
    // Both from a real laptop: full on its charger, and the lightest load on battery.
    for (current, is_idle) in [("FF FB", true), ("F7 D4", false)] {
        let mut bus = FixedChip::new("cw2217", &format!("02=36 F8,0E={current}"));
        let mut driver = argon.driver().unwrap();
        driver.set_up(&mut bus).unwrap();
        let reading = driver.read(&mut bus).unwrap();
        assert_close(reading.voltage_v, 13.1925);
        assert_eq!(-reading.current_a.unwrap() < idle_a, is_idle);
    }
}
