//! The boards with a controller, and the emulated boards that their tests share.

mod reads;
mod vectors;
mod writes;

use crate::bus::{Bus, BusError};
use crate::drivers::testing::*;
use crate::drivers::{Driver, DriverError, Registry};
use crate::emulate::bench::Bench;
use crate::emulate::chip::{Chip, Terminals};
use crate::emulate::ip5209::Ip5209;
use crate::emulate::pijuice::PiJuice;
use crate::emulate::pisugar3::PiSugar3;
use crate::emulate::upsplus::UpsPlus;
use crate::emulate::waveshare_e::WaveshareE;
use crate::model::reading::Reading;

const TWO_LEDS: &str = "leds: 2";
/// Each driver, with the settings that make it do the most.
const DRIVERS: [(&str, &str); 5] = [
    ("pisugar3", "{}"),
    ("ip5209", TWO_LEDS),
    ("pijuice", "{}"),
    ("waveshare-e", "{}"),
    ("upsplus", "{}"),
];

fn on_mains(voltage_v: f64) -> Terminals {
    Terminals { external_power: Some(true), ..pack(voltage_v, 0.5, 60.0) }
}

fn pisugar3() -> Bench<PiSugar3> {
    Bench::new(PiSugar3::new(&mut wiring(0x57, 0.01)), on_mains(3.9))
}

fn ip5209(has_two_leds: bool) -> Bench<Ip5209> {
    Bench::new(Ip5209::new(&mut wiring(0x75, 0.01), has_two_leds), on_mains(3.9))
}

fn pijuice() -> Bench<PiJuice> {
    Bench::new(PiJuice::new(&mut wiring(0x14, 0.01)), on_mains(3.9))
}

fn waveshare_e() -> Bench<WaveshareE> {
    Bench::new(WaveshareE::new(&mut wiring(0x2D, 0.01)), on_mains(15.6))
}

fn upsplus() -> Bench<UpsPlus> {
    Bench::new(UpsPlus::new(&mut wiring(0x17, 0.005)), on_mains(3.9))
}

fn emulated(driver: &str, settings: &str) -> crate::emulate::Emulator {
    emulator_from_yaml(&Registry::built_in(), driver, settings, "{}").unwrap()
}

fn driver(name: &str, settings: &str) -> Box<dyn Driver> {
    from_yaml(name, settings).unwrap()
}

/// The driver's emulated board, with other bytes from some registers on. A later entry wins.
fn board_with(driver: &str, entries: &[(u8, &[u8])]) -> impl Bus + use<> {
    let entries: Vec<_> = entries.iter().map(|(at, bytes)| (*at, bytes.to_vec())).collect();
    // A PiJuice's and an INA219's register numbers do not advance within a read.
    let are_commands = driver == "pijuice";
    Altered(emulated(driver, "{}"), move |address, register, answer: &mut [u8]| {
        let is_sensor = address == 0x45;
        for (at, bytes) in &entries {
            // The INA219's registers are given with 0x80 added.
            let register = if is_sensor { register + 0x80 } else { register };
            if (are_commands || is_sensor) && *at != register {
                continue;
            }
            for (byte, register) in answer.iter_mut().zip(register..=0xFF) {
                let given = register.checked_sub(*at).and_then(|n| bytes.get(usize::from(n)));
                *byte = given.copied().unwrap_or(*byte);
            }
        }
    })
}

fn reading_of(driver: &str, entries: &[(u8, &[u8])]) -> Result<Reading, DriverError> {
    first_reading(driver, "{}", &mut board_with(driver, entries))
}
