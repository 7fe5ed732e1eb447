//! MAX17260, MAX17261, MAX17262, MAX17263 and MAX17055: ModelGauge m5 gauges that keep their
//! configuration in RAM, and need it from the host after every loss of power.

pub(crate) mod ini;
mod learned;
mod model;
mod probe;
pub(crate) mod registers;
mod settings;
mod start_up;

#[cfg(test)]
mod tests;

use learned::{LearnedParameters, LearnedRecord};
use model::CellModel;
use registers::*;
use settings::EzModel;
pub(crate) use settings::Settings;
use start_up::{SETTLE_MS, StartUp};

use super::m5::link::M5Link;
use super::m5::outputs::OutputRegisters;
use super::m5::record::Fingerprint;
use super::m5::units::SenseResistor;
use super::shunt::PositiveCurrent;
use super::{Attachment, Device, Driver, DriverError, DriverSpec, RegisterTable};
use crate::bus::Bus;
use crate::emulate;
use crate::model::battery::Chemistry;
use crate::model::reading::Reading;
use crate::yaml::SettingError;

pub(super) fn spec() -> DriverSpec<Settings, Max1726x> {
    let attachment = Attachment::I2c { default_address: 0x36 };
    DriverSpec::new(&PARTS.map(|part| part.name), attachment, Max1726x::new)
        // The first is an ordering option of the MAX17260.
        .probe([0x0D, 0x36], probe::probe)
        .emulator(|driver, wiring| {
            driver.positive_current.wire(driver.sense.ohms, wiring);
            Box::new(emulate::m5::Max1726x::new(driver.part.emulated, *wiring))
        })
        .registers(|driver, _| {
            Ok(RegisterTable::little_endian(driver.part.named_registers())
                .shunt_ohms(driver.sense.ohms))
        })
}

pub(crate) struct Max1726x {
    pub part: Part,
    pub sense: SenseResistor,
    address: u8,
    positive_current: PositiveCurrent,
    cells: u8,
    /// The cells are LiFePO4, and no INI file describes them.
    needs_lifepo4_curve: bool,
    /// `None` if something else sets the chip up. It is then never written to.
    model: Option<CellModel>,
    fingerprint: Fingerprint,
    record: LearnedRecord,
    /// The words of the latest sample, if it was good.
    last: Option<OutputRegisters>,
}

impl Max1726x {
    pub fn new(settings: Settings, device: &Device) -> Result<Self, SettingError> {
        let part = Part::named(device.chip())
            .ok_or_else(|| SettingError::new("driver", "this is not a MAX1726x"))?;
        let cells = match (device.battery.cells_in_series, part.is_multi_cell) {
            (None | Some(1), false) => 1,
            (Some(cells), true) => cells,
            (Some(_), false) => {
                let advice = "this chip measures one cell; cells in parallel count as one";
                return Err(SettingError::new("battery.cells_in_series", advice));
            }
            (None, true) => {
                let advice = "this setting is required: the chip reports one cell's voltage";
                return Err(SettingError::new("battery.cells_in_series", advice));
            }
        };
        let model = settings.model(part, device)?;
        let model_words = model.iter().flat_map(CellModel::fingerprint_words);
        Ok(Self {
            part,
            sense: settings.sense(part)?,
            address: device.address(),
            positive_current: settings.positive_current,
            cells,
            needs_lifepo4_curve: device.battery.chemistry == Chemistry::Lifepo4
                && settings.ini_file.is_none(),
            fingerprint: Fingerprint::of([part.dev_name].into_iter().chain(model_words)),
            model,
            record: LearnedRecord::default(),
            last: None,
        })
    }

    /// Checks that the chip is the part named, and returns a link to it.
    pub fn connect<'a>(&self, bus: &'a mut dyn Bus) -> Result<M5Link<'a>, DriverError> {
        let mut link = M5Link::new(bus, self.address, None);
        let dev_name = link.identify()?;
        if dev_name == self.part.dev_name {
            return Ok(link);
        }
        if let Some(Part { name, .. }) = Part::with_dev_name(dev_name) {
            return Err(DriverError::Chip(format!("the chip is a {name}; set `driver: {name}`")));
        }
        let evidence = format!("its DevName is {dev_name:#06X}");
        Err(DriverError::wrong_chip(&format!("a {}", self.part.name.to_uppercase()), &evidence))
    }

    /// Loads the model again and discards what was learned. The family has no documented reset
    /// command, and this is the closest thing.
    pub fn reload_model(&self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let model = self.model.as_ref().ok_or_else(|| {
            DriverError::Chip(
                "there is no model to load without battery.capacity_mah or ini_file".into(),
            )
        })?;
        let link = &mut self.connect(bus)?;
        StartUp { link, part: self.part, model, learned: None }.run()?;
        link.write_and_verify(CYCLES, 0)
    }

    /// Makes the gauge estimate the charge anew from the present voltage.
    pub fn quick_start(&self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let mut link = self.connect(bus)?;
        // Setting it up here would lose the learned state, which only the agent holds.
        if link.was_reset()? {
            let advice = "the gauge is not set up; run the agent or `gaugewatch gauge reset` first";
            return Err(DriverError::Chip(advice.into()));
        }
        let misc_cfg = link.read_confirmed(MISC_CFG)?;
        link.write(MISC_CFG, misc_cfg | QUICK_START)?;
        // A hibernating gauge checks for it only every 5.625 s.
        link.wait_until_clear(MISC_CFG, QUICK_START, 7000, "start its quick-start")?;
        link.wait_until_ready()?;
        link.wait_ms(SETTLE_MS);
        Ok(())
    }

    /// The other curves show a full LiFePO4 cell as nearly empty. The choice is read from the chip,
    /// since a board's firmware may have made it.
    fn model_fits(&self, link: &mut M5Link<'_>) -> Result<bool, DriverError> {
        Ok(!self.needs_lifepo4_curve
            || (link.read(MODEL_CFG)? & MODEL_ID) >> 4 == EzModel::Lifepo4 as u16)
    }

    fn saved(&self, model: &CellModel) -> Option<LearnedParameters> {
        let saved = self.record.values(self.fingerprint).map(LearnedParameters::from_values);
        saved.filter(|learned| learned.is_credible(model.design_cap))
    }

    fn save_if_due(
        &mut self,
        link: &mut M5Link<'_>,
        outputs: &OutputRegisters,
    ) -> Result<(), DriverError> {
        let Some(model) = &self.model else {
            return Ok(());
        };
        if self.saved(model).is_none_or(|saved| saved.is_outdated(outputs)) {
            let learned = LearnedParameters::read(link)?;
            // After a reset in the meantime, these would be the factory's values.
            if learned.is_credible(model.design_cap) && !link.was_reset()? {
                self.record = LearnedRecord::new(self.fingerprint, learned.values());
            }
        }
        Ok(())
    }
}

impl Driver for Max1726x {
    fn set_up(&mut self, bus: &mut dyn Bus) -> Result<(), DriverError> {
        let link = &mut self.connect(bus)?;
        let Some(model) = &self.model else {
            return link.wait_until_ready();
        };
        // Two INI files can differ in their tables alone, which cannot be read back.
        let file_has_changed =
            !model.custom.is_empty() && self.record.has_other_fingerprint(self.fingerprint);
        if file_has_changed || !start_up::is_complete(link, model)? {
            StartUp { link, part: self.part, model, learned: self.saved(model) }.run()?;
            if self.record.has_other_fingerprint(self.fingerprint) {
                self.record = LearnedRecord::default();
            }
        }
        Ok(())
    }

    fn read(&mut self, bus: &mut dyn Bus) -> Result<Reading, DriverError> {
        let link = &mut M5Link::new(bus, self.address, Some(self.part.dev_name));
        let outputs = OutputRegisters::read(link, self.part.layout(), self.last.take())?;
        if let Some(model) = &self.model
            && (outputs.shows_reset() || outputs.design_cap != model.design_cap)
        {
            return Err(DriverError::LostSetUp);
        }
        let mut reading = outputs.measured(self.sense, self.positive_current, self.cells)?;
        reading.flags.push(("not_set_up", outputs.shows_reset()));
        // A gauge that sees its current reversed counts the charge the wrong way.
        if !outputs.shows_reset()
            && self.positive_current == PositiveCurrent::Charging
            && self.model_fits(link)?
        {
            outputs.add_estimates(&mut reading, self.sense)?;
            self.save_if_due(link, &outputs)?;
        }
        self.last = Some(outputs);
        Ok(reading)
    }

    fn saved_state(&self) -> Option<&[u16]> {
        self.record.words()
    }

    fn restore_state(&mut self, words: &[u16]) {
        self.record = LearnedRecord::from_words(words);
    }
}
