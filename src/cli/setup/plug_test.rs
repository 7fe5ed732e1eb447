//! The owner pulls the plug and puts it back. That proves that the battery carries the host, and
//! checks the mains signal and the current's sign.

use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};

use super::draft::{Draft, floor_volts};
use super::prompt::{Prompt, say};
use crate::bus::gpio::{Line, RequestedLine};
use crate::bus::i2c::Access;
use crate::cli::Failure;
use crate::config::DeviceConfig;
use crate::device::{self, DeviceMonitor, Sampler};
use crate::drivers::Registry;
use crate::host::service::{Service, Undo, systemctl};
use crate::model::reading::State;
use crate::model::snapshot::Snapshot;

/// Boards with a controller update their figures only every second or two.
const SETTLE: Duration = Duration::from_secs(3);
const MEASURE: Duration = Duration::from_secs(2);
/// A charger with no cell swings by more than this, with a period of up to 10 s.
const MOST_SWING_V: f64 = 0.2;
const WATCH_THE_PACK: Duration = Duration::from_secs(11);
const BETWEEN_SAMPLES: Duration = Duration::from_millis(250);
/// A stopped service is started again after this, even if the owner has walked away.
const LONGEST_STOP: Duration = Duration::from_secs(600);

/// A charger raises the voltage, and a load lowers it, so the pack needs some room above the floor.
const LEAST_PERCENT: f64 = 20.0;
const LEAST_ABOVE_FLOOR_V: f64 = 0.15;
/// Above a sensor's offset, and below what a Pi Zero takes.
const LEAST_CHANGE_A: f64 = 0.03;

const SKIP: &str = "or skip the test with --plug-test no";

/// The medians of a few seconds.
#[derive(Clone, Copy)]
struct Levels {
    mains: Option<bool>,
    volts: Option<f64>,
    amps: Option<f64>,
}

/// Returns whether the test was run. It corrects `draft` if the sensor is reversed.
pub fn offer(
    draft: &mut Draft,
    answer: Option<bool>,
    prompt: &Prompt,
    registry: &Registry,
) -> Result<bool, Failure> {
    let is_running = Service::find().is_some_and(|service| service.is_running);
    if answer != Some(false) {
        say(
            "\nIn the plug test, you pull the board's power plug for a few seconds. If the battery \
             cannot carry this machine, it goes off at once, so save your work first.",
        );
        if is_running {
            say("The gaugewatch service is stopped for the test, and then started again.");
        }
    }
    if !prompt.confirm("Run the plug test?", answer, "--plug-test")? {
        return Ok(false);
    }
    prompt.require_terminal("the plug test")?;
    let _restart = is_running.then(stop_service).transpose()?;
    let device = draft.device(registry)?;
    if is_reversed(&device, prompt)? {
        let opposite = match device.driver_settings["positive_current"].as_str() {
            Some("charging") => "discharging",
            Some(_) => "charging",
            None => {
                return Err(anyhow!("the current has the wrong sign; is this the board?").into());
            }
        };
        say("The current sensor is wired the other way round. The settings will allow for that.");
        draft.set("positive_current", opposite);
    }
    Ok(true)
}

fn stop_service() -> anyhow::Result<Undo> {
    let restart = Undo::arrange("systemctl start gaugewatch", LONGEST_STOP)?;
    systemctl("stop").map(|()| restart)
}

fn is_reversed(device: &DeviceConfig, prompt: &Prompt) -> anyhow::Result<bool> {
    let mut meter = Meter::open(device)?;
    say(format!("Checking the battery for {} s...", WATCH_THE_PACK.as_secs()));
    let snapshots = meter.watch(WATCH_THE_PACK)?;
    check_pack(&snapshots, floor_volts(device))
        .map_err(|cause| anyhow!("the plug test is not safe: {cause}, {SKIP}"))?;
    let before = Levels::of(&snapshots);
    ensure!(
        before.mains != Some(false),
        "the board says that mains is off; plug it in. If it is plugged in, this is another board \
         than you named, or a contact is poor"
    );
    say("Writing everything to the disks...");
    rustix::fs::sync();
    prompt.wait_for_enter("Pull the board's power plug, then press Enter")?;
    let unplugged = meter.measure();
    prompt.wait_for_enter("Put the plug back, then press Enter")?;
    judge(before, unplugged?, meter.measure()?)
}

fn check_pack(snapshots: &[Snapshot], floor_v: f64) -> anyhow::Result<()> {
    let cell_volts = || snapshots.iter().filter_map(|it| it.power.cell_v);
    let (lowest_v, highest_v) = (cell_volts().reduce(f64::min), cell_volts().reduce(f64::max));
    let swings = lowest_v.zip(highest_v).is_some_and(|(low, high)| high - low > MOST_SWING_V);
    let percent = median(snapshots.iter().filter_map(|it| it.estimate.soc_percent));
    let is_absent = snapshots.iter().any(|it| it.estimate.state == Some(State::Absent));
    let Some(percent) = percent.filter(|_| !is_absent && !swings) else {
        bail!("there seems to be no battery; fit the cells");
    };
    ensure!(
        percent >= LEAST_PERCENT && lowest_v.is_none_or(|it| it >= floor_v + LEAST_ABOVE_FLOOR_V),
        "the battery is low, at {percent:.0} %; let it charge for an hour"
    );
    Ok(())
}

/// Says what the three steps have shown, and returns whether the current's sign is reversed.
fn judge(before: Levels, unplugged: Levels, after: Levels) -> anyhow::Result<bool> {
    const RIGHT_PLUG: &str = "check that the supply is plugged into the board and not into the Pi";
    match (unplugged.mains, after.mains) {
        (Some(true), _) => bail!(
            "the board did not notice the plug being pulled; {RIGHT_PLUG}, and that the board's \
             screws are tight, {SKIP}"
        ),
        (Some(false), Some(true)) => say("The board reports the loss and the return of mains."),
        (Some(false), _) => bail!("the board still says that mains is off; check the plug"),
        (None, _) if unplugged.amps.is_none() => say(
            "This board reports neither mains nor current, so gaugewatch notices an outage by the \
             falling voltage. That can take 10 minutes.",
        ),
        (None, _) => {}
    }
    let (Some(before_a), Some(amps), Some(after_a)) = (before.amps, unplugged.amps, after.amps)
    else {
        return Ok(false);
    };
    // The pack was drained in the middle step only, so the sign of that step is the sign of a drain.
    let stands_out = |sign: f64| {
        [0.0, before_a, after_a].iter().all(|on_mains| sign * (amps - on_mains) >= LEAST_CHANGE_A)
    };
    let has_risen = before.volts.zip(unplugged.volts).is_some_and(|(before, then)| then > before);
    ensure!(
        !has_risen && (stands_out(-1.0) || stands_out(1.0)),
        "the current did not follow the plug: {before_a:.2} A, then {amps:.2} A, then \
         {after_a:.2} A; start with the plug in, and {RIGHT_PLUG}, {SKIP}"
    );
    say(format!("The battery carried this machine with {:.2} A.", amps.abs()));
    Ok(amps > 0.0)
}

impl Levels {
    fn of(snapshots: &[Snapshot]) -> Self {
        let readings = || snapshots.iter().map(|snapshot| &snapshot.reading);
        let mains = median(readings().filter_map(|it| it.external_power).map(f64::from));
        Self {
            mains: mains.map(|level| level > 0.5),
            volts: median(readings().filter_map(|it| it.voltage_v)),
            amps: median(readings().filter_map(|it| it.current_a)),
        }
    }
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

/// Samples the device as the agent would.
struct Meter {
    sampler: Sampler,
    monitor: DeviceMonitor,
    mains_line: Option<RequestedLine>,
    origin: Instant,
}

impl Meter {
    fn open(device: &DeviceConfig) -> anyhow::Result<Self> {
        let (sampler, monitor) = device::open(device, Access::Exclusive, None)?;
        let mains_line = device.mains_line.as_ref().map(Line::input).transpose();
        let mains_line = mains_line.context("cannot read the mains line")?;
        Ok(Self { sampler, monitor, mains_line, origin: Instant::now() })
    }

    fn measure(&mut self) -> anyhow::Result<Levels> {
        std::thread::sleep(SETTLE);
        let snapshots = self.watch(MEASURE)?;
        ensure!(
            !snapshots.iter().all(|it| it.reading.flags.contains(&("current_clipped", true))),
            "the current is beyond the sensor's range; fit a smaller shunt, {SKIP}"
        );
        Ok(Levels::of(&snapshots))
    }

    /// The good samples of a stretch of time, unless most have failed.
    fn watch(&mut self, length: Duration) -> anyhow::Result<Vec<Snapshot>> {
        let snapshots = (0..=length.div_duration_f64(BETWEEN_SAMPLES) as u32).map(|_| {
            std::thread::sleep(BETWEEN_SAMPLES);
            let mut sample = self.sampler.sample_now(self.origin);
            if let Some(line) = &self.mains_line {
                sample.mains_line = line.is_active();
            }
            self.monitor.record(sample)
        });
        let (good, failed): (Vec<_>, Vec<_>) = snapshots.partition(Snapshot::is_up);
        match failed.last().and_then(Snapshot::fault) {
            Some(cause) if failed.len() > good.len() => bail!("cannot read the battery: {cause}"),
            _ => Ok(good),
        }
    }
}
