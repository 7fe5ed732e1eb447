//! `gauge learning`: how far a ModelGauge m5 chip has come in learning its pack.

use std::io::Write;

use super::target::GaugeTarget;
use crate::cli::Failure;
use crate::drivers::m5::registers::{CYCLES, DESIGN_CAP, FULL_CAP_NOM, LEARN_CFG};
use crate::drivers::m5::units::learning_stage;
use crate::drivers::max1720x::{self, Max1720x};
use crate::drivers::max1726x::Max1726x;

const LAST_STAGE: u8 = 7;

pub fn run(target: GaugeTarget<'_>, out: &mut dyn Write) -> Result<(), Failure> {
    let mut bus;
    let (mut link, sense, layout, when_complete) = if let Some(chip) = target.driver::<Max1720x>() {
        bus = target.open()?;
        let mut link = chip.connect(&mut *bus)?;
        let sense = chip.sense(&mut link)?;
        let advice = "`gaugewatch gauge nv-write` can store it in the chip";
        (link, sense, max1720x::registers::LAYOUT, advice)
    } else if let Some(chip) = target.driver::<Max1726x>() {
        bus = target.open()?;
        let advice = "the gauge goes on following the pack as it ages";
        (chip.connect(&mut *bus)?, chip.sense, chip.part.layout(), advice)
    } else {
        return Err(target.unsupported("learning", "a MAX1720x, MAX1726x or MAX17055"));
    };
    let stage = learning_stage(link.read(LEARN_CFG)?);
    let cycles = f64::from(link.read(CYCLES)?) * layout.cycles_per_count;
    writeln!(out, "{target}")?;
    writeln!(out, "learning stage    {stage} of {LAST_STAGE}")?;
    writeln!(out, "cycles            {cycles:.2}")?;
    for (name, register) in [
        ("design capacity", DESIGN_CAP),
        ("learned capacity", FULL_CAP_NOM),
        ("usable capacity", layout.full_cap_rep),
    ] {
        writeln!(out, "{name:<17} {:.0} mAh", sense.capacity_mah(link.read(register)?))?;
    }
    if link.was_reset()? {
        writeln!(out, "The chip has been reset, and the agent has not set it up since.")?;
    } else if stage == LAST_STAGE {
        writeln!(out, "Learning is complete; {when_complete}.")?;
    } else {
        writeln!(out, "Full charges and discharges move it on; a reset of the chip sets it back.")?;
    }
    Ok(())
}
