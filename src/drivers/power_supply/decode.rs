//! From the kernel's attributes to a reading, allowing for what real drivers do with them.

use super::sysfs::{Attribute, Supply};
use crate::drivers::shunt::PositiveCurrent;
use crate::model::reading::{Reading, State};

/// A register of all ones means "no estimate". These are its values from a smart battery and from a
/// Maxim gauge.
const NO_ESTIMATE_S: [f64; 2] = [3_932_100.0, 368_634.0];

/// No pack holds this many times what it was designed for. Firmware has claimed 47 times.
const MAX_TIMES_DESIGN_CAPACITY: f64 = 2.0;

/// Indices into the three amounts of charge, or of energy.
const NOW: usize = 0;
const FULL: usize = 1;
const DESIGN: usize = 2;

/// What is read at every sample.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Live {
    state: Option<State>,
    percent: Option<f64>,
    voltage_v: Option<f64>,
    is_at_zero_volts: bool,
    /// With the kernel driver's sign.
    current_a: Option<f64>,
    /// Read only when there is no current.
    power_w: Option<f64>,
}

impl Live {
    pub fn read(supply: &Supply) -> Self {
        let micro = |attribute| supply.number(attribute).map(|micro| micro / 1e6);
        let (voltage_v, current_a) = (micro(Attribute::Voltage), micro(Attribute::Current));
        Self {
            state: supply.get(Attribute::Status, state),
            percent: supply.number(Attribute::Capacity).filter(is_credible_percent),
            // A lower value is a placeholder, or millivolts from a vendor's driver.
            voltage_v: voltage_v.filter(|volts| *volts >= 0.1),
            is_at_zero_volts: voltage_v == Some(0.0),
            current_a,
            power_w: if current_a.is_none() { micro(Attribute::Power) } else { None },
        }
    }

    /// Whether the state, the percentage or the presence of a voltage has changed. The slow
    /// attributes have then probably changed too.
    pub fn has_changed_from(&self, before: &Self) -> bool {
        let summary = |live: &Self| (live.state, live.percent, live.voltage_v.is_some());
        summary(self) != summary(before)
    }

    fn signed_current_a(&self, positive: PositiveCurrent) -> Option<f64> {
        let from_power = self.power_w.zip(self.voltage_v).map(|(watts, volts)| watts / volts);
        let amps = positive.orient(self.current_a.or(from_power)?);
        match self.state {
            // Current must be flowing, so this driver does not measure it.
            Some(State::Charging | State::Discharging) if amps == 0.0 => None,
            // ACPI batteries give only the size of the current.
            Some(State::Discharging) => Some(-amps.abs()),
            // This may be negative: a weak charger is "Charging" while the pack also drains.
            Some(State::Charging) => Some(amps),
            // Power seldom has a sign, and here the status gives it none.
            _ if self.current_a.is_none() && amps > 0.0 => None,
            _ => Some(amps),
        }
    }
}

/// The attributes that change slowly, as part of a reading.
pub fn read_slow(supply: &Supply) -> Reading {
    if supply.number(Attribute::Present) == Some(0.0) {
        return Reading { state: Some(State::Absent), ..Reading::default() };
    }
    let positive = |attribute| supply.number(attribute).filter(|value| *value > 0.0);
    let amounts = |now, full, design| {
        let design = positive(design);
        let fits =
            |value: &f64| design.is_none_or(|design| *value <= MAX_TIMES_DESIGN_CAPACITY * design);
        let now = supply.number(now).filter(|value| *value >= 0.0);
        [now.filter(fits), positive(full).filter(fits), design]
    };
    let charge = amounts(Attribute::Charge, Attribute::ChargeFull, Attribute::ChargeFullDesign);
    let energy = amounts(Attribute::Energy, Attribute::EnergyFull, Attribute::EnergyFullDesign);
    // ACPI batteries, the ones that count energy alone, put their nominal voltage here.
    let nominal_v = positive(Attribute::VoltageMinDesign).map(|uv| uv / 1e6).filter(|v| *v >= 1.0);
    let mah = |at: usize| {
        let from_energy = energy[at].zip(nominal_v).map(|(uwh, volts)| uwh / volts);
        charge[at].or(from_energy).map(|uah| uah / 1e3)
    };
    let percent = |part: usize, whole: usize| {
        let pair = charge[part].zip(charge[whole]).or(energy[part].zip(energy[whole]));
        pair.map(|(part, whole)| 100.0 * part / whole)
    };
    let seconds = |attribute| positive(attribute).filter(|time_s| !NO_ESTIMATE_S.contains(time_s));
    let temperature_c = supply.number(Attribute::Temp).map(|tenths| tenths / 10.0);
    Reading {
        soc_percent: percent(NOW, FULL).filter(is_credible_percent),
        remaining_mah: mah(NOW),
        full_capacity_mah: mah(FULL),
        design_capacity_mah: mah(DESIGN),
        health_percent: percent(FULL, DESIGN),
        temperature_c: temperature_c.filter(|celsius| (-55.0..=125.0).contains(celsius)),
        time_to_empty_s: seconds(Attribute::TimeToEmpty),
        time_to_full_s: seconds(Attribute::TimeToFull),
        // Firmware that does not count cycles says 0 for ever.
        cycles: positive(Attribute::CycleCount).filter(|cycles| *cycles < 65_535.0),
        cells_in_series: nominal_v.and_then(lithium_cells),
        ..Reading::default()
    }
}

/// The whole reading. `name` is the kernel's name for the supply.
pub fn combine(name: &str, live: &Live, slow: &Reading, positive: PositiveCurrent) -> Reading {
    let mut reading = slow.clone();
    if slow.state == Some(State::Absent) {
        return reading;
    }
    reading.state = live.state;
    reading.voltage_v = live.voltage_v;
    reading.current_a = live.signed_current_a(positive);
    reading.soc_percent = live.percent.or(slow.soc_percent);
    if live.is_at_zero_volts
        && [reading.soc_percent, slow.soc_percent, slow.remaining_mah].contains(&Some(0.0))
    {
        // A dead pack still reports the capacity that it had when it last worked.
        (reading.full_capacity_mah, reading.health_percent) = (None, None);
    }
    let flow = live.state.or(reading.current_a.and_then(direction));
    reading.time_to_empty_s.take_if(|_| flow != Some(State::Discharging));
    reading.time_to_full_s.take_if(|_| flow != Some(State::Charging));
    if name.starts_with("cw2015") {
        // The chip senses voltage alone. Its driver makes up a current from the time to empty,
        // which is in minutes, and gives the design capacity as the full one.
        (reading.current_a, reading.time_to_empty_s, reading.health_percent) = (None, None, None);
    } else if name.starts_with("max170") {
        // Linux 6.12 passes on the register, which counts hundredths of a cycle.
        reading.cycles = None;
    }
    reading
}

fn state(status: &str) -> Option<State> {
    let states = [
        ("Charging", State::Charging),
        ("Discharging", State::Discharging),
        ("Full", State::Full),
        ("Not charging", State::Idle),
    ];
    states.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(status)).map(|(_, state)| state)
}

fn direction(current_a: f64) -> Option<State> {
    (current_a != 0.0).then_some(if current_a > 0.0 { State::Charging } else { State::Discharging })
}

/// The MAX17040's driver passes on the chip's 106 %, and its 255 % too.
fn is_credible_percent(percent: &f64) -> bool {
    (0.0..=120.0).contains(percent)
}

/// `None` unless the voltage is a whole number of nominal cell voltages: some drivers give the
/// cut-off voltage in its place.
fn lithium_cells(nominal_v: f64) -> Option<u8> {
    (1..=6).find(|cells| (3.55..=3.95).contains(&(nominal_v / f64::from(*cells))))
}
