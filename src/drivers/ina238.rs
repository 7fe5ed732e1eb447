//! INA228, INA237 and INA238: a pack's voltage up to 85 V, and its current through a shunt.
//!
//! An INA228's results have three bytes, of which the first two are an INA238's. So every result is
//! held here as 24 bits. As with the INA226, the calibration is never written. The die's
//! temperature is not the pack's, and the INA228's charge count needs the calibration, so both are
//! left out.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::ina2xx::implausible;
use super::ina2xx::registers::{INA226_AVERAGES, TEXAS_INSTRUMENTS};
use super::ina2xx::settings::{averages_code, time_code};
use super::shunt::{PositiveCurrent, check_shunt_ohms};
use super::verified_read::{CheckedRegister, read_twice, reread};
use super::verified_write::ensure;
use super::{
    Attachment, Device, Driver, DriverError, DriverSpec, Finding, NamedRegister, RegisterTable,
    Scales,
};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::Reading;
use crate::yaml::{Period, SettingError};

const CONFIG: u8 = 0x00;
const ADC_CONFIG: u8 = 0x01;
const SHUNT_CAL: u8 = 0x02;
const VSHUNT: u8 = 0x04;
const VBUS: u8 = 0x05;
const DIETEMP: u8 = 0x06;
const CHARGE: u8 = 0x0A;
const MANUFACTURER_ID: u8 = 0x3E;
const DEVICE_ID: u8 = 0x3F;

/// The reset bit and the reserved bits.
const CONFIG_ALWAYS_ZERO: u16 = 0x800F;
/// ADCRANGE: the shunt's range and step are a quarter.
const CONFIG_LOW_RANGE: u16 = 1 << 4;
/// The mode that converts shunt and bus without end. Bit 14 adds the temperature.
const ADC_CONTINUOUS: u16 = 0xB000;
/// The times for bus and shunt, and the count of averages.
const ADC_TIMING: u16 = 0x0FC7;
/// In the order of their codes in ADC_CONFIG.
const TIMES_US: [u64; 8] = [50, 84, 150, 280, 540, 1052, 2074, 4120];

/// For one step of the top 16 bits.
const SHUNT_STEP_V: f64 = 5e-6;
const BUS_STEP_V: f64 = 3.125e-3;
const HIGHEST_BUS_V: f64 = 85.0;
/// What breakout boards commonly carry.
const USUAL_SHUNT_OHMS: f64 = 0.015;

pub(super) fn spec() -> DriverSpec<Settings, Ina238> {
    let names = ["ina228", "ina237", "ina238"];
    DriverSpec::new(&names, Attachment::I2c { default_address: 0x40 }, Ina238::new)
        .probe(0x40..=0x4F, probe)
        .emulator(|driver, wiring| {
            driver.settings.positive_current.wire(driver.settings.shunt_ohms, wiring);
            Box::new(emulate::ina238::Ina238::new(driver.name, *wiring))
        })
        .registers(|driver, bus| {
            let config = Registers::big_endian(bus, driver.address).read(CONFIG)?;
            let ranged = match config & CONFIG_LOW_RANGE {
                0 => ranged_rows::<false>(driver.is_ina228()),
                _ => ranged_rows::<true>(driver.is_ina228()),
            };
            let own = if driver.is_ina228() { INA228_ROWS } else { INA238_ROWS };
            let table = RegisterTable::big_endian(ROWS.iter().chain(own).chain(&ranged));
            Ok(table.shunt_ohms(driver.settings.shunt_ohms))
        })
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    shunt_ohms: f64,
    #[serde(default)]
    positive_current: PositiveCurrent,
    /// With neither this nor the next, the chip's timing is left alone.
    averages: Option<u16>,
    conversion_time: Option<Period>,
}

impl Settings {
    /// The bits of ADC_CONFIG that have to be set, and their values.
    fn wanted_adc_config(&self) -> Result<(u16, u16), SettingError> {
        if self.averages.is_none() && self.conversion_time.is_none() {
            return Ok((ADC_CONTINUOUS, ADC_CONTINUOUS));
        }
        let averages = averages_code(self.averages, &INA226_AVERAGES)?;
        let time = time_code(self.conversion_time, &TIMES_US, 1052)?;
        Ok((ADC_CONTINUOUS | ADC_TIMING, ADC_CONTINUOUS | time << 9 | time << 6 | averages))
    }
}

pub(super) struct Ina238 {
    name: &'static str,
    address: u8,
    settings: Settings,
    wanted_adc_config: (u16, u16),
    /// Both as they were last seen.
    config: u16,
    adc_config: u16,
    /// The results are from before the chip was started, or before its range changed.
    holds_old_results: bool,
    shunt: CheckedRegister,
    bus: CheckedRegister,
}

impl Ina238 {
    fn new(settings: Settings, device: &Device) -> Result<Self, SettingError> {
        check_shunt_ohms(settings.shunt_ohms)?;
        Ok(Self {
            name: device.chip,
            address: device.address,
            wanted_adc_config: settings.wanted_adc_config()?,
            settings,
            config: 0,
            adc_config: 0,
            holds_old_results: false,
            shunt: CheckedRegister::new(VSHUNT),
            bus: CheckedRegister::new(VBUS),
        })
    }

    fn is_ina228(&self) -> bool {
        self.name == "ina228"
    }

    /// An INA237 and an INA238 differ only in accuracy, and either may have the other's ID.
    fn identify(&self, chip: &mut Registers<'_>) -> Result<(), DriverError> {
        let (maker, id) = (chip.read(MANUFACTURER_ID)?, chip.read(DEVICE_ID)?);
        if name_of(maker, id).is_some_and(|name| (name == "ina228") == self.is_ina228()) {
            return Ok(());
        }
        let evidence = format!("its IDs are 0x{maker:04X} and 0x{id:04X}");
        Err(DriverError::wrong_chip(&format!("an {}", self.name.to_uppercase()), &evidence))
    }

    /// Another program may change the range at any time, which would scale the current by four.
    fn check_set_up(&mut self, chip: &mut Registers<'_>) -> Result<(), DriverError> {
        let config = reread(chip, CONFIG, self.config)?;
        let adc_config = reread(chip, ADC_CONFIG, self.adc_config)?;
        self.holds_old_results |= (config ^ self.config) & CONFIG_LOW_RANGE != 0;
        if self.holds_old_results || (adc_config ^ self.adc_config) & self.wanted_adc_config.0 != 0
        {
            return Err(DriverError::LostSetUp);
        }
        (self.config, self.adc_config) = (config, adc_config);
        Ok(())
    }
}

impl Driver for Ina238 {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        self.identify(chip)?;
        self.config = read_twice(chip, CONFIG)?;
        if self.config & CONFIG_ALWAYS_ZERO != 0 {
            return Err(implausible("configuration", self.config, "has reserved bits set"));
        }
        let found = read_twice(chip, ADC_CONFIG)?;
        self.holds_old_results |= found & ADC_CONTINUOUS != ADC_CONTINUOUS;
        self.adc_config = ensure(chip, ADC_CONFIG, found, self.wanted_adc_config)?;
        if self.adc_config & ADC_CONTINUOUS != ADC_CONTINUOUS {
            return Err(BusError::ReadOnly.into());
        }
        if std::mem::take(&mut self.holds_old_results) {
            // CONVDLY puts up to 510 ms before the first conversion.
            let delay = Duration::from_millis(2 * u64::from(self.config >> 6 & 0xFF));
            let time = delay + period(self.adc_config);
            chip.wait(time + time / 8);
        }
        Ok(())
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let (chip, is_ina228) = (&mut Registers::big_endian(bus, self.address), self.is_ina228());
        let vbus = read_result(chip, &mut self.bus, is_ina228)?;
        let vshunt = read_result(chip, &mut self.shunt, is_ina228)?;
        self.check_set_up(chip)?;
        let voltage_v = steps(&vbus) * BUS_STEP_V;
        if voltage_v <= 0.0 || voltage_v > HIGHEST_BUS_V {
            let fault = format!("is {voltage_v:.1} V; is the chip wired to the pack?");
            return Err(implausible("bus voltage", u16::from_be_bytes([vbus[0], vbus[1]]), &fault));
        }
        // At the end of the range, the true current may be any amount greater.
        let is_clipped = steps(&vshunt).abs() >= f64::from(i16::MAX);
        let shunt_v = shunt_volts(&vshunt, self.config & CONFIG_LOW_RANGE != 0);
        let current_a = self.settings.positive_current.orient(shunt_v / self.settings.shunt_ohms);
        Ok(Reading {
            voltage_v: Some(voltage_v),
            current_a: (!is_clipped).then_some(current_a),
            flags: vec![("current_clipped", is_clipped)],
            ..Reading::default()
        })
    }
}

/// A result as three bytes. Only the first two have to repeat, since the third is mostly noise.
fn read_result(
    chip: &mut Registers<'_>,
    result: &mut CheckedRegister,
    is_ina228: bool,
) -> Result<[u8; 3], DriverError> {
    let mut third = 0;
    let word = result.read_with(|register| {
        if !is_ina228 {
            return chip.read(register);
        }
        let [high, low, rest] = chip.read_block(register)?;
        third = rest;
        Ok(u16::from_be_bytes([high, low]))
    })?;
    if third & 0x0F != 0 {
        return Err(implausible(
            "result",
            word,
            &format!("ends in 0x{third:02X}, with reserved bits set"),
        ));
    }
    let [high, low] = word.to_be_bytes();
    Ok([high, low, third])
}

/// A signed result of two bytes or more, in steps of its top 16 bits.
fn steps(bytes: &[u8]) -> f64 {
    let mut padded = [0; 8];
    padded.iter_mut().zip(bytes).for_each(|(to, byte)| *to = *byte);
    i64::from_be_bytes(padded) as f64 / 2_f64.powi(48)
}

fn shunt_volts(bytes: &[u8], is_low_range: bool) -> f64 {
    steps(bytes) * SHUNT_STEP_V / if is_low_range { 4.0 } else { 1.0 }
}

/// How long the chip takes over one result.
fn period(adc_config: u16) -> Duration {
    let field = |shift: u16| usize::from(adc_config >> shift & 7);
    let inputs = [(12, 9), (13, 6), (14, 3)].into_iter();
    let enabled = inputs.filter(|(mode_bit, _)| adc_config >> mode_bit & 1 == 1);
    let round_us: u64 = enabled.map(|(_, shift)| TIMES_US[field(shift)]).sum();
    Duration::from_micros(round_us * u64::from(INA226_AVERAGES[field(0)]))
}

/// The low four bits of the ID are the revision.
fn name_of(maker: u16, id: u16) -> Option<&'static str> {
    match (maker, id >> 4) {
        (TEXAS_INSTRUMENTS, 0x228) => Some("ina228"),
        (TEXAS_INSTRUMENTS, 0x237) => Some("ina237"),
        (TEXAS_INSTRUMENTS, 0x238) => Some("ina238"),
        _ => None,
    }
}

fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let mut chip = Registers::big_endian(bus, address);
    if chip.read(CONFIG)? & CONFIG_ALWAYS_ZERO != 0 {
        return Ok(None);
    }
    let name = name_of(chip.read(MANUFACTURER_ID)?, chip.read(DEVICE_ID)?);
    Ok(name.map(|name| Finding::chip(name).with_shunt(USUAL_SHUNT_OHMS)))
}

const ROWS: &[NamedRegister] = &[
    NamedRegister::new(CONFIG as u16, "CONFIG", |word, _| {
        format!("shunt range {:.2} mV", shunt_volts(&[0x80], word & CONFIG_LOW_RANGE != 0) * -1e3)
    }),
    NamedRegister::new(ADC_CONFIG as u16, "ADC_CONFIG", |word, _| {
        let mode = match word >> 12 {
            0x0 | 0x8 => "off",
            0x1..=0x7 => "one shot",
            0xB | 0xF => "continuous",
            _ => "continuous, but not both shunt and bus",
        };
        format!("{mode}, {:?} a result", period(word))
    }),
    NamedRegister::new(DIETEMP as u16, "DIETEMP", |word, _| {
        format!("{:.2} °C", f64::from(word.cast_signed()) / 128.0)
    }),
    NamedRegister::opaque(MANUFACTURER_ID as u16, "MANUFACTURER"),
    NamedRegister::opaque(DEVICE_ID as u16, "DEVICE_ID"),
];

const INA228_ROWS: &[NamedRegister] = &[
    NamedRegister::block(VBUS as u16, "VBUS", 3, describe_bus),
    NamedRegister::block(CHARGE as u16, "CHARGE", 5, |bytes, _| {
        format!("{} current steps x 1 s", steps(bytes) * 2_f64.powi(24))
    }),
];

const INA238_ROWS: &[NamedRegister] = &[NamedRegister::block(VBUS as u16, "VBUS", 2, describe_bus)];

fn describe_bus(bytes: &[u8], _: Scales) -> String {
    format!("{:.4} V", steps(bytes) * BUS_STEP_V)
}

/// The rows whose scale depends on ADCRANGE.
fn ranged_rows<const IS_LOW: bool>(is_ina228: bool) -> [NamedRegister; 2] {
    let shunt = |bytes: &[u8], by: Scales| {
        let volts = shunt_volts(bytes, IS_LOW);
        format!("{:.4} mV, {:.4} A", volts * 1e3, volts / by.shunt_ohms)
    };
    let calibration = match is_ina228 {
        true => NamedRegister::new(SHUNT_CAL as u16, "SHUNT_CAL", |word, by| {
            let step_a =
                f64::from(word) / 13107.2e6 / by.shunt_ohms / if IS_LOW { 4.0 } else { 1.0 };
            format!("{:.7} µA a current step", step_a * 1e6)
        }),
        false => NamedRegister::opaque(SHUNT_CAL as u16, "SHUNT_CAL"),
    };
    [calibration, NamedRegister::block(VSHUNT as u16, "VSHUNT", 2 + usize::from(is_ina228), shunt)]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drivers::testing::*;
    use crate::emulate::bench::{Bench, Words};
    use crate::emulate::ina238::Ina238 as Emulated;

    const CHIPS: [&str; 3] = ["ina228", "ina237", "ina238"];
    const SHUNT: &str = "shunt_ohms: 0.01";

    fn bench(chip: &str, current_a: f64) -> Bench<Emulated> {
        Bench::new(Emulated::new(chip, wiring(0x40, 0.01)), pack(48.0, current_a, 50.0))
    }

    #[test]
    fn an_ina228_resolves_a_sixteenth_of_an_ina238s_step() {
        let reading = first_reading("ina228", SHUNT, &mut bench("ina228", -31.25e-6)).unwrap();
        assert_close(reading.current_a, -31.25e-6);
    }

    #[test]
    fn a_range_that_another_program_sets_is_followed_and_no_old_result_is_rescaled() {
        for chip in CHIPS {
            let mut bench = bench(chip, -1.25);
            let mut driver = started(chip, SHUNT, &mut bench);
            bench.chip.write_word(0x40, 0x00, [0x00, 0x10]);
            assert_eq!(driver.read(&mut bench), Err(DriverError::LostSetUp));
            driver.set_up(&mut bench).unwrap();
            assert_close(driver.read(&mut bench).unwrap().current_a, -1.25);
            // 4.2 A makes 42 mV, and the low range ends at 40.96 mV.
            for current_a in [4.2, -4.2] {
                bench.pack.current_a = current_a;
                bench.wait(Duration::from_secs(1));
                let reading = driver.read(&mut bench).unwrap();
                assert_eq!(
                    (reading.current_a, reading.flags[0]),
                    (None, ("current_clipped", true))
                );
            }
            assert_eq!(writes(&bench), []);
        }
    }

    #[test]
    fn a_stopped_chip_is_started_and_its_old_results_are_not_used() {
        let mut bench = bench("ina238", 1.0);
        let mut driver = started("ina238", SHUNT, &mut bench);
        bench.chip.write_word(0x40, 0x01, [0x0B, 0x6A]);
        bench.pack.voltage_v = 40.0;
        assert_eq!(driver.read(&mut bench), Err(DriverError::LostSetUp));
        assert_eq!(driver.set_up(&mut ReadOnly(&mut bench)), Err(BusError::ReadOnly.into()));
        driver.set_up(&mut bench).unwrap();
        assert_close(driver.read(&mut bench).unwrap().voltage_v, 40.0);
        assert_eq!(writes(&bench), [(0x01, [0xBB, 0x6A])]);
    }

    #[test]
    fn averages_and_conversion_time_make_the_datasheets_words() {
        for (yaml, word, period_us) in [
            ("averages: 128", 0xFB6C_u16, 128 * 3 * 1052),
            ("conversion_time: 4120us", 0xFFEA, 16 * (2 * 4120 + 1052)),
        ] {
            let mut bench = bench("ina228", 1.0);
            started("ina228", &format!("{{{SHUNT}, {yaml}}}"), &mut bench);
            assert_eq!(writes(&bench), [(0x01, word.to_be_bytes())]);
            assert_eq!(period(word), Duration::from_micros(period_us));
        }
    }

    #[test]
    fn only_an_ina237_and_an_ina238_pass_for_each_other() {
        for named in ["ina219", "ina226", "ina3221", "ina228", "ina237", "ina238"] {
            for fitted in CHIPS {
                let mut bench = bench(fitted, 1.0);
                let outcome = first_reading(named, SHUNT, &mut bench);
                let fits = named[..5] == fitted[..5] && named != "ina226";
                assert_eq!(outcome.is_ok(), fits, "{named} on {fitted}: {outcome:?}");
                assert_eq!(writes(&bench), []);
            }
        }
    }
}
