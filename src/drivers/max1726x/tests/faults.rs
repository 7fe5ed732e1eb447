use super::*;

/// The registers that hold configuration, the lock and the reset flag, and then the table.
fn configuration(bench: &mut Bench<Emulated>) -> Vec<u16> {
    let registers = [0x00, 0x10, 0x12, 0x18, 0x1E, 0x22, 0x23, 0x38, 0x39, 0x3A, 0x60, 0x62, 0xBA];
    let mut words = registers.map(|register| bench.peek(register)).to_vec();
    bench.poke(0x62, 0x0059);
    bench.poke(0x63, 0x00C4);
    words.extend((0x80..=0xAF).map(|register| bench.peek(register)));
    words
}

/// Has `disturb` make one start-up go wrong at each transfer in turn, both on a chip fresh from a
/// reset and on one that runs with other settings. The driver it returns must finish the job.
fn at_every_step(disturb: fn(&str, &mut Bench<Emulated>, usize) -> Box<dyn Driver>) {
    let fresh = || {
        let mut bench = chip("max17260");
        bench.wait_s(1);
        bench
    };
    let in_use = || running("{shunt_ohms: 0.01, battery: {capacity_mah: 2000}}").1;
    for (yaml, make_bench) in [EZ, SHORT_INI, LONG_INI]
        .into_iter()
        .flat_map(|yaml| [(yaml, fresh as fn() -> _), (yaml, in_use)])
    {
        let mut undisturbed = make_bench();
        driver(yaml).set_up(&mut undisturbed).unwrap();
        let expected = configuration(&mut undisturbed);
        for step in 0..undisturbed.transfers.len() {
            let mut bench = make_bench();
            let mut next = disturb(yaml, &mut bench, step);
            bench.failing = 0..0;
            let reading = start(&mut *next, &mut bench);
            assert_eq!(configuration(&mut bench), expected, "{yaml}, step {step}");
            // The outputs follow a start-up that was cut short in its last wait a moment later.
            assert_near(reading.voltage_v, 3.8, 1e-9);
        }
    }
}

#[test]
fn a_single_failed_transfer_at_any_step_does_not_stop_the_start_up() {
    at_every_step(|yaml, bench, step| {
        let mut driver = driver(yaml);
        bench.failing = step..step + 1;
        driver.set_up(bench).unwrap();
        driver
    });
}

#[test]
fn a_fault_at_any_step_leaves_the_model_locked_and_hibernation_on() {
    at_every_step(|yaml, bench, step| {
        bench.failing = step..step + 4;
        driver(yaml).set_up(bench).unwrap_err();
        assert_eq!([0x62, 0x63, 0xBA].map(|at| bench.peek(at)), [0, 0, 0x870C], "step {step}");
        driver(yaml)
    });
}

#[test]
fn the_next_run_recovers_from_a_kill_at_any_step() {
    at_every_step(|yaml, bench, step| {
        bench.failing = step..usize::MAX;
        driver(yaml).set_up(bench).unwrap_err();
        driver(yaml)
    });
}

#[test]
fn a_loss_of_power_at_any_step_is_noticed() {
    at_every_step(|yaml, bench, step| {
        let mut driver = driver(yaml);
        let _ = driver.set_up(&mut resetting_at(bench, step));
        driver
    });
}

#[test]
fn a_table_left_unlocked_is_locked_even_if_the_settings_then_ask_for_ez() {
    let mut bench = chip("max17260");
    bench.wait_s(1);
    bench.failing = 70..usize::MAX;
    driver(LONG_INI).set_up(&mut bench).unwrap_err();
    assert_eq!(bench.peek(0x63), 0x00C4);
    bench.failing = 0..0;
    assert_near(start(&mut *driver(EZ), &mut bench).soc_percent, 60.0, 0.01);
}

#[test]
fn one_corrupt_status_word_causes_no_write() {
    let (mut driver, mut bench) = running(EZ);
    let mut corrupt = [[0x37, 0x12]].into_iter();
    let mut bus = intercept(&mut bench, |_, register, bytes| {
        Ok(if register == 0x00 { corrupt.next().or(bytes) } else { bytes }.unwrap_or_default())
    });
    sample(&mut *driver, &mut bus).unwrap();
    assert_eq!(bench.take_writes(), []);
}

#[test]
fn a_noisy_bus_gives_no_wrong_value_and_causes_no_write() {
    let (good, writes) = soak(running(EZ), 0.0);
    assert!(good > 4000, "{good}");
    assert_eq!(writes, []);
}

#[test]
fn a_noisy_bus_and_a_chip_that_keeps_resetting_give_no_wrong_value() {
    for yaml in [EZ, LONG_INI] {
        let (good, writes) = soak(running(yaml), 0.0002);
        assert!(good > 3500, "{good}");
        // What is read and written back: hibernation, Config2 and Status.
        for (register, allowed) in [(0xBA, [0, 0x870C]), (0xBB, [0x3678; 2]), (0x00, [0x8080; 2])] {
            assert!(writes.iter().all(|write| write.0 != register || allowed.contains(&write.1)));
        }
    }
}
