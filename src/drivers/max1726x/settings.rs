//! A MAX1726x's settings, and the model that they translate to.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::ini;
use super::model::{CellModel, ModelCurve};
use super::registers::{MAX17055, Part, R_100, V_CHG};
use crate::drivers::Device;
use crate::drivers::m5::{self, units::SenseResistor};
use crate::drivers::shunt::{self, PositiveCurrent};
use crate::model::battery::Chemistry;
use crate::yaml::SettingError;

const LARGEST_INI_BYTES: u64 = 64 * 1024;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub shunt_ohms: Option<f64>,
    pub positive_current: PositiveCurrent,
    /// A custom model from Maxim, in place of the EZ model.
    pub ini_file: Option<PathBuf>,
    /// Where the charger stops. By default a tenth of the capacity, or the INI file's.
    pub charge_termination_ma: Option<f64>,
    pub ez_model: Option<EzModel>,
    /// When absent, the chip's choice is left alone.
    pub thermistor: Option<Thermistor>,
}

/// The chip's built-in curves, by their ModelID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum EzModel {
    Cobalt = 0,
    Nca = 2,
    Lifepo4 = 6,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Thermistor {
    #[serde(rename = "none")]
    NotFitted,
    #[serde(rename = "10k")]
    TenKilohms,
    #[serde(rename = "100k")]
    HundredKilohms,
}

impl Settings {
    pub fn sense(&self, part: Part) -> Result<SenseResistor, SettingError> {
        let ohms = match (part.built_in_ohms, self.shunt_ohms) {
            (Some(ohms), None) => ohms,
            (None, Some(ohms)) => shunt::check_shunt_ohms(ohms).map(|()| ohms)?,
            (Some(_), Some(_)) => {
                let advice = "the sense resistor is inside this chip; remove the setting, and \
                              name the part as driver max17262r or max17262h";
                return Err(SettingError::new("shunt_ohms", advice));
            }
            (None, None) => {
                let advice = "this setting is required: the board's sense resistor, such as 0.01";
                return Err(SettingError::new("shunt_ohms", advice));
            }
        };
        Ok(SenseResistor { ohms })
    }

    /// `None` when the settings do not describe the pack, and the chip is only to be read.
    pub fn model(&self, part: Part, device: &Device) -> Result<Option<CellModel>, SettingError> {
        let sense = self.sense(part)?;
        let mut model = match (&self.ini_file, device.battery.capacity_mah) {
            (Some(path), _) => self.custom_model(part, &device.resolve(path))?,
            (None, Some(capacity_mah)) => {
                self.ez_cell_model(m5::design_cap(capacity_mah, sense)?, device)
            }
            (None, None) => return self.refuse_unused_settings().map(|()| None),
        };
        if let Some(current_ma) = self.charge_termination_ma {
            model.i_chg_term = m5::termination_current(current_ma, sense)?;
        }
        if device.battery.empty_cell_volts.is_some() {
            model.v_empty = m5::empty_voltage(&device.battery);
        }
        model.uses_thermistor = self.thermistor.map(|kind| kind != Thermistor::NotFitted);
        match (self.thermistor, &mut model.curve) {
            (Some(Thermistor::HundredKilohms), ModelCurve::BuiltIn { model_cfg }) => {
                *model_cfg |= R_100
            }
            (Some(Thermistor::TenKilohms), ModelCurve::BuiltIn { model_cfg }) => {
                *model_cfg &= !R_100
            }
            (Some(Thermistor::HundredKilohms), ModelCurve::Table(_)) => {
                let advice = "100k is chosen in ModelCfg, which the start-up from a long INI file \
                              does not write; use `none`, or a short INI file";
                return Err(SettingError::new("thermistor", advice));
            }
            _ => {}
        }
        Ok(Some(model))
    }

    fn ez_cell_model(&self, design_cap: u16, device: &Device) -> CellModel {
        let battery = &device.battery;
        let id = self.ez_model.unwrap_or(match battery.chemistry {
            Chemistry::LiIon | Chemistry::Lipo => EzModel::Cobalt,
            Chemistry::Lifepo4 => EzModel::Lifepo4,
        });
        let high_voltage = if battery.full_cell_volts() > 4.275 { V_CHG } else { 0 };
        CellModel {
            design_cap,
            // A tenth of the capacity an hour. One capacity count an hour is 3.2 current counts.
            i_chg_term: (f64::from(design_cap) * 0.32).round() as u16,
            v_empty: m5::empty_voltage(battery),
            curve: ModelCurve::BuiltIn { model_cfg: high_voltage | ((id as u16) << 4) },
            custom: Vec::new(),
            uses_thermistor: None,
        }
    }

    fn custom_model(&self, part: Part, path: &Path) -> Result<CellModel, SettingError> {
        if part == MAX17055 {
            let advice = "the MAX17055 is supported in EZ mode only; give battery.capacity_mah";
            return Err(SettingError::new("ini_file", advice));
        }
        if self.ez_model.is_some() {
            return Err(SettingError::new("ez_model", "ini_file gives the model; remove one"));
        }
        let (model, unused_keys) = crate::util::text::read(path, LARGEST_INI_BYTES)
            .map_err(|error| error.to_string())
            .and_then(|text| ini::parse(&text))
            .map_err(|why| SettingError::new("ini_file", format!("{}: {why}", path.display())))?;
        if !unused_keys.is_empty() {
            let keys = unused_keys.join(", ");
            tracing::warn!("{}: unknown keys are not written to the gauge: {keys}", path.display());
        }
        Ok(model)
    }

    fn refuse_unused_settings(&self) -> Result<(), SettingError> {
        let given = [
            ("charge_termination_ma", self.charge_termination_ma.is_some()),
            ("ez_model", self.ez_model.is_some()),
            ("thermistor", self.thermistor.is_some()),
        ];
        given.iter().find(|setting| setting.1).map_or(Ok(()), |(key, _)| {
            let advice = "the gauge is only set up when battery.capacity_mah or ini_file is given";
            Err(SettingError::new(key, advice))
        })
    }
}
