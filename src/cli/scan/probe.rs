//! Works out what answers at one address, by reading only.

use crate::bus::{Bus, BusError, Registers};
use crate::drivers::identify::{DEV_NAME, M5_WORD_AT_VCELL, m5_chip};
use crate::drivers::ina2xx::registers::{self as ina, Model};
use crate::drivers::max1704x::registers::{self as max1704x, Family};

/// An ordering option of the MAX17260, some MAX17043 clones, and every Maxim gauge.
const GAUGE_ADDRESSES: [u8; 3] = [0x0D, 0x32, 0x36];
/// Where a MAX1720x also answers, and the pointer there of its sense resistor's value.
const MAX1720X_SECOND: (u8, u8) = (0x0B, 0xCF);
/// On a MAX1720x. Its low four bits are the series cells.
const PACK_CFG: u8 = 0xBD;
const INA260_DIE: u16 = 0x2270;

/// Only the addresses that a supported chip can have: even a read disturbs some other chips.
pub fn addresses() -> impl Iterator<Item = u8> {
    GAUGE_ADDRESSES.into_iter().chain(0x40..=0x4F)
}

#[derive(Debug, PartialEq)]
pub enum ProbeResult {
    Silence,
    /// The driver for it, and what its owner should know or check.
    Chip(&'static str, String),
    /// Something that no driver reads.
    Other(&'static str),
}

/// Believes an answer that it gets twice running, so that one bad read names no wrong chip.
pub fn probe(bus: &mut dyn Bus, address: u8) -> Result<ProbeResult, BusError> {
    let mut before = probe_once(bus, address)?;
    for _ in 0..4 {
        let answer = probe_once(bus, address)?;
        if answer == before {
            return Ok(answer);
        }
        before = answer;
    }
    Ok(ProbeResult::Other("something answers differently each time; check the contacts"))
}

fn probe_once(bus: &mut dyn Bus, address: u8) -> Result<ProbeResult, BusError> {
    let identify =
        if GAUGE_ADDRESSES.contains(&address) { probe_gauge } else { probe_power_monitor };
    match identify(bus, address) {
        // Some adapters have no errno of their own for a missing acknowledgement.
        Err(BusError::Nack | BusError::Io(_)) => Ok(ProbeResult::Silence),
        outcome => outcome,
    }
}

fn probe_gauge(bus: &mut dyn Bus, address: u8) -> Result<ProbeResult, BusError> {
    let mut chip = Registers::big_endian(bus, address);
    let dev_name = chip.read(DEV_NAME)?.swap_bytes();
    let version = chip.read(max1704x::VERSION)?;
    let vcell = chip.read(max1704x::VCELL)?;
    let is_credible = max1704x::CREDIBLE_CELL_V.contains(&Family::Max17048.cell_volts(vcell));
    match m5_chip(dev_name, version) {
        Some(driver @ ("max17201" | "max17205")) => max1720x(bus, address, Some(driver)),
        Some(driver) => Ok(ProbeResult::Chip(driver, max1726x_advice(driver).into())),
        None if address == 0x0D => Ok(UNKNOWN),
        None if vcell == M5_WORD_AT_VCELL => max1720x(bus, address, None),
        None if is_credible && version <= 0x00FF => max1704x(&mut chip, version),
        None if version == max1704x::ABSENT || version <= 0x00FF => Ok(ProbeResult::Other(
            "something answers with no credible voltage; if it is a gauge, is its battery fitted?",
        )),
        None => max1720x(bus, address, None),
    }
}

const UNKNOWN: ProbeResult =
    ProbeResult::Other("something answers, but not as any supported chip does");

fn max1704x(chip: &mut Registers<'_>, version: u16) -> Result<ProbeResult, BusError> {
    let (driver, twin, evidence) = if max1704x::is_later_version(version) {
        match chip.read(max1704x::VALRT)? & chip.read(max1704x::CRATE)? {
            max1704x::ABSENT => ("max17058", "max17059", "no charge rate register"),
            _ => ("max17048", "max17049", "a charge rate register, which a MAX17058/59 lacks"),
        }
    } else if chip.read(max1704x::CONFIG)? & 0x00FF == 0 && version != 0x0003 {
        ("max17040", "max17041", "no alert level, which a MAX17043/44 would have")
    } else {
        ("max17043", "max17044", "what looks like an alert level, which a MAX17040/41 lacks")
    };
    let advice = format!(
        "It has version 0x{version:04X} and {evidence}.\n\
         No register tells it from its two-cell twin: for two cells in series, write {twin}."
    );
    Ok(ProbeResult::Chip(driver, advice))
}

fn max1726x_advice(driver: &str) -> &'static str {
    match driver {
        "max17262" => {
            "No register tells a MAX17262R from a MAX17262H, whose currents are a third as large:\n\
             write max17262r or max17262h. Give battery.capacity_mah to have the gauge set up."
        }
        "max17261" | "max17263" => {
            "It measures one cell's share of the pack, so check battery.cells_in_series.\n\
             Give battery.capacity_mah to have the gauge set up."
        }
        _ => "Give battery.capacity_mah to have the gauge set up.",
    }
}

/// Real ones have given garbled names, so the second address has the last word.
fn max1720x(
    bus: &mut dyn Bus,
    address: u8,
    by_name: Option<&'static str>,
) -> Result<ProbeResult, BusError> {
    match bus.read(MAX1720X_SECOND.0, MAX1720X_SECOND.1) {
        Ok(_) if address == 0x36 => {}
        Ok(_) | Err(BusError::Nack | BusError::Io(_)) => return Ok(UNKNOWN),
        Err(error) => return Err(error),
    }
    if let Some(driver) = by_name {
        let advice = "With no more settings, it is read as the pack's maker programmed it.";
        return Ok(ProbeResult::Chip(driver, advice.into()));
    }
    let cells = Registers::little_endian(bus, address).read(PACK_CFG)? & 0xF;
    let advice = "Its name register is not recognised, but it answers at 0x0B too, as a MAX1720x \
                  does.\nIts count of cells is all that tells a MAX17201 from a MAX17205 here.";
    Ok(ProbeResult::Chip(if cells > 1 { "max17205" } else { "max17201" }, advice.into()))
}

fn probe_power_monitor(bus: &mut dyn Bus, address: u8) -> Result<ProbeResult, BusError> {
    let mut chip = Registers::big_endian(bus, address);
    let config = chip.read(ina::CONFIG)?;
    if config & ina::CONFIG_RESET != 0 {
        return Ok(UNKNOWN);
    }
    if config & ina::CONFIG_INA226_MARK != 0 {
        return Ok(match (chip.read(ina::MANUFACTURER_ID)?, chip.read(ina::DIE_ID)? & 0xFFF0) {
            (ina::TEXAS_INSTRUMENTS, ina::INA226_DIE) => ProbeResult::Chip("ina226", String::new()),
            (ina::TEXAS_INSTRUMENTS, INA260_DIE) => {
                ProbeResult::Other("an INA260, which has no driver")
            }
            _ => UNKNOWN,
        });
    }
    let (bus_word, calibration) = (chip.read(ina::BUS)?, chip.read(ina::CALIBRATION)?);
    let is_running = config & ina::CONFIG_CONTINUOUS == ina::CONFIG_CONTINUOUS;
    let fits = is_running
        && bus_word & ina::INA219_BUS_UNUSED == 0
        && Model::Ina219.bus_volts(bus_word) <= Model::Ina219.highest_bus_volts(config)
        && calibration & 1 == 0
        && (calibration != 0 || chip.read(ina::CURRENT)? | chip.read(ina::POWER)? == 0);
    let advice =
        "Its registers fit an INA219, which has no ID. Make sure: the driver writes to it.";
    Ok(if fits { ProbeResult::Chip("ina219", advice.into()) } else { UNKNOWN })
}
