//! The gauge's outputs as a [`Reading`].

use std::ops::RangeInclusive;

use super::link::M5Link;
use super::registers::*;
use super::units::{self, SenseResistor};
use crate::drivers::DriverError;
use crate::drivers::shunt::PositiveCurrent;
use crate::model::reading::{Reading, State};

pub(crate) const CELL_VOLTS: RangeInclusive<f64> = 0.5..=5.0;
/// Beyond these a thermistor is open or shorted.
pub(crate) const CELSIUS: RangeInclusive<f64> = -55.0..=125.0;
const HIGHEST_PERCENT: f64 = 110.0;
/// Up to 25 µV across the sense resistor is offset and noise.
const NO_CURRENT: RangeInclusive<i16> = -16..=16;

/// Status bits that follow the alert thresholds, which a board's firmware or a profile may set.
const ALERTS: [(&str, u8); 8] = [
    ("voltage_low", 8),
    ("voltage_high", 12),
    ("current_low", 2),
    ("current_high", 6),
    ("temperature_low", 9),
    ("temperature_high", 13),
    ("soc_low", 10),
    ("soc_high", 14),
];

/// Where the chips differ.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub full_cap_rep: u16,
    pub cycles_per_count: f64,
    pub ohms_per_count: f64,
}

/// Whether a capacity is between a sixteenth of the design capacity and twice it.
pub(crate) fn is_credible_capacity(word: u16, design_cap: u16) -> bool {
    word != 0xFFFF && word > design_cap / 16 && word / 2 <= design_cap
}

/// The words behind one sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OutputRegisters {
    layout: Layout,
    v_cell: u16,
    current: u16,
    temp: u16,
    rep_soc: u16,
    pub rep_cap: u16,
    pub full_cap_rep: u16,
    pub design_cap: u16,
    /// TTE while discharging, else TTF. Each holds only for its own direction.
    time: u16,
    pub cycles: u16,
    r_cell: u16,
    learn_cfg: u16,
    status: u16,
}

impl OutputRegisters {
    /// `last` is the previous sample. A word that has not changed since then is read only once.
    pub fn read(
        link: &mut M5Link<'_>,
        layout: Layout,
        last: Option<Self>,
    ) -> Result<Self, DriverError> {
        let mut read = |register, field: fn(Self) -> u16| link.reread(register, last.map(field));
        let v_cell = read(V_CELL, |last| last.v_cell)?;
        let current = read(CURRENT, |last| last.current)?;
        Ok(Self {
            layout,
            v_cell,
            current,
            temp: read(TEMP, |last| last.temp)?,
            rep_soc: read(REP_SOC, |last| last.rep_soc)?,
            rep_cap: read(REP_CAP, |last| last.rep_cap)?,
            full_cap_rep: read(layout.full_cap_rep, |last| last.full_cap_rep)?,
            design_cap: read(DESIGN_CAP, |last| last.design_cap)?,
            time: read(if current.cast_signed() < 0 { TTE } else { TTF }, |last| last.time)?,
            cycles: read(CYCLES, |last| last.cycles)?,
            r_cell: read(R_CELL, |last| last.r_cell)?,
            learn_cfg: read(LEARN_CFG, |last| last.learn_cfg)?,
            // Read last, to show a reset in the middle of the sample. It is checked even if
            // unchanged.
            status: link.read(STATUS)?,
        })
    }

    pub fn shows_reset(&self) -> bool {
        self.status & POR != 0
    }

    /// What the chip measures, which is true however it was set up.
    pub fn measured(
        &self,
        sense: SenseResistor,
        positive: PositiveCurrent,
        cells: u8,
    ) -> Result<Reading, DriverError> {
        let current = self.current.cast_signed();
        // Bst follows the thermistor pin, which a board may tie high. A current proves a battery.
        let is_absent = self.status & BST != 0 && NO_CURRENT.contains(&current);
        let cell_v = units::volts(self.v_cell);
        if !CELL_VOLTS.contains(&cell_v) && !is_absent {
            let is_low = cell_v < *CELL_VOLTS.start();
            let cause = if is_low { "; is the battery missing, or cut off?" } else { "" };
            return Err(DriverError::Implausible(format!("VCell is {cell_v:.3} V{cause}")));
        }
        let alerts = ALERTS.map(|(name, bit)| (name, self.status & (1 << bit) != 0));
        let mut flags = alerts.to_vec();
        let is_clipped = matches!(current, i16::MIN | i16::MAX);
        flags.push(("current_clipped", is_clipped));
        Ok(Reading {
            voltage_v: CELL_VOLTS.contains(&cell_v).then(|| cell_v * f64::from(cells)),
            current_a: (!is_clipped).then(|| positive.orient(sense.current_a(self.current))),
            temperature_c: Some(units::celsius(self.temp)).filter(|c| CELSIUS.contains(c)),
            cells_in_series: Some(cells),
            state: is_absent.then_some(State::Absent),
            flags,
            ..Reading::default()
        })
    }

    /// Adds the gauge's own estimates, which are valid only if it is set up for its pack.
    pub fn add_estimates(
        &self,
        reading: &mut Reading,
        sense: SenseResistor,
    ) -> Result<(), DriverError> {
        if reading.state == Some(State::Absent) {
            return Ok(());
        }
        let soc_percent = units::percent(self.rep_soc);
        if soc_percent > HIGHEST_PERCENT {
            return Err(DriverError::Implausible(format!("RepSOC is {soc_percent:.2} %")));
        }
        reading.soc_percent = Some(soc_percent);

        let design = Some(self.design_cap).filter(|&word| !matches!(word, 0x0000 | 0xFFFF));
        let full = Some(self.full_cap_rep)
            .filter(|&word| is_credible_capacity(word, design.unwrap_or(word)));
        let remaining = full.filter(|&full| self.rep_cap <= full.saturating_add(full / 8));
        reading.design_capacity_mah = design.map(|word| sense.capacity_mah(word));
        reading.full_capacity_mah = full.map(|word| sense.capacity_mah(word));
        reading.remaining_mah = remaining.map(|_| sense.capacity_mah(self.rep_cap));
        // The Age register holds this same ratio.
        reading.health_percent =
            full.zip(design).map(|(full, design)| 100.0 * f64::from(full) / f64::from(design));

        let current = self.current.cast_signed();
        let time_s = units::seconds(self.time).filter(|_| !NO_CURRENT.contains(&current));
        reading.time_to_empty_s = time_s.filter(|_| current < 0);
        reading.time_to_full_s = time_s.filter(|_| current > 0);

        let cells = f64::from(reading.cells_in_series.unwrap_or(1));
        reading.resistance_ohms = (!matches!(self.r_cell, 0x0000 | 0xFFFF))
            .then(|| f64::from(self.r_cell) * self.layout.ohms_per_count * cells);
        reading.cycles = Some(f64::from(self.cycles) * self.layout.cycles_per_count);
        reading.learning_stage = Some(units::learning_stage(self.learn_cfg));
        Ok(())
    }
}
