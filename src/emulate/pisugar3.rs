//! PiSugar 3.

use super::chip::{Chip, Refusal, Terminals, Wiring};

pub struct PiSugar3 {
    address: u8,
    pack: Terminals,
    pub firmware: &'static str,
    /// Register 0x02, without its input bit.
    pub control: u8,
    pub cut_delay_s: u8,
    pub unlocked: bool,
    /// What an unmapped register repeats.
    last_sent: u8,
}

impl PiSugar3 {
    pub fn new(wiring: &mut Wiring) -> Self {
        wiring.cells_in_series = 1;
        Self {
            address: wiring.address,
            pack: Terminals::default(),
            firmware: "1.2.4",
            control: 0x6C,
            cut_delay_s: 0,
            unlocked: false,
            last_sent: 0,
        }
    }

    fn has_write_protection(&self) -> bool {
        self.firmware >= "1.2.4"
    }

    fn register(&self, register: usize) -> u8 {
        let [high, low] = ((self.pack.voltage_v * 1e3).round() as u16).to_be_bytes();
        match register {
            0x00 => 0x03,
            0x01 => 0x0F,
            0x02 => self.control | u8::from(self.pack.external_power == Some(true)) << 7,
            0x04 => (self.pack.temperature_c + 48.0) as u8,
            0x09 => self.cut_delay_s,
            0x0B => self.unlocked.into(),
            0x20 | 0x26 | 0x27 => 0,
            0x22 => high,
            0x23 => low,
            0x2A => self.pack.soc_percent.round() as u8,
            0x50 => self.address | 0x80,
            0xE2..=0xF0 => self.firmware.as_bytes().get(register - 0xE2).copied().unwrap_or(0),
            _ => self.last_sent,
        }
    }

    fn write_control(&mut self, value: u8) -> Result<(), Refusal> {
        let starts_countdown = self.control & !value & 0x20 != 0;
        let why = if value & 0x04 == 0 {
            "clearing bit 2 cuts the power at once"
        } else if (value ^ self.control) & 0x0B != 0 {
            "the button's bits and the undocumented bit must be kept"
        } else if starts_countdown && self.cut_delay_s == 0 {
            "with no delay set, this cuts the power at once"
        } else if starts_countdown && value & 0x10 == 0 {
            "the board would not start again with mains"
        } else {
            self.control = value & 0x7F;
            return Ok(());
        };
        Err(Refusal::Forbidden(why))
    }
}

impl Chip for PiSugar3 {
    fn sense(&mut self, _time_s: f64, pack: &Terminals) {
        self.pack = *pack;
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address != self.address {
            return Err(Refusal::Nack);
        }
        for (byte, register) in bytes.iter_mut().zip(usize::from(register)..) {
            self.last_sent = self.register(register);
            *byte = self.last_sent;
        }
        Ok(())
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        if address != self.address {
            return Err(Refusal::Nack);
        }
        let &[value] = bytes else {
            return Err(Refusal::Forbidden("a second byte lands in the next register"));
        };
        match (register, value) {
            (0x0B, 0x29 | 0x00) if self.has_write_protection() => self.unlocked = value != 0,
            // A protected write is acknowledged and dropped.
            (0x02 | 0x09, _) if self.has_write_protection() && !self.unlocked => {}
            (0x02, _) => self.write_control(value)?,
            (0x09, _) if self.firmware >= "1.0.6" => self.cut_delay_s = value,
            _ => return Err(Refusal::Forbidden("it is undocumented, read-only or dangerous")),
        }
        Ok(())
    }

    fn power_on_reset(&mut self) {
        (self.control, self.cut_delay_s, self.unlocked) = (self.control | 0x64, 0, false);
    }

    fn allows_charging(&self) -> bool {
        self.control & 0x40 != 0
    }
}
