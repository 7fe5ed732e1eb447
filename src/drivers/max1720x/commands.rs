//! The MAX1720x's resets, and its commands that read non-volatile memory.
//!
//! The command that writes that memory is private to `gauge nv-write`, so that the agent can never
//! send it.

use super::registers::*;
use crate::drivers::DriverError;
use crate::drivers::m5::link::M5Link;

const HARDWARE_RESET: u16 = 0x000F;
/// In Config2.
const POR_CMD: u16 = 0x0001;
/// Drivers in the field wait from 10 to 150 ms.
const RESET_MS: u64 = 150;

const RECALL_FIRST_PAGE: u16 = 0xE226;
const RECALL_WRITE_COUNT: u16 = 0xE2FA;
const RECALL_MS: u64 = 5;
/// Where a recalled page appears.
const WINDOW: u16 = 0x1E0;
const WRITE_COUNT: u16 = 0x1ED;

pub(crate) const HISTORY_PAGES: usize = 203;
/// The 26 words of "written" flags and the 26 of "valid" flags run on through four pages, from
/// the second word of this one.
const RECALL_FIRST_FLAGS: u16 = 0xE2FB;
const FLAG_WORDS: usize = 26;

/// Restarts the algorithm from the shadow as it stands.
pub(crate) fn firmware_reset(link: &mut M5Link<'_>) -> Result<(), DriverError> {
    link.write(CONFIG_2, POR_CMD)?;
    link.wait_ms(RESET_MS);
    link.wait_until_clear(CONFIG_2, POR_CMD, 2000, "restart")
}

/// Reloads the shadow from non-volatile memory, and restarts from that.
pub(crate) fn hardware_reset(link: &mut M5Link<'_>) -> Result<(), DriverError> {
    link.write(COMMAND, HARDWARE_RESET)?;
    link.wait_ms(RESET_MS);
    firmware_reset(link)
}

fn recall(link: &mut M5Link<'_>, command: u16) -> Result<(), DriverError> {
    link.write(COMMAND, command)?;
    link.wait_ms(RECALL_MS);
    Ok(())
}

pub(crate) fn nv_writes_left(link: &mut M5Link<'_>) -> Result<u8, DriverError> {
    recall(link, RECALL_WRITE_COUNT)?;
    let word = link.read_confirmed(WRITE_COUNT)?;
    writes_left_in(word).ok_or_else(|| {
        DriverError::Implausible(format!("the count of non-volatile writes reads {word:#06X}"))
    })
}

/// Each write sets the next bit in two copies of a byte. The factory has used the first.
pub(crate) fn writes_left_in(word: u16) -> Option<u8> {
    let [low, high] = word.to_le_bytes();
    let used = low | high;
    (used != 0 && used.trailing_ones() == used.count_ones()).then(|| used.count_zeros() as u8)
}

/// Each good page of the life history with its number, oldest first. A page is a copy of
/// [`LEARNED_PAGE`].
pub(crate) fn history(link: &mut M5Link<'_>) -> Result<Vec<(usize, [u16; 16])>, DriverError> {
    let mut flags = Vec::new();
    for command in (RECALL_FIRST_FLAGS..).take(4) {
        flags.extend(read_page(link, command)?);
    }
    let (written, valid) = flags[1..].split_at(FLAG_WORDS);
    let is_set = |flags: &[u16], page: usize| flags[page / 8] & (0x0101 << (page % 8)) != 0;
    (0..HISTORY_PAGES)
        .filter(|&page| is_set(written, page) && is_set(valid, page))
        .map(|page| Ok((page, read_page(link, RECALL_FIRST_PAGE + page as u16)?)))
        .collect()
}

fn read_page(link: &mut M5Link<'_>, command: u16) -> Result<[u16; 16], DriverError> {
    recall(link, command)?;
    let mut page = [0; 16];
    for (word, address) in page.iter_mut().zip(WINDOW..) {
        *word = link.read(address)?;
    }
    Ok(page)
}
