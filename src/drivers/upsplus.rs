//! 52Pi UPS Plus EP-0136: one cell. Its voltage and current come from the board's INA219, and mains
//! from the controller, whose words have the low byte first.
//!
//! The controller's own voltage, percentage and temperature are often wrong, and are not reported.
//! It can also freeze and go on answering, so it is trusted only while its uptime advances.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::controller::*;
use super::recheck::Recheck;
use super::register_map::describe_millivolts;
use super::shunt::check_shunt_ohms;
use super::spec::Factory;
use super::verified_read::read_steady;
use super::{
    AnyDriver, Attachment, Device, Driver, DriverError, DriverSpec, Finding, NamedRegister,
    RegisterTable, ina2xx,
};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::Reading;
use crate::yaml::{Node, SettingError};

const ADDRESS: u8 = 0x17;
const BATTERY_INA219: u8 = 0x45;
/// It measures the 5 V output, and is no battery.
const OUTPUT_INA219: u8 = 0x40;

/// Only a UPS V6, which has another map at the same address, has an ID here.
const V6_ID: u8 = 0x00;
const SUPPLY: u8 = 0x01;
const CELL: u8 = 0x05;
const USB_C: u8 = 0x07;
const MICRO_USB: u8 = 0x09;
const TEMPERATURE: u8 = 0x0B;
const PROTECTION: u8 = 0x11;
const PERCENT: u8 = 0x13;
/// These two are single bytes. A longer write could reach the factory reset at 0x1B.
const POWER_OFF_DELAY: u8 = 0x18;
const START_WITH_MAINS: u8 = 0x19;
const UPTIME: u8 = 0x24;
const VERSION: u8 = 0x28;
/// These two exist only in the open-source firmware.
const CURRENT: u8 = 0x30;
const CURRENT_FLAGS: u8 = 0x32;

const IS_V6: u8 = 0xA6;
const CURRENT_IS_VALID: u8 = 1 << 1;
const MAINS_ABOVE_MV: u16 = 4000;
/// Earlier versions do not cut, or start without mains, or hang the bus.
const FIRST_WITH_RELIABLE_CUT: u16 = 10;
const FIRST_WITH_CURRENT: u16 = 29;
/// The shortest that the board takes.
const POWER_OFF_DELAY_S: u8 = 10;

const BETWEEN_READS: Duration = Duration::from_millis(10);
const MAX_READS: usize = 6;
/// The controller is frozen if its uptime stands still for this long, or for this many samples.
/// The uptime counts seconds, and the samples take more than one even at the shortest interval.
const FROZEN_AFTER: Duration = Duration::from_millis(2500);
const FROZEN_AFTER_SAMPLES: u32 = 50;
/// How set-up waits for the uptime's first tick.
const FIRST_TICK_POLLS: u32 = 8;
const FIRST_TICK_POLL_INTERVAL: Duration = Duration::from_millis(200);

pub(super) fn spec() -> DriverSpec<Settings, UpsPlus> {
    DriverSpec::new(&["upsplus"], Attachment::I2c { default_address: ADDRESS }, UpsPlus::new)
        .probe([ADDRESS], probe)
        .emulator(|driver, wiring| {
            wiring.shunt_ohms = driver.shunt_ohms;
            Box::new(emulate::upsplus::UpsPlus::new(wiring))
        })
        .registers(|_, _| Ok(RegisterTable::little_endian(REGISTERS)))
}

fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    if Registers::little_endian(bus, address).read_byte(V6_ID)? == IS_V6 {
        return Ok(Some(Finding::note("a 52Pi UPS V6, which has no driver")));
    }
    bus.read(BATTERY_INA219, 0x00)?;
    bus.read(OUTPUT_INA219, 0x00)?;
    let advice = "It fits a 52Pi UPS Plus, which has no ID. The board cuts the power at its own\n\
                  protection voltage, which `gaugewatch gauge dump` shows: shut down above that.";
    let finding = Finding::chip("upsplus").advice(advice).also_at(BATTERY_INA219);
    Ok(Some(finding.also_at(OUTPUT_INA219).setting("battery: {empty_cell_volts: 3.7}")))
}

#[derive(Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Settings {
    shunt_ohms: f64,
}

impl Default for Settings {
    /// The vendor's figure, although the resistors are marked R010.
    fn default() -> Self {
        Self { shunt_ohms: 0.005 }
    }
}

pub(super) struct UpsPlus {
    address: u8,
    shunt_ohms: f64,
    ina219: Box<dyn AnyDriver>,
    last_uptime: Option<u16>,
    /// Since the uptime was last seen to advance. `None` until it has been.
    since_tick: Option<Recheck>,
    /// What the latest read found, even if it then failed. `external_power` reports it.
    mains: Option<bool>,
}

/// What the controller says.
#[derive(PartialEq)]
struct Status {
    /// The low 16 bits, in seconds.
    uptime: u16,
    version: u16,
    mains: bool,
    current_ma: Option<i16>,
}

impl UpsPlus {
    fn new(Settings { shunt_ohms }: Settings, device: &Device) -> Result<Self, SettingError> {
        check_shunt_ohms(shunt_ohms)?;
        let settings = Node::parse(&format!("shunt_ohms: {shunt_ohms}"))
            .map_err(|error| SettingError::new("shunt_ohms", error.message))?;
        let sensor = Device { chip: "ina219", address: BATTERY_INA219, ..device.clone() };
        Ok(Self {
            address: device.address,
            shunt_ohms,
            ina219: ina2xx::spec().build(&settings, &sensor)?.driver,
            last_uptime: None,
            since_tick: None,
            mains: None,
        })
    }

    /// `None` if the controller is frozen, silent or garbled. That does not fail the sample.
    fn live_status(&mut self, bus: &mut dyn Bus) -> Option<Status> {
        let status = read_status(&mut Registers::little_endian(bus, self.address)).ok()?;
        if self.last_uptime.replace(status.uptime).is_some_and(|last| last != status.uptime) {
            self.since_tick = Some(Recheck::every(FROZEN_AFTER_SAMPLES, FROZEN_AFTER));
        }
        (!self.since_tick.as_mut()?.is_due()).then_some(status)
    }
}

impl Driver for UpsPlus {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        // Wait for the uptime to advance, so that the first sample knows of mains. Only the first
        // set-up waits, in case the controller is frozen.
        let polls = if self.last_uptime.is_none() { FIRST_TICK_POLLS } else { 0 };
        self.mains = self.live_status(bus).map(|status| status.mains);
        for _ in 0..polls {
            if self.mains.is_some() || self.last_uptime.is_none() {
                break;
            }
            bus.wait(FIRST_TICK_POLL_INTERVAL);
            self.mains = self.live_status(bus).map(|status| status.mains);
        }
        self.ina219.set_up(bus)
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let status = self.live_status(bus);
        self.mains = status.as_ref().map(|status| status.mains);
        let sensor = self.ina219.read(bus)?;
        Ok(Reading {
            current_a: status.and_then(|it| it.current_ma).map(from_milli).or(sensor.current_a),
            cells_in_series: Some(1),
            external_power: self.mains,
            ..sensor
        })
    }

    fn external_power(&mut self) -> Option<bool> {
        self.mains
    }

    fn can_cut_power(&self) -> bool {
        true
    }

    fn cut_power(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::little_endian(bus, self.address);
        if steady_byte(chip, V6_ID)? == IS_V6 {
            return Err(DriverError::wrong_chip("a UPS Plus", "it has a UPS V6's ID"));
        }
        let version = read_status(chip)?.version;
        if version < FIRST_WITH_RELIABLE_CUT {
            return Err(DriverError::Chip(format!(
                "firmware {version} does not cut the power reliably; update it to 10 or later"
            )));
        }
        for (register, value) in [(START_WITH_MAINS, 1), (POWER_OFF_DELAY, POWER_OFF_DELAY_S)] {
            chip.write_byte(register, value)?;
            chip.wait(BETWEEN_READS);
            // The delay is already counting down.
            let found = steady_byte(chip, register)?;
            if !(1..=value).contains(&found) {
                return Err(DriverError::write_not_taken(register, value, found));
            }
        }
        Ok(())
    }
}

/// The vendor's firmware tears and corrupts words, so two reads 10 ms apart must agree.
fn read_status(chip: &mut Registers<'_>) -> Result<Status, DriverError> {
    let mut is_first = true;
    let read = || {
        if !std::mem::take(&mut is_first) {
            chip.wait(BETWEEN_READS);
        }
        let supply_mv = chip.read(SUPPLY)?;
        let input_mv = chip.read(USB_C)?.max(chip.read(MICRO_USB)?);
        let (uptime, version) = (chip.read(UPTIME)?, chip.read(VERSION)?);
        if !(2400..=3600).contains(&supply_mv) || input_mv > 21_000 || version > 0xFF {
            return Ok(None);
        }
        let has_current =
            version >= FIRST_WITH_CURRENT && chip.read_byte(CURRENT_FLAGS)? & CURRENT_IS_VALID != 0;
        let current_ma = has_current.then(|| chip.read(CURRENT)).transpose()?.map(u16::cast_signed);
        Ok(Some(Status { uptime, version, mains: input_mv > MAINS_ABOVE_MV, current_ma }))
    };
    read_steady(SUPPLY, MAX_READS, |_| 2, read)
}

const REGISTERS: &[NamedRegister] = &[
    NamedRegister::new(SUPPLY as u16, "Controller", describe_millivolts),
    NamedRegister::new(CELL as u16, "Cell", describe_millivolts),
    NamedRegister::new(USB_C as u16, "USB-C", describe_millivolts),
    NamedRegister::new(MICRO_USB as u16, "Micro-USB", describe_millivolts),
    NamedRegister::new(TEMPERATURE as u16, "Temperature", |word, _| {
        format!("{} °C, a guess", word.cast_signed())
    }),
    NamedRegister::new(PROTECTION as u16, "Protection", describe_millivolts),
    NamedRegister::new(PERCENT as u16, "Charge", |word, _| format!("{word} %, a guess")),
    NamedRegister::byte(POWER_OFF_DELAY as u16, "Power off", |byte, _| match byte {
        0 => "none".into(),
        seconds => format!("{seconds} s"),
    }),
    NamedRegister::byte(START_WITH_MAINS as u16, "Restart", |byte, _| {
        if byte == 0 { "no" } else { "with mains" }.into()
    }),
    NamedRegister::block(UPTIME as u16, "Uptime", 4, |bytes, _| {
        format!("{} s", bytes.try_into().map_or(0, u32::from_le_bytes))
    }),
    NamedRegister::new(VERSION as u16, "Firmware", |word, _| word.to_string()),
];
