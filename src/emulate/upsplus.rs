//! 52Pi UPS Plus EP-0136: its controller, and an INA219 each for the cell and the output.

use super::chip::{Chip, Refusal, Terminals, Wiring, send};
use super::ina2xx::{Ina2xx, Part};

pub struct UpsPlus {
    address: u8,
    /// At 0x45 and at 0x40.
    sensors: [Ina2xx; 2],
    pub registers: [u8; 256],
    /// The controller goes on answering with its last values.
    pub frozen: bool,
}

impl UpsPlus {
    pub fn new(wiring: &mut Wiring) -> Self {
        wiring.cells_in_series = 1;
        let sensors =
            [0x45, 0x40].map(|address| Ina2xx::new(Part::Ina219, Wiring { address, ..*wiring }));
        let mut board =
            Self { address: wiring.address, sensors, registers: [0; 256], frozen: false };
        for (register, value) in [(0x01, 3300.0), (0x11, 3700.0), (0x28, 10.0)] {
            board.set_word(register, value);
        }
        board
    }

    fn set_word(&mut self, register: usize, value: f64) {
        self.registers[register..][..2].copy_from_slice(&(value.round() as u16).to_le_bytes());
    }
}

impl Chip for UpsPlus {
    fn sense(&mut self, time_s: f64, pack: &Terminals) {
        self.sensors[0].sense(time_s, pack);
        self.sensors[1].sense(time_s, &Terminals { voltage_v: 5.0, current_a: 1.0, ..*pack });
        if self.frozen {
            return;
        }
        self.set_word(0x05, pack.voltage_v * 1e3);
        self.set_word(0x07, if pack.external_power == Some(true) { 5100.0 } else { 70.0 });
        self.set_word(0x0B, pack.temperature_c + 20.0);
        self.set_word(0x13, pack.soc_percent);
        self.registers[0x24..0x28].copy_from_slice(&(time_s as u32).to_le_bytes());
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        if address == self.address {
            return send(&self.registers[usize::from(register)..], bytes);
        }
        self.sensors[usize::from(address == 0x40)].read(address, register, bytes)
    }

    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal> {
        if address != self.address {
            return self.sensors[usize::from(address == 0x40)].write(address, register, bytes);
        }
        let why = match (register, bytes) {
            _ if self.registers[0x28] < 10 => "firmware before 10 mishandles a cut",
            (0x18, [10..=255]) if self.registers[0x19] != 1 => "the board would not start again",
            (0x18, &[value @ (0 | 10..=255)]) | (0x19, &[value @ (0 | 1)]) => {
                self.registers[usize::from(register)] = value;
                return Ok(());
            }
            _ => "it may change a limit, reset the board or start its bootloader",
        };
        Err(Refusal::Forbidden(why))
    }

    fn power_on_reset(&mut self) {
        self.sensors.iter_mut().for_each(Chip::power_on_reset);
        (self.registers[0x18], self.frozen) = (0, false);
    }
}
