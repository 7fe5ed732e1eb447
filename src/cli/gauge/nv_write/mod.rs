//! `gauge nv-write`: copies a MAX1720x's shadow into memory that takes seven writes in its life.
//!
//! The chip command that does it is private to this module, so that nothing else can send it.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::{Context, anyhow, bail, ensure};

use super::target::GaugeTarget;
use crate::bus::Bus;
use crate::cli::Failure;
use crate::drivers::DriverError;
use crate::drivers::m5::link::M5Link;
use crate::drivers::m5::units;
use crate::drivers::max1720x::registers::*;
use crate::drivers::max1720x::{Max1720x, commands, shadow};
use crate::drivers::register_map::Scales;

const COPY_NV_BLOCK: u16 = 0xE904;
const LONGEST_COPY_MS: u64 = 7360;
/// Programming draws current, which must not trip a nearly empty pack's protection circuit.
const MIN_CELL_VOLTS: f64 = 3.1;

const SHADOW_IN_DOUBT: &str = "no write was used, but the chip was reset and its shadow may have \
                               changed; the agent applies the settings again when it starts";

/// The shadow's words by address.
type ShadowWords = BTreeMap<u16, u16>;

pub fn run(
    target: GaugeTarget<'_>,
    confirmed: Option<u8>,
    out: &mut dyn Write,
) -> Result<(), Failure> {
    let Some(chip) = target.driver::<Max1720x>() else {
        return Err(target.unsupported("nv-write", "a MAX1720x"));
    };
    let bus = &mut *target.open()?;
    // Held back until the end, so that a closed pipe cannot stop the procedure half-way.
    let mut report = format!("{target}\n").into_bytes();
    let outcome = store(chip, bus, confirmed, &mut report);
    let shown = out.write_all(&report);
    outcome?;
    Ok(shown?)
}

fn store(
    chip: &Max1720x,
    bus: &mut dyn Bus,
    confirmed: Option<u8>,
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    let link = &mut chip.connect(bus)?;
    link.wait_until_ready()?;
    let left = commands::nv_writes_left(link)?;
    let plan = WritePlan::make(chip, link)?;
    writeln!(out, "Non-volatile writes left: {left}")?;
    ensure!(left > 0, "the chip has no writes left; the agent applies the settings without one");
    let scales = Scales { shunt_ohms: chip.sense(link)?.ohms, cells: 1 };
    let Some(count) = confirmed else {
        plan.show(("shadow", &plan.shadow), &plan.named, scales, out)?;
        let advice = format!("To use one, which cannot be undone, add --confirm {left}");
        return Ok(writeln!(out, "Nothing was written. {advice}")?);
    };
    ensure!(
        count == left,
        "nothing was written: --confirm says {count} writes are left, but {left} are"
    );
    check_charge(link).context("nothing was written")?;
    let stored = read_stored_and_apply(link, &plan).context(SHADOW_IN_DOUBT)?;
    if plan.first_wrong_setting(&stored).is_none() {
        return Ok(writeln!(out, "The chip already stores these settings. No write was used.")?);
    }
    plan.show(("stored", &stored), &[], scales, out)?;
    prepare(link, &plan).context(SHADOW_IN_DOUBT)?;
    let left = copy(link, &plan, left).context(
        "the write was tried once, and is not repeated; run this command without --confirm to \
         see how many writes are left",
    )?;
    Ok(writeln!(out, "Written and verified. Non-volatile writes left: {left}")?)
}

/// What the shadow holds, and what the chip would store.
struct WritePlan {
    shadow: ShadowWords,
    new: ShadowWords,
    /// The words that the settings name.
    named: Vec<u16>,
}

impl WritePlan {
    fn make(chip: &Max1720x, link: &mut M5Link<'_>) -> Result<Self, DriverError> {
        let shadow = read_block(link)?;
        let (mut new, mut named) = (shadow.clone(), Vec::new());
        if let Some(wanted) = &chip.wanted {
            new.extend(wanted.changes(link, true)?);
            named.extend(wanted.words.keys().chain([&N_R_SENSE]));
        }
        Ok(Self { shadow, new, named })
    }

    /// What the gauge learns changes all the time, and is no reason for a write.
    fn is_setting(&self, address: u16) -> bool {
        !LEARNED_PAGE.contains(&address) || self.named.contains(&address)
    }

    fn differences<'a>(&'a self, from: &'a ShadowWords) -> impl Iterator<Item = u16> + 'a {
        self.new.keys().copied().filter(|address| self.new.get(address) != from.get(address))
    }

    fn first_wrong_setting(&self, block: &ShadowWords) -> Option<String> {
        self.differences(block).find(|&address| self.is_setting(address)).map(shadow_name)
    }

    /// Lists the words that differ from `old`, and those of `also`.
    fn show(
        &self,
        (title, old): (&str, &ShadowWords),
        also: &[u16],
        scales: Scales,
        out: &mut dyn Write,
    ) -> std::io::Result<()> {
        writeln!(out, "{:<12} {title:<6}    new", "word")?;
        for (&address, &new) in &self.new {
            let (name, old) = (shadow_name(address), old[&address]);
            if old == new && !also.contains(&address) {
                continue;
            }
            let row = NAMED_SHADOW.iter().find(|row| row.address == address);
            let meaning = row.map_or(String::new(), |row| row.decode_word(new, scales));
            let line = format!("{name:<12} {old:#06X} -> {new:#06X}  {meaning}");
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

fn check_charge(link: &mut M5Link<'_>) -> anyhow::Result<()> {
    let cell_v = units::volts(link.read_confirmed(V_CELL)?);
    ensure!(cell_v >= MIN_CELL_VOLTS, "a cell is at {cell_v:.2} V; charge the pack first");
    Ok(())
}

/// Non-volatile memory can be read only through the shadow, after a hardware reset. The plan is
/// then applied as the agent would apply it, so that after a later failure the gauge still runs on
/// what the shadow holds.
fn read_stored_and_apply(
    link: &mut M5Link<'_>,
    plan: &WritePlan,
) -> Result<ShadowWords, DriverError> {
    commands::hardware_reset(link)?;
    link.wait_until_ready()?;
    let stored = read_block(link)?;
    let changes: Vec<_> = plan.differences(&stored).map(|at| (at, plan.new[&at])).collect();
    if !changes.is_empty() {
        shadow::apply(link, plan.new[&N_R_SENSE], &changes)?;
        link.wait_until_ready()?;
    }
    Ok(stored)
}

fn prepare(link: &mut M5Link<'_>, plan: &WritePlan) -> anyhow::Result<()> {
    link.write(COMM_STAT, 0)?;
    link.wait_until_clear(COMM_STAT, NV_BUSY | NV_ERROR, 100, "clear its error flag")?;
    match plan.first_wrong_setting(&read_block(link)?) {
        Some(name) => bail!("{name} did not stay as it was written"),
        None => Ok(()),
    }
}

/// Returns the writes left.
fn copy(link: &mut M5Link<'_>, plan: &WritePlan, left_before: u8) -> anyhow::Result<u8> {
    // A transfer that reports a fault may have arrived all the same, so the wait comes first.
    let sent = link.write_once(COMMAND, COPY_NV_BLOCK);
    link.wait_ms(LONGEST_COPY_MS);
    sent?;
    let comm_stat = link.read_confirmed(COMM_STAT)?;
    ensure!(comm_stat & (NV_BUSY | NV_ERROR) == 0, "the chip reports a failure ({comm_stat:#06X})");
    commands::hardware_reset(link)?;
    link.wait_until_ready()?;
    if let Some(name) = plan.first_wrong_setting(&read_block(link)?) {
        bail!("{name} is not as it should be after a reset");
    }
    let left = commands::nv_writes_left(link)?;
    (left < left_before).then_some(left).ok_or_else(|| anyhow!("the chip did not count the write"))
}

fn read_block(link: &mut M5Link<'_>) -> Result<ShadowWords, DriverError> {
    let addresses = SHADOW.filter(|address| !ROM_ID.contains(address));
    addresses.map(|address| Ok((address, link.read_confirmed(address)?))).collect()
}
