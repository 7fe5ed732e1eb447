//! An INA2xx's settings, and the CONFIG word that they make.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::registers::*;
use crate::drivers::shunt::{PositiveCurrent, check_shunt_ohms};
use crate::yaml::{Period, SettingError, within};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// Has no default: a guess would scale every current wrongly. An INA260 has its own.
    pub shunt_ohms: Option<f64>,
    #[serde(default)]
    pub positive_current: PositiveCurrent,
    /// Conversions in each result. Without this and `conversion_time`, the chip's timing is left
    /// alone.
    pub averages: Option<u16>,
    /// Of one conversion. When absent, the chip's own default.
    pub conversion_time: Option<Period>,
    /// Which of an INA3221's three inputs has the pack.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channel: Option<u8>,
}

/// Used when only `conversion_time` is given. It still gives a new result at the shortest interval.
const USUAL_AVERAGES: u16 = 16;

impl Settings {
    pub fn shunt_ohms(&self, part: Part) -> Result<f64, SettingError> {
        let problem = match (part, self.shunt_ohms) {
            (Part::Ina260, None) => return Ok(INA260_SHUNT_OHMS),
            (Part::Ina260, Some(_)) => "the sense resistor is inside this chip; remove the setting",
            (_, Some(ohms)) => return check_shunt_ohms(ohms).map(|()| ohms),
            (_, None) => "this setting is required",
        };
        Err(SettingError::new("shunt_ohms", problem))
    }

    pub fn channel(&self, part: Part) -> Result<u8, SettingError> {
        if self.channel.is_some() && part != Part::Ina3221 {
            return Err(SettingError::new("channel", "only an INA3221 has channels; remove this"));
        }
        within("channel", self.channel, 1..=3)?;
        Ok(self.channel.unwrap_or(1))
    }

    /// The bits of CONFIG that have to be set, and their values. Another program may own the rest.
    pub fn wanted_config(&self, part: Part) -> Result<(u16, u16), SettingError> {
        let enable =
            if part == Part::Ina3221 { ina3221_enable_bit(self.channel(part)?) } else { 0 };
        if self.averages.is_none() && self.conversion_time.is_none() {
            return Ok((enable | CONFIG_CONTINUOUS, enable | CONFIG_CONTINUOUS));
        }
        let mask = if part == Part::Ina219 { u16::MAX } else { enable | !CONFIG_TOP };
        Ok((mask, enable | self.config(part)?))
    }

    fn config(&self, part: Part) -> Result<u16, SettingError> {
        match part {
            Part::Ina226 | Part::Ina260 | Part::Ina3221 => {
                let averages = averages_code(self.averages, &INA226_AVERAGES)?;
                let time = time_code(self.conversion_time, &INA226_TIMES_US, 1100)?;
                Ok(averages << 9 | time << 6 | time << 3 | CONFIG_CONTINUOUS)
            }
            Part::Ina219 => {
                let averages = averages_code(self.averages, &INA219_AVERAGES)?;
                let adc = match (averages, time_code(self.conversion_time, &INA219_TIMES_US, 532)?)
                {
                    (0, time) => time,
                    (_, 0b11) => 0b1000 | averages,
                    _ => {
                        let message = "an INA219 averages only at 532us; set `averages: 1`";
                        return Err(SettingError::new("conversion_time", message));
                    }
                };
                Ok(INA219_WIDEST_RANGES | adc << 7 | adc << 3 | CONFIG_CONTINUOUS)
            }
        }
    }
}

pub fn averages_code(averages: Option<u16>, choices: &[u16]) -> Result<u16, SettingError> {
    code_of("averages", averages.unwrap_or(USUAL_AVERAGES), choices, |count| count.to_string())
}

pub fn time_code(
    time: Option<Period>,
    choices_us: &[u64],
    default_us: u64,
) -> Result<u16, SettingError> {
    let choices: Vec<_> = choices_us.iter().copied().map(Duration::from_micros).collect();
    let time = time.map_or(Duration::from_micros(default_us), |time| time.0);
    code_of("conversion_time", time, &choices, |time| format!("{}us", time.as_micros()))
}

/// A value's place among the chip's choices, which is its code in CONFIG.
fn code_of<T: Copy + PartialEq>(
    key: &str,
    value: T,
    choices: &[T],
    show: fn(T) -> String,
) -> Result<u16, SettingError> {
    let found = (0..).zip(choices).find(|(_, choice)| **choice == value);
    found.map(|(code, _)| code).ok_or_else(|| {
        let choices: Vec<_> = choices.iter().copied().map(show).collect();
        let (value, choices) = (show(value), choices.join(", "));
        SettingError::new(key, format!("this chip cannot do {value}; use one of: {choices}"))
    })
}
