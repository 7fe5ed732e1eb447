//! The coulomb count, which a reset replaces with a guess from the voltage.
//!
//! Writing it back is OreSat's practice, not a procedure of Maxim's.

use super::registers::*;
use crate::drivers::DriverError;
use crate::drivers::m5::link::M5Link;
use crate::drivers::m5::outputs::OutputRegisters;

/// Version 1 holds the fields of [`Charge`], in order.
pub(crate) type ChargeRecord = crate::drivers::m5::record::SavedWords<0x2001, 3>;

/// Ten points of VFSOC, which is about the error of a guess under load. A greater difference means
/// that the pack was charged or drained after the record was saved.
const CREDIBLE_DRIFT: u16 = 10 * 256;
/// The record follows the pack in steps of 2 %.
const SAVES_PER_DISCHARGE: u16 = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Charge {
    mix_cap: u16,
    rep_cap: u16,
    /// The charge by voltage alone when this was saved. It shows whether the record is stale, since
    /// a board may have no clock.
    vf_soc: u16,
}

impl Charge {
    pub fn read(link: &mut M5Link<'_>) -> Result<Self, DriverError> {
        Ok(Self {
            mix_cap: link.read_confirmed(MIX_CAP)?,
            rep_cap: link.read_confirmed(REP_CAP)?,
            vf_soc: link.read_confirmed(VF_SOC)?,
        })
    }

    pub fn from_values([mix_cap, rep_cap, vf_soc]: [u16; 3]) -> Self {
        Self { mix_cap, rep_cap, vf_soc }
    }

    pub fn values(self) -> [u16; 3] {
        [self.mix_cap, self.rep_cap, self.vf_soc]
    }

    pub fn is_outdated(self, outputs: &OutputRegisters) -> bool {
        self.rep_cap.abs_diff(outputs.rep_cap) > outputs.full_cap_rep / SAVES_PER_DISCHARGE
    }

    /// The same count, brought up to a later RepCap.
    pub fn moved_to(self, rep_cap: u16) -> Self {
        let step = rep_cap.wrapping_sub(self.rep_cap).cast_signed();
        Self { mix_cap: self.mix_cap.saturating_add_signed(step), rep_cap, ..self }
    }

    /// Writes the count back, if the pack still looks as it did.
    pub fn restore(self, link: &mut M5Link<'_>) -> Result<(), DriverError> {
        if link.read_confirmed(VF_SOC)?.abs_diff(self.vf_soc) > CREDIBLE_DRIFT {
            tracing::info!(
                "the saved charge no longer fits the pack's voltage, and is not restored"
            );
            return Ok(());
        }
        // The reset may also have taken a learned capacity, and the pack cannot be over full.
        let full_cap_nom = link.read_confirmed(FULL_CAP_NOM)?;
        let full_cap_rep = link.read_confirmed(FULL_CAP_REP)?;
        link.write(MIX_CAP, self.mix_cap.min(full_cap_nom))?;
        link.write(REP_CAP, self.rep_cap.min(full_cap_rep))
    }
}
