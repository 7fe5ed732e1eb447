//! Our figures under NUT's names, and in its units.

use super::settings::Prepared;
use super::status::UpsStatus;
use crate::model::reading::State;

pub const MAX_TEXT_BYTES: usize = 160;

pub struct Variable {
    name: &'static str,
    pub description: &'static str,
    source: Source,
}

enum Source {
    /// With its decimals. They are fixed, because exporters take `4` and `4.0` for different types.
    Number(usize, fn(&UpsStatus<'_>, &Prepared) -> Option<f64>),
    Text(fn(&UpsStatus<'_>, &Prepared) -> Option<String>),
}
use Source::{Number, Text};

const MAKER: Source = Text(|_, _| Some("gaugewatch".into()));
const MODEL: Source = Text(|_, settings| Some(model(settings)));
const SERIAL: Source = Text(|_, it| Some(format!("{}-{}", it.node, it.device.name)));
const TEMPERATURE: Source = Number(1, |ups, _| ups.reading?.reading.temperature_c);

/// Some clients read only `ups.*`, and others only `device.*` or `battery.*`, so some come twice.
#[rustfmt::skip]
const VARIABLES: &[Variable] = &[
    variable("battery.capacity", "What a full pack holds today (Ah)",
        Number(3, |ups, _| Some(ups.reading?.estimate.full_capacity_mah? / 1000.0))),
    variable("battery.capacity.nominal", "What a full pack held when new (Ah)",
        Number(3, |ups, _| Some(ups.reading?.estimate.design_capacity_mah? / 1000.0))),
    variable("battery.charge", "State of charge (percent)",
        Number(0, |ups, _| ups.charge_percent)),
    variable("battery.charge.low", "The battery is low below this charge (percent)",
        Number(0, |_, settings| Some(settings.low_percent))),
    variable("battery.charger.status", "Charging, discharging or resting",
        Text(|ups, _| charger_status(ups.reading?.estimate.state?).map(String::from))),
    variable("battery.current", "Current, positive when charging (A)",
        Number(3, |ups, _| ups.reading?.reading.current_a)),
    variable("battery.runtime", "Time to empty; on mains, if it went now (seconds)",
        Number(0, |ups, _| ups.runtime_s)),
    variable("battery.temperature", "Temperature of the pack (degrees C)", TEMPERATURE),
    variable("battery.voltage", "Voltage of the pack (V)",
        Number(3, |ups, _| ups.reading?.reading.voltage_v)),
    variable("battery.voltage.cell.max", "Voltage of the highest cell (V)",
        Number(3, |ups, _| ups.reading?.reading.cell_voltages_v.iter().copied().reduce(f64::max))),
    variable("battery.voltage.cell.min", "Voltage of the lowest cell (V)",
        Number(3, |ups, _| ups.reading?.reading.cell_voltages_v.iter().copied().reduce(f64::min))),
    variable("device.mfr", "Maker", MAKER),
    variable("device.model", "Board or chip", MODEL),
    variable("device.serial", "Host and device name", SERIAL),
    variable("device.type", "Kind of device", Text(|_, _| Some("ups".into()))),
    variable("driver.name", "Program that reads the battery", MAKER),
    variable("driver.version", "Version of that program",
        Text(|_, _| Some(env!("CARGO_PKG_VERSION").into()))),
    variable("ups.mfr", "Maker", MAKER),
    variable("ups.model", "Board or chip", MODEL),
    variable("ups.realpower", "Load on the battery (W)", Number(1, |ups, _| load_w(ups))),
    variable("ups.serial", "Host and device name", SERIAL),
    variable("ups.status", "Status flags", Text(|ups, _| Some(ups.flags.clone()))),
    variable("ups.temperature", "Temperature of the pack (degrees C)", TEMPERATURE),
];

const fn variable(name: &'static str, description: &'static str, source: Source) -> Variable {
    Variable { name, description, source }
}

impl Variable {
    pub fn is_number(&self) -> bool {
        matches!(self.source, Number(..))
    }
}

pub fn find(name: &str) -> Option<&'static Variable> {
    VARIABLES.iter().find(|variable| variable.name.eq_ignore_ascii_case(name))
}

/// An unknown value is left out.
pub fn values(ups: &UpsStatus<'_>, settings: &Prepared) -> Vec<(&'static str, String)> {
    let value = |variable: &Variable| match variable.source {
        Number(decimals, of) => {
            of(ups, settings).filter(|it| it.is_finite()).map(|it| format!("{it:.decimals$}"))
        }
        Text(of) => of(ups, settings).map(|text| plain(&text)),
    };
    VARIABLES.iter().filter_map(|variable| Some((variable.name, value(variable)?))).collect()
}

pub fn description(settings: &Prepared) -> String {
    plain(&format!("{} on {}", model(settings), settings.node))
}

fn model(settings: &Prepared) -> String {
    let device = &settings.device;
    let label = if device.emulated { " (emulated)" } else { "" };
    format!("{}{label}", device.board.as_deref().unwrap_or(device.driver))
}

fn charger_status(state: State) -> Option<&'static str> {
    match state {
        State::Charging => Some("charging"),
        State::Discharging => Some("discharging"),
        State::Full | State::Idle => Some("resting"),
        State::Absent => None,
    }
}

/// On mains the pack's power says nothing of the load.
fn load_w(ups: &UpsStatus<'_>) -> Option<f64> {
    let reading = &ups.reading.filter(|it| it.power.in_outage())?.reading;
    Some(-reading.voltage_v? * reading.current_a?).filter(|&watts| watts > 0.0)
}

/// Clients disagree on escapes, and Home Assistant's reads only ASCII, so nothing needs either.
fn plain(text: &str) -> String {
    let is_plain = |c: char| matches!(c, ' '..='~') && !matches!(c, '"' | '\\' | '#');
    text.chars().map(|c| if is_plain(c) { c } else { '_' }).take(MAX_TEXT_BYTES).collect()
}
