#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| gaugewatch::fuzz::nut(data));
