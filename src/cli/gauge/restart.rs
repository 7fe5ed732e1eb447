//! `gauge quick-start` and `gauge reset`.

use std::io::Write;

use anyhow::{Context, anyhow, ensure};

use super::target::GaugeTarget;
use crate::cli::Failure;
use crate::drivers::max1704x::{Max1704x, maintenance};
use crate::drivers::max1720x::{Max1720x, commands};
use crate::drivers::max1726x::Max1726x;
use crate::model::reading::Reading;

/// Maxim's limit for a production test.
const TOLERANCE_PERCENT: f64 = 1.0;

pub fn quick_start(
    target: GaugeTarget<'_>,
    expected_percent: Option<f64>,
    out: &mut dyn Write,
) -> Result<(), Failure> {
    let mut driver = target.config.driver().map_err(Failure::usage)?;
    let mut bus;
    if target.driver::<Max1704x>().is_some() {
        bus = target.open()?;
        driver.set_up(&mut *bus)?;
        maintenance::quick_start(&mut *bus, target.address())?;
    } else if let Some(chip) = target.driver::<Max1726x>() {
        bus = target.open()?;
        chip.quick_start(&mut *bus)?;
    } else {
        return Err(target.unsupported("quick-start", "a MAX1704x, MAX1726x or MAX17055"));
    }
    let reading =
        driver.read(&mut *bus).context("the quick-start was sent, but gave no reading")?;
    let (Some(soc_percent), Some(voltage_v)) = (reading.soc_percent, reading.voltage_v) else {
        return Err(anyhow!("the quick-start was sent, but the gauge reports no charge").into());
    };
    let charge = reading.remaining_mah.map_or(String::new(), |mah| format!(" ({mah:.0} mAh)"));
    writeln!(out, "{target}: quick-start gives {soc_percent:.1} %{charge} at {voltage_v:.3} V")?;
    check_outputs(soc_percent, &reading, expected_percent)?;
    Ok(())
}

/// Both RepSOC and RepCap must be as expected; with nothing expected, they must agree.
fn check_outputs(soc_percent: f64, reading: &Reading, expected: Option<f64>) -> anyhow::Result<()> {
    let expected = expected.unwrap_or(soc_percent);
    ensure!(
        (soc_percent - expected).abs() <= TOLERANCE_PERCENT,
        "the check failed: the charge is {soc_percent:.1} %, not {expected:.1} %"
    );
    if reading.design_capacity_mah.is_some() {
        let capacities = reading.remaining_mah.zip(reading.full_capacity_mah);
        let (remaining, full) = capacities.context("the check failed: no credible capacities")?;
        ensure!(
            (100.0 * remaining / full - expected).abs() <= TOLERANCE_PERCENT,
            "the check failed: {remaining:.0} mAh is not {expected:.1} % of {full:.0} mAh"
        );
    }
    Ok(())
}

pub fn reset(target: GaugeTarget<'_>, out: &mut dyn Write) -> Result<(), Failure> {
    let outcome = if let Some(chip) = target.driver::<Max1704x>() {
        maintenance::reset(&mut *target.open()?, target.address(), chip.family)?;
        "reset; the agent applies its settings when it starts"
    } else if let Some(chip) = target.driver::<Max1720x>() {
        commands::hardware_reset(&mut chip.connect(&mut *target.open()?)?)?;
        "reset from its non-volatile memory; the agent applies its settings when it starts"
    } else if let Some(chip) = target.driver::<Max1726x>() {
        chip.reload_model(&mut *target.open()?)?;
        "reset by loading its model afresh; what it had learned is gone"
    } else {
        return Err(target.unsupported("reset", "a Maxim gauge"));
    };
    Ok(writeln!(out, "{target}: {outcome}")?)
}

pub fn percentage(text: &str) -> Result<f64, String> {
    let number = text.trim_end_matches('%').trim().parse().ok();
    number.filter(|x| (0.0..=100.0).contains(x)).ok_or("give a number from 0 to 100".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_remaining_capacity_that_disagrees_with_the_percentage_fails_the_check() {
        let check = |remaining_mah| {
            let capacity = Some(3000.0);
            let reading = Reading {
                remaining_mah,
                full_capacity_mah: capacity,
                design_capacity_mah: capacity,
                ..Reading::default()
            };
            check_outputs(60.0, &reading, None).is_ok()
        };
        assert_eq!([Some(1825.0), Some(1835.0), None].map(check), [true, false, false]);
    }
}
