use serde_json::{Value, json};
use tempfile::TempDir;

use super::*;

/// Its checksum was computed with zlib.
const SAMPLE: &[u8] = include_bytes!("../../tests/samples/example.v1");

fn store() -> (TempDir, Store) {
    let folder = TempDir::new().unwrap();
    let store = Store::open(folder.path());
    (folder, store)
}

fn files(folder: &TempDir) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|e| e.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// A store in which `ups` was saved as 1 and then as 2.
fn saved_twice() -> (TempDir, Store) {
    let (folder, store) = store();
    store.save("ups", 1, &1).unwrap();
    store.save("ups", 1, &2).unwrap();
    (folder, store)
}

#[test]
fn the_first_format_is_still_read_and_written() {
    let (folder, store) = store();
    let record = json!({"capacity_mah": 2875.5, "discharges": 3});
    fs::write(folder.path().join("example.v1"), SAMPLE).unwrap();
    assert_eq!(store.get::<Value>("example", 1).unwrap(), record);
    assert_eq!(envelope::seal(1, &record).unwrap(), SAMPLE);
}

#[test]
fn no_flipped_bit_and_no_truncation_goes_unnoticed() {
    for index in 0..SAMPLE.len() {
        assert!(envelope::open::<Value>(&SAMPLE[..index], 1).is_err(), "cut at {index}");
        for bit in 0..8 {
            let mut bytes = SAMPLE.to_vec();
            bytes[index] ^= 1 << bit;
            assert!(envelope::open::<Value>(&bytes, 1).is_err(), "byte {index}, bit {bit}");
        }
    }
}

#[test]
fn the_newest_record_is_loaded_and_one_before_it_kept() {
    let (folder, store) = saved_twice();
    store.save("ups", 1, &3).unwrap();
    assert_eq!(store.get("ups", 1), Some(3));
    assert_eq!(files(&folder), ["ups.v1", "ups.v1.previous"]);
}

#[test]
fn an_unchanged_record_is_not_written_again() {
    let (folder, store) = store();
    store.save("ups", 1, &1).unwrap();
    store.save("ups", 1, &1).unwrap();
    assert_eq!(files(&folder), ["ups.v1"]);
}

#[test]
fn a_damaged_record_is_set_aside_and_the_one_before_is_used() {
    for damage in [vec![], vec![0; 4096], vec![b'x'; envelope::MAX_BYTES + 1]] {
        let (folder, store) = saved_twice();
        fs::write(folder.path().join("ups.v1"), damage).unwrap();
        assert_eq!(store.get("ups", 1), Some(1));
        assert_eq!(files(&folder), ["ups.v1.damaged", "ups.v1.previous"]);
    }
}

#[test]
fn a_damaged_record_never_replaces_the_good_one_before_it() {
    let (folder, store) = saved_twice();
    fs::write(folder.path().join("ups.v1"), "torn").unwrap();
    store.save("ups", 1, &3).unwrap();
    fs::remove_file(folder.path().join("ups.v1")).unwrap();
    assert_eq!(store.get("ups", 1), Some(1));
}

#[test]
fn a_refused_record_is_set_aside_and_the_one_before_is_offered() {
    let (folder, store) = saved_twice();
    let mut offered = Vec::new();
    store.load("ups", 1, |record: u8| {
        offered.push(record);
        if record == 2 { Err("another pack".into()) } else { Ok(()) }
    });
    assert_eq!(offered, [2, 1]);
    assert_eq!(files(&folder), ["ups.v1.previous", "ups.v1.stale"]);
}

#[test]
fn a_save_cut_short_at_either_step_leaves_the_old_record() {
    let (folder, store) = saved_twice();
    let path = |name| folder.path().join(name);
    fs::write(path("ups.v1.new"), "gaugewatch-st").unwrap();
    assert_eq!(store.get("ups", 1), Some(2));
    fs::rename(path("ups.v1"), path("ups.v1.previous")).unwrap();
    assert_eq!(store.get("ups", 1), Some(2));
    store.save("ups", 1, &3).unwrap();
    assert_eq!(store.get("ups", 1), Some(3));
}

#[test]
fn a_newer_record_survives_a_downgrade() {
    let (_folder, store) = store();
    store.save("ups", 2, &"newer").unwrap();
    assert_eq!(store.get::<u8>("ups", 1), None);
    (1..5).for_each(|record| store.save("ups", 1, &record).unwrap());
    assert_eq!(store.get("ups", 2), Some("newer".to_owned()));
}

#[test]
fn a_newer_file_under_our_name_is_kept() {
    let newer_record = envelope::seal(7, &"newer").unwrap();
    let newer_format = b"gaugewatch-state 2 sha256=00\n?".to_vec();
    for (bytes, kept_as) in [(newer_record, "ups.v1.version-7"), (newer_format, "ups.v1.format-2")]
    {
        let (folder, store) = store();
        fs::write(folder.path().join("ups.v1"), &bytes).unwrap();
        (1..5).for_each(|record| store.save("ups", 1, &record).unwrap());
        assert_eq!(fs::read(folder.path().join(kept_as)).unwrap(), bytes);
    }
}

#[test]
fn file_names_are_as_released() {
    for (name, stem) in [
        ("", ""),
        ("estimator-UPS_1.a", "estimator-UPS_1.a"),
        ("..", "%2E."),
        ("-_", "%2D_"),
        ("_a b/~%", "%5Fa%20b%2F%7E%25"),
        ("é", "%C3%A9"),
    ] {
        assert_eq!(file_stem(name), stem);
    }
}

#[test]
fn any_text_is_a_name_of_its_own_inside_the_folder() {
    let (folder, store) = store();
    let long = "é".repeat(300);
    let longer = format!("{long}x");
    let names =
        ["", ".", "..", "../up", "/a/b", "%2Fa%2Fb", "a\0b", "a\nb", "电池", &long, &longer];
    for (index, name) in names.iter().enumerate() {
        store.save(name, 1, &index).unwrap();
    }
    for (index, name) in names.iter().enumerate() {
        assert_eq!(store.get(name, 1), Some(index), "{name}");
    }
    assert_eq!(files(&folder).len(), names.len());
}

#[test]
fn a_save_that_fails_is_an_error_and_leaves_the_old_record() {
    let (folder, store) = saved_twice();
    assert!(store.save("ups", 1, &"x".repeat(envelope::MAX_BYTES)).is_err());
    fs::create_dir(folder.path().join("ups.v1.new")).unwrap();
    assert!(store.save("ups", 1, &3).is_err());
    assert_eq!(store.get("ups", 1), Some(2));
}

#[test]
fn a_folder_that_cannot_be_made_is_an_error() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let store = Store::open(&file.path().join("state"));
    assert!(store.check_writable().is_err());
    assert!(store.save("ups", 1, &1).is_err());
    assert_eq!(store.get::<u8>("ups", 1), None);
}
