//! Smart batteries (SBS 1.0 and 1.1), such as packs with a BQ40Z50.
//!
//! Nothing is written: a word to the wrong command shuts a pack down. A pack may answer a command
//! that it lacks with no error, so set-up finds out which commands it really has.

mod registers;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use self::registers::*;
use super::spec::NoSettings;
use super::verified_read::{read_steady, retry};
use super::{Attachment, Driver, DriverError, DriverSpec, Finding, RegisterTable};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::Reading;

/// What a sample reads besides the voltages, if the pack has it.
const OPTIONAL: [u8; 11] = [
    BATTERY_MODE,
    TEMPERATURE,
    CURRENT,
    RELATIVE_SOC,
    REMAINING_CAPACITY,
    FULL_CAPACITY,
    AVERAGE_TIME_TO_EMPTY,
    AVERAGE_TIME_TO_FULL,
    BATTERY_STATUS,
    CYCLE_COUNT,
    DESIGN_CAPACITY,
];

const DESIGN_MV: RangeInclusive<u16> = 2400..=60_000;
/// From a ruined cell to a nickel cell on charge.
const SHARE_OF_DESIGN_VOLTAGE: RangeInclusive<f64> = 0.4..=1.4;
const MAX_SHARE_OF_DESIGN_CAPACITY: f64 = 1.5;
const TEMPERATURE_C: RangeInclusive<f64> = -50.0..=120.0;
/// The cells and the pack are not measured at one moment.
const CELL_SUM_TOLERANCE: f64 = 0.02;
const MAX_READS: usize = 4;

pub(super) fn spec() -> DriverSpec<NoSettings, Sbs> {
    DriverSpec::new(&["sbs"], Attachment::I2c { default_address: 0x0B }, |_, device| {
        Ok(Sbs { address: device.address, ..Sbs::default() })
    })
    .probe([0x0B], probe)
    .emulator(|_, wiring| Box::new(emulate::sbs::SmartBattery::new(*wiring)))
    .registers(|_, _| Ok(RegisterTable::little_endian(REGISTERS)))
}

#[derive(Default)]
pub(super) struct Sbs {
    address: u8,
    has_pec: bool,
    design_mv: u16,
    /// The commands of `OPTIONAL` and `CELLS` that the pack has.
    commands: Vec<u8>,
    /// Known once the cells' voltages have added up.
    cells_in_series: Option<u8>,
}

impl Sbs {
    /// Reads one word, verified by its checksum or else by a second read. A sample has many words,
    /// so each is retried on its own.
    fn read_word(&self, bus: &mut dyn Bus, command: u8) -> Result<u16, DriverError> {
        let address = self.address;
        if !self.has_pec {
            let mut read =
                || retry(bus, |bus| Registers::little_endian(bus, address).read(command));
            return read_steady(command, MAX_READS, |_| 2, || Ok(Some(read()?)));
        }
        for _ in 0..MAX_READS {
            let [low, high, sent] =
                retry(bus, |bus| Registers::little_endian(bus, address).read_block(command))?;
            if sent == pec(&[address << 1, command, address << 1 | 1, low, high]) {
                return Ok(u16::from_le_bytes([low, high]));
            }
        }
        let fault = format!("the answer to command 0x{command:02X} fails its checksum (PEC)");
        Err(DriverError::Implausible(fault))
    }

    fn read_optional(&self, bus: &mut dyn Bus, command: u8) -> Result<Option<u16>, DriverError> {
        let word =
            self.commands.contains(&command).then(|| self.read_word(bus, command)).transpose()?;
        Ok(word.filter(|&word| word != FILLER))
    }

    /// A pack that lacks a command either refuses it every time, or repeats its last answer. So the
    /// command is tried after each of two known ones, which also show that the pack is still there.
    fn has_command(&self, bus: &mut dyn Bus, command: u8) -> Result<bool, DriverError> {
        for known in [SPECIFICATION_INFO, DESIGN_VOLTAGE] {
            let last_answer = self.read_word(bus, known)?;
            match self.read_word(bus, command) {
                Ok(word) if word != last_answer => return Ok(true),
                Ok(_)
                | Err(DriverError::Implausible(_))
                | Err(DriverError::Bus(BusError::Nack | BusError::Io(_))) => {}
                Err(error) => return Err(error),
            }
        }
        self.read_word(bus, SPECIFICATION_INFO).map(|_| false)
    }

    /// Empty unless they add up to the pack's voltage.
    fn cell_voltages_v(&self, bus: &mut dyn Bus, pack_v: f64) -> Result<Vec<f64>, DriverError> {
        let mut cells_v = Vec::new();
        for command in CELLS {
            match self.read_optional(bus, command)? {
                Some(mv @ 500..=5000) => cells_v.push(f64::from(mv) / 1e3),
                _ => break,
            }
        }
        let add_up = (cells_v.iter().sum::<f64>() / pack_v - 1.0).abs() <= CELL_SUM_TOLERANCE;
        Ok(if add_up { cells_v } else { Vec::new() })
    }

    /// The charge, the capacities and the times, which all depend on the learned full capacity.
    fn read_gauge(&self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let mut read = |command| {
            let word = self.read_optional(bus, command)?;
            Ok::<_, DriverError>(word.filter(|&word| word != UNKNOWN).map(f64::from))
        };
        let mah_per_step = read(BATTERY_MODE)?.map(|mode| match mode as u16 & MODE_ENERGY {
            0 => 1.0,
            _ => 10.0 / (f64::from(self.design_mv) / 1e3),
        });
        let mah = |steps: Option<f64>| Some(steps? * mah_per_step?);
        let (design, full) = (read(DESIGN_CAPACITY)?.filter(|&it| it > 0.0), read(FULL_CAPACITY)?);
        let fits =
            |&steps: &f64| design.is_none_or(|it| steps <= MAX_SHARE_OF_DESIGN_CAPACITY * it);
        let reading = Reading {
            design_capacity_mah: mah(design),
            cycles: read(CYCLE_COUNT)?,
            ..Reading::default()
        };
        if full.is_some_and(|full| full == 0.0 || !fits(&full)) {
            return Ok(reading);
        }
        Ok(Reading {
            soc_percent: read(RELATIVE_SOC)?.filter(|&percent| percent <= 100.0),
            remaining_mah: mah(read(REMAINING_CAPACITY)?.filter(fits)),
            full_capacity_mah: mah(full),
            time_to_empty_s: read(AVERAGE_TIME_TO_EMPTY)?.map(|minutes| 60.0 * minutes),
            time_to_full_s: read(AVERAGE_TIME_TO_FULL)?.map(|minutes| 60.0 * minutes),
            ..reading
        })
    }
}

impl Driver for Sbs {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        *self = Self { address: self.address, ..Self::default() };
        let (info, design_mv) =
            (self.read_word(bus, SPECIFICATION_INFO)?, self.read_word(bus, DESIGN_VOLTAGE)?);
        if !is_smart_battery(info, design_mv) {
            let evidence = format!(
                "its SpecificationInfo is 0x{info:04X} and its design voltage {design_mv} mV"
            );
            return Err(DriverError::wrong_chip("a smart battery", &evidence));
        }
        if let Some(reason) = unsupported_scaling(info) {
            return Err(DriverError::Chip(reason));
        }
        (self.has_pec, self.design_mv) = (version(info) == VERSION_WITH_PEC, design_mv);
        for command in OPTIONAL.into_iter().chain(CELLS) {
            if self.has_command(bus, command)? {
                self.commands.push(command);
            }
        }
        Ok(())
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        // Another kind of pack has been put in.
        if self.read_word(bus, DESIGN_VOLTAGE)? != self.design_mv {
            return Err(DriverError::LostSetUp);
        }
        let mv = self.read_word(bus, VOLTAGE)?;
        if !SHARE_OF_DESIGN_VOLTAGE.contains(&(f64::from(mv) / f64::from(self.design_mv))) {
            let fault = format!("{mv} mV from a pack that is designed for {} mV", self.design_mv);
            return Err(DriverError::Implausible(fault));
        }
        let voltage_v = f64::from(mv) / 1e3;
        let cell_voltages_v = self.cell_voltages_v(bus, voltage_v)?;
        if !cell_voltages_v.is_empty() {
            self.cells_in_series = Some(cell_voltages_v.len() as u8);
        }
        let current_a = self.read_optional(bus, CURRENT)?.map(amps);
        let temperature_c = self.read_optional(bus, TEMPERATURE)?.map(celsius);
        // The status's discharging bit is also set at rest, so it names no state.
        let status = self.read_optional(bus, BATTERY_STATUS)?.filter(|&status| status != UNKNOWN);
        let flags = status.map(|status| {
            [("fully_charged", STATUS_FULL), ("fully_discharged", STATUS_EMPTY)]
                .map(|(name, bit)| (name, status & bit != 0))
        });
        Ok(Reading {
            voltage_v: Some(voltage_v),
            current_a,
            temperature_c: temperature_c.filter(|celsius| TEMPERATURE_C.contains(celsius)),
            cell_voltages_v,
            cells_in_series: self.cells_in_series,
            flags: flags.map(Vec::from).unwrap_or_default(),
            ..self.read_gauge(bus)?
        })
    }
}

/// An LC709203F has the same address, and a voltage and a charge under the same commands.
fn is_smart_battery(info: u16, design_mv: u16) -> bool {
    (1..=3).contains(&version(info)) && DESIGN_MV.contains(&design_mv) && info != design_mv
}

/// The message that refuses a pack which multiplies its voltages or currents by a power of ten.
fn unsupported_scaling(info: u16) -> Option<String> {
    (info >> 8 != 0).then(|| {
        format!(
            "this smart battery scales its values (SpecificationInfo is 0x{info:04X}), which is \
             not supported"
        )
    })
}

fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let mut chip = Registers::little_endian(bus, address);
    let info = chip.read(SPECIFICATION_INFO)?;
    let finding = unsupported_scaling(info).map_or(Finding::chip("sbs"), Finding::note);
    Ok(is_smart_battery(info, chip.read(DESIGN_VOLTAGE)?).then_some(finding))
}
