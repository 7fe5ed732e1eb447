//! Cellwise CW2217, and the CW2215 and CW2218, which share its ID. Words cross the wire high byte
//! first.
//!
//! Nothing is written: waking the chip restarts its estimate, and needs a cell profile that only
//! the board's maker has. The temperature is left out, since it is a constant without a thermistor.

use serde::{Deserialize, Serialize};

use super::cw2015::percent;
use super::shunt::{PositiveCurrent, check_shunt_ohms};
use super::verified_read::{CheckedRegister, read_steady};
use super::{
    Attachment, Device, Driver, DriverError, DriverSpec, Finding, NamedRegister, RegisterTable,
    Scales,
};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::Reading;
use crate::util::warn_once::WarnOnce;
use crate::yaml::SettingError;

const VERSION: u8 = 0x00;
const VCELL: u8 = 0x02;
const SOC: u8 = 0x04;
const TEMP: u8 = 0x06;
const CONFIG: u8 = 0x08;
const SOC_ALERT: u8 = 0x0B;
const CURRENT: u8 = 0x0E;
const CYCLES: u8 = 0xA4;
const SOH: u8 = 0xA6;
const FW_VERSION: u8 = 0xAB;

const CHIP_ID: u8 = 0xA0;
/// The sleep and restart bits.
const CONFIG_STOPPED: u8 = 0xF0;
const SOC_ALERT_HAS_PROFILE: u8 = 1 << 7;
const VCELL_STEP_V: f64 = 312.5e-6;
const CELL_V: std::ops::RangeInclusive<f64> = 2.0..=4.6;
/// The shunt voltage at the end of CURRENT's range.
const CW2217_FULL_SCALE_V: f64 = 52.4e-3;
const CW2218_FULL_SCALE_V: f64 = 125e-3;
const CYCLE_STEPS: f64 = 16.0;
const USUAL_SHUNT_OHMS: f64 = 0.01;

const ASLEEP: &str = "the CW2217 is asleep, and needs the board maker's cell profile; run the \
                      maker's software, such as Argon's argononeupd, to start it";

pub(super) fn spec() -> DriverSpec<Settings, Cw2217> {
    DriverSpec::new(&["cw2217"], Attachment::I2c { default_address: 0x64 }, Cw2217::new)
        .probe([0x64], probe)
        .emulator(|driver, wiring| {
            driver.settings.positive_current.wire(driver.settings.shunt_ohms, wiring);
            Box::new(emulate::cw2217::Cw2217::new(*wiring))
        })
        .registers(|driver, _| {
            let table = RegisterTable::big_endian(REGISTERS).cells(driver.cells);
            Ok(table.shunt_ohms(driver.settings.shunt_ohms))
        })
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    shunt_ohms: f64,
    #[serde(default)]
    positive_current: PositiveCurrent,
}

pub(super) struct Cw2217 {
    address: u8,
    settings: Settings,
    /// The chip sees one cell's share of the pack's voltage.
    cells: u8,
    no_profile: WarnOnce,
    vcell: CheckedRegister,
    soc: CheckedRegister,
    current: CheckedRegister,
    cycles: CheckedRegister,
    soh: CheckedRegister,
    soc_alert: CheckedRegister,
    fw_version: CheckedRegister,
    config: CheckedRegister,
}

impl Cw2217 {
    fn new(settings: Settings, device: &Device) -> Result<Self, SettingError> {
        check_shunt_ohms(settings.shunt_ohms)?;
        let Some(cells) = device.cells_in_series() else {
            let advice = "this setting is required: the chip reports one cell's voltage";
            return Err(SettingError::new("cells_in_series", advice).under("battery"));
        };
        Ok(Self {
            address: device.address,
            settings,
            cells,
            no_profile: WarnOnce::default(),
            vcell: CheckedRegister::new(VCELL),
            soc: CheckedRegister::new(SOC),
            current: CheckedRegister::new(CURRENT),
            cycles: CheckedRegister::new(CYCLES),
            soh: CheckedRegister::new(SOH),
            soc_alert: CheckedRegister::new(SOC_ALERT),
            fw_version: CheckedRegister::new(FW_VERSION),
            config: CheckedRegister::new(CONFIG),
        })
    }
}

impl Driver for Cw2217 {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        let mut read = |at| read_steady(at, 4, |_| 2, || Ok(Some(chip.read_byte(at)?)));
        let version = read(VERSION)?;
        if version != CHIP_ID {
            let evidence = format!("its version is 0x{version:02X}");
            return Err(DriverError::wrong_chip("a CW2217", &evidence));
        }
        if read(CONFIG)? & CONFIG_STOPPED != 0 {
            return Err(DriverError::Chip(ASLEEP.into()));
        }
        Ok(())
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let chip = &mut Registers::big_endian(bus, self.address);
        let (vcell, soc) = (self.vcell.read(chip)?, self.soc.read(chip)?);
        let current = self.current.read(chip)?.cast_signed();
        let (cycles, soh) = (self.cycles.read(chip)?, self.soh.read_byte(chip)?);
        let has_profile = self.soc_alert.read_byte(chip)? & SOC_ALERT_HAS_PROFILE != 0;
        let full_scale_v = full_scale_v(self.fw_version.read_byte(chip)?);
        // CONFIG is read last: if the chip is still running, the results are fresh.
        if self.config.read_byte(chip)? & CONFIG_STOPPED != 0 {
            return Err(DriverError::LostSetUp);
        }
        let cell_v = f64::from(vcell) * VCELL_STEP_V;
        if !CELL_V.contains(&cell_v) {
            let fault = format!("VCELL is 0x{vcell:04X}, or {cell_v:.2} V a cell");
            return Err(DriverError::Implausible(fault));
        }
        if !has_profile {
            self.no_profile.warn("the CW2217 has no cell profile, so the charge is estimated");
        }
        let is_clipped = current.unsigned_abs() >= 0x7FFF;
        let current_a = full_scale_v.filter(|_| !is_clipped).map(|full_scale_v| {
            let shunt_v = f64::from(current) * full_scale_v / 32768.0;
            self.settings.positive_current.orient(shunt_v / self.settings.shunt_ohms)
        });
        Ok(Reading {
            voltage_v: Some(cell_v * f64::from(self.cells)),
            current_a,
            soc_percent: percent(soc).filter(|_| has_profile),
            health_percent: (has_profile && (1..=100).contains(&soh)).then(|| soh.into()),
            cycles: (has_profile && cycles != 0xFFFF).then(|| f64::from(cycles) / CYCLE_STEPS),
            cells_in_series: Some(self.cells),
            flags: vec![("current_clipped", is_clipped)],
            ..Reading::default()
        })
    }
}

/// Bits 7:6 name the part. FW_VERSION is 0 until the chip has started.
fn full_scale_v(fw_version: u8) -> Option<f64> {
    match fw_version >> 6 {
        // A CW2217 or a CW2215.
        0b01 | 0b10 => Some(CW2217_FULL_SCALE_V),
        // A CW2218.
        0b00 if fw_version != 0 => Some(CW2218_FULL_SCALE_V),
        _ => None,
    }
}

fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let mut chip = Registers::big_endian(bus, address);
    if chip.read_byte(VERSION)? != CHIP_ID {
        return Ok(None);
    }
    let finding = Finding::chip("cw2217")
        .with_shunt(USUAL_SHUNT_OHMS)
        .setting("battery: {cells_in_series: 1}  # A GUESS: the chip sees one cell's share");
    Ok(match chip.read_byte(CONFIG)? & CONFIG_STOPPED {
        0x00 => Some(finding),
        CONFIG_STOPPED | 0x30 => Some(finding.advice(ASLEEP)),
        _ => None,
    })
}

fn describe_current(word: u16, scales: Scales) -> String {
    let amps = |full_scale_v: f64| {
        f64::from(word.cast_signed()) * full_scale_v / 32768.0 / scales.shunt_ohms
    };
    format!("{:.4} A, or {:.4} A on a CW2218", amps(CW2217_FULL_SCALE_V), amps(CW2218_FULL_SCALE_V))
}

const REGISTERS: &[NamedRegister] = &[
    NamedRegister::byte(VERSION as u16, "VERSION", |_, _| String::new()),
    NamedRegister::new(VCELL as u16, "VCELL", |word, scales| {
        let cell_v = f64::from(word) * VCELL_STEP_V;
        format!("{cell_v:.4} V a cell, {:.3} V in all", cell_v * f64::from(scales.cells))
    }),
    NamedRegister::new(SOC as u16, "SOC", |word, _| format!("{:.2} %", f64::from(word) / 256.0)),
    NamedRegister::byte(TEMP as u16, "TEMP", |byte, _| {
        format!("{:.1} °C, if a thermistor is fitted", f64::from(byte) / 2.0 - 40.0)
    }),
    NamedRegister::byte(CONFIG as u16, "CONFIG", |byte, _| {
        if byte & CONFIG_STOPPED == 0 { "running" } else { "asleep" }.into()
    }),
    NamedRegister::byte(SOC_ALERT as u16, "SOC_ALERT", |byte, _| {
        let profile = if byte & SOC_ALERT_HAS_PROFILE == 0 { "no" } else { "a" };
        format!("{profile} cell profile is loaded")
    }),
    NamedRegister::new(CURRENT as u16, "CURRENT", describe_current),
    NamedRegister::new(CYCLES as u16, "CYCLECNT", |word, _| {
        format!("{:.2} cycles", f64::from(word) / CYCLE_STEPS)
    }),
    NamedRegister::byte(SOH as u16, "SOH", |byte, _| format!("{byte} %")),
    NamedRegister::byte(FW_VERSION as u16, "FW_VERSION", |byte, _| match byte {
        0 => "not started".into(),
        _ => ["CW2218", "CW2217", "CW2215", "unknown part"][usize::from(byte >> 6)].into(),
    }),
];

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drivers::testing::*;
    use crate::emulate::bench::Bench;
    use crate::emulate::chip::Chip;
    use crate::emulate::cw2217::Cw2217 as Emulated;

    #[test]
    fn a_sleeping_chip_is_refused_with_advice_and_is_not_woken() {
        let mut bench = Bench::new(Emulated::new(wiring(0x64, 0.01)), pack(4.0, -0.5, 70.0));
        let yaml = "{shunt_ohms: 0.01, battery: {cells_in_series: 1}}";
        let mut driver = started("cw2217", yaml, &mut bench);
        assert_eq!(driver.read(&mut bench).unwrap().soc_percent, Some(70.0));
        bench.chip.power_on_reset();
        assert_eq!(driver.read(&mut bench), Err(DriverError::LostSetUp));
        assert!(driver.set_up(&mut bench).unwrap_err().to_string().contains("maker's software"));
        assert!(probe(&mut bench, 0x64).unwrap().unwrap().advice.contains("asleep"));
        assert_eq!(writes_of_any_length(&bench), []);
    }
}
