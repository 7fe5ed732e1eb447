//! The registers from 0x00 to 0xFF, and the outputs that both families work out alike.

use std::ops::{Index, IndexMut};

use crate::emulate::chip::{Terminals, Wiring};

pub const STATUS: u8 = 0x00;
pub const REP_CAP: u8 = 0x05;
pub const V_CELL: u8 = 0x09;
pub const MIX_CAP: u8 = 0x0F;
pub const CYCLES: u8 = 0x17;
pub const DESIGN_CAP: u8 = 0x18;
pub const I_CHG_TERM: u8 = 0x1E;
pub const DEV_NAME: u8 = 0x21;
pub const FULL_CAP_NOM: u8 = 0x23;
pub const LEARN_CFG: u8 = 0x28;
pub const V_EMPTY: u8 = 0x3A;
pub const F_STAT: u8 = 0x3D;
pub const COMMAND: u8 = 0x60;
pub const CONFIG_2: u8 = 0xBB;

/// The time constant with which a count that the host has written returns to the true charge.
const MIXING_S: f64 = 3600.0;
/// How long the current is averaged for the times to empty and to full.
const AVERAGING_S: f64 = 600.0;

/// What differs between the families.
#[derive(Clone, Copy)]
pub struct Layout {
    pub full_cap_rep: u8,
    pub counts_per_cycle: f64,
    pub counts_per_ohm: f64,
}

pub struct M5Core {
    words: [u16; 256],
    layout: Layout,
    pub wiring: Wiring,
    pub time_s: f64,
    /// FStat.DNR is set, and nothing is measured, until then.
    pub ready_at_s: f64,
    /// The algorithm's outputs stand still until then.
    pub gauging_from_s: f64,
    /// RepSOC minus the pack's true charge.
    pub error_percent: f64,
    /// Progress towards the next count of Cycles.
    cycle_fraction: f64,
    last_soc_percent: Option<f64>,
    /// In counts of Current, over the `averaged_s` since the current last changed direction.
    mean_current: f64,
    averaged_s: f64,
}

impl M5Core {
    pub fn new(layout: Layout, wiring: Wiring) -> Self {
        Self {
            words: [0; 256],
            layout,
            wiring,
            time_s: 0.0,
            ready_at_s: 0.0,
            gauging_from_s: 0.0,
            error_percent: 0.0,
            cycle_fraction: 0.0,
            last_soc_percent: None,
            mean_current: 0.0,
            averaged_s: 0.0,
        }
    }

    /// Forgets everything, and measures nothing for `busy_s`.
    pub fn restart(&mut self, busy_s: f64, initial: &[(u8, u16)]) {
        let (time_s, ready_at_s) = (self.time_s, self.time_s + busy_s);
        *self = Self { time_s, ready_at_s, ..Self::new(self.layout, self.wiring) };
        let common =
            [(STATUS, 0x8082), (F_STAT, 1), (0x11, 0xFFFF), (0x14, 0x0290), (0x20, 0xFFFF)];
        for &(register, word) in common.iter().chain(initial) {
            self[register] = word;
        }
    }

    pub fn is_ready(&self) -> bool {
        self.time_s >= self.ready_at_s
    }

    pub fn sense(&mut self, time_s: f64, pack: &Terminals) {
        let step_s = time_s - self.time_s;
        self.error_percent *= (-step_s / MIXING_S).exp();
        self.time_s = time_s;
        self[F_STAT] = u16::from(!self.is_ready());
        if self.is_ready() {
            self.measure(pack);
            self.average_current(step_s);
            if time_s >= self.gauging_from_s {
                self.gauge(pack);
            }
        }
    }

    /// The host has written RepCap.
    pub fn set_charge(&mut self, rep_cap: u16) {
        let full = f64::from(self[self.layout.full_cap_rep].max(1));
        let soc_percent = 100.0 * f64::from(rep_cap) / full;
        self.error_percent = soc_percent - self.last_soc_percent.unwrap_or(soc_percent);
        self[REP_CAP] = rep_cap;
        self[0x06] = unsigned(soc_percent * 256.0);
    }

    pub fn cell_volts(&self, pack: &Terminals) -> f64 {
        pack.voltage_v / f64::from(self.wiring.cells_in_series.max(1))
    }

    fn measure(&mut self, pack: &Terminals) {
        let sign = self.wiring.current_sign();
        let current = signed(sign * pack.current_a * self.wiring.shunt_ohms / 1.5625e-6);
        let voltage = voltage(self.cell_volts(pack));
        self[0x08] = signed(pack.temperature_c * 256.0);
        [self[V_CELL], self[0x19], self[0xFB]] = [voltage; 3];
        self[0x0A] = current;
        self[0xFF] = unsigned(pack.soc_percent.min(100.0) * 256.0);
    }

    fn average_current(&mut self, step_s: f64) {
        let current = f64::from(self[0x0A].cast_signed());
        if current * self.mean_current <= 0.0 {
            (self.mean_current, self.averaged_s) = (current, 0.0);
        } else if step_s > 0.0 {
            self.averaged_s = (self.averaged_s + step_s).min(AVERAGING_S);
            self.mean_current +=
                (current - self.mean_current) * (step_s / self.averaged_s).min(1.0);
        }
        self[0x0B] = signed(self.mean_current);
    }

    fn gauge(&mut self, pack: &Terminals) {
        let share = (pack.soc_percent + self.error_percent).clamp(0.0, 100.0) / 100.0;
        let full = f64::from(self[self.layout.full_cap_rep]);
        self[0x06] = unsigned(share * 25_600.0);
        [self[REP_CAP], self[0x1F]] = [unsigned(share * full); 2];
        self[MIX_CAP] = unsigned(share * f64::from(self[FULL_CAP_NOM]));
        self[0x07] = unsigned(25_600.0 * full / f64::from(self[DESIGN_CAP].max(1)));
        self[0x14] = unsigned(0.06 * self.layout.counts_per_ohm);

        // One capacity count lasts 3.2 hours at one current count, and time counts 5.625 s.
        let current = self.mean_current;
        let time = |counts: f64| unsigned(counts / current.abs() * 3.2 * 3600.0 / 5.625);
        self[0x11] = if current < 0.0 { time(share * full) } else { 0xFFFF };
        self[0x20] = if current > 0.0 { time((1.0 - share) * full) } else { 0xFFFF };
        self.count_cycles(pack.soc_percent);
    }

    /// A cycle is 100 % out and 100 % in. Each whole one moves the learning on by a stage.
    fn count_cycles(&mut self, soc_percent: f64) {
        let last = self.last_soc_percent.replace(soc_percent).unwrap_or(soc_percent);
        self.cycle_fraction += (soc_percent - last).abs() / 200.0 * self.layout.counts_per_cycle;
        self[CYCLES] = self[CYCLES].saturating_add(self.cycle_fraction as u16);
        self.cycle_fraction = self.cycle_fraction.fract();
        let earned = (f64::from(self[CYCLES]) / self.layout.counts_per_cycle).min(7.0) as u16;
        let stage = earned.max((self[LEARN_CFG] >> 4) & 7);
        self[LEARN_CFG] = (self[LEARN_CFG] & !0x0070) | (stage << 4);
    }
}

impl Index<u8> for M5Core {
    type Output = u16;

    fn index(&self, register: u8) -> &u16 {
        &self.words[usize::from(register)]
    }
}

impl IndexMut<u8> for M5Core {
    fn index_mut(&mut self, register: u8) -> &mut u16 {
        &mut self.words[usize::from(register)]
    }
}

pub fn voltage(volts: f64) -> u16 {
    unsigned(volts / 78.125e-6)
}

/// Saturates, as the chip does.
pub fn unsigned(counts: f64) -> u16 {
    counts.round() as u16
}

fn signed(counts: f64) -> u16 {
    (counts.round() as i16).cast_unsigned()
}
