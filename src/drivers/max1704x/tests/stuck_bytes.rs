//! A byte that a bad contact has corrupted is never written back to the chip.

use super::*;

/// Runs `action` with each kind of fault, brief or lasting, starting at each read in turn.
fn assert_writes_only(
    allowed: &[(u8, [u8; 2])],
    make_bench: impl Fn() -> Bench<Emulated>,
    action: impl Fn(&mut dyn Bus) -> Result<(), DriverError>,
) {
    let mut undisturbed = make_bench();
    action(&mut undisturbed).unwrap();
    assert_eq!(writes(&undisturbed), allowed);
    for first in 0..undisturbed.transfers.len() {
        for (length, stuck) in [2, 5, 1000].into_iter().flat_map(|n| STUCK.map(|way| (n, way))) {
            let (during, mut reads) = (first..first + length, 0..);
            let mut bus = Altered(make_bench(), |_, _, bytes: &mut [u8]| {
                if during.contains(&reads.next().unwrap()) {
                    stick(bytes, stuck);
                }
            });
            let outcome = action(&mut bus);
            for write in writes(&bus.0) {
                assert!(
                    allowed.contains(&write),
                    "{write:02X?} at {first}, {stuck:04X?}: {outcome:?}"
                );
            }
        }
    }
}

#[test]
fn start_up_writes_no_stuck_byte_back() {
    for (part, yaml, write) in [
        (40, "rcomp: 0x80", (0x0C, [0x80, 0x00])),
        (43, "rcomp: 0x80", (0x0C, [0x80, 0x1C])),
        (43, "alert_below_percent: 10", (0x0C, [0x97, 0x16])),
        (48, "alert_below_cell_volts: 3.3", (0x14, [165, 0xFF])),
        (48, "alert_above_cell_volts: 4.3", (0x14, [0x00, 215])),
    ] {
        let set_up =
            |bus: &mut dyn Bus| from_yaml(&format!("max170{part}"), yaml).unwrap().set_up(bus);
        assert_writes_only(&[write], || bench(part), set_up);
    }
}

#[test]
fn setting_rcomp_writes_no_stuck_byte_back() {
    let set = |bus: &mut dyn Bus| maintenance::write_rcomp(bus, 0x36, 0x42);
    assert_writes_only(&[(0x0C, [0x42, 0x1C])], || bench(43), set);
}

#[test]
fn clearing_an_alert_writes_no_stuck_byte_back() {
    let release = (0x0C, [0x97, 0x1C]);
    for (part, allowed) in [(43, &[release][..]), (48, &[release, (0x1A, [0x41, 0x00])])] {
        let latched = || {
            let mut bench = bench(part);
            bench.pack.soc_percent = 3.0;
            bench.wait(Duration::from_secs(1));
            bench.pack.soc_percent = 64.5;
            bench.wait(Duration::from_secs(1));
            if part == 48 {
                bench.chip.write_word(0x36, 0x1A, [0x51, 0x00]);
            }
            bench
        };
        let sample = |bus: &mut dyn Bus| {
            let mut driver = from_yaml(&format!("max170{part}"), "alert_below_percent: 4").unwrap();
            driver.set_up(bus)?;
            driver.read(bus).map(drop)
        };
        assert_writes_only(allowed, latched, sample);
    }
}

#[test]
fn a_real_byte_of_all_ones_is_kept_and_the_sleep_bit_never_is() {
    let mut bench = bench(48);
    bench.chip.write_word(0x36, 0x0C, [0xFF, 0x9C]);
    started("max17048", "alert_below_percent: 10", &mut bench);
    assert_eq!(writes(&bench), [(0x0C, [0xFF, 0x16])]);
}
