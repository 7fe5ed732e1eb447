//! The object dictionary: everything that an SDO client can read.

use std::collections::BTreeMap;

use super::frame::{SDO_REQUEST_BASE, SDO_RESPONSE_BASE};
use super::layout::DataType::{self, U8, U16, U32};
use super::layout::{FIELDS, Field, MAX_PACKS, PACK_INDEX, TPDOS, tpdo_id};

pub const HEARTBEAT_MS: u16 = 1000;

pub const DEVICE_TYPE: u16 = 0x1000;
pub const ERROR_REGISTER: u16 = 0x1001;
pub const HEARTBEAT_TIME: u16 = 0x1017;
pub const IDENTITY: u16 = 0x1018;
pub const SDO_SERVER: u16 = 0x1200;
pub const TPDO_COMMUNICATION: u16 = 0x1800;
pub const TPDO_MAPPING: u16 = 0x1A00;

/// The transmission type of a TPDO that is sent by its event timer, and not by SYNC.
const EVENT_DRIVEN: u32 = 0xFE;
/// Set in the COB-ID of a TPDO that is not in use.
const PDO_INVALID: u32 = 1 << 31;

#[derive(Clone, Copy)]
pub enum Entry {
    Constant(DataType, u32),
    /// A COB-ID, less the node's id.
    CobId(u32),
    ErrorRegister,
    /// With the pack's number, from 0.
    Field(usize, &'static Field),
}

impl Entry {
    pub fn data_type(self) -> DataType {
        match self {
            Self::Constant(data_type, _) => data_type,
            Self::CobId(_) => U32,
            Self::ErrorRegister => U8,
            Self::Field(_, field) => field.data_type,
        }
    }
}

/// By index, and then by subindex.
pub type Dictionary = BTreeMap<u16, BTreeMap<u8, Entry>>;

/// Both packs' objects always exist, so that one EDS fits every configuration.
pub fn build(packs: usize, event_timer_ms: u16) -> Dictionary {
    let variable = |entry| BTreeMap::from([(0, entry)]);
    let sdo_ids = [SDO_REQUEST_BASE, SDO_RESPONSE_BASE].map(|base| Entry::CobId(base.into()));
    let mut dictionary = Dictionary::from([
        (DEVICE_TYPE, variable(Entry::Constant(U32, 0))),
        (ERROR_REGISTER, variable(Entry::ErrorRegister)),
        (HEARTBEAT_TIME, variable(Entry::Constant(U16, HEARTBEAT_MS.into()))),
        (IDENTITY, record((1..).zip([Entry::Constant(U32, 0); 4]))),
        (SDO_SERVER, record((1..).zip(sdo_ids))),
    ]);
    for pack in 0..MAX_PACKS {
        let index = PACK_INDEX + pack as u16;
        let fields = FIELDS.iter().map(|field| (field.subindex, Entry::Field(pack, field)));
        dictionary.insert(index, record(fields));
        for (number, subindexes) in (pack * TPDOS.len()..).zip(TPDOS) {
            let invalid = if pack < packs { 0 } else { PDO_INVALID };
            let communication = [
                (1, Entry::CobId(u32::from(tpdo_id(0, number)) | invalid)),
                (2, Entry::Constant(U8, EVENT_DRIVEN)),
                (3, Entry::Constant(U16, 0)),
                (5, Entry::Constant(U16, event_timer_ms.into())),
                (6, Entry::Constant(U8, 0)),
            ];
            let mappings = subindexes.iter().map(|&subindex| mapping(index, subindex));
            dictionary.insert(TPDO_COMMUNICATION + number as u16, record(communication));
            dictionary.insert(TPDO_MAPPING + number as u16, record((1..).zip(mappings)));
        }
    }
    dictionary
}

/// Adds subindex 0, which holds the highest subindex.
fn record(entries: impl IntoIterator<Item = (u8, Entry)>) -> BTreeMap<u8, Entry> {
    let mut record = BTreeMap::from_iter(entries);
    let highest = record.keys().last().copied().unwrap_or_default();
    record.insert(0, Entry::Constant(U8, highest.into()));
    record
}

fn mapping(index: u16, subindex: u8) -> Entry {
    let bits = Field::at(subindex).data_type.bytes() as u32 * 8;
    Entry::Constant(U32, u32::from(index) << 16 | u32::from(subindex) << 8 | bits)
}
