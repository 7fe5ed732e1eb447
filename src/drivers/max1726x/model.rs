//! What the gauge is told about its pack, as register values.

use super::registers::*;

/// A register and its value.
pub(crate) type Word = (u16, u16);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CellModel {
    pub design_cap: u16,
    pub i_chg_term: u16,
    pub v_empty: u16,
    pub curve: ModelCurve,
    /// Further registers from an INI file, in the order in which they are written.
    pub custom: Vec<Word>,
    /// Config.TSel, if the settings choose it.
    pub uses_thermistor: Option<bool>,
}

/// Where the relation of voltage to charge comes from.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ModelCurve {
    /// One of the chip's own, chosen by ModelCfg: EZ, and the short INI file.
    BuiltIn { model_cfg: u16 },
    /// The long INI file's 32 words, and RCompSeg.
    Table(Vec<Word>),
}

impl CellModel {
    pub fn custom(&self, register: u16) -> Option<u16> {
        self.custom.iter().find(|word| word.0 == register).map(|word| word.1)
    }

    /// The registers that the gauge never changes by itself, each with its meaningful bits. They
    /// show whether a chip has this model.
    pub fn fixed_registers(&self) -> Vec<(Word, u16)> {
        let mut fixed = vec![
            ((DESIGN_CAP, self.design_cap), 0xFFFF),
            ((I_CHG_TERM, self.i_chg_term), 0xFFFF),
            ((V_EMPTY, self.v_empty), 0xFFFF),
        ];
        if let ModelCurve::BuiltIn { model_cfg } = self.curve {
            fixed.push(((MODEL_CFG, model_cfg), R_100 | V_CHG | MODEL_ID));
        }
        if let Some(uses_thermistor) = self.uses_thermistor {
            fixed.push(((CONFIG, if uses_thermistor { T_SEL } else { 0 }), T_SEL));
        }
        fixed.extend(self.custom(MISC_CFG).map(|word| ((MISC_CFG, word), !QUICK_START)));
        fixed
    }

    /// The words that describe the cells. Learned values are restored only while these stay the
    /// same.
    pub fn fingerprint_words(&self) -> impl Iterator<Item = u16> {
        let curve = match &self.curve {
            ModelCurve::BuiltIn { model_cfg } => vec![(MODEL_CFG, model_cfg & (V_CHG | MODEL_ID))],
            ModelCurve::Table(table) => table.clone(),
        };
        let words = [(DESIGN_CAP, self.design_cap)].into_iter().chain(curve);
        let custom_words = self.custom.iter().copied().filter(|word| word.0 != MISC_CFG);
        words.chain(custom_words).flat_map(<[u16; 2]>::from)
    }
}
