//! INA226 and INA219.

use super::chip::{Chip, Refusal, Terminals, Wiring, one_word, send};

pub struct Ina2xx {
    is_226: bool,
    wiring: Wiring,
    time_s: f64,
    /// When the conversion in hand ends, if there is one.
    ready_at_s: Option<f64>,
    ready: bool,
    config: u16,
    shunt: i16,
    /// In steps, before the INA219 shifts it.
    bus: u16,
    calibration: u16,
    mask: u16,
    alert_limit: u16,
}

impl Ina2xx {
    /// An INA226 that has had power for a while.
    pub fn ina226(wiring: Wiring) -> Self {
        Self::at_power_on(true, wiring, -1.0)
    }

    /// An INA219 that has had power for a while.
    pub fn ina219(wiring: Wiring) -> Self {
        Self::at_power_on(false, wiring, -1.0)
    }

    fn at_power_on(is_226: bool, wiring: Wiring, time_s: f64) -> Self {
        let mut chip = Self {
            is_226,
            wiring,
            time_s,
            ready_at_s: None,
            ready: false,
            config: if is_226 { 0x4127 } else { 0x399F },
            shunt: 0,
            bus: 0,
            calibration: 0,
            mask: 0,
            alert_limit: 0,
        };
        chip.start_conversion();
        chip
    }

    fn start_conversion(&mut self) {
        let field = |shift: u16, mask: u16| usize::from(self.config >> shift & mask);
        let micros = if self.is_226 {
            let times = [140, 204, 332, 588, 1100, 2116, 4156, 8244];
            [1, 4, 16, 64, 128, 256, 512, 1024][field(9, 7)]
                * (times[field(6, 7)] + times[field(3, 7)])
        } else {
            let time = |adc| if adc < 8 { [84, 148, 276, 532][adc % 4] } else { 532 << (adc - 8) };
            time(field(7, 15)) + time(field(3, 15))
        };
        let running = self.config & 0b11 != 0;
        self.ready_at_s = running.then(|| self.time_s + f64::from(micros) / 1e6);
    }

    fn convert(&mut self, pack: &Terminals) {
        let sign = if self.wiring.charging_is_positive { 1.0 } else { -1.0 };
        let shunt_uv = sign * pack.current_a * self.wiring.shunt_ohms * 1e6;
        let bus_mv = pack.voltage_v * 1e3;
        let (shunt, bus) = if self.is_226 {
            (shunt_uv / 2.5, (bus_mv / 1.25).min(32767.0))
        } else {
            let range_uv = [40e3, 80e3, 160e3, 320e3][usize::from(self.config >> 11 & 3)];
            let range_mv = if self.config & 0x2000 == 0 { 16e3 } else { 32e3 };
            (shunt_uv.clamp(-range_uv, range_uv) / 10.0, bus_mv.min(range_mv) / 4.0)
        };
        if self.config & 0b01 != 0 {
            self.shunt = shunt.round() as i16;
        }
        if self.config & 0b10 != 0 {
            self.bus = bus.round() as u16;
        }
        self.ready = true;
    }

    /// The current and power registers, or `None` when either overflows.
    fn products(&self) -> Option<(i16, u16)> {
        let (per_current, per_power) = if self.is_226 { (2048, 20_000) } else { (4096, 5000) };
        let current = i64::from(self.shunt) * i64::from(self.calibration) / per_current;
        let power = current.abs() * i64::from(self.bus) / per_power;
        current.try_into().ok().zip(power.try_into().ok())
    }
}

impl Chip for Ina2xx {
    fn sense(&mut self, time_s: f64, pack: &Terminals) {
        self.time_s = time_s;
        if self.ready_at_s.take_if(|ready_at_s| time_s >= *ready_at_s).is_some() {
            self.convert(pack);
            if self.config & 0b100 != 0 {
                self.start_conversion();
            }
        }
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address != self.wiring.address {
            return Err(Refusal::Nack);
        }
        let (ready, overflow) = (u16::from(self.ready), u16::from(self.products().is_none()));
        let (current, power) = self.products().unwrap_or((i16::MAX, u16::MAX));
        let value = match (register, self.is_226) {
            (0x00, _) => self.config,
            (0x01, _) => self.shunt.cast_unsigned(),
            (0x02, true) => self.bus,
            (0x02, false) => self.bus << 3 | ready << 1 | overflow,
            (0x03, _) => power,
            (0x04, _) => current.cast_unsigned(),
            (0x05, _) => self.calibration,
            (0x06, true) => self.mask | ready << 3 | overflow << 2,
            (0x07, true) => self.alert_limit,
            (0xFE, true) => 0x5449,
            (0xFF, true) => 0x2260,
            // The datasheets do not say.
            _ => 0,
        };
        if register == if self.is_226 { 0x06 } else { 0x03 } {
            self.ready = false;
        }
        send(&value.to_be_bytes(), bytes)
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        if address != self.wiring.address {
            return Err(Refusal::Nack);
        }
        let value = u16::from_be_bytes(one_word(bytes)?);
        match (register, self.is_226) {
            (0x00, _) if value & 0x8000 != 0 => self.power_on_reset(),
            (0x00, _) => {
                self.config = if self.is_226 { value & 0x0FFF | 0x4000 } else { value & 0x3FFF };
                self.ready = false;
                self.start_conversion();
            }
            (0x05, true) => self.calibration = value & 0x7FFF,
            (0x05, false) => self.calibration = value & 0xFFFE,
            (0x06, true) => self.mask = value & 0xFC03,
            (0x07, true) => self.alert_limit = value,
            _ => return Err(Refusal::Forbidden("the register is read-only, or absent")),
        }
        Ok(())
    }

    fn power_on_reset(&mut self) {
        *self = Self::at_power_on(self.is_226, self.wiring, self.time_s);
    }
}
