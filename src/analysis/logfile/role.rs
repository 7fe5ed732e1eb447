//! What a column can hold: the words that name it, and its units.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Time,
    Voltage,
    Current,
    Soc,
    Temperature,
    Mains,
}

/// A way to write a value, and how that becomes ours.
#[derive(Debug, PartialEq)]
pub struct ColumnUnit {
    /// The first is the one that messages use. Letter case does not matter.
    names: &'static [&'static str],
    zero: f64,
    times: f64,
    /// Apart from `times`, so that 4138 mV is exactly 4.138 V.
    over: f64,
}

impl ColumnUnit {
    const fn ours(names: &'static [&'static str]) -> Self {
        Self { names, zero: 0.0, times: 1.0, over: 1.0 }
    }

    const fn part(over: f64, names: &'static [&'static str]) -> Self {
        Self { over, ..Self::ours(names) }
    }

    const fn multiple(times: f64, names: &'static [&'static str]) -> Self {
        Self { times, ..Self::ours(names) }
    }

    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    /// In seconds, volts, amperes, percent, degrees Celsius, or 1 for mains present.
    pub fn convert(&self, value: f64) -> f64 {
        (value - self.zero) * self.times / self.over
    }
}

const TIME_UNITS: &[ColumnUnit] = &[
    ColumnUnit::ours(&["s", "sec", "secs", "second", "seconds"]),
    ColumnUnit::part(1e3, &["ms", "msec", "millis", "milliseconds"]),
    ColumnUnit::part(1e6, &["us", "usec", "micros", "microseconds"]),
    ColumnUnit::part(1e9, &["ns", "nanoseconds"]),
    ColumnUnit::multiple(60.0, &["min", "mins", "minute", "minutes"]),
    ColumnUnit::multiple(3600.0, &["h", "hr", "hrs", "hour", "hours"]),
    ColumnUnit::multiple(86_400.0, &["d", "day", "days"]),
];
const VOLTAGE_UNITS: &[ColumnUnit] = &[
    ColumnUnit::ours(&["V", "volt", "volts", "vdc"]),
    ColumnUnit::part(1e3, &["mV", "millivolt", "millivolts"]),
    ColumnUnit::part(1e6, &["uV", "microvolts"]),
];
const CURRENT_UNITS: &[ColumnUnit] = &[
    ColumnUnit::ours(&["A", "amp", "amps", "ampere", "amperes"]),
    ColumnUnit::part(1e3, &["mA", "milliamps", "milliamperes"]),
    ColumnUnit::part(1e6, &["uA", "microamps"]),
];
const SOC_UNITS: &[ColumnUnit] = &[
    ColumnUnit::ours(&["%", "percent", "pct", "perc"]),
    ColumnUnit::multiple(100.0, &["ratio", "fraction"]),
];
const TEMPERATURE_UNITS: &[ColumnUnit] = &[
    ColumnUnit::ours(&["C", "degc", "celsius"]),
    ColumnUnit { names: &["F", "degf", "fahrenheit"], zero: 32.0, times: 5.0, over: 9.0 },
    ColumnUnit { zero: 273.15, ..ColumnUnit::ours(&["K", "kelvin"]) },
    ColumnUnit::part(10.0, &["dC"]),
    ColumnUnit::part(1e3, &["mC"]),
];
/// The level that means that mains is present.
const MAINS_UNITS: &[ColumnUnit] = &[
    ColumnUnit::ours(&["high"]),
    ColumnUnit { zero: 1.0, ..ColumnUnit::multiple(-1.0, &["low"]) },
];

impl Role {
    pub const ALL: [Self; 6] =
        [Self::Time, Self::Voltage, Self::Current, Self::Soc, Self::Temperature, Self::Mains];

    /// As in the flag `--NAME-column`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Voltage => "voltage",
            Self::Current => "current",
            Self::Soc => "soc",
            Self::Temperature => "temperature",
            Self::Mains => "mains",
        }
    }

    /// Words, between spaces, that name this in a title.
    pub fn keywords(self) -> &'static str {
        match self {
            Self::Time => {
                "time timestamp datetime date ts t elapsed uptime runtime epoch unixtime \
                 zeit zeitstempel datum temps"
            }
            Self::Voltage => "voltage vbat vbatt vcell vpack u spannung tension",
            Self::Current => "current ibat ibatt i amperage strom courant",
            Self::Soc => "soc rsoc repsoc percentage level ladung ladezustand",
            Self::Temperature => "temperature temp tbat temperatur",
            Self::Mains => "mains ac grid external plugged acline",
        }
    }

    /// Our own unit comes first.
    pub fn units(self) -> &'static [ColumnUnit] {
        match self {
            Self::Time => TIME_UNITS,
            Self::Voltage => VOLTAGE_UNITS,
            Self::Current => CURRENT_UNITS,
            Self::Soc => SOC_UNITS,
            Self::Temperature => TEMPERATURE_UNITS,
            Self::Mains => MAINS_UNITS,
        }
    }

    pub fn unit(self, text: &str) -> Option<&'static ColumnUnit> {
        let text = text.replace(['µ', 'μ'], "u").replace('℃', "C").replace(['°', 'º'], "");
        let named = |name: &&str| name.eq_ignore_ascii_case(text.trim());
        self.units().iter().find(|unit| unit.names.iter().any(named))
    }

    pub fn unit_names(self) -> String {
        self.units().iter().map(ColumnUnit::name).collect::<Vec<_>>().join(", ")
    }
}
