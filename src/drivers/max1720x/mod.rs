//! MAX17201 and MAX17205: ModelGauge m5 gauges that start from their own non-volatile memory.

mod charge;
pub(crate) mod commands;
mod pack;
mod probe;
pub(crate) mod registers;
mod settings;
pub(crate) mod shadow;

#[cfg(test)]
mod tests;

use charge::{Charge, ChargeRecord};
use pack::PackReadings;
use registers::*;
pub(crate) use settings::Settings;
use shadow::ShadowSettings;

use super::m5::link::{M5Link, UPPER_ADDRESS};
use super::m5::outputs::OutputRegisters;
use super::m5::record::Fingerprint;
use super::m5::units::SenseResistor;
use super::max1726x::registers::Part;
use super::shunt::PositiveCurrent;
use super::{Attachment, Device, Driver, DriverError, DriverSpec, RegisterTable};
use crate::bus::{Bus, BusError};
use crate::emulate;
use crate::model::battery::Chemistry;
use crate::model::reading::Reading;
use crate::yaml::SettingError;

const ADDRESS: u8 = 0x36;
/// From a reset until the gauge has made its first estimate.
const SETTLE_MS: u64 = 500;

pub(super) fn spec() -> DriverSpec<Settings, Max1720x> {
    let attachment = Attachment::I2c { default_address: ADDRESS };
    DriverSpec::new(&["max17201", "max17205"], attachment, Max1720x::new)
        .probe([ADDRESS], probe::probe)
        .emulator(|driver, wiring| {
            let ohms = driver.wanted.as_ref().map_or(wiring.shunt_ohms, |wanted| wanted.sense.ohms);
            driver.positive_current.wire(ohms, wiring);
            let usual_cells = if driver.is_multi_cell { 2 } else { 1 };
            wiring.cells_in_series = driver.cells_in_series.unwrap_or(usual_cells);
            Box::new(emulate::m5::Max1720x::new(driver.is_multi_cell, *wiring))
        })
        .registers(|driver, bus| {
            let sense = driver.sense(&mut M5Link::new(bus, ADDRESS, None))?;
            let table = RegisterTable::little_endian(named_registers());
            Ok(table.second_page_at(UPPER_ADDRESS).shunt_ohms(sense.ohms))
        })
}

pub(crate) struct Max1720x {
    is_multi_cell: bool,
    cells_in_series: Option<u8>,
    chemistry: Chemistry,
    positive_current: PositiveCurrent,
    /// `None` leaves the shadow as the pack's maker programmed it.
    pub wanted: Option<ShadowSettings>,
    found: Option<ChipInfo>,
    record: ChargeRecord,
    /// The saved charge, moved on to the latest sample. Without it, each reset would go back to the
    /// last save.
    latest: Option<Charge>,
    /// The words of the latest sample, if it was good.
    last: Option<OutputRegisters>,
}

/// What a set-up learns of the chip.
#[derive(Clone, Copy)]
struct ChipInfo {
    dev_name: u16,
    sense: SenseResistor,
    fingerprint: Fingerprint,
    nv_writes_left: Option<u8>,
    /// False for LiFePO4 on the built-in model, which shows a full cell as nearly empty.
    model_fits: bool,
    /// On a read-only bus the reset flag stays set, and tells nothing.
    watches_for_reset: bool,
}

impl Max1720x {
    pub fn new(settings: Settings, device: &Device) -> Result<Self, SettingError> {
        let is_multi_cell = device.chip() == "max17205";
        let cells_in_series = device.battery.cells_in_series;
        let (most, advice) = match is_multi_cell {
            true => (15, "this chip measures up to 15 cells"),
            false => (1, "this chip measures one cell; cells in parallel count as one"),
        };
        if cells_in_series.is_some_and(|cells| cells > most) {
            return Err(SettingError::new("battery.cells_in_series", advice));
        }
        // At any other address, 0x0B would belong to a different chip.
        if device.address() != ADDRESS {
            let advice = "this chip is always at 0x36, and the driver uses 0x0B as well";
            return Err(SettingError::new("address", advice));
        }
        Ok(Self {
            is_multi_cell,
            cells_in_series,
            chemistry: device.battery.chemistry,
            positive_current: settings.positive_current,
            wanted: settings.wanted(&device.battery)?,
            found: None,
            record: ChargeRecord::default(),
            latest: None,
            last: None,
        })
    }

    /// Checks that the chip is of this family, and returns a link to it.
    pub fn connect<'a>(&self, bus: &'a mut dyn Bus) -> Result<M5Link<'a>, DriverError> {
        let mut link = M5Link::new(bus, ADDRESS, None);
        // Real chips give many values of DevName, so it can only rule out a MAX1726x.
        if let Some(Part { name, .. }) = Part::with_dev_name(link.identify()?) {
            return Err(DriverError::Chip(format!("the chip is a {name}; set `driver: {name}`")));
        }
        match link.read(N_R_SENSE) {
            Err(DriverError::Bus(BusError::Nack)) => Err(DriverError::Chip(
                "nothing answers at 0x0B, as a MAX1720x would; `gaugewatch scan` may name the chip"
                    .into(),
            )),
            outcome => outcome.map(|_| link),
        }
    }

    /// The sense resistor, from the settings or else from the chip.
    pub fn sense(&self, link: &mut M5Link<'_>) -> Result<SenseResistor, DriverError> {
        if let Some(wanted) = &self.wanted {
            return Ok(wanted.sense);
        }
        match link.read_confirmed(N_R_SENSE)? {
            0x0000 | 0xFFFF => Err(DriverError::Chip(
                "the gauge does not know its sense resistor; set shunt_ohms".into(),
            )),
            word => Ok(SenseResistor { ohms: f64::from(word) * R_SENSE_OHMS_PER_COUNT }),
        }
    }

    /// Includes the chip's serial number, because the gauge may be inside a pack that gets swapped.
    fn read_fingerprint(&self, link: &mut M5Link<'_>) -> Result<Fingerprint, DriverError> {
        let rom_id: Result<Vec<_>, _> = ROM_ID.map(|at| link.read_confirmed(at)).collect();
        Ok(Fingerprint::of(
            rom_id?
                .into_iter()
                .chain(self.wanted.iter().flat_map(ShadowSettings::fingerprint_words)),
        ))
    }

    /// Returns whether the algorithm had to be restarted.
    fn apply_settings(&self, link: &mut M5Link<'_>, was_reset: bool) -> Result<bool, DriverError> {
        let Some(wanted) = &self.wanted else {
            return Ok(false);
        };
        let changes = wanted.changes(link, was_reset)?;
        if !changes.is_empty() {
            shadow::apply(link, wanted.r_sense, &changes)?;
        }
        Ok(!changes.is_empty())
    }

    fn resume_after_reset(
        &self,
        link: &mut M5Link<'_>,
        fingerprint: Fingerprint,
    ) -> Result<(), DriverError> {
        link.wait_ms(SETTLE_MS);
        if let Some(values) = self.record.values(fingerprint) {
            self.latest.unwrap_or(Charge::from_values(values)).restore(link)?;
        }
        link.clear_reset_flag()?;
        // A reset just before the flag was cleared shows only in the shadow.
        match &self.wanted {
            Some(wanted) if !wanted.changes(link, false)?.is_empty() => Err(DriverError::LostSetUp),
            _ => Ok(()),
        }
    }

    fn save_if_due(
        &mut self,
        link: &mut M5Link<'_>,
        outputs: &OutputRegisters,
        fingerprint: Fingerprint,
    ) -> Result<(), DriverError> {
        let saved = self.record.values(fingerprint).map(Charge::from_values);
        if let Some(saved) = saved.filter(|saved| !saved.is_outdated(outputs)) {
            self.latest = Some(saved.moved_to(outputs.rep_cap));
            return Ok(());
        }
        let charge = Charge::read(link)?;
        // After a reset in the meantime, this would be a guess from the voltage.
        if !link.was_reset()? {
            (self.record, self.latest) = (ChargeRecord::new(fingerprint, charge.values()), None);
        }
        Ok(())
    }
}

impl Driver for Max1720x {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let link = &mut self.connect(bus)?;
        link.wait_until_ready()?;
        let was_reset = link.was_reset()?;
        let was_restarted = self.apply_settings(link, was_reset)?;
        let fingerprint = self.read_fingerprint(link)?;
        let mut watches_for_reset = true;
        if was_reset || was_restarted {
            match self.resume_after_reset(link, fingerprint) {
                Err(DriverError::Bus(BusError::ReadOnly)) => watches_for_reset = false,
                outcome => outcome?,
            }
        }
        let nv_writes_left = match commands::nv_writes_left(link) {
            Err(DriverError::Bus(BusError::ReadOnly) | DriverError::Implausible(_)) => None,
            outcome => Some(outcome?),
        };
        let (dev_name, sense) = (link.identify()?, self.sense(link)?);
        let model_fits = self.chemistry != Chemistry::Lifepo4
            || link.read_confirmed(N_NV_CFG_0)? & EN_MODEL_TABLES == EN_MODEL_TABLES;
        self.found = Some(ChipInfo {
            dev_name,
            sense,
            fingerprint,
            nv_writes_left,
            model_fits,
            watches_for_reset,
        });
        Ok(())
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let found = self.found.ok_or(DriverError::LostSetUp)?;
        let link = &mut M5Link::new(bus, ADDRESS, Some(found.dev_name));
        let pack = PackReadings::read(link, self.is_multi_cell)?;
        let outputs = OutputRegisters::read(link, LAYOUT, self.last.take())?;
        if outputs.shows_reset() && found.watches_for_reset {
            return Err(DriverError::LostSetUp);
        }
        if let Some(cells) = self.cells_in_series.filter(|&cells| cells != pack.cells) {
            return Err(DriverError::Chip(format!(
                "the gauge is programmed for {} cells, not {cells}; correct \
                 battery.cells_in_series, or give shunt_ohms to have the gauge set up",
                pack.cells
            )));
        }
        let mut reading = outputs.measured(found.sense, self.positive_current, pack.cells)?;
        reading.nv_writes_left = found.nv_writes_left;
        pack.add_to(&mut reading)?;
        // A gauge that sees its current reversed counts the charge the wrong way.
        if self.positive_current == PositiveCurrent::Charging && found.model_fits {
            outputs.add_estimates(&mut reading, found.sense)?;
        }
        if reading.remaining_mah.is_some() && found.watches_for_reset {
            self.save_if_due(link, &outputs, found.fingerprint)?;
        }
        self.last = Some(outputs);
        Ok(reading)
    }

    fn saved_state(&self) -> Option<&[u16]> {
        self.record.words()
    }

    fn restore_state(&mut self, words: &[u16]) {
        self.record = ChargeRecord::from_words(words);
    }
}
