//! INA228, INA237 and INA238.

use super::chip::{Chip, Refusal, Terminals, Wiring, one_word, send};

pub struct Ina238 {
    device_id: u16,
    wiring: Wiring,
    time_s: f64,
    /// When the running conversion ends, if there is one.
    ready_at_s: Option<f64>,
    config: u16,
    adc_config: u16,
    /// Both in steps: of 20 bits on an INA228, and otherwise of 16.
    shunt: i32,
    bus: i32,
}

impl Ina238 {
    /// The part of this name, which has had power for a while.
    pub fn new(part: &str, wiring: Wiring) -> Self {
        let device_id = match part {
            "ina228" => 0x2281,
            "ina237" => 0x2371,
            _ => 0x2381,
        };
        Self::at_power_on(device_id, wiring, -1.0)
    }

    fn at_power_on(device_id: u16, wiring: Wiring, time_s: f64) -> Self {
        let (config, adc_config) = (0, 0xFB68);
        let mut chip = Self {
            device_id,
            wiring,
            time_s,
            ready_at_s: None,
            config,
            adc_config,
            shunt: 0,
            bus: 0,
        };
        chip.start_conversion();
        chip
    }

    fn has_20_bits(&self) -> bool {
        self.device_id == 0x2281
    }

    fn start_conversion(&mut self) {
        let field = |shift: u16| usize::from(self.adc_config >> shift & 7);
        let time = |shift| [50, 84, 150, 280, 540, 1052, 2074, 4120][field(shift)];
        let mode = field(12) as u32;
        let round = (mode & 1) * time(9) + (mode >> 1 & 1) * time(6) + (mode >> 2) * time(3);
        let micros = round * [1, 4, 16, 64, 128, 256, 512, 1024][field(0)];
        self.ready_at_s = (mode != 0).then(|| self.time_s + f64::from(micros) / 1e6);
    }

    fn convert(&mut self, pack: &Terminals) {
        let (shunt_step_nv, bus_step_uv, limit) = if self.has_20_bits() {
            (312.5, 195.3125, 524_288.0)
        } else {
            (5000.0, 3125.0, 32_768.0)
        };
        let sign = self.wiring.current_sign();
        let gain = if self.config & 0x0010 == 0 { 1.0 } else { 4.0 };
        let shunt_nv = sign * gain * pack.current_a * self.wiring.shunt_ohms * 1e9;
        let count = |steps: f64| steps.round().clamp(-limit, limit - 1.0) as i32;
        if self.adc_config & 0x1000 != 0 {
            self.bus = count(pack.voltage_v * 1e6 / bus_step_uv);
        }
        if self.adc_config & 0x2000 != 0 {
            self.shunt = count(shunt_nv / shunt_step_nv);
        }
    }
}

impl Chip for Ina238 {
    fn sense(&mut self, time_s: f64, pack: &Terminals) {
        self.time_s = time_s;
        if self.ready_at_s.take_if(|ready_at_s| time_s >= *ready_at_s).is_some() {
            self.convert(pack);
            if self.adc_config & 0x8000 != 0 {
                self.start_conversion();
            }
        }
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address != self.wiring.address {
            return Err(Refusal::Nack);
        }
        let result = if register == 0x04 { self.shunt } else { self.bus };
        let word = match register {
            0x00 => self.config,
            0x01 => self.adc_config,
            0x02 => 0x1000,
            0x04 | 0x05 if self.has_20_bits() => {
                return send(&(result << 4).to_be_bytes()[1..], bytes);
            }
            0x04 | 0x05 => result as u16,
            // The die is at 25 °C.
            0x06 => 0x0C80,
            0x3E => 0x5449,
            0x3F => self.device_id,
            // The products and totals are not emulated.
            _ => return send(&[0; 5], bytes),
        };
        send(&word.to_be_bytes(), bytes)
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        if address != self.wiring.address {
            return Err(Refusal::Nack);
        }
        match (register, u16::from_be_bytes(one_word(bytes)?)) {
            (0x00, 0x4000..) => {
                return Err(Refusal::Forbidden("it clears another program's set-up or totals"));
            }
            (0x00, value) => self.config = value & 0x3FF0,
            (0x01, value) => self.adc_config = value,
            _ => return Err(Refusal::Forbidden("shunt and bus need no other register written")),
        }
        self.start_conversion();
        Ok(())
    }

    fn power_on_reset(&mut self) {
        *self = Self::at_power_on(self.device_id, self.wiring, self.time_s);
    }
}
