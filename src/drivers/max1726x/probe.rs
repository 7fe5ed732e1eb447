//! Recognises a MAX1726x or MAX17055 by its DevName.

use super::registers::{DEV_NAME, Part};
use crate::bus::{Bus, BusError, Registers};
use crate::drivers::Finding;

const USUAL_SHUNT_OHMS: f64 = 0.01;
const SET_UP: &str = "Give battery.capacity_mah to have the gauge set up.";

pub fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let dev_name = Registers::little_endian(bus, address).read(DEV_NAME as u8)?;
    let Some(part) = Part::with_dev_name(dev_name) else {
        return Ok(None);
    };
    let finding = Finding::chip(part.name);
    Ok(Some(if part.built_in_ohms.is_some() {
        finding.advice(format!(
            "No register tells a MAX17262R from a MAX17262H, whose currents are a third as large:\n\
             write max17262r or max17262h. {SET_UP}"
        ))
    } else if part.is_multi_cell {
        let advice = "It measures one cell's share of the pack, so check battery.cells_in_series.";
        let finding = finding.advice(format!("{advice}\n{SET_UP}")).with_shunt(USUAL_SHUNT_OHMS);
        finding.setting("battery: {cells_in_series: 2}  # A GUESS")
    } else {
        finding.advice(SET_UP).with_shunt(USUAL_SHUNT_OHMS)
    }))
}
