//! A CAN frame, and the ids that CANopen gives its services.

pub const NMT_ID: u16 = 0x000;
/// The node's id is added to each of these.
pub const SDO_RESPONSE_BASE: u16 = 0x580;
pub const SDO_REQUEST_BASE: u16 = 0x600;
pub const HEARTBEAT_BASE: u16 = 0x700;

/// A classic data frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// 11 bits.
    pub id: u16,
    /// At most 8 bytes.
    pub data: Vec<u8>,
}
