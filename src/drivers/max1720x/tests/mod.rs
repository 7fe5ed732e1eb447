//! Registers and values are written out as in the chip's documents, not taken from the driver.

mod charge;
mod memory;
mod start_up;
mod telemetry;

use crate::drivers::m5::testing::*;
use crate::drivers::testing::from_yaml;
use crate::drivers::{Driver, DriverError};
use crate::emulate::bench::Bench;
use crate::emulate::chip::Chip;
use crate::emulate::m5::Max1720x as Emulated;

const PACK: &str = "{shunt_ohms: 0.01, battery: {cells_in_series: 2, capacity_mah: 2600}}";
const RECALL_WRITE_COUNT: (u16, u16) = (0x060, 0xE2FA);
const RESTART: (u16, u16) = (0x0BB, 0x0001);

fn chip() -> Bench<Emulated> {
    bench(2, |wiring| Emulated::new(true, wiring))
}

fn driver(yaml: &str) -> Box<dyn Driver> {
    from_yaml("max17205", yaml).unwrap()
}

/// A MAX17205 that has been set up and read once, with the record of transfers cleared.
fn running(yaml: &str) -> (Box<dyn Driver>, Bench<Emulated>) {
    let (mut driver, mut bench) = (driver(yaml), chip());
    start(&mut *driver, &mut bench);
    bench.take_writes();
    (driver, bench)
}

/// A MAX17205 whose maker stored `PACK` in it, just after power-up.
fn programmed() -> Bench<Emulated> {
    let (_, mut bench) = running(PACK);
    bench.poke(0x060, 0xE904);
    bench.wait_s(1);
    bench.chip.power_on_reset();
    bench
}
