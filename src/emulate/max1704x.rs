//! MAX17040/41, 43/44, 48/49 and 58/59.

use super::chip::{Chip, Refusal, Terminals, Wiring, one_word};

pub struct Max1704x {
    address: u8,
    /// The part number without its `170`.
    part: u8,
    capacity_mah: f64,
    time_s: f64,
    /// When the estimate was last thrown away.
    restarted_s: f64,
    next_conversion_s: f64,
    vcell: u16,
    soc: u16,
    rate: i16,
    mode: u16,
    hibernate: u16,
    config: u16,
    voltage_alert: u16,
    reset_voltage: u16,
    status: u16,
}

impl Max1704x {
    /// A chip that has had power for a while. `part` is 40 for a MAX17040, and so on.
    pub fn new(part: u8, wiring: Wiring) -> Self {
        Self::at_power_on(wiring.address, part, wiring.capacity_mah, -1.0)
    }

    fn at_power_on(address: u8, part: u8, capacity_mah: f64, time_s: f64) -> Self {
        Self {
            address,
            part,
            capacity_mah,
            time_s,
            restarted_s: time_s,
            next_conversion_s: time_s + 0.125,
            vcell: 0,
            soc: 0,
            rate: 0,
            mode: 0,
            hibernate: 0x8030,
            config: if part < 43 { 0x9700 } else { 0x971C },
            voltage_alert: 0x00FF,
            reset_voltage: 0x960C,
            status: 0x0100,
        }
    }

    fn is_48_or_49(&self) -> bool {
        matches!(self.part, 48 | 49)
    }

    fn is_asleep(&self) -> bool {
        self.part >= 43 && self.config & 0x0080 != 0 && (self.part < 48 || self.mode & 0x2000 != 0)
    }

    fn convert_voltage(&mut self, pack: &Terminals) {
        let cells = if matches!(self.part, 41 | 44 | 49 | 59) { 2.0 } else { 1.0 };
        let cell_mv = pack.voltage_v / cells * 1000.0;
        self.vcell = if self.part < 48 {
            ((cell_mv / 1.25).round() as u16).min(0xFFF) << 4
        } else {
            (cell_mv / 0.078_125).round() as u16
        };
        if self.is_48_or_49() {
            let [low_mv, high_mv] = self.voltage_alert.to_be_bytes().map(|v| f64::from(v) * 20.0);
            if cell_mv < low_mv {
                self.alert(0x0400);
            }
            if cell_mv > high_mv {
                self.alert(0x0200);
            }
        }
    }

    fn estimate_charge(&mut self, pack: &Terminals) {
        let before = self.soc;
        self.soc = (pack.soc_percent * 256.0).round() as u16;
        self.rate = (pack.current_a * 1000.0 / self.capacity_mah * 100.0 / 0.208).round() as i16;
        let level = (32 - (self.config & 0x001F)) * 256;
        if self.part >= 43 && before >= level && self.soc < level {
            self.alert(0x1000);
        }
    }

    fn alert(&mut self, status_bit: u16) {
        self.status |= status_bit;
        self.config |= 0x0020;
    }

    fn word(&self, register: u8) -> u16 {
        match register {
            0x02 => self.vcell,
            0x04 => self.soc,
            0x06 => self.mode,
            0x08 if self.part < 43 => 0x0002,
            0x08 if self.part < 48 => 0x0003,
            0x08 => 0x0012,
            0x0C => self.config,
            0x3E => 0,
            0x0A if self.is_48_or_49() => self.hibernate,
            0x14 if self.is_48_or_49() => self.voltage_alert,
            0x16 if self.is_48_or_49() => self.rate.cast_unsigned(),
            0x18 if self.is_48_or_49() => self.reset_voltage,
            0x1A if self.is_48_or_49() => self.status,
            _ => 0xFFFF,
        }
    }

    /// The pointer moves a byte at a time, so a read at an odd address spans two registers.
    fn byte(&self, pointer: u8) -> u8 {
        self.word(pointer & !1).to_be_bytes()[usize::from(pointer & 1)]
    }
}

impl Chip for Max1704x {
    fn sense(&mut self, time_s: f64, pack: &Terminals) {
        self.time_s = time_s;
        if time_s < self.next_conversion_s || self.is_asleep() {
            return;
        }
        self.convert_voltage(pack);
        let first_estimate_s = self.restarted_s + 0.25;
        if time_s < first_estimate_s {
            self.next_conversion_s = first_estimate_s;
        } else {
            self.estimate_charge(pack);
            self.next_conversion_s = ((time_s / 0.5).floor() + 1.0) * 0.5;
        }
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address != self.address {
            return Err(Refusal::Nack);
        }
        bytes.iter_mut().zip(register..=0xFF).for_each(|(byte, at)| *byte = self.byte(at));
        Ok(())
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        if address != self.address {
            return Err(Refusal::Nack);
        }
        let value = u16::from_be_bytes(one_word(bytes)?);
        let reset_command = if self.part < 48 { 0x0054 } else { 0x5400 };
        match register {
            0x06 => {
                if self.part >= 48 {
                    self.mode = value & 0x2000;
                }
                if value & 0x4000 != 0 {
                    (self.restarted_s, self.next_conversion_s) = (self.time_s, self.time_s + 0.125);
                }
            }
            0x0C => self.config = value,
            0x0A if self.is_48_or_49() => self.hibernate = value,
            0x14 if self.is_48_or_49() => self.voltage_alert = value,
            0x18 if self.is_48_or_49() => self.reset_voltage = value & 0xFF00 | 0x000C,
            0x1A if self.is_48_or_49() => self.status = value & 0x7F00,
            // The chip resets on the last bit, before it can acknowledge.
            0xFE if value == reset_command => {
                self.power_on_reset();
                return Err(Refusal::Nack);
            }
            0xFE => return Err(Refusal::Forbidden("another part's command can corrupt memory")),
            _ => return Err(Refusal::Forbidden("the register is read-only, or absent")),
        }
        Ok(())
    }

    fn power_on_reset(&mut self) {
        *self = Self::at_power_on(self.address, self.part, self.capacity_mah, self.time_s);
    }
}
