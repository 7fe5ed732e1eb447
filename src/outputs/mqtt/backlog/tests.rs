use std::ops::Range;

use super::*;
use crate::outputs::mqtt::topics::MessageKind;

const ALL: usize = usize::MAX;

fn messages(numbers: Range<u32>) -> impl Iterator<Item = Message> {
    numbers.map(|n| Message {
        kind: MessageKind::State,
        device: "ups".into(),
        payload: format!("{n:0100}"),
    })
}

fn deliver(backlog: &mut Backlog, most: usize) -> Vec<u32> {
    let one = || {
        let number = backlog.send()?.payload.parse().unwrap();
        backlog.acknowledge();
        Some(number)
    };
    std::iter::from_fn(one).take(most).collect()
}

fn open(folder: &tempfile::TempDir, cap_bytes: u64) -> Backlog {
    Backlog::open(Some(folder.path().join("backlog")), cap_bytes)
}

#[test]
fn messages_outlast_restarts_and_come_back_in_order() {
    let folder = tempfile::tempdir().unwrap();
    open(&folder, 1 << 20).extend(messages(0..2500));
    open(&folder, 1 << 20).extend(messages(2500..3000));
    let mut backlog = open(&folder, 1 << 20);
    assert_eq!(deliver(&mut backlog, ALL), Vec::from_iter(0..3000));
    assert_eq!((backlog.bytes(), backlog.dropped()), (0, 0));
    assert_eq!(fs::read_dir(folder.path().join("backlog")).unwrap().count(), 0);
}

#[test]
fn beyond_the_cap_the_oldest_go_and_are_counted() {
    let folder = tempfile::tempdir().unwrap();
    let mut backlog = open(&folder, 20_000);
    backlog.extend(messages(0..10));
    assert_eq!(deliver(&mut backlog, 3), [0, 1, 2]);
    (1..100).for_each(|batch| backlog.extend(messages(batch * 10..batch * 10 + 10)));
    let files = fs::read_dir(folder.path().join("backlog")).unwrap();
    let on_disk: u64 = files.map(|file| file.unwrap().metadata().unwrap().len()).sum();
    assert!((15_000..=20_000).contains(&on_disk), "{on_disk}");
    assert_eq!(deliver(&mut backlog, ALL), Vec::from_iter(3 + backlog.dropped() as u32..1000));
}

#[test]
fn what_was_on_its_way_goes_again_after_a_lost_connection() {
    let folder = tempfile::tempdir().unwrap();
    let mut backlog = open(&folder, 1 << 20);
    backlog.extend(messages(0..4));
    assert!((0..3).all(|_| backlog.send().is_some()));
    backlog.acknowledge();
    backlog.rewind();
    backlog.extend(messages(4..6));
    assert_eq!(deliver(&mut backlog, ALL), [1, 2, 3, 4, 5]);
}

#[test]
fn a_disk_that_refuses_costs_only_persistence_and_is_tried_again() {
    let folder = tempfile::tempdir().unwrap();
    let blocker = folder.path().join("backlog");
    fs::write(&blocker, "a file where the folder should be").unwrap();
    let mut backlog = open(&folder, 1 << 30);
    backlog.extend(messages(0..20_000));
    assert!(backlog.bytes() <= MAX_UNWRITTEN_BYTES && backlog.dropped() > 0);
    fs::remove_file(blocker).unwrap();
    backlog.extend(messages(20_000..20_001));
    let kept = Vec::from_iter(backlog.dropped() as u32..20_001);
    assert_eq!(deliver(&mut open(&folder, 1 << 30), ALL), kept);
}

#[test]
fn without_a_folder_messages_are_still_delivered() {
    let mut backlog = Backlog::open(None, 1 << 20);
    backlog.extend(messages(0..5));
    assert_eq!(deliver(&mut backlog, ALL), [0, 1, 2, 3, 4]);
}

#[test]
fn a_later_versions_file_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let later = folder.path().join("backlog/0000000007.log");
    fs::create_dir(folder.path().join("backlog")).unwrap();
    fs::write(&later, "gaugewatch backlog 2\n").unwrap();
    let mut backlog = open(&folder, 1 << 20);
    backlog.extend(messages(0..2));
    assert_eq!(deliver(&mut backlog, ALL), [0, 1]);
    assert!(later.exists());
}
