//! The board's charge-enable line or register. Dropping the switch lets the pack charge.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::bus::gpio::{Line, RequestedLine};
use crate::util::sync::lock;
use crate::util::warn_once::WarnOnce;

const RETRY_INTERVAL: Duration = Duration::from_secs(30);

/// What turns a charger on and off.
#[derive(Clone)]
pub enum ChargeControl {
    Gpio(Line),
    /// True while the emulated charger may run.
    Emulated(Arc<AtomicBool>),
    Register(Arc<Mutex<ChargerRegister>>),
}

/// A charger that is switched over the bus. Only the bus's thread may do that, after each sample.
#[derive(Default)]
pub struct ChargerRegister {
    /// Whether charging is to be held off. `None` while no limit is in force.
    pub wanted: Option<bool>,
    /// Whether it was, when the chip last answered.
    pub inhibited: bool,
}

impl ChargeControl {
    pub fn line(&self) -> Option<&Line> {
        match self {
            Self::Gpio(line) => Some(line),
            Self::Emulated(_) | Self::Register(_) => None,
        }
    }
}

impl PartialEq for ChargeControl {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Gpio(ours), Self::Gpio(theirs)) => ours == theirs,
            (Self::Emulated(ours), Self::Emulated(theirs)) => Arc::ptr_eq(ours, theirs),
            (Self::Register(ours), Self::Register(theirs)) => Arc::ptr_eq(ours, theirs),
            _ => false,
        }
    }
}

pub struct ChargeSwitch {
    control: ChargeControl,
    requested: Option<RequestedLine>,
    /// When a request for the line last failed.
    failed_at: Option<Instant>,
    inhibited: bool,
    warning: WarnOnce,
}

impl ChargeSwitch {
    pub fn new(control: ChargeControl) -> Self {
        let warning = WarnOnce::default();
        Self { control, requested: None, failed_at: None, inhibited: false, warning }
    }

    pub fn control(&self) -> &ChargeControl {
        &self.control
    }

    /// Whether [`set`](Self::set) with this would leave a change for the next sample to make.
    pub fn needs_sample_for(&self, inhibit: bool) -> bool {
        matches!(&self.control, ChargeControl::Register(register)
            if lock(register).wanted.unwrap_or(false) != inhibit)
    }

    /// Returns what the line has really been set to.
    pub fn set(&mut self, inhibit: bool) -> bool {
        let inhibited = self.drive(inhibit).unwrap_or_else(|error| {
            self.warning.warn(format_args!("the charge limit has no effect: {error:#}"));
            false
        });
        match (std::mem::replace(&mut self.inhibited, inhibited), inhibited) {
            (false, true) => tracing::info!("charging stopped at the limit"),
            (true, false) => tracing::info!("charging allowed"),
            _ => {}
        }
        inhibited
    }

    fn drive(&mut self, inhibit: bool) -> anyhow::Result<bool> {
        match &self.control {
            ChargeControl::Emulated(allowed) => allowed.store(!inhibit, Ordering::Relaxed),
            ChargeControl::Register(register) => {
                let mut register = lock(register);
                register.wanted = Some(inhibit);
                return Ok(register.inhibited);
            }
            ChargeControl::Gpio(_)
                if self.failed_at.is_some_and(|at| at.elapsed() < RETRY_INTERVAL) =>
            {
                return Ok(false);
            }
            ChargeControl::Gpio(line) => {
                // A line that fails is released, and requested again at the next sample.
                let requested = match self.requested.take() {
                    Some(requested) => requested,
                    None => line
                        .active_output()
                        .inspect_err(|_| self.failed_at = Some(Instant::now()))?,
                };
                // Set at every sample, or a line that has gone would not be noticed.
                requested.set(!inhibit)?;
                self.requested = Some(requested);
            }
        }
        self.warning.recovered("the charge line is available again");
        Ok(inhibit)
    }
}

impl Drop for ChargeSwitch {
    fn drop(&mut self) {
        if let ChargeControl::Register(register) = &self.control {
            lock(register).wanted = None;
        } else if self.inhibited {
            self.set(false);
        }
    }
}
