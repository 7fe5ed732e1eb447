//! What a column can hold: the words that name it, and its units.

/// It is displayed as in the flag `--NAME-column`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumIter)]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    Time,
    Voltage,
    Current,
    Soc,
    Temperature,
    Mains,
}

/// A unit, and its conversion to the base unit.
#[derive(Debug, PartialEq)]
pub struct ColumnUnit {
    /// The first is the one that messages use. Letter case does not matter.
    names: &'static [&'static str],
    offset: f64,
    multiplier: f64,
    /// Kept separate from `multiplier`, so that 4138 mV is exactly 4.138 V.
    divisor: f64,
}

impl ColumnUnit {
    const fn base(names: &'static [&'static str]) -> Self {
        Self { names, offset: 0.0, multiplier: 1.0, divisor: 1.0 }
    }

    const fn divided(divisor: f64, names: &'static [&'static str]) -> Self {
        Self { divisor, ..Self::base(names) }
    }

    const fn multiplied(multiplier: f64, names: &'static [&'static str]) -> Self {
        Self { multiplier, ..Self::base(names) }
    }

    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    /// In seconds, volts, amperes, percent or degrees Celsius.
    pub fn convert(&self, value: f64) -> f64 {
        (value - self.offset) * self.multiplier / self.divisor
    }
}

const TIME_UNITS: &[ColumnUnit] = &[
    ColumnUnit::base(&["s", "sec", "secs", "second", "seconds"]),
    ColumnUnit::divided(1e3, &["ms", "msec", "millis", "milliseconds"]),
    ColumnUnit::divided(1e6, &["us", "usec", "micros", "microseconds"]),
    ColumnUnit::divided(1e9, &["ns", "nanoseconds"]),
    ColumnUnit::multiplied(60.0, &["min", "mins", "minute", "minutes"]),
    ColumnUnit::multiplied(3600.0, &["h", "hr", "hrs", "hour", "hours"]),
    ColumnUnit::multiplied(86_400.0, &["d", "day", "days"]),
];
const VOLTAGE_UNITS: &[ColumnUnit] = &[
    ColumnUnit::base(&["V", "volt", "volts", "vdc"]),
    ColumnUnit::divided(1e3, &["mV", "millivolt", "millivolts"]),
    ColumnUnit::divided(1e6, &["uV", "microvolts"]),
];
const CURRENT_UNITS: &[ColumnUnit] = &[
    ColumnUnit::base(&["A", "amp", "amps", "ampere", "amperes"]),
    ColumnUnit::divided(1e3, &["mA", "milliamps", "milliamperes"]),
    ColumnUnit::divided(1e6, &["uA", "microamps"]),
];
const SOC_UNITS: &[ColumnUnit] = &[
    ColumnUnit::base(&["%", "percent", "pct", "perc"]),
    ColumnUnit::multiplied(100.0, &["ratio", "fraction"]),
];
const TEMPERATURE_UNITS: &[ColumnUnit] = &[
    ColumnUnit::base(&["C", "degc", "celsius"]),
    ColumnUnit { names: &["F", "degf", "fahrenheit"], offset: 32.0, multiplier: 5.0, divisor: 9.0 },
    ColumnUnit { offset: 273.15, ..ColumnUnit::base(&["K", "kelvin"]) },
    ColumnUnit::divided(10.0, &["dC"]),
    ColumnUnit::divided(1e3, &["mC"]),
];
/// The level that means that mains is present.
const MAINS_UNITS: &[ColumnUnit] = &[ColumnUnit::base(&["high"]), ColumnUnit::base(&["low"])];

impl Role {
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

    /// The base unit comes first.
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
