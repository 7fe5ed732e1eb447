use super::*;
use crate::drivers::testing::assert_settings_refused;

const CUSTOM: &str = "{shunt_ohms: 0.01, battery: {cells_in_series: 2, capacity_mah: 2600},
                       shadow: {nTGain: 0xF49A, nFullCapNom: 0x1A22}}";

fn writes_of_set_up(yaml: &str, bench: &mut Bench<Emulated>) -> Vec<(u16, u16)> {
    driver(yaml).set_up(bench).unwrap();
    bench.take_writes()
}

#[test]
fn the_settings_go_into_the_shadow_and_a_firmware_reset_applies_them() {
    let yaml =
        "{shunt_ohms: 0.01, charge_termination_ma: 52, thermistors: 2, shadow: {0x1CB: 0x16A1},
                 battery: {cells_in_series: 2, capacity_mah: 2600, empty_cell_volts: 3.0}}";
    let mut bench = chip();
    #[rustfmt::skip]
    assert_eq!(writes_of_set_up(yaml, &mut bench), [
        (0x1CF, 1001),
        (0x1A5, 0x1450), (0x1A9, 0x1450), (0x19C, 0x014D), (0x19E, 0x965A), (0x1B3, 0x1450),
        (0x1B5, 0x3E02), (0x1B8, 0x01B0), (0x1CB, 0x16A1),
        RESTART, (0x1CF, 1000), (0x000, 0x8080), RECALL_WRITE_COUNT,
    ]);
    assert_eq!([0x18, 0x1E, 0x3A].map(|at| bench.peek(at)), [0x1450, 0x014D, 0x965A]);
}

#[test]
fn a_shadow_that_is_right_causes_no_restart() {
    assert_eq!(writes_of_set_up(PACK, &mut running(PACK).1), [RECALL_WRITE_COUNT]);
    assert_eq!(writes_of_set_up(PACK, &mut programmed()), [(0x000, 0x8080), RECALL_WRITE_COUNT]);
}

#[test]
fn only_the_words_that_differ_are_written() {
    let yaml = PACK.replace("shunt_ohms", "shadow: {ntgain: 0xF49A}, shunt_ohms");
    let writes = writes_of_set_up(&yaml, &mut running(PACK).1);
    assert_eq!(writes[..4], [(0x1CF, 1001), (0x1CA, 0xF49A), RESTART, (0x1CF, 1000)]);
}

#[test]
fn a_word_that_the_gauge_has_since_relearned_is_left_alone() {
    let (_, mut bench) = running(CUSTOM);
    assert_eq!(bench.peek(0x023), 0x1A22);
    bench.poke(0x1A5, 0x1900);
    assert_eq!(writes_of_set_up(CUSTOM, &mut bench), [RECALL_WRITE_COUNT]);
}

#[test]
fn settings_that_are_only_in_the_shadow_give_the_rated_capacity_after_a_loss_of_power() {
    let (mut driver, mut bench) = running(PACK);
    bench.chip.power_on_reset();
    assert_eq!(bench.peek(0x1A9), 0x0BB8, "the factory's 1500 mAh");
    assert_near(sample(&mut *driver, &mut bench).unwrap().full_capacity_mah, 2600.0, 1e-6);
}

#[test]
fn without_a_sense_resistor_the_shadow_is_left_alone() {
    let mut bench = programmed();
    let reading = start(&mut *driver("battery: {capacity_mah: 9999}"), &mut bench);
    assert_near(reading.design_capacity_mah, 2600.0, 1e-6);
    assert!(bench.take_writes().iter().all(|write| write.0 < 0x100 && *write != RESTART));

    bench.poke(0x1CF, 0);
    assert!(driver("{}").set_up(&mut bench).unwrap_err().to_string().contains("set shunt_ohms"));
}

#[test]
fn a_chip_that_is_set_up_can_be_read_without_a_write() {
    for mut bench in [running(PACK).1, programmed()] {
        let reading = start(&mut *driver(PACK), &mut read_only(&mut bench));
        assert_eq!((reading.soc_percent, reading.nv_writes_left), (Some(60.0), None));
    }
}

/// Has `disturb` make one set-up go wrong at each transfer in turn, both on a chip fresh from a
/// reset and on one that lacks two words only. The next run must finish the job.
fn at_every_step(disturb: fn(&mut dyn Driver, &mut Bench<Emulated>, usize)) {
    let fresh = || {
        let mut bench = chip();
        bench.wait_s(1);
        bench
    };
    for make_bench in [fresh, || running(PACK).1] {
        let mut undisturbed = make_bench();
        driver(CUSTOM).set_up(&mut undisturbed).unwrap();
        for step in 0..undisturbed.transfers.len() {
            let mut bench = make_bench();
            disturb(&mut *driver(CUSTOM), &mut bench, step);
            bench.failing = 0..0;
            bench.wait_s(1);
            assert_eq!(start(&mut *driver(CUSTOM), &mut bench).nv_writes_left, Some(7));
            assert_eq!(
                [0x000, 0x018, 0x023, 0x035, 0x0BD, 0x1CA, 0x1CF].map(|at| bench.peek(at)),
                [0x8080, 0x1450, 0x1A22, 0x1450, 0x0E02, 0xF49A, 1000],
                "step {step}"
            );
        }
    }
}

#[test]
fn a_single_failed_transfer_at_any_step_does_not_stop_the_set_up() {
    at_every_step(|driver, bench, step| {
        bench.failing = step..step + 1;
        driver.set_up(bench).unwrap();
    });
}

#[test]
fn the_next_run_recovers_from_a_lasting_fault_or_a_kill_at_any_step() {
    at_every_step(|driver, bench, step| {
        bench.failing = step..usize::MAX;
        driver.set_up(bench).unwrap_err();
    });
}

#[test]
fn a_loss_of_power_at_any_step_is_noticed() {
    at_every_step(|driver, bench, step| drop(driver.set_up(&mut resetting_at(bench, step))));
}

#[test]
fn a_noisy_bus_gives_no_wrong_value_and_causes_no_restart() {
    let (good, writes) = soak(running(PACK), 0.0);
    assert!(good > 4000, "{good}");
    assert!(writes.iter().all(|write| *write == RECALL_WRITE_COUNT));
}

#[test]
fn a_noisy_bus_and_a_chip_that_keeps_resetting_give_no_wrong_value_and_no_nv_write() {
    let (good, writes) = soak(running(PACK), 0.0002);
    assert!(good > 3500, "{good}");
    let allowed = [(0x060, 0xE2FA), (0x060, 0x000F), (0x1B5, 0x0E02), (0x1B8, 0x0110)];
    for write in writes.iter().filter(|write| matches!(write.0, 0x060 | 0x1B5 | 0x1B8)) {
        assert!(allowed.contains(write), "{write:04X?}");
    }
}

#[test]
fn an_odd_dev_name_is_accepted_but_another_chip_is_not() {
    for dev_name in [0x2A7C, 0x8809, 0x0809] {
        let reading = start(&mut *driver(PACK), &mut overriding(&mut chip(), 0x21, dev_name));
        assert_eq!(reading.soc_percent, Some(60.0));
    }
    let mut other = bench(1, |wiring| {
        crate::emulate::m5::Max1726x::new(crate::emulate::m5::Max1726xPart::Max17260, wiring)
    });
    let error = driver(PACK).set_up(&mut other).unwrap_err().to_string();
    assert!(error.contains("driver: max17260"), "{error}");
    let error = driver(PACK).set_up(&mut overriding(&mut other, 0x21, 0x1234)).unwrap_err();
    assert!(error.to_string().contains("nothing answers at 0x0B"), "{error}");
    assert_eq!(other.take_writes(), []);
}

#[test]
fn settings_that_cannot_work_are_refused_with_the_cause() {
    let with_shunt = |rest| format!("{{shunt_ohms: 0.01, {rest}}}");
    for (yaml, cause) in [
        ("shadow: {nPackCfg: 0x3EA2}".into(), "shunt_ohms: this setting is required"),
        (with_shunt("shadow: {0x060: 0xE904}"), "the shadow runs from 0x180 to 0x1DF"),
        (with_shunt("shadow: {0x1BC: 1}"), "cannot be written"),
        (with_shunt("shadow: {nPakCfg: 1}"), "nPackCfg"),
        (with_shunt("shadow: {nRSense: 500}"), "disagrees with shunt_ohms"),
        (with_shunt("shadow: {nPackCfg: 0x3EA2}, battery: {cells_in_series: 3}"), "disagree"),
        (with_shunt("shadow: {nPackCfg: 0x3EA2}, thermistors: 1"), "disagree with thermistors"),
        (with_shunt("shadow: {nNVCfg0: 0x01A0}, battery: {capacity_mah: 900}"), "set bit 4"),
        (with_shunt("shadow: {0x1B8: 0x0190}, battery: {empty_cell_volts: 3}"), "set bit 5"),
        (with_shunt("shadow: {nNVCfg0: 0x0130}, charge_termination_ma: 52"), "set bit 7"),
        (with_shunt("shadow: {nTOff: 1, 0x1CB: 2}"), "given twice"),
        (with_shunt("battery: {cells_in_series: 16}"), "up to 15 cells"),
        (with_shunt("thermistors: 3"), "thermistors"),
    ] {
        assert_settings_refused("max17205", &yaml, cause);
    }
}

#[test]
fn the_gauge_is_told_to_use_a_single_thermistor() {
    // FGT, A2En and A1En, as two independent drivers set them.
    let mut bench = chip();
    for (fitted, bits) in [(1, 0x9000), (2, 0x3000), (1, 0x9000), (0, 0x0000)] {
        let yaml = format!("{{shunt_ohms: 0.01, thermistors: {fitted}}}");
        start(&mut *from_yaml("max17205", &yaml).unwrap(), &mut bench);
        assert_eq!(bench.peek(0x0BD) & 0xB000, bits, "{fitted}");
    }
}
