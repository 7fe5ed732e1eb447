//! How a driver recognises its chip for `gaugewatch scan`.

use crate::bus::{Bus, BusError};

pub(super) type ProbeFn = fn(&mut dyn Bus, u8) -> Result<Option<Finding>, BusError>;

pub(crate) struct Probe {
    pub addresses: Vec<u8>,
    pub identify: ProbeFn,
}

/// What a probe has recognised. The scan accepts a finding that comes twice in a row, so its text
/// must hold no live reading.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Finding {
    /// `None` for a note, which adds no device to the configuration.
    pub(crate) driver: Option<&'static str>,
    pub(crate) advice: String,
    pub(crate) settings: Vec<String>,
    pub(crate) usual_shunt_ohms: Option<f64>,
    /// Breakout boards share its address, so a preset there says nothing about its shunt.
    pub(crate) may_be_a_breakout: bool,
    /// The driver for two cells in series, where no register tells that chip from this one.
    pub(crate) two_cell_twin: Option<&'static str>,
    pub(crate) other_addresses: Vec<u8>,
}

impl Finding {
    /// A chip that the driver of this name reads.
    pub fn chip(driver: &'static str) -> Self {
        Self { driver: Some(driver), ..Self::default() }
    }

    /// Something that cannot be read as it is. The text is shown if no other probe finds a chip
    /// at the address.
    pub fn note(text: impl Into<String>) -> Self {
        Self::default().advice(text)
    }

    /// What the chip's owner should know or check. It is printed as a comment.
    pub fn advice(mut self, text: impl Into<String>) -> Self {
        self.advice = text.into();
        self
    }

    /// Adds a line of YAML to the device's settings, such as `battery: {cells_in_series: 2}`.
    pub fn setting(mut self, line: impl Into<String>) -> Self {
        self.settings.push(line.into());
        self
    }

    /// Another address of the same chip or board, which is then not reported on its own.
    pub fn also_at(mut self, address: u8) -> Self {
        self.other_addresses.push(address);
        self
    }

    /// For a driver that needs `shunt_ohms` and takes `positive_current`. A board preset at the
    /// same address gives a better guess than `usual_ohms`.
    pub(crate) fn with_shunt(mut self, usual_ohms: f64) -> Self {
        self.usual_shunt_ohms = Some(usual_ohms);
        self
    }
}
