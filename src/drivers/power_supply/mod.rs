//! Any battery that Linux lists in `/sys/class/power_supply`.

mod decode;
pub(crate) mod sysfs;
#[cfg(test)]
mod tests;

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use self::decode::Live;
use self::sysfs::{Attribute, Role, Supply, supplies_in};
use super::recheck::Recheck;
use super::shunt::PositiveCurrent;
use super::{Attachment, Device, Driver, DriverError, DriverSpec};
use crate::bus::{Bus, BusError};
use crate::model::reading::{Reading, State};
use crate::yaml::SettingError;

/// How often the folders are searched again, for a supply or an attribute that came late.
const SEARCH_EVERY: Duration = Duration::from_secs(120);

pub(super) fn spec() -> DriverSpec<Settings, PowerSupply> {
    DriverSpec::new(&["power_supply"], Attachment::Host, PowerSupply::new)
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    /// The battery's folder.
    path: PathBuf,
    /// For the vendor drivers that invert the kernel's convention.
    #[serde(default)]
    positive_current: PositiveCurrent,
}

pub(super) struct PowerSupply {
    path: PathBuf,
    positive_current: PositiveCurrent,
    open: Option<OpenBattery>,
    /// Kept apart from the battery, so that mains is still seen when that has gone.
    chargers: Chargers,
}

impl PowerSupply {
    fn new(settings: Settings, device: &Device) -> Result<Self, SettingError> {
        let path = device.resolve(&settings.path);
        Ok(Self {
            path,
            positive_current: settings.positive_current,
            open: None,
            chargers: Chargers::default(),
        })
    }

    fn sample(&mut self) -> io::Result<Reading> {
        // After a failure nothing is kept, so a battery that has returned is opened afresh.
        let mut open = match self.open.take() {
            Some(open) if Instant::now() < open.search_due => open,
            _ => {
                let open = OpenBattery::new(&self.path);
                self.chargers = match &open {
                    Ok(open) if open.is_peripheral => Chargers::default(),
                    _ => Chargers::beside(&self.path),
                };
                open?
            }
        };
        let mut reading = open.sample(self.positive_current)?;
        reading.external_power = self.chargers.external_power(reading.state);
        self.open = Some(open);
        Ok(reading)
    }
}

impl Driver for PowerSupply {
    fn read(&mut self, _bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        self.sample().map_err(|error| {
            let path = self.path.display();
            DriverError::Bus(BusError::Unavailable(match error.kind() {
                io::ErrorKind::NotFound => {
                    format!("{path} does not exist; `gaugewatch scan` lists the batteries that do")
                }
                _ => format!("cannot read a battery from {path}: {error}"),
            }))
        })
    }

    fn external_power(&mut self) -> Option<bool> {
        self.chargers.external_power(None)
    }
}

struct OpenBattery {
    battery: Supply,
    name: String,
    /// A peripheral's battery, such as a mouse's, is not charged by the host's supplies.
    is_peripheral: bool,
    search_due: Instant,
    live: Live,
    slow: Reading,
    slow_due: Recheck,
}

impl OpenBattery {
    fn new(path: &Path) -> io::Result<Self> {
        let battery = Supply::open(path)?;
        let Role::Battery { is_peripheral } = battery.role() else {
            return Err(io::Error::other(
                "it is a mains or USB supply, not a battery; name the battery beside it, \
                 and this supply is used for external power",
            ));
        };
        Ok(Self {
            name: battery.name(),
            is_peripheral,
            search_due: Instant::now() + SEARCH_EVERY,
            live: Live::default(),
            slow: decode::read_slow(&battery),
            slow_due: Recheck::every(5, Duration::from_secs(5)),
            battery,
        })
    }

    fn sample(&mut self, positive: PositiveCurrent) -> io::Result<Reading> {
        let reopened = self.battery.refresh()?;
        let live = Live::read(&self.battery);
        if self.slow_due.is_due() || reopened || live.has_changed_from(&self.live) {
            self.slow = decode::read_slow(&self.battery);
            self.slow_due.done();
        }
        self.live = live;
        let reading = decode::combine(&self.name, &live, &self.slow, positive);
        if reading.state.is_none() && reading.voltage_v.or(reading.soc_percent).is_none() {
            return Err(io::Error::other("it gives no voltage, charge or status"));
        }
        Ok(reading)
    }
}

/// The supplies that may be charging a battery.
#[derive(Default)]
struct Chargers(Vec<(Role, Supply)>);

impl Chargers {
    fn beside(path: &Path) -> Self {
        let supplies = supplies_in(path.parent().unwrap_or(path));
        let chargers = supplies
            .map(|(_, supply)| (supply.role(), supply))
            .filter(|(role, _)| matches!(role, Role::Mains | Role::Port { is_peripheral: false }));
        Self(chargers.collect())
    }

    /// True if any supply is online. False only if a mains supply is offline, and the battery is
    /// not charging from something else.
    fn external_power(&mut self, state: Option<State>) -> Option<bool> {
        let mut mains_is_offline = false;
        for (role, supply) in &mut self.0 {
            match supply.refresh().ok().and_then(|_| supply.number(Attribute::Online)) {
                Some(online) if online > 0.0 => return Some(true),
                Some(_) => mains_is_offline |= *role == Role::Mains,
                None => {}
            }
        }
        (mains_is_offline && state != Some(State::Charging)).then_some(false)
    }
}
