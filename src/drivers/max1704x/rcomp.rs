//! The RCOMP that the settings ask for. None of these chips measures temperature, so the host
//! does the compensating.

use std::path::{Path, PathBuf};

use super::registers::DEFAULT_RCOMP;
use crate::util::warn_once::WarnOnce;

pub struct Rcomp {
    at_20_c: Option<u8>,
    temperature_file: Option<PathBuf>,
    /// The last good temperature, which is used while the file cannot be read.
    temperature_c: f64,
    file_fault: WarnOnce,
}

impl Rcomp {
    pub fn new(at_20_c: Option<u8>, temperature_file: Option<PathBuf>) -> Self {
        Self { at_20_c, temperature_file, temperature_c: 20.0, file_fault: WarnOnce::default() }
    }

    /// `None` when the chip's own value is to be left alone.
    pub fn wanted(&mut self) -> Option<u8> {
        let Some(path) = &self.temperature_file else {
            return self.at_20_c;
        };
        match read_celsius(path) {
            Ok(temperature_c) => {
                self.temperature_c = temperature_c;
                self.file_fault = WarnOnce::default();
            }
            Err(cause) => {
                let (path, kept_c) = (path.display(), self.temperature_c);
                self.file_fault
                    .warn(format_args!("{path}: {cause}; RCOMP stays as for {kept_c} °C"));
            }
        }
        Some(compensated(self.at_20_c.unwrap_or(DEFAULT_RCOMP), self.temperature_c))
    }
}

/// The rule of the MAX17048's default model.
fn compensated(at_20_c: u8, temperature_c: f64) -> u8 {
    let per_degree = if temperature_c > 20.0 { -0.5 } else { -5.0 };
    (f64::from(at_20_c) + (temperature_c - 20.0) * per_degree).round().clamp(0.0, 255.0) as u8
}

fn read_celsius(path: &Path) -> Result<f64, String> {
    // A sysfs attribute claims the size of a page, whatever it holds.
    let text = crate::util::text::read(path, 65_536).map_err(|error| error.to_string())?;
    parse_celsius(text.trim())
}

/// Linux writes whole thousandths of a degree. A number with a decimal point is in degrees.
fn parse_celsius(text: &str) -> Result<f64, String> {
    let number: f64 = text.parse().map_err(|_| "it does not hold one number")?;
    let celsius = match text.parse::<i32>() {
        Ok(-125..=-1 | 1..=125) => {
            return Err(format!(
                "{text} could be degrees or thousandths; write {text}.0 for degrees"
            ));
        }
        Ok(_) => number / 1000.0,
        Err(_) => number,
    };
    if (-55.0..=125.0).contains(&celsius) {
        Ok(celsius)
    } else {
        Err(format!("{celsius} °C is not a battery's temperature"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rcomp_falls_slowly_in_the_warm_and_rises_fast_in_the_cold() {
        let at = |temperature_c| compensated(0x97, temperature_c);
        assert_eq!([at(20.0), at(40.0), at(0.0), at(-10.0)], [151, 141, 251, 255]);
        assert_eq!(compensated(5, 60.0), 0);
    }

    #[test]
    fn a_temperature_is_in_thousandths_unless_it_has_a_point() {
        for (text, celsius) in [("48312", 48.312), ("-5000", -5.0), ("0", 0.0), ("21.5", 21.5)] {
            assert_eq!(parse_celsius(text), Ok(celsius));
        }
        for text in ["", "warm", "25", "NaN", "inf", "-273150", "850.0"] {
            assert!(parse_celsius(text).is_err(), "{text}");
        }
    }
}
