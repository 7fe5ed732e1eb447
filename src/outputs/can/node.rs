//! The CANopen node: its NMT state, and the frames that it sends. It has no socket and no clock.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::dictionary::{self, Dictionary, Entry};
use super::frame::{Frame, HEARTBEAT_BASE, NMT_ID, SDO_REQUEST_BASE, SDO_RESPONSE_BASE};
use super::layout::{TPDOS, tpdo_data, tpdo_id};
use super::pack::Pack;
use super::sdo::{self, Abort};
use super::settings::Settings;
use crate::model::snapshot::Snapshot;

const NMT_START: u8 = 0x01;
const NMT_STOP: u8 = 0x02;
const NMT_ENTER_PRE_OPERATIONAL: u8 = 0x80;
const NMT_RESET_NODE: u8 = 0x81;
const NMT_RESET_COMMUNICATION: u8 = 0x82;
const ALL_NODES: u8 = 0;
const BOOT_UP: u8 = 0x00;

/// Each has the value of its heartbeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum NmtState {
    Stopped = 0x04,
    Operational = 0x05,
    PreOperational = 0x7F,
}

pub struct Node {
    id: u8,
    state: NmtState,
    dictionary: Dictionary,
    /// Each with its device's name. It is `None` until the first snapshot.
    packs: Vec<(String, Option<Pack>)>,
}

impl Node {
    pub fn new(settings: &Settings) -> Self {
        let packs = Vec::from_iter(settings.devices.0.iter().map(|name| (name.clone(), None)));
        let event_timer_ms = u16::try_from(settings.interval.0.as_millis()).unwrap_or(u16::MAX);
        let dictionary = dictionary::build(packs.len(), event_timer_ms);
        Self { id: settings.node_id, state: NmtState::Operational, dictionary, packs }
    }

    /// Ignores a device that is not one of the packs.
    pub fn record(&mut self, snapshot: Arc<Snapshot>) {
        match self.packs.iter_mut().find(|(name, _)| *name == snapshot.device.name) {
            Some((_, Some(pack))) => pack.add(snapshot),
            Some((_, empty)) => *empty = Some(Pack::new(snapshot)),
            None => {}
        }
    }

    /// The node goes operational by itself, as OreSat's card does.
    pub fn boot_up(&mut self) -> Frame {
        self.state = NmtState::Operational;
        Frame { id: self.own(HEARTBEAT_BASE), data: vec![BOOT_UP] }
    }

    pub fn heartbeat(&self) -> Frame {
        Frame { id: self.own(HEARTBEAT_BASE), data: vec![self.state as u8] }
    }

    /// `pack` counts from 0.
    pub fn tpdos(&self, pack: usize) -> Vec<Frame> {
        let Some(values) = self.pack(pack).filter(|_| self.state == NmtState::Operational) else {
            return Vec::new();
        };
        let frame = |(number, subindexes)| {
            Some(Frame { id: tpdo_id(self.id, number), data: tpdo_data(subindexes, values)? })
        };
        (pack * TPDOS.len()..).zip(TPDOS).filter_map(frame).collect()
    }

    /// Returns the answer, if there is one.
    pub fn receive(&mut self, frame: &Frame) -> Option<Frame> {
        if frame.id == NMT_ID {
            return self.obey_nmt(&frame.data);
        }
        if frame.id != self.own(SDO_REQUEST_BASE) || self.state == NmtState::Stopped {
            return None;
        }
        let data = sdo::respond(&frame.data, |index, subindex| self.read(index, subindex))?;
        Some(Frame { id: self.own(SDO_RESPONSE_BASE), data })
    }

    /// This node's id, and those of the following nodes whose PDO ids it takes.
    pub fn ids_in_use(&self) -> RangeInclusive<u8> {
        self.id..=self.id + self.packs.len() as u8
    }

    /// The id of the node that sent this, if it is a heartbeat from one of [`Self::ids_in_use`].
    pub fn conflicting_node(&self, frame: &Frame) -> Option<u8> {
        let sender = u8::try_from(frame.id.checked_sub(HEARTBEAT_BASE)?).ok()?;
        self.ids_in_use().contains(&sender).then_some(sender)
    }

    /// The ids of the frames that matter to [`Self::receive`] and [`Self::conflicting_node`].
    pub fn received_ids(&self) -> Vec<u16> {
        let heartbeats = self.ids_in_use().map(|id| HEARTBEAT_BASE + u16::from(id));
        heartbeats.chain([NMT_ID, self.own(SDO_REQUEST_BASE)]).collect()
    }

    fn obey_nmt(&mut self, data: &[u8]) -> Option<Frame> {
        let &[command, target] = data else { return None };
        match command {
            _ if target != self.id && target != ALL_NODES => {}
            NMT_START => self.state = NmtState::Operational,
            NMT_STOP => self.state = NmtState::Stopped,
            NMT_ENTER_PRE_OPERATIONAL => self.state = NmtState::PreOperational,
            NMT_RESET_NODE | NMT_RESET_COMMUNICATION => return Some(self.boot_up()),
            _ => {}
        }
        None
    }

    fn read(&self, index: u16, subindex: u8) -> Result<Vec<u8>, Abort> {
        let object = self.dictionary.get(&index).ok_or(Abort::NoObject)?;
        let entry = *object.get(&subindex).ok_or(Abort::NoSubindex)?;
        let value = match entry {
            Entry::Constant(_, value) => value.into(),
            Entry::CobId(base) => i64::from(base) + i64::from(self.id),
            // Bit 0 is the generic error.
            Entry::ErrorRegister => {
                let mut packs = self.packs.iter().filter_map(|(_, pack)| pack.as_ref());
                packs.any(|pack| pack.latest.fault().is_some()).into()
            }
            Entry::Field(pack, field) => {
                self.pack(pack).and_then(|pack| field.read(pack)).ok_or(Abort::NoData)?
            }
        };
        Ok(entry.data_type().encode(value))
    }

    fn pack(&self, number: usize) -> Option<&Pack> {
        self.packs.get(number)?.1.as_ref()
    }

    fn own(&self, base: u16) -> u16 {
        base + u16::from(self.id)
    }
}
