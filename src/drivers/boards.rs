//! The board presets in `boards.yaml`: for each name, a piece of a device's settings.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::Deserialize;

use crate::yaml::Node;

pub static PRESETS: LazyLock<Node> =
    LazyLock::new(|| Node::parse(include_str!("boards.yaml")).expect("the presets are tested"));

/// As much of a preset as a scan can match.
#[derive(Deserialize)]
pub struct Board {
    pub driver: String,
    address: Option<u8>,
    pub shunt_ohms: Option<f64>,
}

/// `Waveshare UPS_HAT_B` names the preset `waveshare-ups-hat-b`.
pub fn canonical_name(board: &str) -> String {
    board.to_lowercase().replace(['_', ' '], "-")
}

/// The boards that have their chip at `address`, by name.
pub fn at(address: u8) -> BTreeMap<String, Board> {
    let mut boards: BTreeMap<String, Board> = PRESETS.typed().unwrap_or_default();
    boards.retain(|_, board| board.address.is_none_or(|at| at == address));
    boards
}

/// An X120x switches off only when its Pi 5 drops its own power.
pub fn needs_power_off_on_halt(board: &str) -> bool {
    board.starts_with("x120")
}
