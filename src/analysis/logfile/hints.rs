//! The flags that say what a log's header does not.

use super::date_time::DateOrder;
use super::number::DecimalMark;
use super::role::Role;

// clap would show a doc comment here as the help of each command that takes these flags.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading the log (COLUMN is a title, a number from 1, or none)")]
pub struct Hints {
    /// Date-times, or numbers in s, ms, us, ns, min, h or d
    #[arg(long, value_name = "COLUMN[:UNIT]")]
    pub time_column: Option<String>,
    /// The pack's voltage, in V, mV or uV
    #[arg(long, value_name = "COLUMN[:UNIT]")]
    pub voltage_column: Option<String>,
    /// The pack's current, in A, mA or uA
    #[arg(long, value_name = "COLUMN[:UNIT]")]
    pub current_column: Option<String>,
    /// The gauge's state of charge, in % or as a ratio
    #[arg(long, value_name = "COLUMN[:UNIT]")]
    pub soc_column: Option<String>,
    /// The pack's temperature, in C, F, K, dC or mC
    #[arg(long, value_name = "COLUMN[:UNIT]")]
    pub temperature_column: Option<String>,
    /// Whether mains is present; with :low, 0 or false means that it is
    #[arg(long, value_name = "COLUMN[:low]")]
    pub mains_column: Option<String>,
    /// What a positive current in the log means
    #[arg(long, value_name = "WHAT", value_enum, ignore_case = true, default_value_t)]
    pub positive_current: PositiveCurrent,
    /// What 1,234 and 1.234 mean, where the log does not show it
    #[arg(long, value_name = "MARK", value_enum, ignore_case = true)]
    pub decimal_mark: Option<DecimalMark>,
    /// What 01/02/03 means, where the log does not show it
    #[arg(long, value_name = "ORDER", value_enum, ignore_case = true)]
    pub date_order: Option<DateOrder>,
    /// The device to take from a log of several, and whose record to use in a state folder
    #[arg(long, value_name = "NAME")]
    pub device: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum PositiveCurrent {
    #[default]
    Charging,
    Discharging,
}

impl Hints {
    pub(super) fn column(&self, role: Role) -> Option<&str> {
        match role {
            Role::Time => self.time_column.as_deref(),
            Role::Voltage => self.voltage_column.as_deref(),
            Role::Current => self.current_column.as_deref(),
            Role::Soc => self.soc_column.as_deref(),
            Role::Temperature => self.temperature_column.as_deref(),
            Role::Mains => self.mains_column.as_deref(),
        }
    }
}
