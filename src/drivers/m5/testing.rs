//! Benches and buses for both families' tests.

use std::time::Duration;

use crate::bus::{Bus, BusError};
use crate::drivers::testing::{pack, wiring};
use crate::drivers::{Driver, DriverError};
use crate::emulate::bench::{Bench, Transfer, Words};
use crate::emulate::chip::{Chip, Terminals, Wiring};
use crate::model::reading::Reading;

/// A pack at 3.8 V a cell, 60 % full and giving 0.5 A.
pub fn bench<C: Chip>(cells_in_series: u8, make: impl FnOnce(Wiring) -> C) -> Bench<C> {
    let wiring = Wiring { cells_in_series, capacity_mah: 3000.0, ..wiring(0x36, 0.01) };
    let pack =
        Terminals { temperature_c: 24.5, ..pack(3.8 * f64::from(cells_in_series), -0.5, 60.0) };
    Bench::new(make(wiring), pack)
}

fn locate(register: u16) -> (u8, u8) {
    (if register > 0xFF { 0x0B } else { 0x36 }, register as u8)
}

/// Access to the chip that bypasses the bus, and so is not recorded as a transfer.
pub trait Inspect {
    fn peek(&mut self, register: u16) -> u16;
    fn poke(&mut self, register: u16, word: u16);
    fn wait_s(&mut self, seconds: u64);
    /// The writes since this was last asked.
    fn take_writes(&mut self) -> Vec<(u16, u16)>;
}

impl<C: Chip> Inspect for Bench<C> {
    fn peek(&mut self, register: u16) -> u16 {
        let (address, pointer) = locate(register);
        u16::from_le_bytes(self.chip.read_word(address, pointer).unwrap())
    }

    fn poke(&mut self, register: u16, word: u16) {
        let (address, pointer) = locate(register);
        self.chip.write_word(address, pointer, word.to_le_bytes());
    }

    fn wait_s(&mut self, seconds: u64) {
        self.wait(Duration::from_secs(seconds));
    }

    fn take_writes(&mut self) -> Vec<(u16, u16)> {
        let writes = self.transfers.drain(..).filter_map(|transfer| match transfer {
            Transfer::Write(address, pointer, bytes) => {
                let page = u8::from(address == 0x0B);
                Some((u16::from_be_bytes([page, pointer]), u16::from_le_bytes(bytes)))
            }
            _ => None,
        });
        writes.collect()
    }
}

pub fn start(driver: &mut dyn Driver, bus: &mut dyn Bus) -> Reading {
    driver.set_up(bus).unwrap();
    driver.read(bus).unwrap()
}

/// One sample as the agent takes it: set up again after a reset, and give up at any other error.
pub fn sample(driver: &mut dyn Driver, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
    match driver.read(bus) {
        Err(DriverError::LostSetUp) => driver.set_up(bus).and_then(|()| driver.read(bus)),
        outcome => outcome,
    }
}

#[track_caller]
pub fn assert_near(found: Option<f64>, expected: f64, tolerance: f64) {
    assert!(found.is_some_and(|x| (x - expected).abs() <= tolerance), "{found:?}, not {expected}");
}

type TransferResult = Result<[u8; 2], BusError>;

/// A bench whose every transfer passes through a function, with the register and the chip's answer.
/// For a write the answer is `None`, and an error keeps it from the chip.
pub struct Intercepted<'a, C, F>(&'a mut Bench<C>, F);

pub fn intercept<C, F>(bench: &mut Bench<C>, on_transfer: F) -> Intercepted<'_, C, F>
where
    F: FnMut(&mut C, u8, Option<[u8; 2]>) -> TransferResult,
{
    Intercepted(bench, on_transfer)
}

impl<C: Chip, F: FnMut(&mut C, u8, Option<[u8; 2]>) -> TransferResult> Bus
    for Intercepted<'_, C, F>
{
    fn read(&mut self, address: u8, register: u8) -> TransferResult {
        let bytes = self.0.read(address, register)?;
        self.1(&mut self.0.chip, register, Some(bytes))
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.1(&mut self.0.chip, register, None)?;
        self.0.write(address, register, bytes)
    }

    fn wait(&mut self, duration: Duration) {
        self.0.wait(duration);
    }
}

pub fn read_only<C: Chip>(bench: &mut Bench<C>) -> impl Bus {
    intercept(bench, |_, _, bytes| bytes.ok_or(BusError::ReadOnly))
}

/// `register` reads as `word`.
pub fn overriding<C: Chip>(bench: &mut Bench<C>, register: u8, word: u16) -> impl Bus {
    intercept(bench, move |_, at, bytes| {
        Ok(if at == register { word.to_le_bytes() } else { bytes.unwrap_or_default() })
    })
}

/// The chip loses its power at transfer number `step`.
pub fn resetting_at<C: Chip>(bench: &mut Bench<C>, step: usize) -> impl Bus {
    let mut steps = 0..;
    intercept(bench, move |chip, _, bytes| {
        if steps.next() == Some(step) {
            chip.power_on_reset();
        }
        Ok(bytes.unwrap_or_default())
    })
}

/// One transfer in twenty starts a run of one to eight stuck reads. The chances are for each
/// transfer.
pub fn noisy<C: Chip>(
    bench: &mut Bench<C>,
    seed: u64,
    nack_chance: f64,
    reset_chance: f64,
) -> impl Bus {
    let mut rng = fastrand::Rng::with_seed(seed);
    let (mut stuck_for, mut mask, mut level) = (0, 0, 0);
    intercept(bench, move |chip, _, bytes| {
        if rng.f64() < reset_chance {
            chip.power_on_reset();
        }
        if rng.f64() < nack_chance {
            return Err(BusError::Nack);
        }
        if stuck_for == 0 && rng.f64() < 0.05 {
            stuck_for = if rng.bool() { 1 } else { rng.u8(1..=8) };
            mask = [0x00FF, 0xFF00, 0xFFFF][rng.usize(..3)];
            level = if rng.bool() { mask } else { 0 };
        }
        let mut word = u16::from_le_bytes(bytes.unwrap_or_default());
        if stuck_for > 0 {
            stuck_for -= 1;
            word = (word & !mask) | level;
        }
        Ok(word.to_le_bytes())
    })
}

/// Tries 5000 samples of a steady pack on a noisy bus that drops a fifth of its transfers,
/// and returns how many succeeded and what was written. Each that succeeds must be exactly right,
/// and the saved state must not change.
pub fn soak<C: Chip>(
    (mut driver, mut bench): (Box<dyn Driver>, Bench<C>),
    reset_chance: f64,
) -> (usize, Vec<(u16, u16)>) {
    let truth = driver.read(&mut bench).unwrap();
    let record = driver.saved_state().unwrap().to_vec();
    let mut bus = noisy(&mut bench, 1, 0.2, reset_chance);
    let (mut good, mut is_set_up) = (0, true);
    for _ in 0..5000 {
        is_set_up = is_set_up || driver.set_up(&mut bus).is_ok();
        if is_set_up && let Ok(reading) = sample(&mut *driver, &mut bus) {
            assert_eq!(reading, truth);
            good += 1;
        } else {
            is_set_up = false;
        }
        assert_eq!(driver.saved_state().unwrap(), record);
    }
    drop(bus);
    (good, bench.take_writes())
}
