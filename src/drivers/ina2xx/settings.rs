//! An INA2xx's settings, and the CONFIG word that they make.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::registers::*;
use crate::drivers::shunt::PositiveCurrent;
use crate::yaml::{Period, SettingError};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// Has no default: a guess would scale every current wrongly.
    pub shunt_ohms: f64,
    #[serde(default)]
    pub positive_current: PositiveCurrent,
    /// Conversions in each result. With neither this nor the next, the chip's timing is left alone.
    pub averages: Option<u16>,
    /// Of one conversion. When absent, the chip's own default.
    pub conversion_time: Option<Period>,
}

/// When only `conversion_time` is given. It still gives a new result at the shortest interval.
const USUAL_AVERAGES: u16 = 16;

impl Settings {
    /// The bits of CONFIG that have to be set, and their values. Another program may own the rest.
    pub fn wanted_config(&self, model: Model) -> Result<(u16, u16), SettingError> {
        if self.averages.is_none() && self.conversion_time.is_none() {
            return Ok((CONFIG_CONTINUOUS, CONFIG_CONTINUOUS));
        }
        Ok((u16::MAX, self.config(model)?))
    }

    fn config(&self, model: Model) -> Result<u16, SettingError> {
        match model {
            Model::Ina226 => {
                let averages = self.averages_code(&INA226_AVERAGES)?;
                let time = self.time_code(&INA226_TIMES_US, 1100)?;
                Ok(CONFIG_INA226_MARK | averages << 9 | time << 6 | time << 3 | CONFIG_CONTINUOUS)
            }
            Model::Ina219 => {
                let averages = self.averages_code(&INA219_AVERAGES)?;
                let adc = match (averages, self.time_code(&INA219_TIMES_US, 532)?) {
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

    fn averages_code(&self, choices: &[u16]) -> Result<u16, SettingError> {
        code_of("averages", self.averages.unwrap_or(USUAL_AVERAGES), choices, |count| {
            count.to_string()
        })
    }

    fn time_code(&self, choices_us: &[u64], default_us: u64) -> Result<u16, SettingError> {
        let choices: Vec<_> = choices_us.iter().copied().map(Duration::from_micros).collect();
        let time = self.conversion_time.map_or(Duration::from_micros(default_us), |time| time.0);
        code_of("conversion_time", time, &choices, |time| format!("{}us", time.as_micros()))
    }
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
