//! MAX17260 to MAX17263, and MAX17055.
//!
//! It enforces these rules: writes before the first data are lost; a hibernating chip handles a
//! request only after 5.625 s; the model table reads as zeros while locked, and stops the gauging
//! while unlocked; a refresh overwrites what was learned; outputs lag by 351 ms.

use super::core::*;
use crate::emulate::chip::{Chip, Refusal, Terminals, Wiring, one_word, send};

const FULL_CAP_REP: u8 = 0x10;
const MISC_CFG: u8 = 0x2B;
const HIB_CFG: u8 = 0xBA;
const MODEL_CFG: u8 = 0xDB;
const TABLE: std::ops::RangeInclusive<u8> = 0x80..=0xAF;

/// The bits by which a host asks for work, and which the chip clears when it is done.
const REQUESTS: [(u8, u16); 3] = [(MODEL_CFG, 0x8000), (CONFIG_2, 0x0020), (MISC_CFG, 0x0400)];
/// What the chip works out for itself when it builds a model.
const BUILT_IN_MODEL: [(u8, u16); 6] = [
    (0x12, 0x1050),
    (0x22, 0x2013),
    (0x32, 0x0B04),
    (0x42, 0x0885),
    (0x38, 0x0070),
    (0x39, 0x223E),
];
const AT_POWER_UP: [(u8, u16); 13] = [
    (FULL_CAP_REP, 0x0BB8),
    (0x13, 0x5F05),
    (DESIGN_CAP, 0x0BB8),
    (0x1D, 0x2210),
    (I_CHG_TERM, 0x0640),
    (FULL_CAP_NOM, 0x0BB8),
    (LEARN_CFG, 0x4486),
    (MISC_CFG, 0x3870),
    (V_EMPTY, 0xA561),
    (0x46, 0x0190),
    (HIB_CFG, 0x870C),
    (CONFIG_2, 0x3658),
    (MODEL_CFG, 0x0400),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Max1726xPart {
    Max17055,
    Max17260,
    Max17261,
    Max17262H,
    Max17262R,
    Max17263,
}

pub struct Max1726x {
    gauge: M5Core,
    dev_name: u16,
    /// ModelCfg's bits 3 and 2, which are fixed for each part.
    fixed_bits: u16,
    is_hibernating: bool,
    /// When the pending request is done.
    done_at_s: Option<f64>,
}

impl Max1726x {
    pub fn new(part: Max1726xPart, mut wiring: Wiring) -> Self {
        use Max1726xPart::*;
        let (dev_name, fixed_bits, built_in_ohms) = match part {
            Max17261 => (0x4033, 0b1000, None),
            Max17262R => (0x4039, 0b0100, Some(0.01)),
            Max17262H => (0x4039, 0b0100, Some(0.03)),
            Max17263 => (0x4037, 0, None),
            Max17055 => (0x4010, 0, None),
            Max17260 => (0x4031, 0, None),
        };
        wiring.shunt_ohms = built_in_ohms.unwrap_or(wiring.shunt_ohms);
        let counts_per_ohm = if part == Max17262H { 12_288.0 } else { 4096.0 };
        let layout = Layout { full_cap_rep: FULL_CAP_REP, counts_per_cycle: 100.0, counts_per_ohm };
        let gauge = M5Core::new(layout, wiring);
        let mut chip = Self { gauge, dev_name, fixed_bits, is_hibernating: true, done_at_s: None };
        chip.power_on_reset();
        chip
    }

    fn is_unlocked(&self) -> bool {
        (self.gauge[0x62], self.gauge[0x63]) == (0x0059, 0x00C4)
    }

    fn finish_requests(&mut self, done_at_s: f64) {
        let gauge = &mut self.gauge;
        if gauge[MODEL_CFG] & 0x8000 != 0 {
            [gauge[FULL_CAP_REP], gauge[FULL_CAP_NOM]] = [gauge[DESIGN_CAP]; 2];
            BUILT_IN_MODEL.into_iter().for_each(|(register, word)| gauge[register] = word);
        }
        if gauge[CONFIG_2] & 0x0020 != 0 {
            [gauge[0x32], gauge[0x42], gauge[CYCLES]] = [0; 3];
        }
        if gauge[MISC_CFG] & 0x0400 != 0 {
            gauge.ready_at_s = done_at_s + 0.176;
        }
        REQUESTS.into_iter().for_each(|(register, bit)| gauge[register] &= !bit);
        gauge.gauging_from_s = done_at_s + 0.351;
    }
}

impl Chip for Max1726x {
    fn sense(&mut self, time_s: f64, pack: &Terminals) {
        if let Some(done_at_s) = self.done_at_s.take_if(|done_at_s| time_s >= *done_at_s) {
            self.finish_requests(done_at_s);
        }
        if self.is_unlocked() {
            self.gauge.gauging_from_s = time_s + 0.001;
        }
        self.gauge.sense(time_s, pack);
        self.gauge[0x34] = self.gauge[0x08];
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        let word = match register {
            DEV_NAME => self.dev_name,
            MODEL_CFG => (self.gauge[MODEL_CFG] & !0b1100) | self.fixed_bits,
            _ if TABLE.contains(&register) && !self.is_unlocked() => 0,
            _ => self.gauge[register],
        };
        if address != self.gauge.wiring.address {
            return Err(Refusal::Nack);
        }
        send(&word.to_le_bytes(), bytes)
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        if address != self.gauge.wiring.address {
            return Err(Refusal::Nack);
        }
        let word = u16::from_le_bytes(one_word(bytes)?);
        if matches!(register, DEV_NAME | F_STAT | 0xFB | 0xFF) {
            return Err(Refusal::Forbidden("the register is read-only"));
        }
        let is_locked_out = TABLE.contains(&register) && !self.is_unlocked();
        if !self.gauge.is_ready() || is_locked_out {
            return Ok(());
        }
        self.gauge[register] = word;
        if register == HIB_CFG {
            let is_woken = self.gauge[COMMAND] == 0x0090 || !self.is_hibernating;
            self.is_hibernating = word & 0x8000 != 0 || !is_woken;
        }
        if REQUESTS.iter().any(|&(at, bit)| at == register && word & bit != 0) {
            let period_s = if self.is_hibernating { 5.625 } else { 0.1758 };
            self.done_at_s = Some(self.gauge.time_s + period_s);
        }
        Ok(())
    }

    fn power_on_reset(&mut self) {
        self.gauge.restart(0.710, &[&AT_POWER_UP[..], &BUILT_IN_MODEL].concat());
        (self.is_hibernating, self.done_at_s) = (true, None);
    }
}
