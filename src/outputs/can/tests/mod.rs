//! Frames are written as candump prints them. The bytes follow CANopen and OreSat's layout.

mod files;

use std::sync::Arc;

use proptest::prelude::*;

use super::frame::Frame;
use super::node::Node;
use super::settings::Settings;
use crate::model::reading::{Reading, State};
use crate::model::snapshot::{Identity, Snapshot, Status, example};
use crate::yaml::from_yaml;

fn settings(yaml: &str) -> Settings {
    from_yaml::<Settings>(yaml).unwrap().resolved(&["ups"]).unwrap()
}

fn node_with(snapshots: impl IntoIterator<Item = Snapshot>) -> Node {
    let mut node = Node::new(&settings("{interface: can0}"));
    snapshots.into_iter().for_each(|snapshot| node.record(Arc::new(snapshot)));
    node
}

fn parse(text: &str) -> Frame {
    let (id, data) = text.split_once('#').unwrap();
    let byte = |at| u8::from_str_radix(&data[at..at + 2], 16).unwrap();
    let data = (0..data.len()).step_by(2).map(byte).collect();
    Frame { id: u16::from_str_radix(id, 16).unwrap(), data }
}

fn show(frame: &Frame) -> String {
    let data = String::from_iter(frame.data.iter().map(|byte| format!("{byte:02X}")));
    format!("{:03X}#{data}", frame.id)
}

fn tpdos(node: &Node, pack: usize) -> Vec<String> {
    node.tpdos(pack).iter().map(show).collect()
}

/// Empty if there is no answer.
fn ask(node: &mut Node, request: &str) -> String {
    node.receive(&parse(request)).as_ref().map(show).unwrap_or_default()
}

/// Three samples of a two-cell gauge, the last of them so late that the averages have reached it.
fn two_cells() -> [Snapshot; 3] {
    let mut base = example(0.0, 7.412, 50.0);
    base.estimate.cells_in_series = Some(2);
    base.estimate.state = Some(State::Charging);
    base.estimate.full_capacity_mah = Some(2600.0);
    base.estimate.remaining_mah = Some(1300.0);
    [(0.0, 3.72, 1.2, 31.0), (1.0, 3.69, -0.9, -5.0), (9000.0, 3.7, -0.5, 20.0)].map(
        |(time_s, cell_v, amps, celsius)| {
            let mut snapshot = Snapshot { time_s, ..base.clone() };
            snapshot.reading.cell_voltages_v = vec![cell_v, cell_v + 0.012];
            snapshot.reading.current_a = Some(amps);
            snapshot.reading.temperature_c = Some(celsius);
            snapshot
        },
    )
}

#[test]
fn a_two_cell_gauge_fills_all_five_tpdos() {
    let mut samples = two_cells().to_vec();
    samples.push(samples[2].clone());
    samples[3].reading.current_a = Some(-0.512);
    let expected = [
        "184#F41C880E6A0E740E",
        "284#740E800E740E",
        "384#00FE0CFEB0047CFC",
        "484#14141FFB",
        "185#280A14053210",
    ];
    assert_eq!(tpdos(&node_with(samples), 0), expected);
}

#[test]
fn the_second_pack_has_its_own_ids_and_record() {
    let both: Settings = from_yaml("{interface: can0, devices: [other, ups]}").unwrap();
    let mut node = Node::new(&both);
    two_cells().into_iter().for_each(|snapshot| node.record(Arc::new(snapshot)));
    let ids = Vec::from_iter(node.tpdos(1).iter().map(|frame| frame.id));
    assert_eq!(ids, [0x285, 0x385, 0x485, 0x186, 0x286]);
    assert!(node.tpdos(0).is_empty());
    assert_eq!(ask(&mut node, "604#4001400100000000"), "584#4B014001F41C0000");
    assert_eq!(ask(&mut node, "604#4005180100000000"), "584#4305180185020000");
}

#[test]
fn what_is_unknown_is_a_filler_a_missing_tpdo_or_an_abort() {
    let mut node = node_with([example(0.0, 3.7, 50.0)]);
    assert_eq!(tpdos(&node, 0), ["184#740E740E740E740E", "284#740EFFFF740E", "185#FFFFFFFF3240"]);
    assert_eq!(ask(&mut node, "604#4000400800000000"), "584#8000400824000008");

    let mut samples = two_cells();
    samples[2].reading.cell_voltages_v.clear();
    samples[2].reading.current_a = Some(f64::NAN);
    samples[2].reading.temperature_c = None;
    samples[2].estimate.soc_percent = None;
    let expected =
        ["184#F41C880E6A0EFFFF", "384#00800080B0047CFC", "484#80801FFB", "185#280A1405FF10"];
    assert_eq!(tpdos(&node_with(samples), 0), expected);
}

#[test]
fn a_device_that_is_down_has_no_values_and_sets_the_error_register() {
    let [first, second, _] = two_cells();
    let mut node = node_with([first]);
    assert_eq!(ask(&mut node, "604#4001100000000000"), "584#4F01100000000000");
    let status = Status::Down("no answer".into());
    node.record(Arc::new(Snapshot { status, reading: Reading::default(), ..second }));
    assert!(node.tpdos(0).is_empty());
    assert_eq!(ask(&mut node, "604#4000400200000000"), "584#8000400224000008");
    assert_eq!(ask(&mut node, "604#4001100000000000"), "584#4F01100001000000");
}

#[test]
fn a_value_beyond_its_type_is_clamped_and_never_becomes_the_filler() {
    let mut big = example(0.0, 80.0, 50.0);
    big.reading.current_a = Some(-40.0);
    big.estimate.time_to_empty_s = Some(100_000.0);
    let mut node = node_with([big]);
    assert_eq!(ask(&mut node, "604#4000400100000000"), "584#4B004001FEFF0000");
    assert_eq!(ask(&mut node, "604#4000400800000000"), "584#4B00400801800000");
    assert_eq!(ask(&mut node, "604#4000400E00000000"), "584#4B00400EFFFF0000");
}

#[test]
fn an_average_covers_63_percent_of_a_step_in_its_time_constant() {
    let [mut before, mut after, _] = two_cells();
    (before.reading.current_a, after.reading.current_a, after.time_s) = (Some(0.0), Some(1.0), 6.0);
    // 0x278 is 632.
    let answer = ask(&mut node_with([before, after]), "604#4000400900000000");
    assert_eq!(answer, "584#4B00400978020000");
}

#[test]
fn another_device_under_the_same_name_starts_with_no_extremes() {
    let node = node_with([example(0.0, 4.2, 99.0), example(1.0, 3.7, 50.0)]);
    assert_eq!(tpdos(&node, 0)[0], "184#740E740E740E740E");
}

#[test]
fn the_status_tells_of_emulation_an_outage_and_the_charge_limit() {
    let mut snapshot = example(0.0, 3.7, 50.0);
    snapshot.device = Arc::new(Identity { emulated: true, ..(*snapshot.device).clone() });
    snapshot.estimate.state = Some(State::Discharging);
    snapshot.power.outage_since_s = Some(0.0);
    snapshot.protection.charging_inhibited = Some(true);
    assert_eq!(tpdos(&node_with([snapshot]), 0)[2], "185#FFFFFFFF32AC");
}

#[test]
fn sdo_requests_get_the_value_the_right_abort_or_nothing() {
    let mut node = node_with(two_cells());
    for (request, response) in [
        ("604#4000400100000000", "584#4B004001F41C0000"),
        ("604#4000400000000000", "584#4F00400016000000"),
        ("604#4017100000000000", "584#4B171000E8030000"),
        ("604#4000180500000000", "584#4B00180510270000"),
        ("604#40001A0100000000", "584#43001A0110010040"),
        // Pack 2 is not configured.
        ("604#4005180100000000", "584#4305180185020080"),
        ("604#4001400100000000", "584#8001400124000008"),
        ("604#4000200000000000", "584#8000200000000206"),
        ("604#4000180400000000", "584#8000180411000906"),
        ("604#2B17100064000000", "584#8017100002000106"),
        ("604#2B00200064000000", "584#8000200000000206"),
        ("604#A000400100000000", "584#8000400101000405"),
        ("604#8000400100000405", ""),
        ("604#40004001", ""),
        ("605#4000400100000000", ""),
    ] {
        assert_eq!(ask(&mut node, request), response, "{request}");
    }
}

#[test]
fn nmt_commands_set_the_state_and_with_it_the_services() {
    let mut node = node_with(two_cells());
    let at_first = tpdos(&node, 0);
    for (command, answer, heartbeat, has_tpdos, has_sdo) in [
        ("000#0205", "", "704#05", true, true),
        ("000#02", "", "704#05", true, true),
        ("000#8004", "", "704#7F", false, true),
        ("000#0104", "", "704#05", true, true),
        ("000#0200", "", "704#04", false, false),
        ("000#5504", "", "704#04", false, false),
        ("000#8104", "704#00", "704#05", true, true),
        ("000#8200", "704#00", "704#05", true, true),
    ] {
        assert_eq!(ask(&mut node, command), answer, "{command}");
        assert_eq!(show(&node.heartbeat()), heartbeat, "{command}");
        assert_eq!(!node.tpdos(0).is_empty(), has_tpdos, "{command}");
        assert_eq!(!ask(&mut node, "604#4000100000000000").is_empty(), has_sdo, "{command}");
    }
    assert_eq!(tpdos(&node, 0), at_first, "a reset touches only the state of CAN");
}

#[test]
fn one_pack_conflicts_with_its_own_id_and_the_next() {
    let node = node_with([]);
    let heard = ["703#05", "704#05", "705#7F", "706#05", "604#05"];
    let conflicts = heard.map(|frame| node.conflicting_node(&parse(frame)));
    assert_eq!(conflicts, [None, Some(4), Some(5), None, None]);
}

#[test]
fn bad_settings_are_refused_with_their_cause() {
    let resolve = |yaml: &str| from_yaml::<Settings>(yaml)?.resolved(&["a", "b", "c"]);
    for (rest, cause) in [
        ("", "name one or two of: a, b, c"),
        ("devices: [a, b, c]", "two packs at most"),
        ("devices: [a, a]", "`a` is listed twice"),
        ("devices: [nothing]", "nothing"),
        ("devices: a, node_id: 0", "0 is out of range"),
        ("devices: a, node_id: 255", "255 is out of range"),
        ("devices: a, node_id: 127", "use at most 126"),
        ("devices: [a, b], node_id: 126", "use at most 125"),
        ("devices: a, interval: 0s", "100ms to 60s"),
        ("devices: a, interval: 2m", "100ms to 60s"),
    ] {
        let error = resolve(&format!("{{interface: can0, {rest}}}")).unwrap_err().to_string();
        assert!(error.contains(cause), "{rest}: {error}");
    }
    for name in ["''", "/dev/can0", "a_name_of_16_byt"] {
        let error = resolve(&format!("{{interface: {name}, devices: a}}")).unwrap_err();
        assert!(error.to_string().contains("such as can0"), "{name}: {error}");
    }
    assert!(resolve("{interface: can0, devices: [a, b], node_id: 0x7D}").is_ok());
}

proptest! {
    #[test]
    fn any_frame_gets_a_well_formed_answer_or_none(
        id in prop_oneof![Just(0x000), Just(0x604), 0..0x800u16],
        data in prop_oneof![
            prop::collection::vec(any::<u8>(), 0..=8),
            (any::<u8>(), 0..12u8, prop::sample::select(&[0x10, 0x18, 0x1A, 0x40][..]), 0..30u8)
                .prop_map(|(command, low, high, sub)| vec![command, low, high, sub, 0, 0, 0, 0]),
        ],
    ) {
        if let Some(answer) = node_with(two_cells()).receive(&Frame { id, data }) {
            prop_assert!(matches!((answer.id, answer.data.len()), (0x584, 8) | (0x704, 1)));
        }
    }
}
