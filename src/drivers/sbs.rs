//! Smart batteries (SBS 1.0 and 1.1), such as packs with a BQ40Z50. Words cross the wire low byte
//! first.
//!
//! Nothing is written: a word to the wrong command shuts a pack down. A pack may answer a command
//! that it lacks with no error, so set-up finds out which commands it really has.

use std::ops::RangeInclusive;

use super::register_map::{describe_millivolts, set_bits};
use super::spec::NoSettings;
use super::verified_read::{read_steady, retry};
use super::{
    Attachment, Driver, DriverError, DriverSpec, Finding, NamedRegister, RegisterTable, Scales,
};
use crate::bus::{Bus, BusError, Registers};
use crate::emulate;
use crate::model::reading::Reading;

const BATTERY_MODE: u8 = 0x03;
const TEMPERATURE: u8 = 0x08;
const VOLTAGE: u8 = 0x09;
const CURRENT: u8 = 0x0A;
const AVERAGE_CURRENT: u8 = 0x0B;
const RELATIVE_SOC: u8 = 0x0D;
const REMAINING_CAPACITY: u8 = 0x0F;
const FULL_CAPACITY: u8 = 0x10;
const RUN_TIME_TO_EMPTY: u8 = 0x11;
const AVERAGE_TIME_TO_EMPTY: u8 = 0x12;
const AVERAGE_TIME_TO_FULL: u8 = 0x13;
const BATTERY_STATUS: u8 = 0x16;
const CYCLE_COUNT: u8 = 0x17;
const DESIGN_CAPACITY: u8 = 0x18;
const DESIGN_VOLTAGE: u8 = 0x19;
const SPECIFICATION_INFO: u8 = 0x1A;
/// Cells 1 to 4 on TI's gauges. Other makers keep other things here.
const CELLS: [u8; 4] = [0x3F, 0x3E, 0x3D, 0x3C];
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

/// Capacities are in 10 mWh, not mAh.
const MODE_ENERGY: u16 = 1 << 15;
const STATUS_FULL: u16 = 1 << 5;
const STATUS_EMPTY: u16 = 1 << 4;
const VERSION_WITH_PEC: u16 = 3;
const UNKNOWN: u16 = 0xFFFF;
/// The pack's own read address, which some packs send for a command that they lack.
const FILLER: u16 = 0x1717;
const ZERO_CELSIUS_K: f64 = 273.15;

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
    .registers(|_, _| Ok(RegisterTable::little_endian(ROWS)))
}

#[derive(Default)]
pub(super) struct Sbs {
    address: u8,
    has_pec: bool,
    design_mv: u16,
    /// Those of `OPTIONAL` and `CELLS` that the pack has.
    commands: Vec<u8>,
    /// Known once the cells' voltages have added up.
    cells_in_series: Option<u8>,
}

impl Sbs {
    /// One word, proved by its checksum or else by coming twice. A sample has so many that each is
    /// tried again on its own.
    fn word(&self, bus: &mut dyn Bus, command: u8) -> Result<u16, DriverError> {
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

    fn optional(&self, bus: &mut dyn Bus, command: u8) -> Result<Option<u16>, DriverError> {
        let word = self.commands.contains(&command).then(|| self.word(bus, command)).transpose()?;
        Ok(word.filter(|&word| word != FILLER))
    }

    /// A pack that lacks a command refuses it every time, or repeats its last answer. The reads
    /// before each try also show that the pack is still there.
    fn has_command(&self, bus: &mut dyn Bus, command: u8) -> Result<bool, DriverError> {
        for known in [SPECIFICATION_INFO, DESIGN_VOLTAGE] {
            let last_answer = self.word(bus, known)?;
            match self.word(bus, command) {
                Ok(word) if word != last_answer => return Ok(true),
                Ok(_)
                | Err(DriverError::Implausible(_))
                | Err(DriverError::Bus(BusError::Nack | BusError::Io(_))) => {}
                Err(error) => return Err(error),
            }
        }
        self.word(bus, SPECIFICATION_INFO).map(|_| false)
    }

    /// Empty unless they add up to the pack's voltage.
    fn cell_voltages_v(&self, bus: &mut dyn Bus, pack_v: f64) -> Result<Vec<f64>, DriverError> {
        let mut cells_v = Vec::new();
        for command in CELLS {
            match self.optional(bus, command)? {
                Some(mv @ 500..=5000) => cells_v.push(f64::from(mv) / 1e3),
                _ => break,
            }
        }
        let add_up = (cells_v.iter().sum::<f64>() / pack_v - 1.0).abs() <= CELL_SUM_TOLERANCE;
        Ok(if add_up { cells_v } else { Vec::new() })
    }

    /// The charge, the capacities and the times, which all rest on the learned full capacity.
    fn read_gauge(&self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let mut read = |command| {
            let word = self.optional(bus, command)?;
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
            (self.word(bus, SPECIFICATION_INFO)?, self.word(bus, DESIGN_VOLTAGE)?);
        if !is_smart_battery(info, design_mv) {
            let evidence = format!(
                "its SpecificationInfo is 0x{info:04X} and its design voltage {design_mv} mV"
            );
            return Err(DriverError::wrong_chip("a smart battery", &evidence));
        }
        if let Some(reason) = scaled_values(info) {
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
        if self.word(bus, DESIGN_VOLTAGE)? != self.design_mv {
            return Err(DriverError::LostSetUp);
        }
        let mv = self.word(bus, VOLTAGE)?;
        if !SHARE_OF_DESIGN_VOLTAGE.contains(&(f64::from(mv) / f64::from(self.design_mv))) {
            let fault = format!("{mv} mV from a pack that is designed for {} mV", self.design_mv);
            return Err(DriverError::Implausible(fault));
        }
        let voltage_v = f64::from(mv) / 1e3;
        let cell_voltages_v = self.cell_voltages_v(bus, voltage_v)?;
        if !cell_voltages_v.is_empty() {
            self.cells_in_series = Some(cell_voltages_v.len() as u8);
        }
        let current_a = self.optional(bus, CURRENT)?.map(amps);
        let temperature_c = self.optional(bus, TEMPERATURE)?.map(celsius);
        // The status's discharging bit is also set at rest, so it names no state.
        let status = self.optional(bus, BATTERY_STATUS)?.filter(|&status| status != UNKNOWN);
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

/// SMBus's packet error code: CRC-8 with the polynomial 0x07.
fn pec(bytes: &[u8]) -> u8 {
    let shift = |crc: u8, _| if crc & 0x80 == 0 { crc << 1 } else { crc << 1 ^ 0x07 };
    bytes.iter().fold(0, |crc, byte| (0..8).fold(crc ^ byte, shift))
}

fn amps(word: u16) -> f64 {
    f64::from(word.cast_signed()) / 1e3
}

fn celsius(word: u16) -> f64 {
    f64::from(word) / 10.0 - ZERO_CELSIUS_K
}

fn version(info: u16) -> u16 {
    info >> 4 & 0xF
}

/// An LC709203F has the same address, and a voltage and a charge under the same commands.
fn is_smart_battery(info: u16, design_mv: u16) -> bool {
    (1..=3).contains(&version(info)) && DESIGN_MV.contains(&design_mv) && info != design_mv
}

/// Why a pack that multiplies its voltages or currents by a power of ten is refused.
fn scaled_values(info: u16) -> Option<String> {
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
    let finding = scaled_values(info).map_or(Finding::chip("sbs"), Finding::note);
    Ok(is_smart_battery(info, chip.read(DESIGN_VOLTAGE)?).then_some(finding))
}

fn describe_amps(word: u16, _: Scales) -> String {
    format!("{:.3} A", amps(word))
}

fn describe_capacity(word: u16, _: Scales) -> String {
    format!("{word} in BatteryMode's unit")
}

fn describe_minutes(word: u16, _: Scales) -> String {
    if word == UNKNOWN { "none".into() } else { format!("{word} min") }
}

const ROWS: &[NamedRegister] = &[
    NamedRegister::new(BATTERY_MODE as u16, "BatteryMode", |word, _| {
        format!("capacities in {}", if word & MODE_ENERGY == 0 { "mAh" } else { "10 mWh" })
    }),
    NamedRegister::new(TEMPERATURE as u16, "Temperature", |word, _| {
        format!("{:.2} °C", celsius(word))
    }),
    NamedRegister::new(VOLTAGE as u16, "Voltage", describe_millivolts),
    NamedRegister::new(CURRENT as u16, "Current", describe_amps),
    NamedRegister::new(AVERAGE_CURRENT as u16, "AverageCurrent", describe_amps),
    NamedRegister::new(RELATIVE_SOC as u16, "RelativeSOC", |word, _| format!("{word} %")),
    NamedRegister::new(REMAINING_CAPACITY as u16, "RemainingCap", describe_capacity),
    NamedRegister::new(FULL_CAPACITY as u16, "FullChargeCap", describe_capacity),
    NamedRegister::new(RUN_TIME_TO_EMPTY as u16, "RunTimeToEmpty", describe_minutes),
    NamedRegister::new(AVERAGE_TIME_TO_EMPTY as u16, "AvgTimeToEmpty", describe_minutes),
    NamedRegister::new(AVERAGE_TIME_TO_FULL as u16, "AvgTimeToFull", describe_minutes),
    NamedRegister::new(BATTERY_STATUS as u16, "BatteryStatus", |word, _| {
        set_bits(word, &[(6, "DISCHARGING"), (5, "FULLY_CHARGED"), (4, "FULLY_DISCHARGED")])
    }),
    NamedRegister::new(CYCLE_COUNT as u16, "CycleCount", |word, _| format!("{word} cycles")),
    NamedRegister::new(DESIGN_CAPACITY as u16, "DesignCapacity", describe_capacity),
    NamedRegister::new(DESIGN_VOLTAGE as u16, "DesignVoltage", describe_millivolts),
    NamedRegister::new(SPECIFICATION_INFO as u16, "SpecInfo", |word, _| {
        match version(word) {
            1 => "SBS 1.0",
            2 => "SBS 1.1",
            VERSION_WITH_PEC => "SBS 1.1 with PEC",
            _ => "no known version",
        }
        .into()
    }),
];

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drivers::from_yaml;
    use crate::drivers::testing::*;
    use crate::emulate::bench::Bench;
    use crate::emulate::chip::Wiring;
    use crate::emulate::sbs::{Lacking, SmartBattery};

    /// Three cells of 2000 mAh, half full.
    fn bench() -> Bench<SmartBattery> {
        let wiring = Wiring { cells_in_series: 3, ..wiring(0x0B, 0.01) };
        Bench::new(SmartBattery::new(wiring), pack(11.4, -0.5, 50.0))
    }

    fn whole_reading() -> Reading {
        first_reading("sbs", "{}", &mut bench()).unwrap()
    }

    #[test]
    fn a_pack_gives_all_its_figures() {
        let reading = whole_reading();
        assert_eq!((reading.voltage_v, reading.current_a), (Some(11.4), Some(-0.5)));
        assert_eq!((reading.soc_percent, reading.remaining_mah), (Some(50.0), Some(1000.0)));
        assert_eq!((reading.time_to_empty_s, reading.time_to_full_s), (Some(7200.0), None));
        assert_eq!((reading.cell_voltages_v, reading.cells_in_series), (vec![3.8; 3], Some(3)));
        assert_eq!(reading.state, None);
    }

    #[test]
    fn a_command_that_the_pack_lacks_loses_only_its_own_figure() {
        let expected = Reading {
            cycles: None,
            current_a: None,
            full_capacity_mah: None,
            cell_voltages_v: Vec::new(),
            cells_in_series: None,
            ..whole_reading()
        };
        for answer in [Lacking::Nack, Lacking::LastAnswer, Lacking::Filler] {
            for has_pec in [true, false] {
                let mut bench = bench();
                bench.chip.lacks = vec![0x0A, 0x10, 0x17, 0x3C, 0x3D, 0x3E, 0x3F];
                (bench.chip.answer_if_lacking, bench.chip.has_pec) = (answer, has_pec);
                assert_eq!(first_reading("sbs", "{}", &mut bench).as_ref(), Ok(&expected));
            }
        }
    }

    #[test]
    fn failed_transfers_in_start_up_do_not_pass_for_a_lacking_command() {
        for (step, length) in (0..36).flat_map(|step| [1, 4, 8, 20].map(|length| (step, length))) {
            let mut bench = bench();
            bench.failing = step..step + length;
            let mut driver = from_yaml("sbs", "{}").unwrap();
            (0..30).find(|_| driver.set_up(&mut bench).is_ok()).unwrap();
            bench.failing = 0..0;
            assert_eq!(driver.read(&mut bench), Ok(whole_reading()));
        }
    }

    #[test]
    fn a_corrupt_word_is_read_again() {
        for has_pec in [true, false] {
            for (read, stuck) in (0..16).flat_map(|read| STUCK.map(|stuck| (read, stuck))) {
                let mut bench = bench();
                bench.chip.has_pec = has_pec;
                let mut driver = started("sbs", "{}", &mut bench);
                let mut bus = Glitch { bus: &mut bench, reads_before: Some(read), stuck };
                assert_eq!(driver.read(&mut bus), Ok(whole_reading()));
            }
        }
    }

    #[test]
    fn another_kind_of_pack_is_set_up_afresh() {
        let mut driver = started("sbs", "{}", &mut bench());
        let mut other = Bench::new(SmartBattery::new(wiring(0x0B, 0.01)), pack(3.8, 0.0, 50.0));
        assert_eq!(driver.read(&mut other), Err(DriverError::LostSetUp));
        driver.set_up(&mut other).unwrap();
        assert_eq!(driver.read(&mut other).unwrap().cells_in_series, Some(1));
    }
}
