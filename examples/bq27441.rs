//! The whole `gaugewatch` command with one more driver: TI's BQ27441 fuel gauge.
//!
//! Run it as `cargo run --example bq27441 -- read --config FILE`, with
//! `devices: [{name: pack, driver: bq27441, emulate: true}]` in the file. `scan` and `gauge dump`
//! know the chip too. It uses only the public library, so it can be the `main.rs` of a crate of
//! your own. It has not run on a real chip.

use std::ops::RangeInclusive;
use std::process::ExitCode;

use gaugewatch::{
    Attachment, Bus, BusError, Chip, Device, Driver, DriverError, DriverSpec, Finding,
    NamedRegister, Reading, Refusal, RegisterTable, Registers, Registry, SettingError, Terminals,
    Wiring,
};
use serde::{Deserialize, Serialize};

const TEMPERATURE: u8 = 0x02;
const VOLTAGE: u8 = 0x04;
const FLAGS: u8 = 0x06;
const AVERAGE_CURRENT: u8 = 0x10;
const STATE_OF_CHARGE: u8 = 0x1C;

/// The gauge is on its factory settings, which describe some other battery.
const FLAG_ITPOR: u16 = 1 << 5;
/// The gauge scales its current for this sense resistor.
const ASSUMED_SHUNT_OHMS: f64 = 0.01;

#[derive(Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    shunt_ohms: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { shunt_ohms: ASSUMED_SHUNT_OHMS }
    }
}

struct Bq27441 {
    address: u8,
    shunt_ohms: f64,
}

impl Bq27441 {
    fn new(settings: Settings, device: &Device) -> Result<Self, SettingError> {
        if !(0.001..=0.1).contains(&settings.shunt_ohms) {
            return Err(SettingError::new("shunt_ohms", "use 0.001 to 0.1"));
        }
        Ok(Self { address: device.address(), shunt_ohms: settings.shunt_ohms })
    }
}

impl Driver for Bq27441 {
    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let mut chip = Registers::little_endian(bus, self.address);
        let millivolts = credible("voltage", chip.read(VOLTAGE)?, 2000..=4600)?;
        let decikelvins = credible("temperature", chip.read(TEMPERATURE)?, 2330..=3580)?;
        let percent = credible("charge", chip.read(STATE_OF_CHARGE)?, 0..=100)?;
        let milliamps = f64::from(chip.read(AVERAGE_CURRENT)?.cast_signed());
        let knows_its_battery = chip.read(FLAGS)? & FLAG_ITPOR == 0;

        let mut reading = Reading::default();
        reading.voltage_v = Some(millivolts / 1000.0);
        reading.current_a = Some(milliamps / 1000.0 * (ASSUMED_SHUNT_OHMS / self.shunt_ohms));
        reading.temperature_c = Some(decikelvins / 10.0 - 273.15);
        // Left unknown, the charge is estimated by the agent.
        reading.soc_percent = knows_its_battery.then_some(percent);
        reading.cells_in_series = Some(1);
        Ok(reading)
    }
}

fn credible(name: &str, word: u16, range: RangeInclusive<u16>) -> Result<f64, DriverError> {
    if range.contains(&word) {
        Ok(f64::from(word))
    } else {
        Err(DriverError::Implausible(format!("the {name} register holds {word}")))
    }
}

/// The chip tells its type only after a write, so a scan checks that its readings make sense.
fn probe(bus: &mut dyn Bus, address: u8) -> Result<Option<Finding>, BusError> {
    let advice = "Its readings fit a BQ27441, but a BQ27427's would too. Check its marking.";
    match (Bq27441 { address, shunt_ohms: ASSUMED_SHUNT_OHMS }).read(bus) {
        Ok(_) => Ok(Some(Finding::chip("bq27441").advice(advice))),
        Err(DriverError::Bus(error)) => Err(error),
        Err(_) => Ok(None),
    }
}

const REGISTERS: &[NamedRegister] = &[
    NamedRegister::new(TEMPERATURE as u16, "Temperature", |word, _| {
        format!("{:.1} K", f64::from(word) / 10.0)
    }),
    NamedRegister::new(VOLTAGE as u16, "Voltage", |word, _| format!("{word} mV")),
    NamedRegister::opaque(FLAGS as u16, "Flags"),
    NamedRegister::new(AVERAGE_CURRENT as u16, "AverageCurrent", |word, scales| {
        format!("{:.0} mA", f64::from(word.cast_signed()) * ASSUMED_SHUNT_OHMS / scales.shunt_ohms)
    }),
    NamedRegister::new(STATE_OF_CHARGE as u16, "StateOfCharge", |word, _| format!("{word} %")),
];

/// It shares no constant with the driver, so a mistake in either one fails a test.
struct Emulated {
    wiring: Wiring,
    pack: Terminals,
}

impl Chip for Emulated {
    fn sense(&mut self, _time_s: f64, pack: &Terminals) {
        self.pack = *pack;
    }

    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal> {
        let value = match register {
            _ if address != self.wiring.address => return Err(Refusal::Nack),
            0x02 => (self.pack.temperature_c + 273.15) * 10.0,
            0x04 => self.pack.voltage_v * 1000.0,
            // A battery is present, and bit 0 says that it is discharging.
            0x06 => 8.0 + f64::from(self.pack.current_a < 0.0),
            0x10 => self.pack.current_a * self.wiring.shunt_ohms * 100_000.0,
            0x1C => self.pack.soc_percent,
            _ => 0.0,
        };
        let word = (value.round() as i16).to_le_bytes();
        bytes.iter_mut().zip(word).for_each(|(byte, sent)| *byte = sent);
        Ok(())
    }

    fn write(&mut self, _address: u8, _register: u8, _bytes: &[u8]) -> Result<(), Refusal> {
        Err(Refusal::Forbidden("reading needs no write, and some writes reset the gauge"))
    }

    fn power_on_reset(&mut self) {}
}

pub(crate) fn registry() -> Registry {
    let mut registry = Registry::built_in();
    registry.register(
        DriverSpec::new(&["bq27441"], Attachment::I2c { default_address: 0x55 }, Bq27441::new)
            .probe([0x55], probe)
            .emulator(|driver, wiring| {
                (wiring.cells_in_series, wiring.shunt_ohms) = (1, driver.shunt_ohms);
                Box::new(Emulated { wiring: *wiring, pack: Terminals::default() })
            })
            .registers(|driver, _| {
                Ok(RegisterTable::little_endian(REGISTERS).shunt_ohms(driver.shunt_ohms))
            }),
    );
    registry
}

fn main() -> ExitCode {
    gaugewatch::main(registry())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each register's bytes as they cross the wire.
    struct Wire(Vec<(u8, [u8; 2])>);

    impl Bus for Wire {
        fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
            let found = self.0.iter().find(|entry| (address, entry.0) == (0x55, register));
            found.map(|entry| entry.1).ok_or(BusError::Nack)
        }

        fn write(&mut self, _address: u8, _register: u8, _bytes: [u8; 2]) -> Result<(), BusError> {
            Err(BusError::ReadOnly)
        }
    }

    /// 3900 mV, 298.2 K, 64 % and -250 mA, but for `changes`.
    fn read(changes: &[(u8, [u8; 2])]) -> Result<Reading, DriverError> {
        let usual = [
            (0x04, [0x3C, 0x0F]),
            (0x02, [0xA6, 0x0B]),
            (0x1C, [0x40, 0x00]),
            (0x10, [0x06, 0xFF]),
            (0x06, [0x09, 0x00]),
        ];
        Bq27441 { address: 0x55, shunt_ohms: 0.01 }.read(&mut Wire([changes, &usual].concat()))
    }

    #[test]
    fn the_wire_bytes_decode() {
        let reading = read(&[]).unwrap();
        assert_eq!(reading.voltage_v, Some(3.9));
        assert_eq!(reading.current_a, Some(-0.25));
        assert_eq!(reading.soc_percent, Some(64.0));
        assert!((reading.temperature_c.unwrap() - 25.05).abs() < 1e-9);
    }

    #[test]
    fn a_gauge_on_factory_settings_gives_no_charge() {
        assert_eq!(read(&[(0x06, [0x29, 0x00])]).unwrap().soc_percent, None);
    }

    #[test]
    fn a_lost_contact_is_an_error_and_not_a_value() {
        assert!(matches!(read(&[(0x04, [0xFF, 0xFF])]), Err(DriverError::Implausible(_))));
    }
}
