//! The interface of an emulated chip: it senses a pack, and answers transfers.

/// An emulated pack at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Terminals {
    /// The whole pack.
    pub voltage_v: f64,
    /// Positive when charging.
    pub current_a: f64,
    /// The state of charge that a gauge would report.
    pub soc_percent: f64,
    /// The cells' temperature.
    pub temperature_c: f64,
    /// Whether mains is present. A recording may not say.
    pub external_power: Option<bool>,
}

/// How an emulated chip is wired on its board.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Wiring {
    /// The device's 7-bit address.
    pub address: u8,
    /// The device's `battery.cells_in_series`, or 1.
    pub cells_in_series: u8,
    /// The device's `battery.capacity_mah`, or 3000.
    pub capacity_mah: f64,
    /// The sense resistor: 0.01 unless the driver's entry changes it.
    pub shunt_ohms: f64,
    /// Whether a charging current makes the shunt voltage positive, as it does by default.
    pub charging_is_positive: bool,
}

impl Wiring {
    /// 1, or -1 if the shunt is reversed.
    pub(super) fn current_sign(&self) -> f64 {
        if self.charging_is_positive { 1.0 } else { -1.0 }
    }
}

/// Why an emulated chip did not take a transfer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// The chip does not acknowledge, as at another address or while it sleeps.
    Nack,
    /// The datasheet does not allow the transfer, for the reason given. This is a bug in the
    /// driver, so the emulated device stays down and reports it.
    Forbidden(&'static str),
}

impl Refusal {
    /// The report of a forbidden transfer. `written` is `None` for a read.
    pub(super) fn report(why: &str, address: u8, register: u8, written: Option<&[u8]>) -> String {
        let transfer = written.map_or("read".into(), |bytes| format!("wrote {bytes:02X?} to"));
        format!(
            "the driver {transfer} register 0x{register:02X} at 0x{address:02X}, which the chip \
             does not allow: {why}"
        )
    }
}

/// An emulated chip. It sees every transfer on its bus, so it checks the address itself.
pub trait Chip: Send {
    /// Runs the chip up to `time_s`, which never goes back, with the pack as given.
    fn sense(&mut self, time_s: f64, pack: &Terminals);

    /// Answers one read, in wire order. `bytes` has the transfer's length, and arrives as all
    /// ones, which is what the host sees once a chip has stopped sending.
    fn read(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), Refusal>;

    /// Takes one write, of exactly `bytes`.
    fn write(&mut self, address: u8, register: u8, bytes: &[u8]) -> Result<(), Refusal>;

    /// The chip's power goes and comes back.
    fn power_on_reset(&mut self);

    /// Whether the pack may charge, for a chip that can stop its board's charger.
    fn allows_charging(&self) -> bool {
        true
    }
}

/// Sends as much of `answer` as the host reads.
pub fn send(answer: &[u8], bytes: &mut [u8]) -> Result<(), Refusal> {
    bytes.iter_mut().zip(answer).for_each(|(byte, sent)| *byte = *sent);
    Ok(())
}

/// The bytes of a write to a chip that takes whole words only.
pub fn one_word(bytes: &[u8]) -> Result<[u8; 2], Refusal> {
    bytes.try_into().map_err(|_| Refusal::Forbidden("a write is one word"))
}
