//! The emulators enforce the chips' rules, which the drivers' tests rely on.

use super::*;
use crate::drivers::m5::testing::{Inspect, bench};
use crate::emulate::bench::Bench;

fn max17260() -> Bench<Max1726x> {
    let mut bench = bench(1, |wiring| Max1726x::new(Max1726xPart::Max17260, wiring));
    bench.wait_s(1);
    bench
}

fn max17205() -> Bench<Max1720x> {
    let mut bench = bench(2, |wiring| Max1720x::new(true, wiring));
    bench.wait_s(1);
    bench
}

#[test]
fn a_write_before_the_first_data_is_lost() {
    let mut chip = bench(1, |wiring| Max1726x::new(Max1726xPart::Max17260, wiring));
    chip.poke(0x18, 0x1234);
    assert_eq!([0x00, 0x18, 0x3D].map(|at| chip.peek(at)), [0x8082, 0x0BB8, 0x0001]);
}

#[test]
fn a_hibernating_chip_is_slow_to_refresh() {
    let mut chip = max17260();
    chip.poke(0xDB, 0x8000);
    chip.wait_s(5);
    assert_eq!(chip.peek(0xDB), 0x8000);
    chip.wait_s(1);
    assert_eq!(chip.peek(0xDB), 0x0000);
}

#[test]
fn the_table_reads_as_zeros_while_locked_and_stops_the_gauging_while_unlocked() {
    let mut chip = max17260();
    chip.poke(0x80, 0x1111);
    chip.poke(0x62, 0x0059);
    chip.poke(0x63, 0x00C4);
    chip.poke(0x81, 0x2222);
    chip.pack.soc_percent = 50.0;
    chip.wait_s(1);
    assert_eq!([0x80, 0x81, 0x06].map(|at| chip.peek(at)), [0, 0x2222, 0x3C00]);
    chip.poke(0x62, 0);
    chip.wait_s(1);
    assert_eq!([0x81, 0x06].map(|at| chip.peek(at)), [0, 0x3200]);
}

#[test]
fn a_shadow_word_applies_only_when_enabled_and_after_a_firmware_reset() {
    let mut chip = max17205();
    let mut design_cap_after = |register, word| {
        chip.poke(register, word);
        chip.wait_s(1);
        chip.peek(0x018)
    };
    assert_eq!(design_cap_after(0x1B3, 0x1450), 0x0BB8);
    assert_eq!(design_cap_after(0x0BB, 0x0001), 0x0BB8);
    assert_eq!(design_cap_after(0x1B8, 0x0010), 0x0BB8);
    assert_eq!(design_cap_after(0x0BB, 0x0001), 0x1450);
    assert_eq!(design_cap_after(0x060, 0x000F), 0x0BB8);
}

#[test]
fn the_eighth_non_volatile_write_fails() {
    let mut chip = max17205();
    let errors = [(); 8].map(|()| {
        chip.poke(0x060, 0xE904);
        chip.wait_s(8);
        chip.peek(0x061)
    });
    assert_eq!(errors, [0, 0, 0, 0, 0, 0, 0, 0b100]);
}

#[test]
fn a_recalled_page_takes_time_to_appear() {
    let mut chip = max17205();
    chip.poke(0x060, 0xE2FA);
    assert_eq!(chip.peek(0x1ED), 0);
    chip.wait_s(1);
    assert_eq!(chip.peek(0x1ED), 0x0101);
}

#[test]
fn a_burst_of_load_hardly_moves_the_time_to_empty_and_a_charger_ends_it_at_once() {
    let mut chip = max17260();
    chip.wait_s(600);
    let before = f64::from(chip.peek(0x11));
    chip.pack.current_a *= 1.5;
    chip.wait_s(10);
    assert!((0.98..1.0).contains(&(f64::from(chip.peek(0x11)) / before)));
    // 40 % of 1500 mAh at 0.6 A is an hour.
    chip.pack.current_a = 0.6;
    chip.wait_s(1);
    assert_eq!([chip.peek(0x11), chip.peek(0x20)], [0xFFFF, 640]);
}
