//! The host's own power meter and under-voltage alarm.
//!
//! They are read on a thread of their own, since either may hang. A sample takes what has come in
//! since the last one, and never waits.

mod hwmon;
mod vcgencmd;

use std::path::Path;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use anyhow::ensure;

use crate::config::{HostPower, MOST_WATTS};
use crate::model::reading::Reading;
use crate::util::sync::lock;

/// The kernel clears the Pi's alarm every 2 s, so it is read more often than that.
const READ_EVERY: Duration = Duration::from_millis(1500);
/// A meter that has given nothing for this long is taken to have hung.
const STALE_AFTER: Duration = Duration::from_secs(8);
const HWMON: &str = "/sys/class/hwmon";

pub struct HostMeter {
    source: HostPower,
    shared: Arc<Mutex<Readings>>,
    has_warned: bool,
}

struct Readings {
    /// `None` until the first is in.
    latest_w: Option<Result<f64, String>>,
    latest_alarm: Option<bool>,
    read_at: Instant,
    /// These three are of the readings since the last sample.
    sum_w: f64,
    count: f64,
    alarm_was_raised: bool,
}

impl HostMeter {
    /// The thread ends when the meter is dropped.
    pub fn start(source: &HostPower) -> Self {
        let shared = Arc::new(Mutex::new(Readings {
            latest_w: None,
            latest_alarm: None,
            read_at: Instant::now(),
            sum_w: 0.0,
            count: 0.0,
            alarm_was_raised: false,
        }));
        let (its_source, its_readings) = (source.clone(), Arc::downgrade(&shared));
        let thread = std::thread::Builder::new().name("host-meter".into());
        if let Err(error) = thread.spawn(move || keep_reading(&its_source, &its_readings)) {
            lock(&shared).latest_w = Some(Err(error.to_string()));
        }
        Self { source: source.clone(), shared, has_warned: false }
    }

    /// For a command that takes only one sample.
    pub fn wait_for_a_reading(&self) {
        let is_awaited =
            |it: &Readings| it.latest_w.is_none() && it.read_at.elapsed() < STALE_AFTER;
        while is_awaited(&lock(&self.shared)) {
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    /// Adds the mean power since the last sample, and whether the alarm was raised meanwhile.
    pub fn add_to(&mut self, reading: &mut Reading, device: &str) {
        let mut readings = lock(&self.shared);
        let (sum_w, count) =
            (std::mem::take(&mut readings.sum_w), std::mem::take(&mut readings.count));
        let was_raised = std::mem::take(&mut readings.alarm_was_raised);
        let is_stale = readings.read_at.elapsed() >= STALE_AFTER;
        reading.host_undervoltage =
            readings.latest_alarm.filter(|_| !is_stale).map(|raised| raised || was_raised);

        let outcome = match (&self.source, &readings.latest_w) {
            (HostPower::Fixed { watts }, _) => Ok(*watts),
            _ if is_stale => Err("it does not answer"),
            (_, None) => return,
            _ if count > 0.0 => Ok(sum_w / count),
            (_, Some(latest_w)) => latest_w.as_ref().copied().map_err(String::as_str),
        };
        reading.host_power_w = outcome.ok();
        if let Err(cause) = outcome
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!(device, "no host_power, so the estimates go on without it: {cause}");
        }
    }
}

/// Whether `host_power: pi5` works on this host.
pub fn has_pi5_meter() -> bool {
    vcgencmd::input_watts().is_ok()
}

fn keep_reading(source: &HostPower, shared: &Weak<Mutex<Readings>>) {
    let alarm_file = hwmon::undervoltage_alarm(Path::new(HWMON));
    loop {
        let watts = read_watts(source).map_err(|error| format!("{error:#}"));
        let alarm = match &alarm_file {
            Some(file) => hwmon::read_number(file).ok().map(|raised| raised != 0.0),
            None if *source == HostPower::Pi5 && watts.is_ok() => vcgencmd::undervoltage().ok(),
            None => None,
        };
        let Some(shared) = shared.upgrade() else { return };
        let mut readings = lock(&shared);
        if let Ok(watts) = watts {
            readings.sum_w += watts;
            readings.count += 1.0;
        }
        readings.alarm_was_raised |= alarm == Some(true);
        (readings.latest_w, readings.latest_alarm) = (Some(watts), alarm);
        readings.read_at = Instant::now();
        drop(readings);
        std::thread::sleep(READ_EVERY);
    }
}

fn read_watts(source: &HostPower) -> anyhow::Result<f64> {
    let watts = match source {
        HostPower::Pi5 => vcgencmd::input_watts()?,
        HostPower::File { file, unit } => unit.to_watts(hwmon::read_number(file)?),
        HostPower::Fixed { watts } => *watts,
    };
    ensure!(watts > 0.0 && watts <= MOST_WATTS, "it reads {watts} W, which no running host draws");
    Ok(watts)
}
