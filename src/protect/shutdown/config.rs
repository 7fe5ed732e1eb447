//! The `shutdown` settings.

use serde::{Deserialize, Serialize};

use crate::host::power_off;
use crate::protect::actions::CommandLine;
use crate::yaml::{OneOrMany, Period, SettingError, within};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ShutdownConfig {
    /// The packs that carry the host together. May be left out when there is only one device.
    pub device: OneOrMany,
    pub below_percent: Option<f64>,
    pub below_cell_volts: Option<f64>,
    pub below_time_to_empty: Option<Period>,
    pub after_time_on_battery: Option<Period>,
    pub hold: Period,
    pub startup_grace: Period,
    pub dry_run: bool,
    /// After the halt, tell the board to switch off, and to start again with mains.
    pub cut_power: bool,
    pub command: Option<CommandLine>,
    /// When absent, a shutdown that is under way is never killed.
    pub timeout: Option<Period>,
}

impl Default for ShutdownConfig {
    fn default() -> Self {
        Self {
            device: OneOrMany::default(),
            below_percent: None,
            below_cell_volts: None,
            below_time_to_empty: None,
            after_time_on_battery: None,
            hold: Period::secs(20),
            startup_grace: Period::secs(120),
            dry_run: false,
            cut_power: false,
            command: None,
            timeout: None,
        }
    }
}

impl ShutdownConfig {
    pub fn covers(&self, device: &str) -> bool {
        self.device.0.iter().any(|name| name == device)
    }

    /// Whether the command will run, and works only if logind allows it.
    pub fn needs_power_off_right(&self) -> bool {
        !self.dry_run
            && self.command.as_ref().is_some_and(|it| power_off::is_asked_for_by(it.program()))
    }

    /// Checks the settings, and fills in the command.
    pub fn resolve(&mut self, is_emulated: bool) -> Result<(), SettingError> {
        within("below_percent", self.below_percent, 0.0..=100.0)?;
        within("below_cell_volts", self.below_cell_volts, 0.5..=4.2)?;
        within("timeout", self.timeout, Period::millis(100)..=Period::secs(86_400))?;
        let levels = self.below_percent.or(self.below_cell_volts);
        if levels.is_none() && self.below_time_to_empty.or(self.after_time_on_battery).is_none() {
            return Err(SettingError::new(
                "",
                "no condition is set; add below_percent, below_cell_volts, below_time_to_empty or \
                 after_time_on_battery",
            ));
        }
        if is_emulated && self.command.is_none() && !self.dry_run {
            return Err(SettingError::new(
                "device",
                "an emulated battery would power this real host off; set `dry_run: true` or a `command`",
            ));
        }
        self.command.get_or_insert_with(CommandLine::power_off);
        Ok(())
    }
}
