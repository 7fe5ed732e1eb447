//! `gauge history`: the snapshots that a MAX1720x takes of itself as its pack ages.

use std::io::Write;

use super::target::GaugeTarget;
use crate::cli::Failure;
use crate::drivers::m5::units::SenseResistor;
use crate::drivers::max1720x::registers::{LAYOUT, LEARNED_PAGE, shadow_name};
use crate::drivers::max1720x::{Max1720x, commands};

const DECODED: &str = "cycles,full_capacity_mah,nominal_capacity_mah,current_near_empty_a,\
    min_current_a,max_current_a,min_cell_voltage_v,max_cell_voltage_v,\
    min_temperature_c,max_temperature_c";

pub fn run(target: GaugeTarget<'_>, out: &mut dyn Write) -> Result<(), Failure> {
    let Some(chip) = target.driver::<Max1720x>() else {
        return Err(target.unsupported("history", "a MAX1720x"));
    };
    let bus = &mut *target.open()?;
    let link = &mut chip.connect(bus)?;
    let sense = chip.sense(link)?;
    let pages = commands::history(link)?;
    let used = pages.last().map_or(0, |(number, _)| number + 1);
    tracing::info!("{target} has used {used} of its {} pages", commands::HISTORY_PAGES);

    let raw_names: Vec<_> = LEARNED_PAGE.map(shadow_name).collect();
    writeln!(out, "page,{DECODED},{},emulated", raw_names.join(","))?;
    for (number, page) in pages {
        let raw = page.map(|word| format!("{word:#06X}")).join(",");
        writeln!(out, "{number},{},{raw},{}", decode(page, sense), target.is_emulated())?;
    }
    Ok(())
}

fn decode(page: [u16; 16], sense: SenseResistor) -> String {
    let [_, _, _, _, cycles, nominal, _, _, near_empty, full, _, current, voltage, temperature, ..] =
        page;
    let signed = |byte: u8| f64::from(byte.cast_signed());
    format!(
        "{:.2},{:.1},{:.1},{:.4},{},{},{}",
        f64::from(cycles) * LAYOUT.cycles_per_count,
        sense.capacity_mah(full),
        sense.capacity_mah(nominal),
        sense.current_a(near_empty),
        extremes(current, |byte| signed(byte) * 0.0004 / sense.ohms),
        extremes(voltage, |byte| f64::from(byte) * 0.02),
        extremes(temperature, signed),
    )
}

/// The minimum is in the low byte. Until something is measured, it is above the maximum.
fn extremes(word: u16, scale: impl Fn(u8) -> f64) -> String {
    let [min, max] = word.to_le_bytes().map(scale);
    if min <= max { format!("{min:.2},{max:.2}") } else { ",".into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_decodes_with_signed_currents_and_temperatures() {
        let mut page = [0; 16];
        page[4..14].copy_from_slice(&[25, 0x1A22, 0, 0, 0xEBB0, 0x1450, 0, 0x19CE, 0xD296, 0x28F6]);
        let expected = "4.00,2600.0,3345.0,-0.8125,-2.00,1.00,3.00,4.20,-10.00,40.00";
        assert_eq!(decode(page, SenseResistor { ohms: 0.01 }), expected);
    }
}
