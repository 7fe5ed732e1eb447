//! Replies are those that NUT's upsd 2.8.0 gives. `tests/interop/test_nut.py` has the real clients.

mod protocol;
mod server;
mod status;

use std::path::Path;
use std::sync::Arc;

use super::settings::{Prepared, Role, Settings};
use crate::model::snapshot::Identity;
use crate::outputs::{Host, ShutdownSettings};
use crate::yaml::Node;

/// The devices are `ups`, `other`, and the emulated `bench`.
fn prepare(yaml: &str, packs: &[&str], dry_run: bool) -> Result<Prepared, String> {
    let device = |name: &str| {
        let emulated = name == "bench";
        Arc::new(Identity { name: name.into(), driver: "max17040", board: None, emulated })
    };
    let devices = packs.iter().map(|&name| name.into()).collect();
    let host = Host {
        folder: Path::new(""),
        node: "pi".into(),
        devices: ["ups", "other", "bench"].map(device).into(),
        battery_low_percent: 20.0,
        shutdown: (!packs.is_empty()).then_some(ShutdownSettings { devices, dry_run, fault: None }),
    };
    let settings: Settings = Node::parse(yaml).ok().unwrap().typed().map_err(|e| e.to_string())?;
    settings.prepare(&host).map_err(|error| error.to_string())
}

fn primary() -> Prepared {
    prepare("{listen: '127.0.0.1:0'}", &["ups"], false).unwrap()
}

fn monitor() -> Prepared {
    prepare("{device: ups}", &[], false).unwrap()
}

#[test]
fn the_defaults_are_loopback_the_name_ups_and_the_device_of_the_shutdown() {
    let prepared = prepare("{}", &["other", "ups"], false).unwrap();
    assert_eq!(prepared.listen.0.to_string(), "127.0.0.1:3493");
    assert_eq!((&prepared.names[..], &*prepared.device.name), (&["ups".into()][..], "other"));
}

#[test]
fn a_bad_setting_is_refused_with_its_cause() {
    for (yaml, cause) in [
        ("{}", "name one of: ups, other, bench"),
        ("{device: upz}", "`upz`"),
        ("{device: ups, names: []}", "from 1 to 16 names"),
        ("{device: ups, names: [my ups]}", "`my ups` cannot be a NUT name"),
        ("{device: ups, names: [ups, UPS]}", "listed twice"),
        ("{device: ups, listen: '3493'}", "127.0.0.1:3493"),
    ] {
        let error = prepare(yaml, &[], false).err().unwrap();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn only_a_real_shutdown_on_this_device_makes_us_the_primary() {
    let role = |yaml, packs, dry_run| prepare(yaml, packs, dry_run).unwrap().role;
    assert_eq!(role("{}", &["ups"], false), Role::Primary(vec!["ups".into()]));
    assert_eq!(role("{device: other}", &["ups"], false), Role::Monitor);
    assert_eq!(role("{device: other}", &["ups"], true), Role::Monitor);
    for role in [
        role("{}", &["ups"], true),
        role("{}", &["bench"], false),
        role("{}", &["ups", "bench"], false),
        role("{device: bench}", &["ups"], false),
        role("{device: bench}", &[], false),
    ] {
        assert!(matches!(role, Role::DryRun(_)), "{role:?}");
    }
}
