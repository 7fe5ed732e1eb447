use super::*;

/// Version 1 of the record, for `PACK` at 60 %.
const SAMPLE: [u16; 6] = [0x2001, 0xC25D, 0xA56E, 3120, 3120, 0x3C00];

/// The charge that is reported of a chip that woke up guessing `guess_percent`.
fn charge_after_reset(yaml: &str, words: &[u16], guess_percent: f64) -> Option<f64> {
    let (mut driver, mut bench) = (driver(yaml), chip());
    driver.restore_state(words);
    bench.pack.soc_percent = guess_percent;
    driver.set_up(&mut bench).unwrap();
    driver.read(&mut bench).unwrap().soc_percent
}

#[test]
fn the_first_format_of_the_record_is_still_written_and_read() {
    assert_eq!(running(PACK).0.saved_state().unwrap(), SAMPLE);
    assert_near(charge_after_reset(PACK, &SAMPLE, 53.0), 60.0, 0.01);
}

#[test]
fn mix_cap_and_then_rep_cap_are_restored_before_the_reset_flag_is_cleared() {
    let (mut driver, _) = running(PACK);
    let mut bench = programmed();
    driver.set_up(&mut bench).unwrap();
    assert_eq!(
        bench.take_writes(),
        [(0x0F, 3120), (0x05, 3120), (0x00, 0x8080), RECALL_WRITE_COUNT]
    );
}

#[test]
fn a_chip_that_kept_its_count_is_not_given_an_older_one() {
    let (mut driver, mut bench) = running(PACK);
    bench.pack.soc_percent = 55.0;
    bench.wait_s(1);
    assert_near(start(&mut *driver, &mut bench).soc_percent, 55.0, 0.01);
}

#[test]
fn a_record_that_the_voltage_contradicts_is_not_restored() {
    assert_near(charge_after_reset(PACK, &SAMPLE, 45.0), 45.0, 0.01);
    assert_near(charge_after_reset(PACK, &SAMPLE, 95.0), 95.0, 0.01);
}

#[test]
fn a_record_of_other_settings_or_of_another_chip_is_not_restored() {
    assert_near(charge_after_reset(&PACK.replace("2600", "2700"), &SAMPLE, 53.0), 53.0, 0.01);
    let (mut driver, _) = running(PACK);
    let mut bench = programmed();
    driver.set_up(&mut overriding(&mut bench, 0xBE, 0x4321)).unwrap();
    assert_eq!(bench.take_writes(), [(0x00, 0x8080), RECALL_WRITE_COUNT]);
}

#[test]
fn no_more_than_a_full_pack_is_restored() {
    let mut words = SAMPLE;
    words[3..].copy_from_slice(&[6000, 6000, 0x6400]);
    assert_near(charge_after_reset(PACK, &words, 95.0), 100.0, 0.01);
}

#[test]
fn a_whole_discharge_changes_the_record_under_fifty_times() {
    let (mut driver, mut bench) = running(PACK);
    let mut records = Vec::new();
    for tenths in (0..=1000).rev() {
        bench.pack.soc_percent = f64::from(tenths) / 10.0;
        bench.wait_s(10);
        driver.read(&mut bench).unwrap();
        records.push(driver.saved_state().unwrap().to_vec());
    }
    records.dedup();
    assert!((45..=50).contains(&records.len()), "{}", records.len());
}

#[test]
fn frequent_resets_do_not_hold_the_charge_at_the_last_save() {
    let (mut driver, mut bench) = running(PACK);
    for percent in (50..60).rev() {
        bench.pack.soc_percent = f64::from(percent);
        bench.wait_s(60);
        driver.read(&mut bench).unwrap();
        bench.chip.power_on_reset();
        assert_near(sample(&mut *driver, &mut bench).unwrap().soc_percent, percent.into(), 0.05);
    }
}
