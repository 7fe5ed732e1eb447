//! The board's charge-enable line. Dropping the switch lets the pack charge.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::bus::gpio::{Held, Line};
use crate::util::warn_once::WarnOnce;

const TRY_AGAIN_S: f64 = 30.0;

pub struct ChargeSwitch {
    wire: Wire,
    inhibited: bool,
    warning: WarnOnce,
}

enum Wire {
    Gpio {
        line: Line,
        held: Option<Held>,
        next_try_s: f64,
    },
    /// True while the emulated charger may run.
    Emulated(Arc<AtomicBool>),
}

impl ChargeSwitch {
    pub fn on_line(line: Line) -> Self {
        Self::new(Wire::Gpio { line, held: None, next_try_s: 0.0 })
    }

    pub fn emulated(charging_allowed: Arc<AtomicBool>) -> Self {
        Self::new(Wire::Emulated(charging_allowed))
    }

    fn new(wire: Wire) -> Self {
        Self { wire, inhibited: false, warning: WarnOnce::default() }
    }

    /// What the line has really been set to.
    pub fn is_inhibited(&self) -> bool {
        self.inhibited
    }

    pub fn set(&mut self, inhibit: bool, time_s: f64) {
        let before = self.inhibited;
        match self.drive(inhibit, time_s) {
            Ok(inhibited) => self.inhibited = inhibited,
            Err(error) => {
                self.warning.warn(format_args!("the charge limit has no effect: {error:#}"))
            }
        }
        if self.inhibited != before {
            tracing::info!(
                "charging {}",
                if self.inhibited { "stopped at the limit" } else { "allowed" }
            );
        }
    }

    fn drive(&mut self, inhibit: bool, time_s: f64) -> anyhow::Result<bool> {
        match &mut self.wire {
            Wire::Emulated(allowed) => allowed.store(!inhibit, Ordering::Relaxed),
            Wire::Gpio { held: None, next_try_s, .. } if time_s < *next_try_s => return Ok(false),
            Wire::Gpio { line, held, next_try_s } => {
                *next_try_s = time_s + TRY_AGAIN_S;
                let held = match held {
                    Some(held) => held,
                    None => held.insert(line.active_output()?),
                };
                if inhibit != self.inhibited {
                    held.set(!inhibit)?;
                }
            }
        }
        self.warning.recovered("the charge line is available again");
        Ok(inhibit)
    }
}

impl Drop for ChargeSwitch {
    fn drop(&mut self) {
        if self.inhibited {
            self.set(false, 0.0);
        }
    }
}
