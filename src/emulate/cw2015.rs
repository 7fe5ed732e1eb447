//! CW2015. It starts asleep, and sleeps again below 2.5 V.

use super::chip::{Chip, Refusal, Terminals, send};

pub struct Cw2015 {
    address: u8,
    time_s: f64,
    /// When the first result is ready, or `None` while the chip sleeps.
    ready_at_s: Option<f64>,
    vcell: u16,
    soc: u16,
}

impl Cw2015 {
    pub fn new(address: u8) -> Self {
        Self { address, time_s: 0.0, ready_at_s: None, vcell: 0, soc: 0 }
    }
}

impl Chip for Cw2015 {
    fn sense(&mut self, time_s: f64, pack: &Terminals) {
        self.time_s = time_s;
        if pack.voltage_v < 2.5 {
            // Its results stay as they were, which is the harder case for a driver.
            self.ready_at_s = None;
        }
        if self.ready_at_s.is_some_and(|ready_at_s| time_s >= ready_at_s) {
            self.vcell = ((pack.voltage_v * 1e6 / 305.0).round() as u16).min(0x3FFF);
            self.soc = (pack.soc_percent.min(100.0) * 256.0).round() as u16;
        }
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address != self.address {
            return Err(Refusal::Nack);
        }
        let mut memory = [0; 256];
        memory[0x00] = 0x73;
        memory[0x02..0x04].copy_from_slice(&self.vcell.to_be_bytes());
        memory[0x04..0x06].copy_from_slice(&self.soc.to_be_bytes());
        memory[0x08] = 0x18;
        memory[0x0A] = if self.ready_at_s.is_some() { 0x00 } else { 0xC0 };
        send(&memory[register.into()..], bytes)
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        match (register, bytes) {
            _ if address != self.address => Err(Refusal::Nack),
            (0x0A, [0x00]) => {
                self.ready_at_s.get_or_insert(self.time_s + 0.25);
                Ok(())
            }
            (0x0A, [_]) => Err(Refusal::Forbidden("it stops the gauge or discards the estimate")),
            _ => Err(Refusal::Forbidden("only the byte that wakes the chip may be written")),
        }
    }

    fn power_on_reset(&mut self) {
        *self = Self { time_s: self.time_s, ..Self::new(self.address) };
    }
}
