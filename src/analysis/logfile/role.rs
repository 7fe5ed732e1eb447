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
pub struct Unit {
    /// The first is the one that messages use. Letter case does not matter.
    names: &'static [&'static str],
    zero: f64,
    times: f64,
    /// Apart from `times`, so that 4138 mV is exactly 4.138 V.
    over: f64,
}

impl Unit {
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

const TIME_UNITS: &[Unit] = &[
    Unit::ours(&["s", "sec", "secs", "second", "seconds"]),
    Unit::part(1e3, &["ms", "msec", "millis", "milliseconds"]),
    Unit::part(1e6, &["us", "usec", "micros", "microseconds"]),
    Unit::part(1e9, &["ns", "nanoseconds"]),
    Unit::multiple(60.0, &["min", "mins", "minute", "minutes"]),
    Unit::multiple(3600.0, &["h", "hr", "hrs", "hour", "hours"]),
    Unit::multiple(86_400.0, &["d", "day", "days"]),
];
const VOLTAGE_UNITS: &[Unit] = &[
    Unit::ours(&["V", "volt", "volts", "vdc"]),
    Unit::part(1e3, &["mV", "millivolt", "millivolts"]),
    Unit::part(1e6, &["uV", "microvolts"]),
];
const CURRENT_UNITS: &[Unit] = &[
    Unit::ours(&["A", "amp", "amps", "ampere", "amperes"]),
    Unit::part(1e3, &["mA", "milliamps", "milliamperes"]),
    Unit::part(1e6, &["uA", "microamps"]),
];
const SOC_UNITS: &[Unit] =
    &[Unit::ours(&["%", "percent", "pct", "perc"]), Unit::multiple(100.0, &["ratio", "fraction"])];
const TEMPERATURE_UNITS: &[Unit] = &[
    Unit::ours(&["C", "degc", "celsius"]),
    Unit { names: &["F", "degf", "fahrenheit"], zero: 32.0, times: 5.0, over: 9.0 },
    Unit { zero: 273.15, ..Unit::ours(&["K", "kelvin"]) },
    Unit::part(10.0, &["dC"]),
    Unit::part(1e3, &["mC"]),
];
/// The level that means that mains is present.
const MAINS_UNITS: &[Unit] =
    &[Unit::ours(&["high"]), Unit { zero: 1.0, ..Unit::multiple(-1.0, &["low"]) }];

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
    pub fn units(self) -> &'static [Unit] {
        match self {
            Self::Time => TIME_UNITS,
            Self::Voltage => VOLTAGE_UNITS,
            Self::Current => CURRENT_UNITS,
            Self::Soc => SOC_UNITS,
            Self::Temperature => TEMPERATURE_UNITS,
            Self::Mains => MAINS_UNITS,
        }
    }

    pub fn unit(self, text: &str) -> Option<&'static Unit> {
        let text = text.replace(['µ', 'μ'], "u").replace('℃', "C").replace(['°', 'º'], "");
        let named = |name: &&str| name.eq_ignore_ascii_case(text.trim());
        self.units().iter().find(|unit| unit.names.iter().any(named))
    }

    pub fn unit_names(self) -> String {
        self.units().iter().map(Unit::name).collect::<Vec<_>>().join(", ")
    }
}
