//! Waveshare UPS HAT (E).

use super::chip::{Chip, Refusal, Terminals, Wiring, send};

pub struct WaveshareE {
    wiring: Wiring,
    pack: Terminals,
    pub cut_is_pending: bool,
}

impl WaveshareE {
    pub fn new(wiring: &mut Wiring) -> Self {
        wiring.cells_in_series = 4;
        Self { wiring: *wiring, pack: Terminals::default(), cut_is_pending: false }
    }

    fn registers(&self) -> [u8; 256] {
        let Terminals { voltage_v, current_a, soc_percent, external_power, .. } = self.pack;
        let (mains, ma) = (external_power == Some(true), current_a * 1e3);
        let left_mah = self.wiring.capacity_mah * soc_percent / 100.0;
        let minutes = |mah: f64, ma: f64| if ma > 1.0 { mah / ma * 60.0 } else { 65535.0 };
        let mut map = [0; 256];
        map[0x00] = 0x0A;
        map[0x01] = if self.cut_is_pending { 0x55 } else { 0x0B };
        map[0x02] = match (mains, ma > 0.0) {
            (true, true) => 0xE2,
            (true, false) => 0xE5,
            (false, _) => 0x00,
        };
        map[0x03] = 0x03;
        map[0x50] = 0x14;
        let cells = [0x30, 0x32, 0x34, 0x36].map(|at| (at, voltage_v * 250.0));
        let words = [
            (0x10, if mains { 20_000.0 } else { 0.0 }),
            (0x20, voltage_v * 1e3),
            (0x22, ma.round().rem_euclid(65536.0)),
            (0x24, soc_percent),
            (0x26, left_mah),
            (0x28, minutes(left_mah, -ma)),
            (0x2A, minutes(self.wiring.capacity_mah - left_mah, ma)),
        ];
        for (at, value) in words.into_iter().chain(cells) {
            map[at..at + 2].copy_from_slice(&(value.round() as u16).to_le_bytes());
        }
        map
    }
}

impl Chip for WaveshareE {
    fn sense(&mut self, _time_s: f64, pack: &Terminals) {
        self.pack = *pack;
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address != self.wiring.address {
            return Err(Refusal::Nack);
        }
        send(&self.registers()[usize::from(register)..], bytes)
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        match (register, bytes) {
            _ if address != self.wiring.address => return Err(Refusal::Nack),
            (0x01, [0x55]) => self.cut_is_pending = true,
            _ => return Err(Refusal::Forbidden("the only known write is the byte 0x55 to 0x01")),
        }
        Ok(())
    }

    fn power_on_reset(&mut self) {
        self.cut_is_pending = false;
    }
}
