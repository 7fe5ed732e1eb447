//! Every write to a board: set-up, stopping the charger and cutting the power.

use super::*;
use crate::drivers::controller::retry_procedure;
use crate::emulate::chip::Refusal;

#[test]
fn a_pisugar_2_is_only_read_unless_it_is_named_as_the_2_led_board() {
    for settings in ["{}", "leds: 4"] {
        let mut bench = ip5209(false);
        assert_eq!(first_reading("ip5209", settings, &mut bench).unwrap().external_power, None);
        assert!(!driver("ip5209", settings).can_stop_charging());
    }
    assert!(from_yaml("ip5209", "leds: 3").is_err());
    let on_a_read_only_bus = first_reading("ip5209", TWO_LEDS, &mut ReadOnly(&mut ip5209(true)));
    assert_eq!(on_a_read_only_bus.unwrap().external_power, None);
}

#[test]
fn a_pisugar_2_that_has_slept_is_set_up_again_and_reports_no_false_outage() {
    let mut bench = ip5209(true);
    let mut driver = started("ip5209", TWO_LEDS, &mut bench);
    let set_up = [(0x26, vec![0x17]), (0x52, vec![0x05]), (0x53, vec![0x10])];
    assert_eq!(writes_of_any_length(&bench), set_up);
    bench.chip.asleep = true;
    assert_eq!(driver.read(&mut bench), Err(BusError::Nack.into()));
    bench.chip.power_on_reset();
    bench.chip.asleep = false;
    assert_eq!(driver.read(&mut bench), Err(DriverError::LostSetUp));
    driver.set_up(&mut bench).unwrap();
    assert_eq!(driver.read(&mut bench).unwrap().external_power, Some(true));
}

#[test]
fn a_pisugar_2_is_not_set_up_if_that_would_raise_its_charge_voltage() {
    let mut bench = ip5209(true);
    bench.chip.registers[0x24] |= 0x40;
    assert_fails(first_reading("ip5209", TWO_LEDS, &mut bench), "above 4.2 V");
    assert_eq!(writes_of_any_length(&bench), []);
}

#[test]
fn the_charger_is_stopped_as_documented_and_started_after_a_fault_at_any_step() {
    fn check<C: Chip>(name: &str, settings: &str, make: fn() -> Bench<C>, stop: &[(u8, &[u8])]) {
        let (mut bench, mut driver) = (make(), driver(name, settings));
        for allowed in [true, false, false] {
            driver.allow_charging(&mut bench, allowed).unwrap();
            assert_eq!(bench.chip.allows_charging(), allowed, "{name}");
        }
        let stop: Vec<_> = stop.iter().map(|(at, bytes)| (*at, bytes.to_vec())).collect();
        assert_eq!(writes_of_any_length(&bench), stop);
        for (step, is_stopping) in (0..bench.transfers.len()).flat_map(|n| [(n, true), (n, false)])
        {
            let mut bench = make();
            if !is_stopping {
                driver.allow_charging(&mut bench, false).unwrap();
                bench.transfers.clear();
            }
            bench.failing = step..step + 1;
            let _ = driver.allow_charging(&mut bench, !is_stopping);
            retry_procedure(&mut bench, |bus| driver.allow_charging(bus, true)).unwrap();
            assert!(bench.chip.allows_charging(), "{name}, step {step}");
        }
    }
    check("pisugar3", "{}", pisugar3, &[(0x0B, &[0x29]), (0x02, &[0xAC]), (0x0B, &[0x00])]);
    check("pijuice", "{}", pijuice, &[(0x51, &[0x00, 0xFF])]);
    let stop: &[(u8, &[u8])] = &[(0x51, &[0x11]), (0x55, &[0x04]), (0x54, &[0x04])];
    check("ip5209", TWO_LEDS, || ip5209(true), stop);
}

#[test]
fn the_power_is_cut_as_documented_whatever_single_transfer_fails_or_sticks() {
    fn check<C: Chip>(name: &str, make: fn() -> Bench<C>, is_armed: fn(&C) -> bool) -> Vec<u8> {
        let (mut clean, mut driver) = (make(), driver(name, "{}"));
        driver.cut_power(&mut clean).unwrap();
        for step in 0..clean.transfers.len() {
            let mut bench = make();
            bench.failing = step..step + 1;
            retry_procedure(&mut bench, |bus| driver.cut_power(bus)).unwrap();
            assert!(is_armed(&bench.chip), "{name}, step {step}");
            for stuck in STUCK {
                let mut bench = make();
                let mut bus = Glitch { bus: &mut bench, reads_before: Some(step), stuck };
                retry_procedure(&mut bus, |bus| driver.cut_power(bus)).unwrap();
                assert!(is_armed(&bench.chip), "{name}, read {step}");
            }
        }
        let writes = writes_of_any_length(&clean).into_iter().filter(|write| write.0 != 0x0B);
        writes.flat_map(|(register, bytes)| [vec![register], bytes].concat()).collect()
    }
    let sugar = check("pisugar3", pisugar3, |it| (it.control, it.cut_delay_s) == (0x5C, 5));
    assert_eq!(sugar, [0x02, 0xFC, 0x09, 5, 0x02, 0xDC]);
    let juice = check("pijuice", pijuice, |it| (it.power_off, it.wake_on_charge) == (10, 0));
    assert_eq!(juice, [0x62, 0x0A, 0xF5, 0x63, 0x00, 0xFF]);
    assert_eq!(check("waveshare-e", waveshare_e, |it| it.cut_is_pending), [0x01, 0x55]);
    let plus = check("upsplus", upsplus, |it| it.registers[0x18..=0x1B] == [10, 1, 0, 0]);
    assert_eq!(plus, [0x19, 1, 0x18, 10]);
}

#[test]
fn a_pisugar_3s_countdown_is_not_started_unless_its_delay_reads_back() {
    let mut bus = Altered(pisugar3(), |_, register, bytes: &mut [u8]| {
        if register == 0x09 {
            bytes.fill(0);
        }
    });
    assert_fails(driver("pisugar3", "{}").cut_power(&mut bus), "0x09 reads 0x00");
    assert_eq!((bus.0.chip.control & 0x24, bus.0.chip.unlocked), (0x24, false));
    let mut output_off = board_with("pisugar3", &[(0x02, &[0xE8])]);
    assert_fails(driver("pisugar3", "{}").allow_charging(&mut output_off, false), "left alone");
}

#[test]
fn old_firmware_gets_only_the_writes_that_it_knows() {
    let mut bench = pisugar3();
    bench.chip.firmware = "1.0.5";
    assert_fails(driver("pisugar3", "{}").cut_power(&mut bench), "1.0.6");
    driver("pisugar3", "{}").allow_charging(&mut bench, false).unwrap();
    assert_eq!(writes_of_any_length(&bench), [(0x02, vec![0xAC])]);
    let mut bench = upsplus();
    bench.chip.registers[0x28] = 9;
    assert_fails(driver("upsplus", "{}").cut_power(&mut bench), "firmware 9");
}

#[test]
fn the_emulators_forbid_word_writes_and_the_dangerous_registers() {
    fn check(mut chip: impl Chip, address: u8, writes: &[(u8, &[u8])]) {
        for (register, bytes) in writes {
            let outcome = chip.write(address, *register, bytes);
            assert!(matches!(outcome, Err(Refusal::Forbidden(_))), "{address:#x}, {register:#x}");
        }
    }
    let mut sugar = pisugar3().chip;
    sugar.unlocked = true;
    check(sugar, 0x57, &[(2, &[0x6C, 0]), (3, &[0x80]), (0x50, &[0]), (2, &[0x68]), (2, &[0x5C])]);
    check(ip5209(false).chip, 0x75, &[(0x53, &[0x10])]);
    check(ip5209(true).chip, 0x75, &[(0x53, &[0x10, 0]), (1, &[0]), (0x24, &[0]), (0x26, &[0])]);
    let juice: &[(u8, &[u8])] =
        &[(0x51, &[1]), (0x51, &[0x81, 0x7E]), (0x63, &[20, 0xEB]), (0xFE, &[1, 0xFE])];
    check(pijuice().chip, 0x14, juice);
    check(waveshare_e().chip, 0x2D, &[(0x01, &[0x55, 0]), (0x01, &[0]), (0x02, &[0x55])]);
    check(upsplus().chip, 0x17, &[(0x19, &[1, 0]), (0x18, &[5]), (0x1B, &[1]), (0x32, &[0x7F])]);
}
