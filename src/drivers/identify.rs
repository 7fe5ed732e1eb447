//! Tells a ModelGauge m5 chip from a MAX1704x, which has the same address.

use super::max1726x::registers::Part;

/// A ModelGauge m5 chip's DevName register. Its low byte comes first.
pub(crate) const DEV_NAME: u8 = 0x21;

/// What an m5 chip has at a MAX1704x's VCELL address: its default temperature thresholds, which
/// would decode as 2.57 V. This identifies a MAX17205 whose DevName is garbled.
pub(crate) const M5_WORD_AT_VCELL: u16 = 0x807F;

/// The ModelGauge m5 chip at 0x36, if that is what it is.
///
/// `version` is register 0x08 read high byte first. It alone decides nothing: an m5 chip keeps its
/// temperature there, and 18.0 °C reads like a MAX17048's version.
pub(crate) fn m5_chip(dev_name: u16, version: u16) -> Option<&'static str> {
    if let Some(part) = Part::with_dev_name(dev_name) {
        return Some(part.name);
    }
    // A MAX1720x shows in only four bits of DevName, which count for less than a known version.
    let is_max1704x_version = matches!(version, 0x0002 | 0x0003 | 0x0010..=0x001F);
    match dev_name & 0xF {
        1 if !is_max1704x_version => Some("max17201"),
        5 if !is_max1704x_version => Some("max17205"),
        _ => None,
    }
}
