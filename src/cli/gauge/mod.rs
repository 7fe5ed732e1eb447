//! `gaugewatch gauge`: looking into one chip, and maintaining it.

mod dump;
mod history;
mod learning;
mod nv_write;
mod rcomp;
mod restart;
mod target;

use std::io::{self, Write};

use clap::Subcommand;

use self::target::GaugeTarget;
use super::{ConfigFile, Failure};
use crate::bus::i2c::Access;
use crate::drivers::Registry;

#[derive(clap::Args)]
#[command(mut_arg("config", |config| config.global(true)))]
pub struct Args {
    #[command(flatten)]
    file: ConfigFile,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Args)]
struct DeviceArg {
    /// The device's name in the configuration; not needed when there is only one
    device: Option<String>,
}

#[derive(Subcommand)]
enum Action {
    /// Print the chip's registers with their names and meanings
    Dump(DeviceArg),
    /// Make the gauge estimate its charge anew from the voltage; the pack should be at rest
    QuickStart {
        #[command(flatten)]
        which: DeviceArg,
        /// Fail unless the gauge then reports this charge, to within 1 %
        #[arg(long, value_name = "PERCENT", value_parser = restart::percentage)]
        expect_percent: Option<f64>,
    },
    /// Reset the gauge, which discards its estimate and what it has learned
    Reset(DeviceArg),
    /// Print or set a MAX1704x's RCOMP
    Rcomp {
        #[command(flatten)]
        which: DeviceArg,
        /// The new value, such as 0x97. It lasts until the chip is reset
        #[arg(long, value_name = "VALUE", value_parser = rcomp::byte)]
        set: Option<u8>,
    },
    /// Print a MAX1720x's life history as CSV
    History(DeviceArg),
    /// Show how far a ModelGauge m5 chip has come in learning its pack
    Learning(DeviceArg),
    /// Store a MAX1720x's settings in the chip, which can be done seven times in its life
    ///
    /// Without --confirm, this only shows what would change and how many writes are left.
    NvWrite {
        #[command(flatten)]
        which: DeviceArg,
        /// Write, provided that this is the number of writes left
        #[arg(long, value_name = "WRITES_LEFT")]
        confirm: Option<u8>,
    },
}

pub fn run(args: Args, registry: &Registry) -> Result<(), Failure> {
    let config = args.file.load(registry)?;
    let choose = |which: DeviceArg, access| GaugeTarget::choose(&config, which.device, access);
    let out: &mut dyn Write = &mut io::stdout().lock();
    match args.action {
        Action::Dump(which) => dump::run(choose(which, Access::ReadOnly)?, out),
        Action::QuickStart { which, expect_percent } => {
            restart::quick_start(choose(which, Access::Exclusive)?, expect_percent, out)
        }
        Action::Reset(which) => restart::reset(choose(which, Access::Exclusive)?, out),
        Action::Rcomp { which, set } => {
            let access = if set.is_some() { Access::Exclusive } else { Access::ReadOnly };
            rcomp::run(choose(which, access)?, set, out)
        }
        // Each page is recalled by a command, which is a write.
        Action::History(which) => history::run(choose(which, Access::Exclusive)?, out),
        Action::Learning(which) => learning::run(choose(which, Access::ReadOnly)?, out),
        Action::NvWrite { which, confirm } => {
            nv_write::run(choose(which, Access::Exclusive)?, confirm, out)
        }
    }
}
