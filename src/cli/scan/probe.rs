//! Asks the drivers' probes what answers at one address.

use std::time::Duration;

use crate::bus::{Bus, BusError};
use crate::drivers::Finding;
use crate::drivers::probe::Probe;
use crate::drivers::verified_read::vote;

const MAX_ROUNDS: usize = 5;

/// `None` when nothing answers. An answer has to come twice running, so that one bad read names no
/// wrong chip.
pub fn identify(
    bus: &mut dyn Bus,
    probes: &[&Probe],
    address: u8,
) -> Result<Option<Finding>, BusError> {
    let answer = vote(MAX_ROUNDS, |_| 2, || ask_each(bus, probes, address).map(Some))?;
    let unsteady = "something answers differently each time; check the contacts";
    Ok(answer.unwrap_or_else(|| Some(Finding::note(unsteady))))
}

fn ask_each(
    bus: &mut dyn Bus,
    probes: &[&Probe],
    address: u8,
) -> Result<Option<Finding>, BusError> {
    let mut bus = ProbeBus { bus, address, has_answered: false };
    let mut note = None;
    for probe in probes.iter().filter(|probe| probe.addresses.contains(&address)) {
        match (probe.identify)(&mut bus, address) {
            Ok(Some(finding)) if finding.driver.is_some() => return Ok(Some(finding)),
            Ok(finding) => note = note.or(finding),
            // Some adapters have no errno of their own for a missing acknowledgement.
            Err(BusError::Nack | BusError::Io(_) | BusError::Unsupported(_)) => {}
            Err(error) => return Err(error),
        }
    }
    let unknown = || Finding::note("something answers, but not as any supported chip does");
    Ok(note.or_else(|| bus.has_answered.then(unknown)))
}

/// The bus as a probe gets it: it refuses writes, and notes whether `address` has answered.
struct ProbeBus<'a> {
    bus: &'a mut dyn Bus,
    address: u8,
    has_answered: bool,
}

impl Bus for ProbeBus<'_> {
    fn read(&mut self, address: u8, register: u8) -> Result<[u8; 2], BusError> {
        let mut word = [0; 2];
        self.read_bytes(address, register, &mut word).map(|()| word)
    }

    fn write(&mut self, address: u8, register: u8, bytes: [u8; 2]) -> Result<(), BusError> {
        self.write_bytes(address, register, &bytes)
    }

    fn read_bytes(&mut self, address: u8, register: u8, bytes: &mut [u8]) -> Result<(), BusError> {
        self.bus.read_bytes(address, register, bytes)?;
        self.has_answered |= address == self.address;
        Ok(())
    }

    fn write_bytes(&mut self, _address: u8, _register: u8, _bytes: &[u8]) -> Result<(), BusError> {
        Err(BusError::ReadOnly)
    }

    fn wait(&mut self, duration: Duration) {
        self.bus.wait(duration);
    }
}
