//! Logs a lasting fault once, not at every failure.

use std::fmt::Display;

/// One thing that can fail again and again.
#[derive(Debug, Default)]
pub struct WarnOnce {
    warned: bool,
}

impl WarnOnce {
    /// Warns, unless the fault has been reported and there has been no recovery since.
    pub fn warn(&mut self, message: impl Display) {
        if !std::mem::replace(&mut self.warned, true) {
            tracing::warn!("{message}");
        }
    }

    /// Reports the recovery, if there was a fault.
    pub fn recovered(&mut self, message: impl Display) {
        if std::mem::take(&mut self.warned) {
            tracing::info!("{message}");
        }
    }
}
