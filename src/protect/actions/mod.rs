//! Carries out what protection decides: hooks, the shutdown sequence and the charge line.

mod charge_switch;
mod command;
mod hooks;
mod shutdown;

pub use charge_switch::{ChargeControl, ChargeSwitch, ChargerRegister};
pub use command::CommandLine;
pub use hooks::{Hook, Hooks};
pub use shutdown::shut_down;
