//! Waveshare UPS HAT (E): four cells in series. Its controller passes on what a BQ4050 gauge and an
//! IP2368 charger say, in words with the low byte first.
//!
//! The charging bits have read "full" while the pack drained, so only the current gives the state.

use super::controller::*;
use super::register_map::{describe_millivolts, set_bits};
use super::spec::NoSettings;
use super::{
    Attachment, Driver, DriverError, DriverSpec, Finding, NamedRegister, RegisterTable, Scales,
};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::Reading;

const ADDRESS: u8 = 0x2D;

const ID: u8 = 0x00;
/// The only register that is ever written.
const POWER_OFF: u8 = 0x01;
const STATUS: u8 = 0x02;
const LINKS: u8 = 0x03;
const INPUT_VOLTAGE: u8 = 0x10;
/// Six words: mV, mA, percent, mAh left, minutes to empty, minutes to full.
const PACK: u8 = 0x20;
/// Four words of mV.
const CELLS: u8 = 0x30;
const VERSION: u8 = 0x50;

const HAT_E_ID: u8 = 0x0A;
const NO_CUT_PENDING: u8 = 0x0B;
const CUT: u8 = 0x55;
const INPUT_PRESENT: u8 = 1 << 5;
const GAUGE_LINK: u8 = 1 << 1;
const CHARGER_LINK: u8 = 1 << 0;
const NO_ESTIMATE: u16 = 0xFFFF;
/// The pack and its cells are read one after the other. A torn word would be out by 0.256 V.
const SUM_TOLERANCE_V: f64 = 0.2;

pub(super) fn spec() -> DriverSpec<NoSettings, WaveshareE> {
    DriverSpec::new(&["waveshare-e"], Attachment::I2c { default_address: ADDRESS }, |_, device| {
        Ok(WaveshareE { address: device.address, mains: None })
    })
    .probe([ADDRESS], probe)
    .emulator(|_, wiring| Box::new(emulate::waveshare_e::WaveshareE::new(wiring)))
    .registers(|_, _| Ok(RegisterTable::little_endian(REGISTERS)))
}

/// The UPS HAT (D) has a controller at this address too, with an unknown ID. So the probe also
/// checks that the cells add up to the pack.
fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let chip = &mut Registers::little_endian(bus, address);
    match identify(chip).and_then(|()| read_pack(chip)) {
        Err(DriverError::Bus(error)) => Err(error),
        outcome => Ok(outcome.ok().map(|_| Finding::chip("waveshare-e"))),
    }
}

/// The UPS HAT (D)'s controller takes the same write as the (E)'s. It cuts nothing, but from 30 s
/// later it starts a halted Pi whenever there is mains.
pub(crate) fn arm_hat_d(bus: &mut dyn Bus) -> Result<(), DriverError> {
    Ok(Registers::little_endian(bus, ADDRESS).write_byte(POWER_OFF, CUT)?)
}

pub(super) struct WaveshareE {
    address: u8,
    /// What the latest read found, even if it then failed. `external_power` reports it.
    mains: Option<bool>,
}

impl Driver for WaveshareE {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        self.mains = None;
        identify(&mut Registers::little_endian(bus, self.address))
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        self.mains = None;
        let chip = &mut Registers::little_endian(bus, self.address);
        let [status, links] = steady_block(chip, STATUS)?;
        if status == 0xFF || links == 0xFF {
            return Err(DriverError::Implausible("the status is all ones".into()));
        }
        self.mains = (links & CHARGER_LINK != 0).then_some(status & INPUT_PRESENT != 0);
        if links & GAUGE_LINK == 0 {
            let fault = "the board cannot reach its own gauge; check the cells";
            return Err(DriverError::Chip(fault.into()));
        }
        Ok(Reading { external_power: self.mains, ..read_pack(chip)? })
    }

    fn external_power(&mut self) -> Option<bool> {
        self.mains
    }

    fn can_cut_power(&self) -> bool {
        true
    }

    /// The power goes about 30 s later, and that cannot be cancelled.
    fn cut_power(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let chip = &mut Registers::little_endian(bus, self.address);
        identify(chip)?;
        chip.write_byte(POWER_OFF, CUT)?;
        match steady_byte(chip, POWER_OFF)? {
            CUT => Ok(()),
            found => Err(DriverError::write_not_taken(POWER_OFF, CUT, found)),
        }
    }
}

fn identify(chip: &mut Registers<'_>) -> Result<(), DriverError> {
    match steady_block(chip, ID)? {
        [HAT_E_ID, NO_CUT_PENDING | CUT] => Ok(()),
        found => Err(DriverError::wrong_chip("a UPS HAT (E)", &format!("its ID is {found:02X?}"))),
    }
}

fn read_pack(chip: &mut Registers<'_>) -> Result<Reading, DriverError> {
    let [mv, ma, percent, mah, to_empty, to_full] = words(&steady_block::<12>(chip, PACK)?);
    let cells_v = words::<4>(&steady_block::<8>(chip, CELLS)?).map(from_milli);
    let voltage_v = check_range("voltage", from_milli(mv), 10.0..=17.6, "V")?;
    let sum_v: f64 = cells_v.iter().sum();
    if (sum_v - voltage_v).abs() > SUM_TOLERANCE_V {
        let fault = format!("the cells add up to {sum_v:.3} V, and the pack has {voltage_v:.3} V");
        return Err(DriverError::Implausible(fault));
    }
    Ok(Reading {
        voltage_v: Some(voltage_v),
        current_a: Some(from_milli(ma.cast_signed())),
        soc_percent: Some(check_range("charge", percent.into(), 0.0..=100.0, "%")?),
        remaining_mah: (mah != NO_ESTIMATE).then_some(mah.into()),
        time_to_empty_s: seconds(to_empty),
        time_to_full_s: seconds(to_full),
        cell_voltages_v: cells_v.into(),
        cells_in_series: Some(4),
        ..Reading::default()
    })
}

fn words<const N: usize>(bytes: &[u8]) -> [u16; N] {
    std::array::from_fn(|at| u16::from_le_bytes([bytes[2 * at], bytes[2 * at + 1]]))
}

fn seconds(minutes: u16) -> Option<f64> {
    (minutes != NO_ESTIMATE).then(|| f64::from(minutes) * 60.0)
}

fn describe_minutes(word: u16, _: Scales) -> String {
    seconds(word).map_or("none".into(), |seconds| format!("{seconds} s"))
}

const REGISTERS: &[NamedRegister] = &[
    NamedRegister::block(ID as u16, "ID", 2, |bytes, _| {
        if bytes.ends_with(&[CUT]) { "a cut is pending" } else { "" }.into()
    }),
    NamedRegister::byte(STATUS as u16, "Status", |byte, _| {
        let stages = ["standby", "trickle", "current", "voltage", "pending", "full", "timed out"];
        let stage = stages.get(usize::from(byte & 0b111)).unwrap_or(&"unknown");
        let bits = set_bits(byte.into(), &[(7, "charging"), (6, "fast"), (5, "input")]);
        format!("{bits}, stage: {stage}")
    }),
    NamedRegister::byte(LINKS as u16, "Links", |byte, _| {
        set_bits(byte.into(), &[(1, "gauge"), (0, "charger")])
    }),
    NamedRegister::new(INPUT_VOLTAGE as u16, "USB-C", describe_millivolts),
    NamedRegister::new(PACK as u16, "Voltage", describe_millivolts),
    NamedRegister::new(PACK as u16 + 2, "Current", |word, _| {
        format!("{:.3} A", from_milli(word.cast_signed()))
    }),
    NamedRegister::new(PACK as u16 + 4, "Charge", |word, _| format!("{word} %")),
    NamedRegister::new(PACK as u16 + 6, "Remaining", |word, _| format!("{word} mAh")),
    NamedRegister::new(PACK as u16 + 8, "Time to empty", describe_minutes),
    NamedRegister::new(PACK as u16 + 10, "Time to full", describe_minutes),
    NamedRegister::new(CELLS as u16, "Cell 1", describe_millivolts),
    NamedRegister::new(CELLS as u16 + 2, "Cell 2", describe_millivolts),
    NamedRegister::new(CELLS as u16 + 4, "Cell 3", describe_millivolts),
    NamedRegister::new(CELLS as u16 + 6, "Cell 4", describe_millivolts),
    NamedRegister::byte(VERSION as u16, "Firmware", |byte, _| {
        format!("{}.{}", byte / 10, byte % 10)
    }),
];
