//! Finds the board, and asks what a scan cannot tell: which board it is, and which cells it has.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use anyhow::anyhow;

use super::draft::Draft;
use super::prompt::{Prompt, say};
use crate::bus::i2c::{Access, HEADER_BUS, LinuxBus};
use crate::cli::Failure;
use crate::cli::scan::{self, Entry, FoundChip};
use crate::device;
use crate::drivers::{Registry, boards};
use crate::host::firmware;
use crate::yaml::Node;

const CHEMISTRIES: [&str; 3] = ["li-ion", "lipo", "lifepo4"];

#[derive(clap::Args)]
#[group(id = "hardware")]
pub struct Args {
    /// The board, such as x1202, or another name from the list that setup offers
    #[arg(long, value_name = "NAME")]
    board: Option<String>,
    /// Search /dev/i2c-N alone
    #[arg(long, value_name = "N")]
    bus: Option<u8>,
    /// The pack's capacity: one cell's, times the cells in parallel
    #[arg(long, value_name = "MAH")]
    capacity_mah: Option<u32>,
    /// The cells in series [default: the board's]
    #[arg(long, value_name = "N")]
    cells_in_series: Option<u8>,
    /// The kind of cells [default on a listed board: li-ion]
    #[arg(long, value_name = "KIND", value_parser = CHEMISTRIES)]
    chemistry: Option<String>,
    /// The current sensor's shunt, if the board is unlisted or has another than usual
    #[arg(long, value_name = "OHMS")]
    shunt_ohms: Option<f64>,
    /// On a sensor with several inputs, the one that has the battery
    #[arg(long, value_name = "N")]
    channel: Option<u8>,
    /// On a board that comes with 2 or 4 charge LEDs, which yours has
    #[arg(long, value_name = "N")]
    leds: Option<u8>,
}

/// One line of the list that the owner chooses from.
struct Choice<'a> {
    /// A preset, or else the device as the scan found it.
    board: Option<String>,
    found: &'a Entry,
}

impl Choice<'_> {
    fn name(&self) -> &str {
        self.board.as_ref().unwrap_or(&self.found.name)
    }
}

/// Keeps what `old_config` says of the same board, unless an answer says otherwise.
pub fn identify(
    args: &Args,
    old_config: &Node,
    prompt: &Prompt,
    registry: &Registry,
) -> Result<Draft, Failure> {
    let preset = args.board.as_deref().map(boards::canonical_name);
    let preset = preset.filter(|name| boards::PRESETS.get(name).is_some());
    let bus = args.bus.unwrap_or(HEADER_BUS);
    // If the usual bus is off, that is all that the owner needs to hear.
    let found = scan::search(args.bus, registry).map_err(|error| {
        LinuxBus::new(bus, Access::ReadOnly).claim().err().map_or(error, Into::into)
    });
    let has_chip = found.as_ref().is_ok_and(|it| it.devices.iter().any(|it| it.chip.is_some()));
    let mut draft = match preset {
        // An image may be prepared before the board is fitted, or before I2C is on.
        Some(board) if !has_chip => {
            let cause = found.err().map(|error| format!(" The cause: {error:#}"));
            say(format!(
                "No board answers, so `{board}` is untested.{}",
                cause.unwrap_or_default()
            ));
            Draft::for_board(&board, bus)
        }
        _ => draft_of(&choose(&found?.devices, args, prompt, registry)?, args, prompt)?,
    };
    draft.set_if_given("shunt_ohms", args.shunt_ohms);
    draft.set_if_given("channel", args.channel);
    draft.set_if_given("leds", args.leds);
    draft.set_if_given("battery.cells_in_series", args.cells_in_series);
    draft.set_if_given("battery.chemistry", args.chemistry.as_ref());
    draft.take_over(old_config);
    let device = draft.device(registry)?;
    if device.board.as_deref().is_some_and(boards::needs_power_off_on_halt)
        && firmware::powers_off_on_halt() == Some(false)
    {
        say(format!(
            "Warning: {}. Setup can go on, but cannot test a shutdown.",
            firmware::STAYS_ON
        ));
    }
    if device.driver_settings.get("leds").is_some() && !draft.has("leds") && prompt.is_interactive()
    {
        let leds = prompt.ask("How many charge LEDs has the board (2 or 4)", "--leds", |it| {
            ["2", "4"].into_iter().find(|leds| *leds == it).ok_or("Type 2 or 4.".into())
        })?;
        draft.set("leds", leds);
    }
    if device.bus.is_some() {
        let in_series = device.device.battery.cells_in_series.unwrap_or(1);
        draft.set_if_given("battery.capacity_mah", capacity_mah(args, in_series, prompt)?);
    }
    let has_current = device.driver_settings.get("shunt_ohms").is_some();
    if !has_current && !draft.has("host_power") && device::has_pi5_meter() {
        draft.set("host_power", "pi5");
    }
    Ok(draft)
}

fn choose<'a>(
    found: &'a [Entry],
    args: &Args,
    prompt: &Prompt,
    registry: &Registry,
) -> Result<Choice<'a>, Failure> {
    for chip in found.iter().filter_map(|entry| entry.chip.as_ref()) {
        say(format!("Found a {} on bus {}, at 0x{:02X}.", chip.driver, chip.bus, chip.address));
    }
    let mut choices: Vec<_> = found.iter().flat_map(|entry| choices(entry, registry)).collect();
    let names: Vec<_> = choices.iter().map(Choice::name).collect();
    let by_name = |name: &str| {
        let name = boards::canonical_name(name);
        names.iter().position(|it| boards::canonical_name(it) == name)
    };
    let index = match &args.board {
        Some(name) => by_name(name).ok_or_else(|| {
            let names = names.join(", ");
            Failure::usage(anyhow!("`{name}` does not fit what was found; use one of: {names}"))
        })?,
        None if choices.len() == 1 => 0,
        None => {
            say("Several boards use this chip. Look for the name that is printed on yours.");
            for (index, choice) in choices.iter().enumerate() {
                let is_bare = choice.board.is_none() && choice.found.chip.is_some();
                let remark =
                    if is_bare { " (this chip, on a board that is not listed)" } else { "" };
                say(format!(" {:2}  {}{remark}", index + 1, choice.name()));
            }
            prompt.ask("Which is yours? Type its number or name", "--board", |answer| {
                let by_number = number(answer, 1..=names.len()).map(|number| number - 1);
                by_name(answer).map_or(by_number, Ok)
            })?
        }
    };
    say(format!("Setting up {}.", names[index]));
    Ok(choices.swap_remove(index))
}

fn choices<'a>(found: &'a Entry, registry: &Registry) -> Vec<Choice<'a>> {
    let boards = found.chip.iter().flat_map(|chip| {
        // Makers change to a later gauge of the same family without saying so.
        boards::at(chip.address).into_iter().filter(|(_, board)| {
            board.driver == chip.driver
                || board.shunt_ohms.is_none() && registry.is_one_family(&board.driver, chip.driver)
        })
    });
    let boards: Vec<_> = boards.collect();
    // A controller or gauge that only one board has says which board it is. A current sensor never does.
    let is_certain = matches!(&boards[..], [(_, board)] if board.shunt_ohms.is_none());
    let names = boards.into_iter().map(|(name, _)| Some(name)).chain((!is_certain).then_some(None));
    names.map(|board| Choice { board, found }).collect()
}

fn draft_of(choice: &Choice<'_>, args: &Args, prompt: &Prompt) -> Result<Draft, Failure> {
    match (&choice.board, &choice.found.chip) {
        (Some(board), Some(chip)) => {
            let mut draft = Draft::for_board(board, chip.bus);
            if boards::at(chip.address).get(board).is_some_and(|it| it.driver != chip.driver) {
                draft.set("driver", chip.driver);
            }
            Ok(draft)
        }
        (None, Some(chip)) => describe_unlisted_board(choice.found, chip, args, prompt),
        (_, None) => Ok(Draft::from_settings(&choice.found.settings)),
    }
}

fn describe_unlisted_board(
    found: &Entry,
    chip: &FoundChip,
    args: &Args,
    prompt: &Prompt,
) -> Result<Draft, Failure> {
    let mut draft = Draft::from_settings(&found.settings);
    if chip.has_shunt && args.shunt_ohms.is_none() {
        let question = "The shunt in ohms (R100 on the board is 0.1, and R010 is 0.01)";
        draft
            .set("shunt_ohms", prompt.ask(question, "--shunt-ohms", |it| number(it, 1e-5..=10.0))?);
    }
    if draft.has("channel") && args.channel.is_none() {
        let question = "Which of the sensor's inputs has the battery (1 to 3)";
        draft.set("channel", prompt.ask(question, "--channel", |it| number(it, 1..=3))?);
    }
    let in_series = match args.cells_in_series {
        Some(cells) => cells,
        None => prompt
            .ask("How many cells are in series", "--cells-in-series", |it| number(it, 1..=32))?,
    };
    let chemistry = match &args.chemistry {
        Some(chemistry) => chemistry.clone(),
        None => prompt.ask("The kind of cells (li-ion, lipo or lifepo4)", "--chemistry", |it| {
            let kind = it.to_lowercase();
            CHEMISTRIES.contains(&&*kind).then_some(kind).ok_or("Type one of those three.".into())
        })?,
    };
    draft.set_if_given("driver", chip.two_cell_twin.filter(|_| in_series == 2));
    draft.set("battery.cells_in_series", in_series);
    draft.set("battery.chemistry", chemistry);
    Ok(draft)
}

/// `None` if the owner skips it. An earlier figure then stays, or the first outage shows it.
fn capacity_mah(args: &Args, in_series: u8, prompt: &Prompt) -> Result<Option<u32>, Failure> {
    if args.capacity_mah.is_some() || !prompt.is_interactive() {
        return Ok(args.capacity_mah);
    }
    let question = "One cell's capacity in mAh, as on its label (Enter to skip)";
    let cell_mah = prompt.ask(question, "--capacity-mah", |answer| {
        let digits = answer.to_lowercase().replace("mah", "").replace([',', ' '], "");
        (!digits.is_empty()).then(|| number(&digits, 10..=100_000)).transpose()
    })?;
    let Some(cell_mah) = cell_mah else { return Ok(None) };
    let in_series = u32::from(in_series);
    let in_parallel = prompt.ask("How many cells are fitted", "--capacity-mah", |answer| {
        let cells = number(answer, 1..=100)?;
        let advice = || format!("This board takes cells in sets of {in_series}.");
        (cells % in_series == 0).then_some(cells / in_series).ok_or_else(advice)
    })?;
    Ok(Some(cell_mah * in_parallel))
}

fn number<T: FromStr + PartialOrd + Display>(
    text: &str,
    range: RangeInclusive<T>,
) -> Result<T, String> {
    let number = text.parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("Type a number from {} to {}.", range.start(), range.end()))
}
