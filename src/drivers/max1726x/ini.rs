//! The INI file that Maxim supplies for a characterised cell.
//!
//! `key=value` lines name registers. The long form goes on with 96 bare words, one a line.

use super::model::{CellModel, ModelCurve, Word};
use super::registers::*;

/// The registers that a file may name, in the order in which the start-up writes them.
const KEYS: [(&str, u16); 19] = [
    ("DesignCap", DESIGN_CAP),
    ("IChgTerm", I_CHG_TERM),
    ("VEmpty", V_EMPTY),
    ("ModelCfg", MODEL_CFG),
    ("RComp0", R_COMP_0),
    ("TempCo", TEMP_CO),
    ("QRTable00", QR_TABLE_00),
    ("QRTable10", QR_TABLE_10),
    ("QRTable20", QR_TABLE_20),
    ("QRTable30", QR_TABLE_30),
    ("LearnCfg", LEARN_CFG),
    ("RelaxCfg", RELAX_CFG),
    ("MiscCfg", MISC_CFG),
    ("Config", CONFIG),
    ("Config2", CONFIG_2),
    ("FullSOCThr", FULL_SOC_THR),
    ("TGain", T_GAIN),
    ("TOff", T_OFF),
    ("Curve", CURVE),
];
const LONG_FORM_WORDS: usize = 96;

/// The model in `text`, and the keys in it that the start-up has no step for.
pub(crate) fn parse(text: &str) -> Result<(CellModel, Vec<String>), String> {
    let mut file = IniFile::default();
    for (index, line) in text.lines().enumerate() {
        file.add_line(line).map_err(|problem| format!("line {}: {problem}", index + 1))?;
    }
    Ok((file.model()?, file.unused_keys))
}

#[derive(Default)]
struct IniFile {
    values: [Option<u16>; KEYS.len()],
    bare_words: Vec<u16>,
    unused_keys: Vec<String>,
}

impl IniFile {
    fn add_line(&mut self, line: &str) -> Result<(), String> {
        let line = line.split("//").next().unwrap_or_default();
        // Old Windows editors end a file with Ctrl-Z.
        let line = line.split([';', '#', '\x1A']).next().unwrap_or_default().trim();
        match line.split_once('=') {
            Some((key, value)) => self.add_key(key.trim(), value.trim().trim_matches('"')),
            None if line.is_empty() || line.starts_with('[') => Ok(()),
            None => hexadecimal(line).map(|word| self.bare_words.push(word)),
        }
    }

    fn add_key(&mut self, key: &str, value: &str) -> Result<(), String> {
        // Early editions of Maxim's guide spell it QRTTable.
        let plain = key.to_lowercase().replace("qrttable", "qrtable");
        if let Some(index) = KEYS.iter().position(|known| known.0.eq_ignore_ascii_case(&plain)) {
            if value.is_empty() {
                return Err(format!("{key} has no value"));
            }
            let word = hexadecimal(value)?;
            if self.values[index].replace(word).is_some_and(|earlier| earlier != word) {
                return Err(format!("{key} is given twice, with different values"));
            }
        } else if plain == "device" {
            if !value.to_lowercase().contains("1726") {
                return Err(format!("the file is for the {value:.20}, not for a MAX1726x"));
            }
        } else if plain.starts_with("0x") {
            return Err("registers by address belong to a MAX1720x profile".into());
        } else if !matches!(plain.as_str(), "title" | "modelversion") {
            self.unused_keys.push(key.into());
        }
        Ok(())
    }

    fn named(&self) -> impl Iterator<Item = (&'static str, u16, Option<u16>)> {
        KEYS.into_iter().zip(self.values).map(|((key, register), value)| (key, register, value))
    }

    fn required(&self, wanted: u16) -> Result<u16, String> {
        let (key, _, value) = self.named().find(|named| named.1 == wanted).unwrap_or_default();
        value.ok_or_else(|| format!("{key} is missing"))
    }

    fn model(&self) -> Result<CellModel, String> {
        let design_cap = self.required(DESIGN_CAP)?;
        if matches!(design_cap, 0x0000 | 0xFFFF) {
            return Err(format!("DesignCap cannot be {design_cap:#06X}"));
        }
        for register in [R_COMP_0, TEMP_CO, QR_TABLE_00, QR_TABLE_10] {
            self.required(register)?;
        }
        let curve = match self.bare_words.len() {
            0 => ModelCurve::BuiltIn { model_cfg: self.required(MODEL_CFG)? },
            LONG_FORM_WORDS => ModelCurve::Table(self.table()?),
            count => return Err(format!("the model has {count} words, not {LONG_FORM_WORDS}")),
        };
        let custom = self
            .named()
            .filter(|named| !matches!(named.1, DESIGN_CAP | I_CHG_TERM | V_EMPTY | MODEL_CFG))
            .filter_map(|(_, register, value)| Some((register, value?)));
        Ok(CellModel {
            design_cap,
            i_chg_term: self.required(I_CHG_TERM)?,
            v_empty: self.required(V_EMPTY)?,
            curve,
            custom: custom.collect(),
            uses_thermistor: None,
        })
    }

    /// The first 16 words and the last 32 are for Maxim's evaluation software.
    fn table(&self) -> Result<Vec<Word>, String> {
        let (table, segments) = self.bare_words[16..64].split_at(32);
        if table.iter().all(|&word| word == 0) {
            return Err("the model's table is all zeros".into());
        }
        if segments.iter().any(|&word| word != segments[0]) {
            return Err("words 49 to 64 of the model should repeat one value, RCompSeg".into());
        }
        Ok((MODEL_TABLE..).zip(table.iter().copied()).chain([(R_COMP_SEG, segments[0])]).collect())
    }
}

/// The prefix is required, since `1450` might be meant either way.
fn hexadecimal(text: &str) -> Result<u16, String> {
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"));
    digits
        .and_then(|digits| u16::from_str_radix(digits, 16).ok())
        .ok_or_else(|| format!("`{text:.40}` is not a word from 0x0000 to 0xFFFF"))
}

#[cfg(test)]
mod tests;
