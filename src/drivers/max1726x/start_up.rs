//! Loading a model into the gauge, as in Maxim's guide UG6595, revision 4.
//!
//! Hibernation is off from the first step to the last, so a HibCfg of zero tells the next run that
//! this one was cut short.

use super::learned::LearnedParameters;
use super::model::{CellModel, ModelCurve, Word};
use super::registers::*;
use crate::drivers::DriverError;
use crate::drivers::m5::link::M5Link;

const SOFT_WAKE: u16 = 0x0090;
const HIB_CFG_AT_RESET: u16 = 0x870C;
const UNLOCK: [u16; 2] = [0x0059, 0x00C4];
/// dPAcc for 200 %, which gives a restored capacity the weight of two full cycles.
const TWO_CYCLES: u16 = 0x0C80;
const TRIES: usize = 3;

const REFRESH_LIMIT_MS: u64 = 2000;
const LOAD_LIMIT_MS: u64 = 5000;
/// The outputs follow a change of configuration after 351 ms.
pub(crate) const SETTLE_MS: u64 = 400;

type Outcome = Result<(), DriverError>;

/// Whether the chip has `model`, and the start-up that loaded it ran to its end.
pub(crate) fn is_complete(link: &mut M5Link<'_>, model: &CellModel) -> Result<bool, DriverError> {
    Ok(!link.was_reset()? && link.read_confirmed(HIB_CFG)? != 0 && has_model(link, model)?)
}

fn has_model(link: &mut M5Link<'_>, model: &CellModel) -> Result<bool, DriverError> {
    for ((register, value), bits) in model.fixed_registers() {
        if (link.read_confirmed(register)? ^ value) & bits != 0 {
            return Ok(false);
        }
    }
    Ok(true)
}

pub(crate) struct StartUp<'a, 'bus> {
    pub link: &'a mut M5Link<'bus>,
    pub part: Part,
    pub model: &'a CellModel,
    /// The learned values to restore.
    pub learned: Option<LearnedParameters>,
}

impl StartUp<'_, '_> {
    pub fn run(mut self) -> Outcome {
        self.link.wait_until_ready()?;
        let found = self.link.read_confirmed(HIB_CFG)?;
        let was_cut_short = found == 0;
        let hib_cfg = if was_cut_short { HIB_CFG_AT_RESET } else { found };
        let loaded = self.load(was_cut_short);
        if let Err(error) = loaded.and_then(|()| self.link.write_and_verify(HIB_CFG, hib_cfg)) {
            // The first error is the one to report. If this fails too, HibCfg is still zero.
            let _ = self.abort(hib_cfg);
            return Err(error);
        }
        self.link.clear_reset_flag()?;
        self.link.wait_ms(SETTLE_MS);
        // A reset just before the flag was cleared shows only in the registers.
        if is_complete(self.link, self.model)? { Ok(()) } else { Err(DriverError::LostSetUp) }
    }

    fn load(&mut self, was_cut_short: bool) -> Outcome {
        self.write_all(&[(COMMAND, SOFT_WAKE), (HIB_CFG, 0), (COMMAND, 0)])?;
        if was_cut_short {
            self.lock()?;
        }
        match &self.model.curve {
            ModelCurve::BuiltIn { model_cfg } => self.load_built_in(*model_cfg)?,
            ModelCurve::Table(table) => self.load_table(table)?,
        }
        if let Some(uses_thermistor) = self.model.uses_thermistor {
            let config = self.link.read_confirmed(CONFIG)? & !T_SEL;
            self.link.write_and_verify(CONFIG, config | if uses_thermistor { T_SEL } else { 0 })?;
        }
        // A reset in the meantime would have undone the earlier steps and turned hibernation on.
        if self.link.read_confirmed(HIB_CFG)? == 0 { Ok(()) } else { Err(DriverError::LostSetUp) }
    }

    /// After a failure, leaves the gauge running and able to hibernate. HibCfg can then no longer
    /// mark the start-up as unfinished, so IChgTerm is written one count off instead.
    fn abort(&mut self, hib_cfg: u16) -> Outcome {
        self.lock()?;
        self.write_all(&[(I_CHG_TERM, self.model.i_chg_term ^ 1), (HIB_CFG, hib_cfg), (COMMAND, 0)])
    }

    /// EZ, and the short INI file.
    fn load_built_in(&mut self, model_cfg: u16) -> Outcome {
        let CellModel { design_cap, i_chg_term, v_empty, .. } = *self.model;
        self.write_and_verify_all(&[
            (DESIGN_CAP, design_cap),
            (I_CHG_TERM, i_chg_term),
            (V_EMPTY, v_empty),
        ])?;
        if self.part == MAX17055 {
            let dq_acc = design_cap / 32;
            let scale = if model_cfg & V_CHG == 0 { 44_138 } else { 51_200 };
            let dp_acc = u32::from(dq_acc) * scale / u32::from(design_cap);
            self.write_all(&[(DQ_ACC, dq_acc), (DP_ACC, dp_acc as u16)])?;
        }
        let is_early = |register| matches!(register, LEARN_CFG | FULL_SOC_THR);
        self.write_custom(is_early)?;
        self.link.write(MODEL_CFG, model_cfg | REFRESH)?;
        self.link.wait_until_clear(MODEL_CFG, REFRESH, REFRESH_LIMIT_MS, "refresh its model")?;
        self.write_custom(|register| !is_early(register))?;
        // The guide restores only within the long procedure; these are the same steps.
        if let Some(learned) = self.learned {
            self.write_capacities(learned)?;
            let LearnedParameters { r_comp_0, temp_co, cycles, .. } = learned;
            self.write_and_verify_all(&[
                (R_COMP_0, r_comp_0),
                (TEMP_CO, temp_co),
                (CYCLES, cycles),
            ])?;
        }
        Ok(())
    }

    /// The long INI file.
    fn load_table(&mut self, table: &[Word]) -> Outcome {
        let CellModel { design_cap, i_chg_term, v_empty, .. } = *self.model;
        let learned = self.learned.unwrap_or(LearnedParameters {
            r_comp_0: self.model.custom(R_COMP_0).unwrap_or_default(),
            temp_co: self.model.custom(TEMP_CO).unwrap_or_default(),
            full_cap_rep: design_cap,
            full_cap_nom: design_cap,
            cycles: 0,
        });
        self.repeat_until_verified("take the model table", table, |this| {
            this.write_all(&[(MODEL_LOCK_1, UNLOCK[0]), (MODEL_LOCK_2, UNLOCK[1])])?;
            this.write_all(table)
        })?;
        // A locked table reads as zeros. An unlocked one stops the gauging.
        let hidden: Vec<Word> = (MODEL_TABLE..MODEL_TABLE + 32).map(|at| (at, 0)).collect();
        self.repeat_until_verified("lock the model table", &hidden, Self::lock)?;
        self.link.wait_ms(100);

        self.write_all(&[(REP_CAP, 0), (DESIGN_CAP, design_cap)])?;
        self.write_capacities(learned)?;
        self.write_and_verify_all(&[(I_CHG_TERM, i_chg_term), (V_EMPTY, v_empty)])?;
        self.write_and_verify_all(&[(R_COMP_0, learned.r_comp_0), (TEMP_CO, learned.temp_co)])?;
        self.write_custom(|register| !matches!(register, R_COMP_0 | TEMP_CO))?;

        let config_2 = self.link.read_confirmed(CONFIG_2)?;
        self.link.write(CONFIG_2, config_2 | LD_MDL)?;
        self.link.poll(LOAD_LIMIT_MS, "load the model table", |link| {
            let is_loaded = link.is_clear(CONFIG_2, LD_MDL)?;
            if !is_loaded {
                link.write(CURRENT, 0)?;
                link.write(AVG_CURRENT, 0)?;
            }
            Ok(is_loaded)
        })?;
        self.write_custom(|register| matches!(register, QR_TABLE_20 | QR_TABLE_30))?;
        self.link.write_and_verify(CYCLES, learned.cycles)
    }

    fn write_capacities(&mut self, learned: LearnedParameters) -> Outcome {
        let LearnedParameters { full_cap_rep, full_cap_nom, .. } = learned;
        // Twice the capacity. A dQAcc count is 4 capacity counts, and 32 on the MAX17055.
        let dq_acc = full_cap_nom / if self.part == MAX17055 { 16 } else { 2 };
        let words = [(DQ_ACC, dq_acc), (DP_ACC, TWO_CYCLES), (FULL_CAP_NOM, full_cap_nom)];
        self.link.write_and_verify(FULL_CAP_REP, full_cap_rep)?;
        self.repeat_until_verified("take the pack's capacity", &words, |this| {
            this.write_all(&words[..2])?;
            this.link.wait_ms(10);
            this.write_all(&words[2..])
        })?;
        let vf_soc = self.link.read_confirmed(VF_SOC)?;
        let charge = u32::from(vf_soc) * u32::from(full_cap_nom) / 25_600;
        let charge = u16::try_from(charge).unwrap_or(full_cap_nom);
        self.write_all(&[(MIX_CAP, charge), (AV_CAP, charge)])?;
        self.link.wait_ms(200);
        Ok(())
    }

    fn lock(&mut self) -> Outcome {
        self.write_all(&[(MODEL_LOCK_1, 0), (MODEL_LOCK_2, 0)])
    }

    fn write_custom(&mut self, is_due: impl Fn(u16) -> bool) -> Outcome {
        let due = self.model.custom.iter().filter(|word| is_due(word.0));
        due.copied().try_for_each(|(register, value)| match register {
            // These have bits that the chip sets itself, so they need not read back.
            CONFIG => self.link.write(CONFIG, value),
            CONFIG_2 => self.link.write(CONFIG_2, value & !LD_MDL),
            // This bit is a command, which would discard the estimate.
            MISC_CFG => self.link.write_and_verify(MISC_CFG, value & !QUICK_START),
            _ => self.link.write_and_verify(register, value),
        })
    }

    fn write_all(&mut self, words: &[Word]) -> Outcome {
        words.iter().try_for_each(|&(register, value)| self.link.write(register, value))
    }

    fn write_and_verify_all(&mut self, words: &[Word]) -> Outcome {
        words.iter().try_for_each(|&(register, value)| self.link.write_and_verify(register, value))
    }

    /// `task` completes "the gauge did not".
    fn repeat_until_verified(
        &mut self,
        task: &str,
        expected: &[Word],
        step: impl Fn(&mut Self) -> Outcome,
    ) -> Outcome {
        'tries: for _ in 0..TRIES {
            step(self)?;
            for &(register, value) in expected {
                if self.link.read(register)? != value {
                    continue 'tries;
                }
            }
            return Ok(());
        }
        Err(DriverError::Chip(format!("the gauge did not {task} in {TRIES} tries")))
    }
}
