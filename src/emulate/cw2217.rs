//! CW2217, as its board's maker has started it. After a loss of power it stays asleep.

use super::chip::{Chip, Refusal, Terminals, Wiring, send};

pub struct Cw2217 {
    wiring: Wiring,
    pack: Terminals,
    is_running: bool,
}

impl Cw2217 {
    pub fn new(wiring: Wiring) -> Self {
        Self { wiring, pack: Terminals::default(), is_running: true }
    }

    fn memory(&self) -> [u8; 256] {
        let mut memory = [0; 256];
        (memory[0x00], memory[0x06], memory[0x08]) = (0xA0, 0x82, 0xF0);
        if !self.is_running {
            return memory;
        }
        let cell_uv = self.pack.voltage_v * 1e6 / f64::from(self.wiring.cells_in_series);
        let sign = self.wiring.current_sign();
        let shunt_mv = sign * self.pack.current_a * self.wiring.shunt_ohms * 1e3;
        for (at, count) in [
            (0x02, (cell_uv / 312.5).clamp(0.0, 16383.0)),
            (0x04, self.pack.soc_percent.clamp(0.0, 100.0) * 256.0),
            (0x0E, (shunt_mv / 52.4 * 32768.0).clamp(-32767.0, 32767.0)),
        ] {
            memory[at..at + 2].copy_from_slice(&(count.round() as i16).to_be_bytes());
        }
        (memory[0x08], memory[0x0B], memory[0xA6], memory[0xAB]) = (0x00, 0x80, 100, 0x41);
        memory
    }
}

impl Chip for Cw2217 {
    fn sense(&mut self, _time_s: f64, pack: &Terminals) {
        self.pack = *pack;
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address != self.wiring.address {
            return Err(Refusal::Nack);
        }
        send(&self.memory()[register.into()..], bytes)
    }

    fn write(&mut self, address: u8, _register: u8, _bytes: &[u8]) -> Result<(), Refusal> {
        if address != self.wiring.address {
            return Err(Refusal::Nack);
        }
        Err(Refusal::Forbidden("a write can discard the estimate or the maker's cell profile"))
    }

    fn power_on_reset(&mut self) {
        self.is_running = false;
    }
}
