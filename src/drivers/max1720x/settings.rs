//! A MAX1720x's settings, and the shadow words that they translate to.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::registers::*;
use super::shadow::{MaskedWord, ShadowSettings};
use crate::drivers::m5::{self, units::SenseResistor};
use crate::drivers::shunt::PositiveCurrent;
use crate::model::battery::Battery;
use crate::yaml::{Hex, SettingError, parse_integer, within};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// When absent, the chip is used as its pack's maker programmed it.
    pub shunt_ohms: Option<f64>,
    pub positive_current: PositiveCurrent,
    /// Where the charger stops.
    pub charge_termination_ma: Option<f64>,
    /// How many are fitted.
    pub thermistors: Option<u8>,
    /// Whole words by name or address. They override what the other settings imply.
    pub shadow: BTreeMap<String, Hex<u16>>,
}

impl Settings {
    /// `None` when the shadow is to be left alone.
    pub fn wanted(&self, battery: &Battery) -> Result<Option<ShadowSettings>, SettingError> {
        within("thermistors", self.thermistors, 0..=2)?;
        let Some(ohms) = self.shunt_ohms else {
            let needs_it = !self.shadow.is_empty()
                || self.charge_termination_ma.is_some()
                || self.thermistors.is_some();
            let advice = "this setting is required to change any of the gauge's settings";
            return if needs_it { Err(SettingError::new("shunt_ohms", advice)) } else { Ok(None) };
        };
        // As much as nRSense can hold.
        within("shunt_ohms", ohms, 0.00002..=0.65)?;
        let sense = SenseResistor { ohms };
        let r_sense = (ohms / R_SENSE_OHMS_PER_COUNT).round() as u16;
        let mut words = self.implied(battery, sense)?;
        let mut named = BTreeMap::new();
        for (key, &Hex(value)) in &self.shadow {
            let at_key = |error: SettingError| error.under(key).under("shadow");
            let address = address_of(key).map_err(at_key)?;
            let cells = (value & N_CELLS) as u8;
            let cancels =
                |bits| words.get(&address).is_some_and(|implied| !implied.agrees_with(value, bits));
            let problem = match address {
                _ if named.insert(address, MaskedWord::all(value)).is_some() => {
                    "this word is given twice"
                }
                N_R_SENSE if value != r_sense => "this disagrees with shunt_ohms",
                N_PACK_CFG if battery.cells_in_series.is_some_and(|given| given != cells) => {
                    "bits 3 to 0 disagree with battery.cells_in_series"
                }
                N_PACK_CFG if cancels(THERMISTORS[0].1 | THERMISTORS[1].1) => {
                    "bits 13 and 12 disagree with thermistors"
                }
                N_NV_CFG_0 if cancels(EN_DC) => {
                    "set bit 4, or the gauge ignores battery.capacity_mah"
                }
                N_NV_CFG_0 if cancels(EN_VE) => {
                    "set bit 5, or the gauge ignores battery.empty_cell_volts"
                }
                N_NV_CFG_0 if cancels(EN_ICT) => {
                    "set bit 7, or the gauge ignores charge_termination_ma"
                }
                _ => continue,
            };
            return Err(at_key(SettingError::new("", problem)));
        }
        words.extend(named.into_iter().filter(|word| word.0 != N_R_SENSE));
        Ok(Some(ShadowSettings { sense, r_sense, words }))
    }

    fn implied(
        &self,
        battery: &Battery,
        sense: SenseResistor,
    ) -> Result<BTreeMap<u16, MaskedWord>, SettingError> {
        let design_cap = battery.capacity_mah.map(|mah| m5::design_cap(mah, sense)).transpose()?;
        let termination = self.charge_termination_ma.map(|ma| m5::termination_current(ma, sense));
        let v_empty = battery.empty_cell_volts.map(|_| m5::empty_voltage(battery));
        let mut words = BTreeMap::<u16, MaskedWord>::new();
        for (address, value, enable) in [
            (N_DESIGN_CAP, design_cap, EN_DC),
            (N_I_CHG_TERM, termination.transpose()?, EN_ICT),
            (N_V_EMPTY, v_empty, EN_VE),
        ] {
            if let Some(value) = value {
                words.insert(address, MaskedWord::all(value));
                words.entry(N_NV_CFG_0).or_default().set(enable, enable);
            }
        }
        if let Some(cells) = battery.cells_in_series {
            let pack_cfg = words.entry(N_PACK_CFG).or_default();
            pack_cfg.set(N_CELLS, cells.into());
            // The chip has taps for up to three cells; longer packs go through a divider.
            if matches!(cells, 2 | 3) {
                pack_cfg.set(BT_EN | CH_EN, BT_EN | CH_EN);
            }
        }
        if let Some(fitted) = self.thermistors {
            let [first, second] = THERMISTORS.map(|(_, enable)| enable);
            let bits = match fitted {
                0 => 0,
                1 => first | FGT,
                _ => first | second,
            };
            words.entry(N_PACK_CFG).or_default().set(first | second | FGT, bits);
        }
        Ok(words)
    }
}

/// Only the shadow can be named, so no setting reaches the Command register.
fn address_of(key: &str) -> Result<u16, SettingError> {
    let Some(number) = parse_integer(key) else {
        let named = NAMED_SHADOW.iter().find(|named| named.name.eq_ignore_ascii_case(key));
        return named.map(|named| named.address).ok_or_else(|| {
            let names: Vec<_> = NAMED_SHADOW.iter().map(|named| named.name).collect();
            SettingError::unknown_name("", "register", key, &names)
        });
    };
    match u16::try_from(number) {
        Ok(address) if ROM_ID.contains(&address) => {
            Err(SettingError::new("", "this is the chip's serial number, and cannot be written"))
        }
        Ok(address) if SHADOW.contains(&address) => Ok(address),
        _ => Err(SettingError::new("", "the shadow runs from 0x180 to 0x1DF")),
    }
}
