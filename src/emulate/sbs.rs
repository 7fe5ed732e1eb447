//! A smart battery with one of TI's gauges, which also gives up to four cells' voltages.

use super::chip::{Chip, Refusal, Terminals, Wiring, send};

/// What packs do with a command that they lack.
#[derive(Clone, Copy)]
#[cfg_attr(not(test), expect(dead_code, reason = "only tests choose another kind of pack"))]
pub enum MissingCommand {
    Nack,
    LastAnswer,
    Filler,
}

pub struct SmartBattery {
    wiring: Wiring,
    pack: Terminals,
    last_answer: u16,
    pub has_pec: bool,
    /// The commands that this pack lacks.
    pub lacks: Vec<u8>,
    pub answer_if_missing: MissingCommand,
}

impl SmartBattery {
    pub fn new(wiring: Wiring) -> Self {
        Self {
            wiring,
            pack: Terminals::default(),
            last_answer: 0,
            has_pec: true,
            lacks: Vec::new(),
            answer_if_missing: MissingCommand::LastAnswer,
        }
    }

    fn answer(&self, command: u8) -> Option<u16> {
        let Terminals { voltage_v, current_a, soc_percent, temperature_c, .. } = self.pack;
        let (cells, full_mah) = (self.wiring.cells_in_series, self.wiring.capacity_mah);
        let (left_mah, ma) = (full_mah * soc_percent / 100.0, current_a * 1e3);
        let minutes = |mah: f64, ma: f64| if ma > 0.0 { 60.0 * mah / ma } else { 65535.0 };
        let bit = |number: u8, is_set: bool| f64::from(u8::from(is_set) << number);
        let value = match command {
            0x03 => f64::from(0x6081),
            0x08 => (temperature_c + 273.15) * 10.0,
            0x09 => voltage_v * 1e3,
            0x0A | 0x0B => return Some((ma.round() as i16).cast_unsigned()),
            0x0D => soc_percent,
            0x0F => left_mah,
            0x10 | 0x18 => full_mah,
            0x11 | 0x12 => minutes(left_mah, -ma),
            0x13 => minutes(full_mah - left_mah, ma),
            // "Discharging" only means that it is not charging.
            0x16 => {
                128.0 + bit(6, ma <= 0.0) + bit(5, soc_percent >= 99.5) + bit(4, soc_percent < 0.5)
            }
            0x17 => 0.0,
            0x19 => 3700.0 * f64::from(cells),
            0x1A => f64::from(if self.has_pec { 0x0031 } else { 0x0021 }),
            0x3C..=0x3F if 0x3F - command < cells => voltage_v * 1e3 / f64::from(cells),
            0x3C..=0x3F => 0.0,
            _ => return None,
        };
        Some(value.round() as u16)
    }
}

/// The remainder of the message, with eight zeros added, over x^8 + x^2 + x + 1.
fn packet_error_code(message: [u8; 5]) -> u8 {
    let mut rest = message.iter().fold(0, |all, &byte| (all | u64::from(byte)) << 8);
    while rest > 0xFF {
        rest ^= 0x107 << (rest.ilog2() - 8);
    }
    rest as u8
}

impl Chip for SmartBattery {
    fn sense(&mut self, _time_s: f64, pack: &Terminals) {
        self.pack = *pack;
    }

    fn read(&mut self, address: u8, command: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address != self.wiring.address {
            return Err(Refusal::Nack);
        }
        let answer = self.answer(command).filter(|_| !self.lacks.contains(&command));
        self.last_answer = match (answer, self.answer_if_missing) {
            (Some(word), _) => word,
            (None, MissingCommand::Nack) => return Err(Refusal::Nack),
            (None, MissingCommand::LastAnswer) => self.last_answer,
            (None, MissingCommand::Filler) => 0x1717,
        };
        let [low, high] = self.last_answer.to_le_bytes();
        let code = packet_error_code([2 * address, command, 2 * address + 1, low, high]);
        send(&[low, high, if self.has_pec { code } else { 0xFF }], bytes)
    }

    fn write(&mut self, address: u8, _command: u8, _bytes: &[u8]) -> Result<(), Refusal> {
        if address != self.wiring.address {
            return Err(Refusal::Nack);
        }
        Err(Refusal::Forbidden("a write can shut the pack down or change its units"))
    }

    /// The gauge runs from its own cells.
    fn power_on_reset(&mut self) {}
}
