//! What a column's title says: `Battery Voltage (mV)`, `vbat_mv`, `battMilliVolts`.

use strum::IntoEnumIterator;

use super::number::ascii_form;
use super::role::{ColumnUnit, Role};

/// Words that say that the battery is meant.
const BATTERY: &str = "battery batt bat pack akku batterie";
/// Words that change nothing.
const FILLER: &str = "cell bus terminal measured now gauge ups of state status charge remaining \
    capacity power present connected online ok is in deg degrees stamp utc local unix iso test total";
/// Words that say that something else is meant.
const OTHER: &str = "input output vin vout load shunt supply usb solar pv panel charger adapter \
    cpu gpu core ambient air room board chamber rest ocv open sag min max peak limit cutoff target \
    set setpoint start end step delta diff to until left empty full on off rate health design raw \
    error imbalance zone mah ah wh mwh w mw";

/// How well a title fits a role, worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TitleMatch {
    /// `Date`, which may be half of the time, or `Status`, which may tell of mains.
    Indirect,
    /// `INA219 voltage`
    AmongUnknownWords,
    /// `Voltage`
    Plain,
    /// `Battery voltage`
    OfBattery,
}

#[derive(Clone, Debug)]
pub struct Title {
    pub text: String,
    /// In lower case.
    words: Vec<String>,
}

impl Title {
    pub fn new(text: &str) -> Self {
        let text = text.trim_start_matches('#').trim();
        Self { text: text.into(), words: words(text) }
    }

    /// Whether this is `name` in any spelling, such as `Host Power (W)` for `host_power_w`.
    pub fn spells(&self, name: &str) -> bool {
        let mut own: Vec<_> = self.words.iter().collect();
        // A row of units repeats the last word.
        own.dedup();
        own.into_iter().eq(&words(name))
    }

    /// The last unit named: `Volts (mV)` is in millivolts.
    pub fn unit(&self, role: Role) -> Option<&'static ColumnUnit> {
        match role {
            Role::Mains => self.is_on_battery().then(|| role.unit("low")).flatten(),
            _ => self.words.iter().rev().find_map(|word| role.unit(word)),
        }
    }

    /// Whether a word names the role, as opposed to a unit alone.
    pub fn names(&self, role: Role) -> bool {
        self.has_any(role.keywords())
    }

    pub fn fit(&self, role: Role) -> Option<TitleMatch> {
        let foreign: Vec<&str> = (self.words.iter().map(String::as_str))
            .filter(|word| {
                ![role.keywords(), BATTERY, FILLER].iter().any(|list| is_listed(list, word))
            })
            .filter(|word| role.unit(word).is_none())
            .collect();
        let fit = match role {
            Role::Time if self.is_date() => TitleMatch::Indirect,
            Role::Mains if self.is_on_battery() || self.is_source() => TitleMatch::Plain,
            Role::Mains if self.is_status() => TitleMatch::Indirect,
            Role::Mains if !self.names(role) || !foreign.is_empty() => return None,
            // `Remaining (min)` and `Battery time` are forecasts, not the clock.
            Role::Time if self.has_any("remaining") || self.has_any(BATTERY) => return None,
            // Such a column holds one direction only.
            Role::Current if self.has_any("charge charging discharge discharging") => return None,
            Role::Soc if self.words == ["state", "of", "charge"] => TitleMatch::Plain,
            _ if !self.names(role) && (self.unit(role).is_none() || !foreign.is_empty()) => {
                return None;
            }
            _ if foreign.iter().any(|word| means_something_else(word)) => return None,
            _ if !foreign.is_empty() => TitleMatch::AmongUnknownWords,
            _ if self.has_any(BATTERY) => TitleMatch::OfBattery,
            _ => TitleMatch::Plain,
        };
        // Too many things have a level, a percentage or an index `i`.
        let vague = self.has_any("level percentage i t u") && !self.has_any(BATTERY);
        (fit != TitleMatch::AmongUnknownWords || !vague).then_some(fit)
    }

    /// Whether a title that does not fit is still worth a warning. A bare `Capacity` may be a
    /// percentage or ampere-hours.
    pub fn suggests(&self, role: Role) -> bool {
        let vague_charge = |word: &String| {
            is_listed(BATTERY, word) || is_listed("capacity charge remaining", word)
        };
        match role {
            Role::Current => self.names(role) || self.unit(role).is_some(),
            Role::Soc => {
                self.names(role) || (!self.words.is_empty() && self.words.iter().all(vague_charge))
            }
            _ => false,
        }
    }

    pub fn is_date(&self) -> bool {
        self.has_any("date datum") && !self.has_any("time")
    }

    /// A column of words such as `Discharging`, where a number could mean anything.
    pub fn is_status(&self) -> bool {
        let only = |word: &String| {
            is_listed("status state charging power", word) || is_listed(BATTERY, word)
        };
        self.has_any("status state") && self.words.iter().all(only)
    }

    fn is_source(&self) -> bool {
        self.words == ["source"] || self.words == ["power", "source"]
    }

    fn is_on_battery(&self) -> bool {
        self.words == ["on", "battery"]
    }

    fn has_any(&self, list: &str) -> bool {
        self.words.iter().any(|word| is_listed(list, word))
    }
}

/// Whether `word`, in any letter case, is in a list of words separated by spaces.
pub fn is_listed(list: &str, word: &str) -> bool {
    list.split_ascii_whitespace().any(|listed| listed.eq_ignore_ascii_case(word))
}

/// Another role's word counts: `Current time` is no current, and `AC voltage` is not the pack's.
fn means_something_else(word: &str) -> bool {
    let of_role = |role: Role| is_listed(role.keywords(), word) || role.unit(word).is_some();
    is_listed(OTHER, word) || (word.len() > 1 && word != "current" && Role::iter().any(of_role))
}

fn words(title: &str) -> Vec<String> {
    let title: String = title.chars().map(ascii_form).collect();
    let title = title.replace('%', " % ").replace('℃', " C").replace(['µ', 'μ'], "u");
    let parts = title.split(|c: char| !(c.is_alphanumeric() || c == '%') || c == 'º');
    let mut words: Vec<String> = Vec::new();
    for word in parts.flat_map(split_camel_case).map(str::to_lowercase) {
        match words.last_mut() {
            Some(prefix) if is_listed("milli micro", prefix) => *prefix += &word,
            Some(prefix) if prefix == "m" && is_listed("v a ah w", &word) => *prefix += &word,
            _ => words.push(word),
        }
    }
    words
}

/// A new word begins at a capital after two small letters, so that `mV` and `SoC` stay whole.
fn split_camel_case(text: &str) -> Vec<&str> {
    let (mut words, mut start, mut small) = (Vec::new(), 0, 0);
    for (index, c) in text.char_indices() {
        if c.is_uppercase() && small >= 2 {
            // In `VoltagemV` the prefix belongs to the unit.
            let prefixed = text[..index].ends_with('m') && is_listed("V A", &text[index..]);
            let cut = index - usize::from(prefixed);
            words.push(&text[start..cut]);
            start = cut;
        }
        small = if c.is_lowercase() { small + 1 } else { 0 };
    }
    words.extend((start < text.len()).then(|| &text[start..]));
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roles(text: &str) -> Vec<Role> {
        Role::iter().filter(|&role| Title::new(text).fit(role).is_some()).collect()
    }

    #[test]
    fn titles_give_their_role_and_unit() {
        for (text, role, unit) in [
            ("Volts (mV)", Role::Voltage, Some("mV")),
            ("Current (M A)", Role::Current, Some("mA")),
            ("U (V)", Role::Voltage, Some("V")),
            ("VBAT_MV", Role::Voltage, Some("mV")),
            ("battMilliVolts", Role::Voltage, Some("mV")),
            ("VoltagemV", Role::Voltage, Some("mV")),
            ("Battery [V]", Role::Voltage, Some("V")),
            ("Voltage_measured", Role::Voltage, None),
            ("INA219 current/µA", Role::Current, Some("uA")),
            ("Remaining %", Role::Soc, Some("%")),
            ("SoC（％）", Role::Soc, Some("%")),
            ("State of charge", Role::Soc, None),
            ("Temp (°F)", Role::Temperature, Some("F")),
            ("# Test_Time(min)", Role::Time, Some("min")),
            ("Current time", Role::Time, None),
            ("AC Status", Role::Mains, None),
            ("on_battery", Role::Mains, Some("low")),
        ] {
            assert_eq!(roles(text), [role], "{text}");
            assert_eq!(Title::new(text).unit(role).map(ColumnUnit::name), unit, "{text}");
        }
    }

    #[test]
    fn titles_of_other_things_have_no_role() {
        for text in [
            "Input voltage (V)",
            "AC voltage",
            "shunt_mv",
            "rest_voltage_v",
            "cell_voltages_v",
            "Discharge current (A)",
            "CPU %",
            "CPU temp",
            "Water level",
            "health_percent",
            "Power (mW)",
            "Capacity (mAh)",
            "Current capacity (mAh)",
            "Battery level (mAh)",
            "Time remaining",
            "time_to_empty_s",
            "time_on_battery_s",
            "",
        ] {
            assert_eq!(roles(text), [], "{text}");
        }
    }
}
