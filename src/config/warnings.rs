//! Settings that are valid, but would not protect the host as its owner expects.

use super::{Config, DeviceConfig};
use crate::protect::actions::CommandLine;
use crate::yaml::SettingError;

impl Config {
    pub fn warnings(&self) -> Vec<String> {
        let missing = |key, command: &CommandLine| {
            let message = || format!("{command} does not exist, or is not executable");
            (!command.exists()).then(|| self.warning(key, message()))
        };
        let command = self.shutdown.as_ref().and_then(|shutdown| shutdown.command.as_ref());
        let command = command.and_then(|command| missing("shutdown", command));
        let hooks = self.hooks.iter().filter_map(|hook| missing("hooks", &hook.command));
        command.into_iter().chain(hooks).chain(self.shutdown_warnings()).collect()
    }

    /// The warnings about the shutdown's rules.
    pub fn shutdown_warnings(&self) -> Vec<String> {
        let is_empty = self.shutdown.is_none() && self.source.root.get("shutdown").is_some();
        let empty = is_empty.then(|| {
            "this is empty, so the host is never shut down; add a condition such as \
             below_cell_volts, indented under it"
                .to_owned()
        });
        let boards = self.shutdown_packs().flat_map(|pack| self.board_warnings(pack));
        empty.into_iter().chain(boards).map(|message| self.warning("shutdown", message)).collect()
    }

    fn warning(&self, key: &str, message: String) -> String {
        self.source.locate(&SettingError::new(key, message)).to_string()
    }

    /// Where the shutdown's settings do not suit a pack's board.
    fn board_warnings(&self, pack: &DeviceConfig) -> Vec<String> {
        let (name, mut warnings) = (&pack.name, Vec::new());
        let Some(shutdown) = self.shutdown.as_ref().filter(|_| pack.emulate.is_none()) else {
            return warnings;
        };
        if pack.can_cut_power() && !shutdown.cut_power {
            warnings.push(format!(
                "the board of `{name}` stays on after the halt, and does not start the host when \
                 mains returns; set `cut_power: true`"
            ));
        }
        let limits = shutdown.below_cell_volts.zip(pack.device.battery.empty_cell_volts);
        if let Some((floor, empty)) = limits.filter(|(floor, empty)| floor < empty) {
            warnings.push(format!(
                "`{name}` is empty at {empty} V a cell, so the power may go before {floor} V is \
                 reached; raise below_cell_volts, or correct battery.empty_cell_volts"
            ));
        }
        warnings
    }
}
