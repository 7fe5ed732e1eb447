use super::*;
use crate::drivers::m5::link::M5Link;
use crate::drivers::max1720x::commands::{history, writes_left_in};

#[test]
fn the_writes_left_are_the_clear_bits_of_both_bytes() {
    let counts = [0x0101, 0x0103, 0x0300, 0x7F7F, 0xFFFF].map(writes_left_in);
    assert_eq!(counts, [7, 6, 6, 1, 0].map(Some));
}

#[test]
fn a_count_that_is_not_a_run_of_low_ones_is_unknown() {
    assert_eq!([0x0000, 0x0505, 0x8001].map(writes_left_in), [None; 3]);
    let reading = start(&mut *driver(PACK), &mut overriding(&mut chip(), 0xED, 0x0505));
    assert_eq!((reading.nv_writes_left, reading.soc_percent), (None, Some(60.0)));
}

#[test]
fn the_history_is_every_page_that_is_both_written_and_valid() {
    // Bad pages at each boundary between the pages of flags, and the last page good.
    let is_valid = |page| ![0, 39, 40, 119, 120, 167, 168].contains(&page);
    for written in [0, 1, 130, 203] {
        let mut bench = chip();
        bench.chip.history = (0..written).map(|n| ([0x1100 + n as u16; 16], is_valid(n))).collect();
        let expected: Vec<_> =
            (0..written).filter(|&n| is_valid(n)).map(|n| (n, [0x1100 + n as u16; 16])).collect();
        assert_eq!(history(&mut M5Link::new(&mut bench, 0x36, None)).unwrap(), expected);
        let is_recall = |write: &(u16, u16)| write.0 == 0x060 && write.1 >> 8 == 0xE2;
        assert!(bench.take_writes().iter().all(is_recall));
    }
}
