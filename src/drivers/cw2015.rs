//! Cellwise CW2015: one cell's voltage and charge. Words cross the wire high byte first.
//!
//! The chip starts asleep, and the byte that wakes it is the only write. Its time left is a guess
//! from the voltage, and is left out.

use std::time::Duration;

use super::spec::NoSettings;
use super::verified_read::{CheckedRegister, read_steady};
use super::{
    Attachment, Device, Driver, DriverError, DriverSpec, Finding, NamedRegister, RegisterTable,
};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::battery::Chemistry;
use crate::model::reading::Reading;
use crate::util::warn_once::WarnOnce;

const VERSION: u8 = 0x00;
const VCELL: u8 = 0x02;
const SOC: u8 = 0x04;
const RRT_ALERT: u8 = 0x06;
const CONFIG: u8 = 0x08;
const MODE: u8 = 0x0A;

const DATASHEET_VERSION: u8 = 0x73;
const MODE_AWAKE: u8 = 0x00;
const MODE_SLEEP: u8 = 0xC0;
const VCELL_UNUSED: u16 = 0xC000;
const VCELL_STEP_V: f64 = 305e-6;
const CELL_V: std::ops::RangeInclusive<f64> = 2.5..=4.5;
/// Two of the chip's 250 ms cycles, so that a whole one has passed.
const WAKING_TIME: Duration = Duration::from_millis(500);

pub(super) fn spec() -> DriverSpec<NoSettings, Cw2015> {
    DriverSpec::new(&["cw2015"], Attachment::I2c { default_address: 0x62 }, |_, device| {
        Ok(Cw2015::new(device))
    })
    .probe([0x62], probe)
    .emulator(|_, wiring| {
        wiring.cells_in_series = 1;
        Box::new(emulate::cw2015::Cw2015::new(wiring.address))
    })
    .registers(|_, _| Ok(RegisterTable::big_endian(REGISTERS)))
}

pub(super) struct Cw2015 {
    address: u8,
    /// False for LiFePO4: the chip's cell model is for lithium-ion.
    model_fits: bool,
    /// The chip was found asleep, and has not yet had the time for a new result.
    results_are_stale: bool,
    invalid_soc: WarnOnce,
    vcell: CheckedRegister,
    soc: CheckedRegister,
    mode: CheckedRegister,
}

impl Cw2015 {
    fn new(device: &Device) -> Self {
        Self {
            address: device.address,
            model_fits: device.battery.chemistry != Chemistry::Lifepo4,
            results_are_stale: false,
            invalid_soc: WarnOnce::default(),
            vcell: CheckedRegister::new(VCELL),
            soc: CheckedRegister::new(SOC),
            mode: CheckedRegister::new(MODE),
        }
    }
}

impl Driver for Cw2015 {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        let (fits, mode) = read_steady(MODE, 4, |_| 2, || Ok(Some(identify(chip)?)))?;
        if !fits {
            return Err(DriverError::wrong_chip("a CW2015", "its registers do not fit one"));
        }
        if is_asleep(mode) {
            self.results_are_stale = true;
            chip.write_byte(MODE, MODE_AWAKE)?;
        }
        if std::mem::take(&mut self.results_are_stale) {
            chip.wait(WAKING_TIME);
            if is_asleep(self.mode.read_byte(chip)?) {
                return Err(DriverError::Chip(
                    "the CW2015 does not stay awake; its cell is missing or below 2.5 V".into(),
                ));
            }
        }
        Ok(())
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        let (vcell, soc) = (self.vcell.read(chip)?, self.soc.read(chip)?);
        // MODE is read last: if the chip is still awake, both results are fresh.
        if is_asleep(self.mode.read_byte(chip)?) {
            return Err(DriverError::LostSetUp);
        }
        let voltage_v = f64::from(vcell) * VCELL_STEP_V;
        if !CELL_V.contains(&voltage_v) {
            let fault = format!("VCELL is 0x{vcell:04X}, or {voltage_v:.2} V; is a cell fitted?");
            return Err(DriverError::Implausible(fault));
        }
        // The chip can stay above 100 % until it is restarted. The voltage still protects the host.
        let soc_percent = percent(soc);
        if soc_percent.is_none() {
            self.invalid_soc.warn(format_args!(
                "the CW2015 reports a charge of {} %; while it does, the charge is estimated",
                soc >> 8
            ));
        }
        Ok(Reading {
            voltage_v: Some(voltage_v),
            soc_percent: soc_percent.filter(|_| self.model_fits),
            cells_in_series: Some(1),
            ..Reading::default()
        })
    }
}

fn is_asleep(mode: u8) -> bool {
    mode & MODE_SLEEP == MODE_SLEEP
}

/// A Cellwise gauge's SOC register, unless its whole percent is above 100.
pub(super) fn percent(soc: u16) -> Option<f64> {
    (soc >> 8 <= 100).then(|| f64::from(soc) / 256.0)
}

/// Returns whether the registers fit a CW2015, and MODE. Only one source gives the version, so
/// another is accepted if the rest fits. A chip without registers gives the same byte to every
/// read.
fn identify(chip: &mut Registers<'_>) -> Result<(bool, u8), BusError> {
    let (version, mode) = (chip.read_byte(VERSION)?, chip.read_byte(MODE)?);
    let fits = version == DATASHEET_VERSION
        || matches!(mode, MODE_AWAKE | MODE_SLEEP)
            && ![0x00, 0xFF, mode].contains(&version)
            && chip.read(VCELL)? & VCELL_UNUSED == 0;
    Ok((fits, mode))
}

fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let (fits, _) = identify(&mut Registers::big_endian(bus, address))?;
    Ok(fits.then(|| Finding::chip("cw2015")))
}

const REGISTERS: &[NamedRegister] = &[
    NamedRegister::byte(VERSION as u16, "VERSION", |_, _| String::new()),
    NamedRegister::new(VCELL as u16, "VCELL", |word, _| {
        format!("{:.4} V", f64::from(word) * VCELL_STEP_V)
    }),
    NamedRegister::new(SOC as u16, "SOC", |word, _| format!("{:.2} %", f64::from(word) / 256.0)),
    NamedRegister::new(RRT_ALERT as u16, "RRT_ALERT", |word, _| {
        format!(
            "{} min left, {}",
            word & 0x1FFF,
            if word >> 15 == 1 { "alert" } else { "no alert" }
        )
    }),
    NamedRegister::byte(CONFIG as u16, "CONFIG", |byte, _| {
        let profile = if byte & 0b10 == 0 { "no" } else { "a" };
        format!("{} % alert level, {profile} cell profile is loaded", byte >> 3)
    }),
    NamedRegister::byte(MODE as u16, "MODE", |byte, _| {
        if is_asleep(byte) { "asleep" } else { "awake" }.into()
    }),
];

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drivers::testing::*;
    use crate::emulate::bench::Bench;
    use crate::emulate::chip::Chip;
    use crate::emulate::cw2015::Cw2015 as Emulated;

    fn bench(voltage_v: f64) -> Bench<Emulated> {
        Bench::new(Emulated::new(0x62), pack(voltage_v, 0.0, 75.5))
    }

    #[test]
    fn one_byte_wakes_the_chip_and_an_awake_one_gets_no_write() {
        let mut bench = bench(4.0);
        let on_a_read_only_bus = first_reading("cw2015", "{}", &mut ReadOnly(&mut bench));
        assert_eq!(on_a_read_only_bus, Err(BusError::ReadOnly.into()));
        for _ in 0..2 {
            let reading = first_reading("cw2015", "{}", &mut bench).unwrap();
            assert_close(reading.voltage_v, 4.000075);
            assert_eq!((reading.soc_percent, reading.time_to_empty_s), (Some(75.5), None));
            assert_eq!(writes_of_any_length(&bench), [(0x0A, vec![0x00])]);
        }
    }

    #[test]
    fn a_start_up_that_is_cut_short_still_waits_for_the_first_result() {
        for step in 0..6 {
            let mut bench = bench(4.0);
            bench.failing = step..step + 1;
            let mut driver = from_yaml("cw2015", "{}").unwrap();
            assert_eq!(driver.set_up(&mut bench), Err(BusError::Nack.into()), "{step}");
            driver.set_up(&mut bench).unwrap();
            assert_eq!(driver.read(&mut bench).unwrap().soc_percent, Some(75.5));
        }
    }

    #[test]
    fn a_chip_that_falls_asleep_gives_no_reading_until_it_can_be_woken() {
        let mut bench = bench(4.0);
        let mut driver = started("cw2015", "{}", &mut bench);
        bench.pack.voltage_v = 2.4;
        bench.wait(Duration::from_secs(1));
        assert_eq!(driver.read(&mut bench), Err(DriverError::LostSetUp));
        assert!(driver.set_up(&mut bench).unwrap_err().to_string().contains("below 2.5 V"));
        bench.pack.voltage_v = 3.05;
        driver.set_up(&mut bench).unwrap();
        assert_close(driver.read(&mut bench).unwrap().voltage_v, 3.05);
        bench.chip.power_on_reset();
        assert_eq!(driver.read(&mut bench), Err(DriverError::LostSetUp));
    }

    #[test]
    #[should_panic = "discards the estimate"]
    fn the_emulator_forbids_the_vendors_quick_start() {
        let _ = bench(4.0).write_bytes(0x62, 0x0A, &[0x30]);
    }
}
