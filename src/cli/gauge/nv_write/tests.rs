use std::path::{Path, PathBuf};

use super::store;
use crate::bus::Bus;
use crate::drivers::m5::testing::*;
use crate::drivers::max1720x::Max1720x;
use crate::drivers::{Device, Driver};
use crate::emulate::bench::Bench;
use crate::emulate::chip::Chip;
use crate::emulate::m5::Max1720x as Emulated;
use crate::model::battery::Battery;
use crate::yaml::from_yaml;

const COPY: (u16, u16) = (0x060, 0xE904);

fn driver(capacity_mah: f64) -> Max1720x {
    let battery = Battery {
        cells_in_series: Some(2),
        capacity_mah: Some(capacity_mah),
        ..Battery::default()
    };
    let device = Device { chip: "max17205", address: 0x36, battery, folder: PathBuf::new() };
    Max1720x::new(from_yaml("shunt_ohms: 0.01").unwrap(), &device).unwrap()
}

/// A chip as it left the factory, to which the agent has applied 2600 mAh.
fn chip() -> Bench<Emulated> {
    let mut bench = bench(2, |wiring| Emulated::new(true, wiring));
    driver(2600.0).set_up(&mut bench).unwrap();
    bench.take_writes();
    bench
}

/// All that the command says, its error included.
fn nv_write(capacity_mah: f64, bus: &mut dyn Bus, confirmed: Option<u8>) -> String {
    let mut out = Vec::new();
    let error = store(&driver(capacity_mah), bus, confirmed, &mut out).err();
    String::from_utf8(out).unwrap() + &error.map_or(String::new(), |e| format!("error: {e:#}"))
}

fn copies(bench: &mut Bench<Emulated>) -> usize {
    bench.take_writes().into_iter().filter(|write| *write == COPY).count()
}

fn stored_design_cap(bench: &mut Bench<Emulated>) -> u16 {
    bench.chip.power_on_reset();
    bench.peek(0x1B3)
}

#[test]
fn unconfirmed_it_shows_the_settings_and_only_asks_for_the_count_of_writes() {
    let mut bench = chip();
    let output = nv_write(2700.0, &mut bench, None);
    assert!(output.contains("nDesignCap   0x1450 -> 0x1518  2700.0 mAh"), "{output}");
    assert!(output.contains("writes left: 7") && output.contains("add --confirm 7"), "{output}");
    assert_eq!(bench.take_writes(), [(0x060, 0xE2FA)]);
}

#[test]
fn a_fault_after_the_reset_says_that_the_shadow_may_have_changed() {
    let mut bench = chip();
    // nDesignCap does not take its value.
    let output = nv_write(2700.0, &mut overriding(&mut bench, 0xB3, 0x1450), Some(7));
    assert!(output.contains("shadow may have changed"), "{output}");
    assert_eq!(copies(&mut bench), 0);
}

#[test]
fn confirmed_it_clears_the_error_copies_once_and_resets() {
    let mut bench = chip();
    let output = nv_write(2600.0, &mut bench, Some(7));
    assert!(output.contains("nDesignCap   0x0000 -> 0x1450  2600.0 mAh"), "{output}");
    assert!(output.ends_with("Written and verified. Non-volatile writes left: 6\n"), "{output}");
    let end = [(0x061, 0), COPY, (0x060, 0x000F), (0x0BB, 0x0001), (0x060, 0xE2FA)];
    assert!(bench.take_writes().ends_with(&end));
    assert_eq!(stored_design_cap(&mut bench), 0x1450);
}

#[test]
fn when_only_the_gauges_learned_values_differ_nothing_is_written() {
    let mut bench = chip();
    nv_write(2600.0, &mut bench, Some(7));
    bench.take_writes();
    bench.poke(0x1AF, 0x0012);
    assert!(nv_write(2600.0, &mut bench, Some(6)).contains("already stores these settings"));
    assert_eq!((copies(&mut bench), bench.peek(0x1AF)), (0, 0x0012));
}

#[test]
fn a_confirmation_is_good_for_one_write_only() {
    let mut bench = chip();
    nv_write(2600.0, &mut bench, Some(7));
    let output = nv_write(2700.0, &mut bench, Some(7));
    assert!(output.contains("error: nothing was written: --confirm says 7"), "{output}");
    assert_eq!(copies(&mut bench), 1);
}

#[test]
fn an_eighth_write_is_not_tried() {
    let mut bench = chip();
    for left in (0..=7).rev() {
        let output = nv_write(2000.0 + f64::from(left), &mut bench, Some(left));
        assert_eq!(output.contains("error: the chip has no writes left"), left == 0, "{output}");
    }
    assert_eq!(copies(&mut bench), 7);
}

#[test]
fn a_flat_pack_or_an_unreadable_count_prevents_the_write() {
    for (register, word, cause) in [(0x09, 0x9123, "charge the pack"), (0xED, 0x0505, "0x0505")] {
        let mut bench = chip();
        let output = nv_write(2600.0, &mut overriding(&mut bench, register, word), Some(7));
        assert!(output.contains(cause), "{output}");
        assert_eq!(copies(&mut bench), 0);
    }
}

#[test]
fn a_copy_that_fails_is_reported_and_not_repeated() {
    let mut bench = chip();
    bench.pack.voltage_v = 5.0;
    let output = nv_write(2600.0, &mut overriding(&mut bench, 0x09, 0xC123), Some(7));
    assert!(output.contains("is not repeated") && output.contains("reports a failure"), "{output}");
    assert_eq!(copies(&mut bench), 1);
}

#[test]
fn after_a_copy_that_fails_the_gauge_runs_on_what_its_shadow_holds() {
    let mut bench = chip();
    bench.pack.voltage_v = 5.0;
    nv_write(2700.0, &mut overriding(&mut bench, 0x09, 0xC123), Some(7));
    assert_eq!([bench.peek(0x1B3), bench.peek(0x018)], [5400; 2]);
}

#[test]
fn a_fault_at_any_step_never_leads_to_a_second_copy_or_a_false_success() {
    let mut undisturbed = chip();
    nv_write(2600.0, &mut undisturbed, Some(7));
    let transfers = undisturbed.transfers;
    // Each write, and enough of the reads to meet every phase.
    let is_write = |step| matches!(transfers[step], crate::emulate::bench::Transfer::Write(..));
    for step in (0..transfers.len()).filter(|&step| is_write(step) || step % 97 == 0) {
        for length in [1, 4, 100_000] {
            let mut bench = chip();
            bench.failing = step..step + length;
            let succeeded = !nv_write(2600.0, &mut bench, Some(7)).contains("error");
            assert!(copies(&mut bench) <= 1, "step {step}");
            assert!(!succeeded || stored_design_cap(&mut bench) == 0x1450, "step {step}");
        }
    }
}

#[test]
fn on_a_noisy_bus_it_stores_the_right_block_or_nothing() {
    let block = |bench: &mut Bench<Emulated>| {
        bench.chip.power_on_reset();
        (0x180..0x1E0).map(|at| bench.peek(at)).collect::<Vec<_>>()
    };
    let mut written = chip();
    nv_write(2600.0, &mut written, Some(7));
    let allowed = [block(&mut chip()), block(&mut written)];
    let mut stored = 0;
    for seed in 0..40 {
        let mut bench = chip();
        nv_write(2600.0, &mut noisy(&mut bench, seed, 0.02, 0.0), Some(7));
        stored += allowed.iter().position(|allowed| *allowed == block(&mut bench)).unwrap();
    }
    assert!(stored > 30, "{stored}");
}

#[test]
fn no_other_part_of_the_program_knows_the_command() {
    fn files_with_it(path: &Path) -> Vec<PathBuf> {
        if let Ok(entries) = path.read_dir() {
            return entries.flat_map(|entry| files_with_it(&entry.unwrap().path())).collect();
        }
        let text = String::from_utf8_lossy(&std::fs::read(path).unwrap()).to_lowercase();
        Vec::from_iter(text.contains("e904").then(|| path.into()))
    }
    let mut files = files_with_it(Path::new("src"));
    files.retain(|file| {
        !file.starts_with("src/emulate") && !file.to_string_lossy().contains("tests")
    });
    assert_eq!(files, [Path::new("src/cli/gauge/nv_write/mod.rs")]);
}
