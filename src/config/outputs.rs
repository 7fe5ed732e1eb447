//! The list of outputs.

use super::{Config, ConfigError, DeviceConfig};
use crate::outputs::{self, Host, PreparedOutput, ShutdownSettings};

impl Config {
    /// The outputs that are configured, with their keys, certificates and passwords. Those are read
    /// apart from the rest, so that commands which use no output work for a user who may not read them.
    pub fn outputs(&self) -> Result<Vec<PreparedOutput>, ConfigError> {
        let host = &self.host();
        let list = [
            PreparedOutput::new::<outputs::http::Http>(Some(&self.http), host),
            PreparedOutput::new::<outputs::mqtt::Mqtt>(self.mqtt.as_ref(), host),
            PreparedOutput::new::<outputs::csv_log::CsvLog>(self.csv_log.as_ref(), host),
            PreparedOutput::new::<outputs::nut::Nut>(self.nut.as_ref(), host),
            PreparedOutput::new::<outputs::can::Can>(self.can.as_ref(), host),
        ];
        let configured: Result<_, _> = list.into_iter().flatten().collect();
        configured.map_err(|error| self.source.locate(&error))
    }

    fn host(&self) -> Host<'_> {
        Host {
            folder: self.source.folder(),
            node: self.mqtt.as_ref().map_or_else(outputs::host_name, |mqtt| mqtt.node.clone()),
            devices: self.devices.iter().map(DeviceConfig::identity).collect(),
            battery_low_percent: self.battery_low_percent,
            shutdown: self.shutdown.as_ref().map(|shutdown| ShutdownSettings {
                devices: shutdown.device.0.clone(),
                dry_run: shutdown.dry_run,
                fault: (shutdown.command.as_ref().filter(|command| !command.exists()))
                    .map(|command| format!("{command} does not exist, or is not executable.")),
            }),
        }
    }
}
