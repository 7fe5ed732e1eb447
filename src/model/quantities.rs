//! The one table of what is published about a battery. Every output is driven by it.

use crate::model::reading::State;
use crate::model::snapshot::Snapshot;

pub struct Quantity {
    /// The JSON field and CSV column.
    pub field: &'static str,
    /// The metric, after `gaugewatch_`. One that ends in `_total` is a counter.
    pub metric: &'static str,
    /// The name of its entity in Home Assistant.
    pub title: &'static str,
    pub help: &'static str,
    pub unit: Unit,
    pub source: Source,
}

/// A field's unit, and how Prometheus and Home Assistant take it.
#[derive(Clone, Copy)]
pub struct Unit {
    pub symbol: Option<&'static str>,
    /// From the field's unit to the metric's base unit.
    pub to_base: f64,
    /// Decimals that are published, and that a person wants to see.
    pub decimals: i32,
    pub shown_decimals: u8,
    /// Home Assistant's device class.
    pub class: Option<&'static str>,
}

#[derive(Clone, Copy)]
pub enum Source {
    Number(fn(&Snapshot) -> Option<f64>),
    Switch(fn(&Snapshot) -> Option<bool>),
    /// A figure for each cell or sensor, under this label, numbered from 1.
    Each(&'static str, fn(&Snapshot) -> Vec<Option<f64>>),
    State,
    Flags,
}

/// A quantity's value in one snapshot, rounded. A number is always finite.
pub enum Value<'a> {
    Number(f64),
    Switch(bool),
    Each(&'static str, Vec<Option<f64>>),
    State(State),
    Flags(&'a [(&'static str, bool)]),
}

impl Quantity {
    pub fn of<'a>(&self, snapshot: &'a Snapshot) -> Option<Value<'a>> {
        let rounded = |number: Option<f64>| {
            Some(round(number?, self.unit.decimals)).filter(|x| x.is_finite())
        };
        match self.source {
            Source::Number(get) => rounded(get(snapshot)).map(Value::Number),
            Source::Switch(get) => get(snapshot).map(Value::Switch),
            Source::Each(label, get) => {
                let each: Vec<_> = get(snapshot).into_iter().map(rounded).collect();
                each.iter().any(Option::is_some).then_some(Value::Each(label, each))
            }
            Source::State => snapshot.estimate.state.map(Value::State),
            Source::Flags => Some(&snapshot.reading.flags[..])
                .filter(|flags| !flags.is_empty())
                .map(Value::Flags),
        }
    }
}

/// The names of the flags that are raised.
pub fn raised(flags: &[(&'static str, bool)]) -> Vec<&'static str> {
    flags.iter().filter(|(_, raised)| *raised).map(|(name, _)| *name).collect()
}

/// Never gives -0.
pub fn round(number: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    (number * scale).round() / scale + 0.0
}

fn cell_imbalance_v(snapshot: &Snapshot) -> Option<f64> {
    let cells = || snapshot.reading.cell_voltages_v.iter().copied();
    let spread = cells().reduce(f64::max)? - cells().reduce(f64::min)?;
    (cells().len() > 1).then_some(spread)
}

const fn unit(symbol: &'static str, to_base: f64, decimals: i32, shown_decimals: u8) -> Unit {
    Unit { symbol: Some(symbol), to_base, decimals, shown_decimals, class: None }
}

impl Unit {
    const fn of_class(self, class: &'static str) -> Self {
        Self { class: Some(class), ..self }
    }
}

const NONE: Unit = Unit { symbol: None, ..unit("", 1.0, 0, 0) };
const PERCENT: Unit = unit("%", 0.01, 4, 0);
const VOLTS: Unit = unit("V", 1.0, 6, 3).of_class("voltage");
const MODELLED_VOLTS: Unit = Unit { decimals: 4, ..VOLTS };
const AMPERES: Unit = unit("A", 1.0, 6, 3).of_class("current");
const WATTS: Unit = unit("W", 1.0, 4, 2).of_class("power");
const CELSIUS: Unit = unit("°C", 1.0, 3, 1).of_class("temperature");
const SECONDS: Unit = unit("s", 1.0, 0, 0).of_class("duration");
const WATT_HOURS: Unit = unit("Wh", 3600.0, 4, 2).of_class("energy");
/// Home Assistant has no class that takes these three.
const MILLIAMP_HOURS: Unit = unit("mAh", 3.6, 2, 0);
const OHMS: Unit = unit("Ω", 1.0, 5, 3);
const PERCENT_AN_HOUR: Unit = unit("%/h", 0.01 / 3600.0, 3, 1);

macro_rules! quantities {
    ($($field:ident, $metric:ident, $title:literal, $unit:expr, $source:expr, $help:literal;)*) => {
        &[$(Quantity {
            field: stringify!($field),
            metric: stringify!($metric),
            title: $title,
            help: $help,
            unit: $unit,
            source: $source,
        }),*]
    };
}

use Source::{Each, Number, Switch};

/// CSV columns come in this order, so a new quantity goes at the end.
pub const QUANTITIES: &[Quantity] = quantities! {
    soc_percent, state_of_charge_ratio, "Charge", PERCENT.of_class("battery"),
        Number(|s| s.estimate.soc_percent),
        "State of charge: the chip's figure, capped at full, where it has one; else ours.";
    voltage_v, voltage_volts, "Voltage", VOLTS,
        Number(|s| s.reading.voltage_v),
        "Terminal voltage of the whole pack.";
    current_a, current_amperes, "Current", AMPERES,
        Number(|s| s.reading.current_a),
        "Current, positive when charging.";
    power_w, power_watts, "Power", WATTS,
        Number(|s| Some(s.reading.voltage_v? * s.reading.current_a?)),
        "Power, positive when charging.";
    state, state, "State", NONE.of_class("enum"),
        Source::State,
        "What the battery is doing: charging, discharging, full, idle or absent.";
    external_power, external_power, "External power", NONE.of_class("plug"),
        Switch(|s| s.power.external_power),
        "Whether mains power is present.";
    time_to_empty_s, time_to_empty_seconds, "Time to empty", SECONDS,
        Number(|s| s.estimate.time_to_empty_s),
        "Time until the empty voltage at the recent load, while discharging.";
    time_to_full_s, time_to_full_seconds, "Time to full", SECONDS,
        Number(|s| s.estimate.time_to_full_s),
        "Time until full, while charging.";
    sag_v, voltage_sag_volts, "Sag", MODELLED_VOLTS,
        Number(|s| s.estimate.sag_v),
        "Estimated rest voltage minus terminal voltage, at least 0.";
    sag_peak_v, voltage_sag_peak_volts, "Peak sag", MODELLED_VOLTS,
        Number(|s| s.estimate.sag_peak_v),
        "The greatest sag of the last minute.";
    rest_voltage_v, rest_voltage_volts, "Rest voltage", MODELLED_VOLTS,
        Number(|s| s.estimate.rest_voltage_v),
        "Estimated voltage of the pack at rest.";
    temperature_c, temperature_celsius, "Temperature", CELSIUS,
        Number(|s| s.reading.temperature_c),
        "Temperature, by the gauge.";
    thermistors_c, thermistor_temperature_celsius, "Thermistor", CELSIUS,
        Each("thermistor", |s| s.reading.thermistors_c.to_vec()),
        "Temperature at each thermistor.";
    cell_voltages_v, cell_voltage_volts, "Cell", VOLTS,
        Each("cell", |s| s.reading.cell_voltages_v.iter().copied().map(Some).collect()),
        "Voltage of each series cell.";
    cell_imbalance_v, cell_imbalance_volts, "Cell imbalance", VOLTS,
        Number(cell_imbalance_v),
        "The highest cell's voltage minus the lowest's.";
    remaining_mah, remaining_capacity_coulombs, "Remaining capacity", MILLIAMP_HOURS,
        Number(|s| s.estimate.remaining_mah),
        "Charge left in the pack.";
    full_capacity_mah, full_capacity_coulombs, "Full capacity", MILLIAMP_HOURS,
        Number(|s| s.estimate.full_capacity_mah),
        "What a full pack holds today, as learned.";
    design_capacity_mah, design_capacity_coulombs, "Design capacity", MILLIAMP_HOURS,
        Number(|s| s.estimate.design_capacity_mah),
        "What a full pack holds by its label.";
    health_percent, health_ratio, "Health", PERCENT,
        Number(|s| s.estimate.health_percent),
        "Full capacity as a share of the design capacity.";
    resistance_ohms, resistance_ohms, "Resistance", OHMS,
        Number(|s| s.estimate.resistance_ohms),
        "Internal resistance of the whole pack, as learned.";
    cycles, charge_cycles, "Cycles", Unit { decimals: 2, shown_decimals: 1, ..NONE },
        Number(|s| s.reading.cycles),
        "Full charge cycles, by the gauge.";
    charge_rate_percent_per_hour, charge_rate_ratio_per_second, "Charge rate", PERCENT_AN_HOUR,
        Number(|s| s.reading.charge_rate_percent_per_hour),
        "How fast the state of charge moves, by the gauge.";
    energy_discharged_wh, energy_discharged_joules_total, "Energy drawn", WATT_HOURS,
        Number(|s| s.estimate.energy_discharged_wh),
        "Energy drawn from the pack.";
    energy_charged_wh, energy_charged_joules_total, "Energy charged", WATT_HOURS,
        Number(|s| s.estimate.energy_charged_wh),
        "Energy put into the pack.";
    rcomp, rcomp, "RCOMP", NONE,
        Number(|s| s.reading.rcomp.map(f64::from)),
        "The RCOMP compensation byte in force on a MAX1704x.";
    learning_stage, learning_stage, "Learning stage", NONE,
        Number(|s| s.reading.learning_stage.map(f64::from)),
        "How far a ModelGauge m5 chip has learned its pack, from 0 to 7.";
    nv_writes_left, nv_writes_left, "NV writes left", NONE,
        Number(|s| s.reading.nv_writes_left.map(f64::from)),
        "Non-volatile writes that a MAX1720x has left.";
    flags, flag, "Flags", NONE,
        Source::Flags,
        "Conditions that the chip flags.";
    outages, outages_total, "Outages", NONE,
        Number(|s| s.protection.outages.map(|count| count as f64)),
        "Losses of mains power since the agent started.";
    time_on_battery_s, time_on_battery_seconds, "Time on battery", SECONDS,
        Number(|s| s.protection.time_on_battery_s),
        "Length of the present outage; 0 on mains.";
    shutdown_pending, shutdown_pending, "Shutdown pending", NONE.of_class("problem"),
        Switch(|s| s.protection.shutdown_pending),
        "Whether a shutdown condition holds, or the shutdown has begun.";
    charging_inhibited, charging_inhibited, "Charging inhibited", NONE,
        Switch(|s| s.protection.charging_inhibited),
        "Whether the charge limit is holding the charger off.";
    time_to_empty_low_s, time_to_empty_low_seconds, "Time to empty, at least", SECONDS,
        Number(|s| s.estimate.time_to_empty_low_s),
        "The pack lasts at least this long, 19 times in 20, if the load stays.";
    runtime_s, runtime_seconds, "Runtime", SECONDS,
        Number(|s| s.estimate.runtime_s),
        "On mains, the time to empty if it went now; on battery, the time to empty.";
    host_power_w, host_power_watts, "Host power", WATTS,
        Number(|s| s.reading.host_power_w),
        "The host's own draw, by its own meter.";
    time_to_shutdown_s, time_to_shutdown_seconds, "Time to shutdown", SECONDS,
        Number(|s| s.protection.time_to_shutdown_s),
        "On battery, the time until the first shutdown rule will fire.";
    host_undervoltage, host_undervoltage, "Host under-voltage", NONE.of_class("problem"),
        Switch(|s| s.reading.host_undervoltage),
        "Whether the Pi's own under-voltage alarm is raised.";
};
