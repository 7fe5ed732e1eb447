//! The whole `gaugewatch` command with one more driver: TI's BQ27441 fuel gauge.
//!
//! Run it as `cargo run --example bq27441 -- read --config FILE`, with
//! `devices: [{name: pack, driver: bq27441}]` in the file. It uses only the public library, so it
//! can be the `main.rs` of a crate of your own. It has not run on a real chip.

use std::ops::RangeInclusive;
use std::process::ExitCode;

use gaugewatch::{
    Attachment, Bus, Device, Driver, DriverError, Reading, Registers, Registry, SettingError,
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

fn main() -> ExitCode {
    let mut registry = Registry::built_in();
    registry.add(&["bq27441"], Attachment::I2c { default_address: 0x55 }, Bq27441::new);
    gaugewatch::main(registry)
}

#[cfg(test)]
mod tests {
    use gaugewatch::BusError;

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
