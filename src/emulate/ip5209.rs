//! The IP5209 of a PiSugar 2, and the clock beside it.

use super::chip::{Chip, Refusal, Terminals, Wiring, send};

/// The SD3078's seconds, minutes, hours in 24-hour mode, weekday, day, month and year, in BCD.
const CLOCK: [u8; 7] = [0x30, 0x15, 0x89, 0x02, 0x14, 0x05, 0x24];

pub struct Ip5209 {
    address: u8,
    has_two_leds: bool,
    pack: Terminals,
    pub registers: [u8; 256],
    pub asleep: bool,
}

impl Ip5209 {
    pub fn new(wiring: &mut Wiring, has_two_leds: bool) -> Self {
        wiring.cells_in_series = 1;
        let (address, pack) = (wiring.address, Terminals::default());
        let mut chip = Self { address, has_two_leds, pack, registers: [0; 256], asleep: false };
        chip.power_on_reset();
        chip
    }

    fn register(&self, register: u8) -> u8 {
        let fourteen_bits = |steps: f64| {
            (steps.round().clamp(-8192.0, 8191.0) as i16 & 0x3FFF).to_le_bytes()
                [usize::from(register % 2)]
        };
        match register {
            0xA2 | 0xA3 => fourteen_bits((self.pack.voltage_v * 1e3 - 2600.0) / 0.26855),
            0xA4 | 0xA5 => fourteen_bits(self.pack.current_a * 1e3 / 0.745985),
            0x55 => {
                let is_input = self.registers[0x26] & 0x40 == 0
                    && self.registers[0x52] & 0x0C == 0x04
                    && self.registers[0x53] & 0x10 != 0;
                let mains = is_input && self.has_two_leds && self.pack.external_power == Some(true);
                self.registers[0x55] & !0x10 | u8::from(mains) << 4
            }
            _ => self.registers[usize::from(register)],
        }
    }
}

impl Chip for Ip5209 {
    fn sense(&mut self, _time_s: f64, pack: &Terminals) {
        self.pack = *pack;
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address == 0x32 {
            bytes.fill(0);
            return send(CLOCK.get(usize::from(register)..).unwrap_or_default(), bytes);
        }
        if address != self.address || self.asleep {
            return Err(Refusal::Nack);
        }
        bytes.iter_mut().zip(register..=0xFF).for_each(|(byte, at)| *byte = self.register(at));
        Ok(())
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        if address != 0x32 && (address != self.address || self.asleep) {
            return Err(Refusal::Nack);
        }
        let (&[value], true) = (bytes, self.has_two_leds && address == self.address) else {
            return Err(Refusal::Forbidden("only the 2-LED board's chip takes writes, of a byte"));
        };
        let may_change = match register {
            0x26 if self.registers[0x24] & 0x60 == 0 => 0x40,
            0x51 => 0x30,
            0x52 => 0x0C,
            0x53 => 0x10,
            0x54 => 0x04,
            // Bit 4 is an input, so what is written to it does not matter.
            0x55 => 0x14,
            _ => return Err(Refusal::Forbidden("it may change the charger or cut the output")),
        };
        let held = &mut self.registers[usize::from(register)];
        if (*held ^ value) & !may_change != 0 {
            return Err(Refusal::Forbidden("the register's other bits must be kept"));
        }
        *held = value;
        Ok(())
    }

    /// Sleep does the same. Bits other than the pins' are made up, to show that they are kept.
    fn power_on_reset(&mut self) {
        self.registers = [0; 256];
        for (register, value) in [(0x24, 0x02), (0x26, 0x57), (0x51, 0x01), (0x52, 0x01)] {
            self.registers[register] = value;
        }
    }

    fn allows_charging(&self) -> bool {
        self.registers[0x51] & 0x30 != 0x10 || self.registers[0x54] & self.registers[0x55] & 4 == 0
    }
}
