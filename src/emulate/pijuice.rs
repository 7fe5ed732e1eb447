//! PiJuice, with firmware 1.6.

use super::chip::{Chip, Refusal, Terminals, Wiring, send};

pub struct PiJuice {
    address: u8,
    pack: Terminals,
    charging: u8,
    pub power_off: u8,
    pub wake_on_charge: u8,
    /// After a reset, the voltage is all ones until time has passed.
    has_measured: bool,
}

impl PiJuice {
    pub fn new(wiring: &mut Wiring) -> Self {
        wiring.cells_in_series = 1;
        Self::at_power_on(wiring.address, Terminals::default())
    }

    fn at_power_on(address: u8, pack: Terminals) -> Self {
        let (power_off, wake_on_charge) = (0xFF, 0x7F);
        Self { address, pack, charging: 1, power_off, wake_on_charge, has_measured: false }
    }
}

impl Chip for PiJuice {
    fn sense(&mut self, _time_s: f64, pack: &Terminals) {
        (self.pack, self.has_measured) = (*pack, true);
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address != self.address {
            return Err(Refusal::Nack);
        }
        let word = |value: f64| (value.round() as i16).to_le_bytes().to_vec();
        let pack = &self.pack;
        let mut answer = match register {
            0x40 if pack.external_power != Some(true) => vec![0x00],
            0x40 => vec![if pack.current_a > 0.0 { 0x34 } else { 0x30 }],
            0x41 => vec![pack.soc_percent as u8],
            0x42 => word(pack.soc_percent * 10.0),
            0x44 => vec![0],
            0x47 => vec![(pack.temperature_c.round() as i8).cast_unsigned(), 0xFF],
            0x49 if self.has_measured => word(pack.voltage_v * 1e3),
            0x49 => vec![0xFF, 0xFF],
            0x4B => word(pack.current_a * -1e3),
            0x51 => vec![self.charging],
            0x62 => vec![self.power_off],
            0x63 => vec![self.wake_on_charge],
            0xFD => vec![0x16, 0x00],
            _ => return Ok(()),
        };
        answer.push(!answer.iter().fold(0, |sum, byte| sum ^ byte));
        send(&answer, bytes)
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        if address != self.address {
            return Err(Refusal::Nack);
        }
        let value = match *bytes {
            [value, checksum] if checksum == !value => value,
            _ => return Err(Refusal::Forbidden("a write is one byte and its checksum")),
        };
        match (register, value) {
            (0x51, 0 | 1) => self.charging = value,
            (0x62, 0xFF) if self.wake_on_charge != 0x7F => {
                return Err(Refusal::Forbidden("the wake-up must be disarmed first"));
            }
            (0x62, 0..=250 | 0xFF) => self.power_off = value,
            (0x63, 0..=100) if self.power_off == 0xFF => {
                return Err(Refusal::Forbidden("with no cut pending, it restarts a running host"));
            }
            (0x63, 0..=100 | 0x7F) => self.wake_on_charge = value,
            _ => return Err(Refusal::Forbidden("it may write to flash or change the charger")),
        }
        Ok(())
    }

    fn power_on_reset(&mut self) {
        *self = Self::at_power_on(self.address, self.pack);
    }

    fn allows_charging(&self) -> bool {
        self.charging == 1
    }
}
