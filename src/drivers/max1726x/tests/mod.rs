//! Registers and values are written out as in Maxim's documents, not taken from the driver.

mod faults;
mod learning;
mod start_up;
mod telemetry;

use super::Part;
use crate::drivers::m5::testing::*;
use crate::drivers::testing::from_yaml;
use crate::drivers::{Driver, DriverError};
use crate::emulate::bench::Bench;
use crate::emulate::chip::Chip;
use crate::emulate::m5::Max1726x as Emulated;

const EZ: &str = "{shunt_ohms: 0.01, battery: {capacity_mah: 3000}}";
const SHORT_INI: &str = "{shunt_ohms: 0.01, ini_file: tests/samples/max1726x-short.ini}";
const LONG_INI: &str = "{shunt_ohms: 0.01, ini_file: tests/samples/max1726x-long.ini}";

fn chip(name: &str) -> Bench<Emulated> {
    bench(1, |wiring| Emulated::new(Part::named(name).unwrap().emulated, wiring))
}

fn driver(yaml: &str) -> Box<dyn Driver> {
    from_yaml("max17260", yaml).unwrap()
}

/// A MAX17260 that has been set up and read once, with the record of transfers cleared.
fn running(yaml: &str) -> (Box<dyn Driver>, Bench<Emulated>) {
    let (mut driver, mut bench) = (driver(yaml), chip("max17260"));
    start(&mut *driver, &mut bench);
    bench.take_writes();
    (driver, bench)
}
