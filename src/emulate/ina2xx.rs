//! INA219, INA226, INA260 and INA3221.

use super::chip::{Chip, Refusal, Terminals, Wiring, one_word, send};

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Ina219,
    Ina226,
    Ina260,
    /// With the channel that has the pack, from 1 to 3. The other two are at 0 V.
    Ina3221(u8),
}

pub struct Ina2xx {
    part: Part,
    wiring: Wiring,
    time_s: f64,
    /// When the running conversion ends, if there is one.
    ready_at_s: Option<f64>,
    ready: bool,
    config: u16,
    shunt: i16,
    /// In steps, before the INA219 shifts it.
    bus: u16,
    /// An INA3221's running averages of shunt and bus, in steps.
    averaged: [f64; 2],
    calibration: u16,
    mask: u16,
    alert_limit: u16,
}

impl Ina2xx {
    /// A chip that has had power for a while.
    pub fn new(part: Part, wiring: Wiring) -> Self {
        Self::at_power_on(part, wiring, -1.0)
    }

    fn at_power_on(part: Part, wiring: Wiring, time_s: f64) -> Self {
        let mut chip = Self {
            part,
            wiring,
            time_s,
            ready_at_s: None,
            ready: false,
            config: match part {
                Part::Ina219 => 0x399F,
                Part::Ina226 => 0x4127,
                Part::Ina260 => 0x6127,
                Part::Ina3221(_) => 0x7127,
            },
            shunt: 0,
            bus: 0,
            averaged: [0.0; 2],
            calibration: 0,
            mask: 0,
            alert_limit: 0,
        };
        chip.start_conversion();
        chip
    }

    fn averages(&self) -> u32 {
        [1, 4, 16, 64, 128, 256, 512, 1024][usize::from(self.config >> 9 & 7)]
    }

    /// From one update of the results to the next.
    fn cycle_s(&self) -> f64 {
        let field = |shift: u16, mask: u16| usize::from(self.config >> shift & mask);
        let micros = if self.part != Part::Ina219 {
            let times = [140, 204, 332, 588, 1100, 2116, 4156, 8244];
            let pairs = match self.part {
                Part::Ina3221(_) => field(12, 7).count_ones(),
                _ => self.averages(),
            };
            pairs * (times[field(6, 7)] + times[field(3, 7)])
        } else {
            let time =
                |adc| if adc < 8 { [84, 148, 276, 532][adc % 4] } else { 532_u32 << (adc - 8) };
            time(field(7, 15)) + time(field(3, 15))
        };
        f64::from(micros) / 1e6
    }

    fn start_conversion(&mut self) {
        let enabled = match self.part {
            Part::Ina3221(channel) => self.config >> (15 - channel) & 1 == 1,
            _ => true,
        };
        let running = enabled && self.config & 0b11 != 0;
        self.ready_at_s = running.then(|| self.time_s + self.cycle_s());
    }

    fn convert(&mut self, pack: &Terminals, cycles: f64) {
        let sign = self.wiring.current_sign();
        let shunt_uv = sign * pack.current_a * self.wiring.shunt_ohms * 1e6;
        let bus_mv = pack.voltage_v * 1e3;
        let (shunt, bus) = match self.part {
            Part::Ina219 => {
                let range_uv = [40e3, 80e3, 160e3, 320e3][usize::from(self.config >> 11 & 3)];
                let range_mv = if self.config & 0x2000 == 0 { 16e3 } else { 32e3 };
                (shunt_uv.clamp(-range_uv, range_uv) / 10.0, bus_mv.min(range_mv) / 4.0)
            }
            Part::Ina226 => (shunt_uv / 2.5, (bus_mv / 1.25).min(32767.0)),
            Part::Ina260 => (sign * pack.current_a / 1.25e-3, (bus_mv / 1.25).min(32767.0)),
            Part::Ina3221(_) => {
                // Each conversion moves the result by its difference over the count of averages.
                let kept = (1.0 - 1.0 / f64::from(self.averages())).powf(cycles);
                for (average, new) in self.averaged.iter_mut().zip([shunt_uv / 40.0, bus_mv / 8.0])
                {
                    *average = kept * *average + (1.0 - kept) * new.clamp(-4096.0, 4095.0);
                }
                self.averaged.into()
            }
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
        let (per_current, per_power) =
            if self.part == Part::Ina219 { (4096, 5000) } else { (2048, 20_000) };
        let current = i64::from(self.shunt) * i64::from(self.calibration) / per_current;
        let power = current.abs() * i64::from(self.bus) / per_power;
        current.try_into().ok().zip(power.try_into().ok())
    }
}

impl Chip for Ina2xx {
    fn sense(&mut self, time_s: f64, pack: &Terminals) {
        self.time_s = time_s;
        if let Some(ready_at_s) = self.ready_at_s.take_if(|ready_at_s| time_s >= *ready_at_s) {
            self.convert(pack, 1.0 + ((time_s - ready_at_s) / self.cycle_s()).floor());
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
        let value = match (register, self.part) {
            (0x00, _) => self.config,
            (0x01..=0x06, Part::Ina3221(channel)) if register == 2 * channel => self.bus << 3,
            (0x01..=0x06, Part::Ina3221(channel)) if register == 2 * channel - 1 => {
                (self.shunt << 3).cast_unsigned()
            }
            (0x01..=0x06, Part::Ina3221(_)) => 0,
            (0x01, _) => self.shunt.cast_unsigned(),
            (0x02, Part::Ina219) => self.bus << 3 | ready << 1 | overflow,
            (0x02, _) => self.bus,
            (0x03, Part::Ina260) => {
                (u32::from(self.shunt.unsigned_abs()) * u32::from(self.bus) / 6400) as u16
            }
            (0x03, _) => power,
            (0x04, _) => current.cast_unsigned(),
            (0x05, _) => self.calibration,
            (0x06, Part::Ina226) => self.mask | ready << 3 | overflow << 2,
            (0x07, Part::Ina226) => self.alert_limit,
            (0xFE, Part::Ina226 | Part::Ina260 | Part::Ina3221(_)) => 0x5449,
            (0xFF, Part::Ina226) => 0x2260,
            (0xFF, Part::Ina260) => 0x2270,
            (0xFF, Part::Ina3221(_)) => 0x3220,
            // The datasheets do not say.
            _ => 0,
        };
        let clears_ready = if self.part == Part::Ina219 { 0x03 } else { 0x06 };
        if register == clears_ready {
            self.ready = false;
        }
        send(&value.to_be_bytes(), bytes)
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        if address != self.wiring.address {
            return Err(Refusal::Nack);
        }
        let value = u16::from_be_bytes(one_word(bytes)?);
        match (register, self.part) {
            (0x00, _) if value & 0x8000 != 0 => self.power_on_reset(),
            (0x00, _) => {
                self.config = match self.part {
                    Part::Ina219 => value & 0x3FFF,
                    Part::Ina226 | Part::Ina260 => value & 0x0FFF | self.config & 0xF000,
                    Part::Ina3221(_) => value,
                };
                self.ready = false;
                self.start_conversion();
            }
            (0x05, Part::Ina226) => self.calibration = value & 0x7FFF,
            (0x05, Part::Ina219) => self.calibration = value & 0xFFFE,
            (0x06, Part::Ina226) => self.mask = value & 0xFC03,
            (0x07, Part::Ina226) => self.alert_limit = value,
            _ => return Err(Refusal::Forbidden("the register is read-only, or absent")),
        }
        Ok(())
    }

    fn power_on_reset(&mut self) {
        *self = Self::at_power_on(self.part, self.wiring, self.time_s);
    }
}
