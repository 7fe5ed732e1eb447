//! The fields of a pack's record, and the TPDOs that carry them, as on OreSat's battery card.

use super::pack::Pack;
use crate::model::reading::State;
use crate::model::snapshot::Snapshot;

pub const MAX_PACKS: usize = 2;
/// Pack 1's record. Pack 2's is the next.
pub const PACK_INDEX: u16 = 0x4000;

/// The subindexes in each of one pack's TPDOs.
pub const TPDOS: [&[u8]; 5] = [
    &[0x01, 0x02, 0x03, 0x04],
    &[0x05, 0x06, 0x07],
    &[0x08, 0x09, 0x0A, 0x0B],
    &[0x12, 0x13, 0x14, 0x15],
    &[0x0C, 0x0D, 0x11, 0x16],
];

/// `number` counts from 0, through both packs. A node has four TPDO ids, so the fifth and later
/// ones are those of the following nodes.
pub fn tpdo_id(node_id: u8, number: usize) -> u16 {
    (0x180 + 0x100 * (number % 4) + number / 4) as u16 + u16::from(node_id)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataType {
    U8,
    U16,
    U32,
    I8,
    I16,
}

impl DataType {
    pub fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 => 2,
            Self::U32 => 4,
        }
    }

    pub fn encode(self, value: i64) -> Vec<u8> {
        value.to_le_bytes()[..self.bytes()].to_vec()
    }

    pub fn limits(self) -> (i64, i64) {
        match self {
            Self::U8 => (0, u8::MAX.into()),
            Self::U16 => (0, u16::MAX.into()),
            Self::U32 => (0, u32::MAX.into()),
            Self::I8 => (i8::MIN.into(), i8::MAX.into()),
            Self::I16 => (i16::MIN.into(), i16::MAX.into()),
        }
    }

    /// What stands for "unknown" in a TPDO: the least signed value, or the greatest unsigned one.
    pub fn filler(self) -> i64 {
        let (least, most) = self.limits();
        if least < 0 { least } else { most }
    }
}

pub struct Field {
    pub subindex: u8,
    pub data_type: DataType,
    #[cfg_attr(not(test), expect(dead_code, reason = "for the EDS and the DBC"))]
    pub name: &'static str,
    #[cfg_attr(not(test), expect(dead_code, reason = "for the DBC"))]
    pub unit: &'static str,
    /// In that unit.
    value: fn(&Pack) -> Option<f64>,
}

impl Field {
    pub fn at(subindex: u8) -> &'static Self {
        &FIELDS[usize::from(subindex) - 1]
    }

    /// Rounded, and clamped to the type's range. A field of a TPDO stops short of its filler.
    pub fn read(&self, pack: &Pack) -> Option<i64> {
        let value = (self.value)(pack).filter(|value| pack.is_up() && value.is_finite())?;
        let (least, most) = self.data_type.limits();
        let value = (value.round() as i64).clamp(least, most);
        let is_mapped = TPDOS.iter().any(|tpdo| tpdo.contains(&self.subindex));
        let is_filler = is_mapped && value == self.data_type.filler();
        Some(if is_filler { value - value.signum() } else { value })
    }
}

const fn field(
    subindex: u8,
    name: &'static str,
    data_type: DataType,
    unit: &'static str,
    value: fn(&Pack) -> Option<f64>,
) -> Field {
    Field { subindex, data_type, name, unit, value }
}

fn milli(value: Option<f64>) -> Option<f64> {
    Some(value? * 1000.0)
}

use DataType::{I8, I16, U8, U16};

/// In the order of their subindexes.
#[rustfmt::skip]
pub static FIELDS: [Field; 22] = [
    field(0x01, "vbatt", U16, "mV", |p| milli(p.latest.reading.voltage_v)),
    field(0x02, "vcell_max", U16, "mV", |p| milli(p.lowest_cell_v.max)),
    field(0x03, "vcell_min", U16, "mV", |p| milli(p.lowest_cell_v.min)),
    field(0x04, "vcell", U16, "mV", |p| milli(p.lowest_cell_v.now)),
    field(0x05, "vcell_1", U16, "mV", |p| milli(p.first_cell_v())),
    field(0x06, "vcell_2", U16, "mV", |p| milli(p.second_cell_v())),
    field(0x07, "vcell_avg", U16, "mV", |p| milli(p.lowest_cell_v.average)),
    field(0x08, "current", I16, "mA", |p| milli(p.current_a.now)),
    field(0x09, "current_avg", I16, "mA", |p| milli(p.current_a.average)),
    field(0x0A, "current_max", I16, "mA", |p| milli(p.current_a.max)),
    field(0x0B, "current_min", I16, "mA", |p| milli(p.current_a.min)),
    field(0x0C, "full_capacity", U16, "mAh", |p| p.latest.estimate.full_capacity_mah),
    field(0x0D, "reported_capacity", U16, "mAh", |p| p.latest.estimate.remaining_mah),
    field(0x0E, "time_to_empty", U16, "s", |p| p.latest.estimate.time_to_empty_s),
    field(0x0F, "time_to_full", U16, "s", |p| p.latest.estimate.time_to_full_s),
    field(0x10, "cycles", U16, "", |p| p.latest.reading.cycles.map(f64::floor)),
    field(0x11, "reported_state_of_charge", U8, "%", |p| p.latest.estimate.soc_percent),
    field(0x12, "temperature", I8, "degC", |p| p.temperature_c.now),
    field(0x13, "temperature_avg", I8, "degC", |p| p.temperature_c.average),
    field(0x14, "temperature_max", I8, "degC", |p| p.temperature_c.max),
    field(0x15, "temperature_min", I8, "degC", |p| p.temperature_c.min),
    field(0x16, "status", U8, "", |p| Some(status(p).into())),
];

pub struct StatusBit {
    pub bit: u8,
    #[cfg_attr(not(test), expect(dead_code, reason = "for the DBC"))]
    pub name: &'static str,
    is_set: fn(&Snapshot) -> bool,
}

/// Bits 0 and 1 are the card's heater and discharge switch, which we never set. Bits 5 to 7 are
/// spare on the card.
#[rustfmt::skip]
pub static STATUS_BITS: [StatusBit; 6] = [
    StatusBit { bit: 2, name: "charge_disabled", is_set: |s| s.protection.charging_inhibited == Some(true) },
    StatusBit { bit: 3, name: "discharging", is_set: |s| s.estimate.state == Some(State::Discharging) },
    StatusBit { bit: 4, name: "charging", is_set: |s| s.estimate.state == Some(State::Charging) },
    StatusBit { bit: 5, name: "outage", is_set: |s| s.power.in_outage() },
    StatusBit { bit: 6, name: "state_unknown", is_set: |s| matches!(s.estimate.state, None | Some(State::Absent)) },
    StatusBit { bit: 7, name: "emulated", is_set: |s| s.device.emulated },
];

fn status(pack: &Pack) -> u8 {
    STATUS_BITS.iter().map(|it| u8::from((it.is_set)(&pack.latest)) << it.bit).sum()
}

/// `None` if none of the fields is known.
pub fn tpdo_data(subindexes: &[u8], pack: &Pack) -> Option<Vec<u8>> {
    let fields = || subindexes.iter().map(|&subindex| Field::at(subindex));
    let encode = |it: &Field| it.data_type.encode(it.read(pack).unwrap_or(it.data_type.filler()));
    fields().any(|it| it.read(pack).is_some()).then(|| fields().flat_map(encode).collect())
}
