//! A Pi's firmware, asked through `vcgencmd`. Its own interface is an ioctl, which needs `unsafe`.

use std::time::Duration;

use anyhow::Context;

use crate::util::program;

/// A call takes about 25 ms.
const TIMEOUT: Duration = Duration::from_secs(2);
const RAILS: usize = 12;
/// From the rails' sum to the 5 V input, by jfikar's fit to a USB-C meter on one board.
const INPUT_PER_RAIL_W: f64 = 1.1451;
const UNMETERED_W: f64 = 0.5879;
/// Twice the most that a Pi 5's rails have been seen to take.
const MOST_RAIL_W: f64 = 30.0;

/// What a Pi 5 draws at its input, without whatever takes 5 V directly, such as USB.
pub fn input_watts() -> anyhow::Result<f64> {
    let text = run("pmic_read_adc")?;
    let rails_w = rail_watts(&text).with_context(|| {
        let said: String = text.trim().chars().take_while(|c| !c.is_control()).take(80).collect();
        format!(
            "`vcgencmd pmic_read_adc` printed `{said}`; it needs a Pi 5, and a user in the group video"
        )
    })?;
    Ok(INPUT_PER_RAIL_W * rails_w + UNMETERED_W)
}

/// Bit 0 of `throttled=0x50005`.
pub fn undervoltage() -> anyhow::Result<bool> {
    let text = run("get_throttled")?;
    let digits = text.trim().strip_prefix("throttled=0x").context("no flags")?;
    Ok(u32::from_str_radix(digits, 16)? & 1 != 0)
}

/// Pairs lines like `VDD_CORE_A current(7)=10.87A` and `VDD_CORE_V volt(15)=0.89V` by name.
fn rail_watts(text: &str) -> Option<f64> {
    let figures = |suffix: &'static str, unit: char| {
        text.lines().filter_map(move |line| {
            let (name, rest) = line.trim().split_once(' ')?;
            let value = rest.split_once('=')?.1.strip_suffix(unit)?.parse::<f64>().ok()?;
            Some((name.strip_suffix(suffix)?, value)).filter(|_| value >= 0.0)
        })
    };
    // The launch firmware, known by this name, shows a false 2 W on the DAC's rail.
    let is_launch_firmware = text.contains("0V8_SYS_A");
    let mut rails = Vec::new();
    for (rail, amps) in figures("_A", 'A') {
        let (_, volts) = figures("_V", 'V').find(|(name, _)| *name == rail)?;
        rails.push(if is_launch_firmware && rail == "3V3_DAC" { 0.0 } else { amps * volts });
    }
    let watts: f64 = rails.iter().sum();
    (rails.len() >= RAILS && watts > 0.0 && watts < MOST_RAIL_W).then_some(watts)
}

fn run(request: &str) -> anyhow::Result<String> {
    program::output("vcgencmd", &[request], TIMEOUT)
}
