//! MAX17201 and MAX17205.
//!
//! It enforces these rules: the shadow applies only at a firmware reset, and only as nNVCfg0
//! allows; a hardware reset discards it; a recalled page takes 5 ms to appear; and the non-volatile
//! block can be written seven times.

use super::core::*;
use crate::emulate::chip::{Chip, Refusal, Terminals, Wiring, one_word, send};

const SECOND_ADDRESS: u8 = 0x0B;
const FULL_CAP_REP: u8 = 0x35;
const COMM_STAT: u8 = 0x61;
const PACK_CFG: u8 = 0xBD;
const NV_BUSY: u16 = 0b010;
const NV_ERROR: u16 = 0b100;

/// Ranges of registers at the second address.
const BLOCK: std::ops::Range<usize> = 0x80..0xE0;
const LEARNED: std::ops::Range<usize> = 0xA0..0xB0;
const WINDOW: std::ops::Range<usize> = 0xE0..0xF0;
const N_NV_CFG_0: usize = 0xB8;

/// Register, its shadow word, the nNVCfg0 bit that lets the word apply, and the value otherwise.
const RESTORED: [(u8, usize, u16, u16); 11] = [
    (DESIGN_CAP, 0xB3, 0x0010, 0x0BB8),
    (V_EMPTY, 0x9E, 0x0020, 0xA561),
    (I_CHG_TERM, 0x9C, 0x0080, 0x0640),
    (LEARN_CFG, 0x9F, 0x0100, 0x2603),
    (CYCLES, 0xA4, 0, 0),
    (FULL_CAP_NOM, 0xA5, 0, 0),
    (0x38, 0xA6, 0, 0),
    (0x39, 0xA7, 0, 0),
    (FULL_CAP_REP, 0xA9, 0, 0),
    (0x10, 0xA9, 0, 0),
    (PACK_CFG, 0xB5, 0, 0),
];
const FACTORY_DEFAULTS: [(usize, u16); 14] = [
    (0x9F, 0x2602),
    (0xA5, 0x0BB8),
    (0xA6, 0x1070),
    (0xA7, 0x263D),
    (0xA9, 0x0BB8),
    (0xAB, 0x807F),
    (0xAC, 0x00FF),
    (0xAD, 0x807F),
    (N_NV_CFG_0, 0x0100),
    (0xBC, 0x5A26),
    (0xBD, 0x1234),
    (0xBE, 0x5678),
    (0xBF, 0xC39A),
    (0xCF, 0x03E8),
];
/// The emulated cells stand this far apart.
const CELL_STEP_V: f64 = 0.006;
const CYCLES_PER_PAGE: u16 = 32;

pub struct Max1720x {
    gauge: M5Core,
    is_multi_cell: bool,
    /// What the second address shows.
    upper: [u16; 256],
    non_volatile: [u16; 256],
    /// One bit for each write of the block.
    writes_used: u8,
    /// Each page of the life history, and whether it is valid.
    pub history: Vec<([u16; 16], bool)>,
    /// A command, and when it is done.
    pending: Option<(u16, f64)>,
    /// The chip does not acknowledge until then.
    busy_until_s: f64,
}

impl Max1720x {
    /// The MAX17205 is the multi-cell part.
    pub fn new(is_multi_cell: bool, wiring: Wiring) -> Self {
        let mut non_volatile = [0; 256];
        FACTORY_DEFAULTS.into_iter().for_each(|(at, word)| non_volatile[at] = word);
        non_volatile[0xB5] = if is_multi_cell { 0x0A02 } else { 0x0C01 };
        let layout =
            Layout { full_cap_rep: FULL_CAP_REP, counts_per_cycle: 6.25, counts_per_ohm: 4096.0 };
        let mut chip = Self {
            gauge: M5Core::new(layout, wiring),
            is_multi_cell,
            upper: [0; 256],
            non_volatile,
            writes_used: 0b1,
            history: vec![(learned_page(&non_volatile), true)],
            pending: None,
            busy_until_s: 0.0,
        };
        chip.power_on_reset();
        chip
    }

    fn restart_algorithm(&mut self) {
        let restored = RESTORED.map(|(register, at, enable, otherwise)| {
            let applies = self.upper[N_NV_CFG_0] & enable == enable;
            (register, if applies { self.upper[at] } else { otherwise })
        });
        self.gauge.restart(0.445, &restored);
        self.gauge[DEV_NAME] = if self.is_multi_cell { 0x1105 } else { 0x1101 };
    }

    fn start(&mut self, command: u16) {
        let now_s = self.gauge.time_s;
        match command {
            0x000F => {
                self.power_on_reset();
                self.busy_until_s = now_s + 0.01;
            }
            0xE904 => {
                self.gauge[COMM_STAT] |= NV_BUSY;
                self.pending = Some((command, now_s + 0.368));
            }
            _ => self.pending = Some((command, now_s + 0.0049)),
        }
    }

    fn finish(&mut self, command: u16, pack: &Terminals) {
        match command.to_be_bytes() {
            [0xE9, 0x04] => {
                self.gauge[COMM_STAT] &= !NV_BUSY;
                if self.writes_used == 0xFF || self.gauge.cell_volts(pack) < 3.0 {
                    self.gauge[COMM_STAT] |= NV_ERROR;
                } else {
                    self.writes_used = (self.writes_used << 1) | 1;
                    self.non_volatile[BLOCK].copy_from_slice(&self.upper[BLOCK]);
                }
            }
            [0xE2, page] => {
                let words = self.recalled(page);
                self.upper[WINDOW].copy_from_slice(&words);
            }
            _ => {}
        }
    }

    fn recalled(&self, page: u8) -> [u16; 16] {
        let flags = |word: usize, must_be_valid: bool| {
            let pages = self.history.iter().skip(8 * word).take(8).enumerate();
            pages.filter(|(_, page)| page.1 || !must_be_valid).map(|(bit, _)| 0x0101 << bit).sum()
        };
        std::array::from_fn(|at| match (page, at) {
            (0xFA, 0xD) => u16::from_le_bytes([self.writes_used; 2]),
            (0xFB, 1..) => flags(at - 1, false),
            (0xFC, ..=0xA) => flags(15 + at, false),
            (0xFC, _) => flags(at - 0xB, true),
            (0xFD, _) => flags(5 + at, true),
            (0xFE, ..=4) => flags(21 + at, true),
            (0x26..=0xF0, _) => self.history.get(usize::from(page - 0x26)).map_or(0, |p| p.0[at]),
            _ => 0,
        })
    }

    fn measure_pack(&mut self, pack: &Terminals) {
        let pack_cfg = self.gauge[PACK_CFG];
        let is_on = |bit: u8| pack_cfg & (1 << bit) != 0;
        let kelvin = |above: f64| unsigned((pack.temperature_c + above + 273.15) * 10.0);
        for (at, bit, above) in [(0x34, 12, 0.0), (0x3B, 13, 0.5), (0x35, 11, 1.0)] {
            self.upper[at] = if is_on(bit) { kelvin(above) } else { 0 };
        }
        // The chip divides by the number of cells that it was told.
        let cells = (pack_cfg & 0xF).max(1) as u8;
        let step_v = if is_on(10) { CELL_STEP_V } else { 0.0 };
        let lowest_v = pack.voltage_v / f64::from(cells) - step_v * f64::from(cells - 1) / 2.0;
        self.gauge[V_CELL] = voltage(lowest_v);
        for cell in 0..cells.min(4) {
            self.gauge[0xD8 - cell] = voltage(lowest_v + step_v * f64::from(cell));
        }
        self.gauge[0xDA] = if is_on(9) { unsigned(pack.voltage_v / 1.25e-3) } else { 0 };
    }

    fn log_history(&mut self) {
        let due = usize::from(1 + self.gauge[CYCLES] / CYCLES_PER_PAGE).min(203);
        if self.history.len() < due {
            self.upper[0xA4] = self.gauge[CYCLES];
            self.non_volatile[LEARNED].copy_from_slice(&self.upper[LEARNED]);
            self.history.push((learned_page(&self.upper), true));
        }
    }
}

impl Chip for Max1720x {
    fn sense(&mut self, time_s: f64, pack: &Terminals) {
        if let Some((command, _)) = self.pending.take_if(|pending| time_s >= pending.1) {
            self.finish(command, pack);
        }
        self.gauge.sense(time_s, pack);
        if self.gauge.is_ready() {
            self.measure_pack(pack);
            self.log_history();
        }
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        let word = match address {
            _ if self.gauge.time_s < self.busy_until_s => return Err(Refusal::Nack),
            SECOND_ADDRESS => self.upper[usize::from(register)],
            _ if address == self.gauge.wiring.address => self.gauge[register],
            _ => return Err(Refusal::Nack),
        };
        send(&word.to_le_bytes(), bytes)
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        self.read(address, register, &mut [])?;
        let word = u16::from_le_bytes(one_word(bytes)?);
        match (address, register) {
            _ if self.gauge[COMM_STAT] & NV_BUSY != 0 => {}
            (SECOND_ADDRESS, 0x80..=0xBB | 0xC0..=0xDF) => self.upper[usize::from(register)] = word,
            (SECOND_ADDRESS, _) | (_, DEV_NAME | F_STAT | 0xFB | 0xFF) => {
                return Err(Refusal::Forbidden("the register is read-only"));
            }
            (_, COMMAND) => self.start(word),
            (_, COMM_STAT) => self.gauge[COMM_STAT] &= word,
            (_, CONFIG_2) if word & 1 != 0 => {
                self.restart_algorithm();
                self.busy_until_s = self.gauge.time_s + 0.01;
            }
            // The first estimate is still to come, and will overwrite these.
            (_, REP_CAP | MIX_CAP) if !self.gauge.is_ready() => {}
            (_, REP_CAP) => self.gauge.set_charge(word),
            _ => self.gauge[register] = word,
        }
        Ok(())
    }

    fn power_on_reset(&mut self) {
        (self.upper, self.pending) = (self.non_volatile, None);
        self.restart_algorithm();
    }
}

fn learned_page(block: &[u16; 256]) -> [u16; 16] {
    std::array::from_fn(|at| block[LEARNED.start + at])
}
