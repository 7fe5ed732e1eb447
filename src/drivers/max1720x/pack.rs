//! What a MAX1720x measures beyond the common outputs: the pack, its cells and two thermistors.

use super::registers::*;
use crate::drivers::DriverError;
use crate::drivers::m5::link::M5Link;
use crate::drivers::m5::outputs::{CELL_VOLTS, CELSIUS};
use crate::drivers::m5::units;
use crate::model::reading::Reading;

/// How far the pack and its cells may disagree, as a fraction. The channels are converted in turn,
/// so a load step can come between them.
const TOLERANCE: f64 = 0.1;

pub(crate) struct PackReadings {
    pub cells: u8,
    voltage_v: Option<f64>,
    cell_voltages_v: Vec<f64>,
    thermistors_c: [Option<f64>; 2],
}

impl PackReadings {
    /// Reads the channels that PackCfg has turned on.
    pub fn read(link: &mut M5Link<'_>, is_multi_cell: bool) -> Result<Self, DriverError> {
        let pack_cfg = link.read(PACK_CFG)?;
        let cells = if is_multi_cell { (pack_cfg & N_CELLS).max(1) as u8 } else { 1 };
        let mut pack =
            Self { cells, voltage_v: None, cell_voltages_v: Vec::new(), thermistors_c: [None; 2] };
        if cells > 1 && pack_cfg & BT_EN != 0 {
            pack.voltage_v = Some(pack_volts(link.read(BATT)?));
        }
        if cells > 1 && pack_cfg & CH_EN != 0 {
            for &register in CELLS.get(..cells.into()).unwrap_or_default() {
                pack.cell_voltages_v.push(units::volts(link.read(register)?));
            }
        }
        for (slot, (register, enable)) in pack.thermistors_c.iter_mut().zip(THERMISTORS) {
            if pack_cfg & enable != 0 {
                *slot = Some(thermistor_celsius(link.read(register)?));
            }
        }
        Ok(pack)
    }

    /// On entry, `reading.voltage_v` is VCell, the lowest cell, times the number of cells.
    pub fn add_to(self, reading: &mut Reading) -> Result<(), DriverError> {
        reading.thermistors_c = self.thermistors_c.map(|c| c.filter(|c| CELSIUS.contains(c)));
        let Some(least_v) = reading.voltage_v else {
            return Ok(());
        };
        let sum_v = Some(self.cell_voltages_v.iter().sum::<f64>()).filter(|&sum| sum > 0.0);
        let voltage_v = self.voltage_v.or(sum_v).unwrap_or(least_v);
        let most_v = f64::from(self.cells) * CELL_VOLTS.end();
        if !(least_v * (1.0 - TOLERANCE)..=most_v).contains(&voltage_v) {
            return Err(DriverError::Implausible(format!(
                "the pack reads {voltage_v:.3} V, and the lowest of its {} cells {:.3} V",
                self.cells,
                least_v / f64::from(self.cells)
            )));
        }
        reading.voltage_v = Some(voltage_v);
        // An open tap gives cells that are out of range, or that do not add up to the pack.
        if sum_v.is_some_and(|sum_v| (sum_v / voltage_v - 1.0).abs() <= TOLERANCE)
            && self.cell_voltages_v.iter().all(|volts| CELL_VOLTS.contains(volts))
        {
            reading.cell_voltages_v = self.cell_voltages_v;
        }
        Ok(())
    }
}
