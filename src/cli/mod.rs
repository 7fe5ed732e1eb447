//! The command line: one file for each command.

mod allow_charging;
mod calibrate;
mod check;
mod cut_power;
mod demo;
mod doctor;
mod gauge;
mod logging;
mod manual;
mod read;
mod replay;
mod run;
mod scan;
mod setup;
mod status;
mod table;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::config::{self, Config};
use crate::drivers::Registry;

/// Battery telemetry for Linux boards: fuel gauges in, Prometheus and MQTT out
#[derive(Parser)]
#[command(name = "gaugewatch", version, max_term_width = 80)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Find the board, test it with you, and write the configuration; needs sudo
    Setup(setup::Args),
    /// Check the host and the wiring, and say how to fix each fault
    Doctor(ConfigFile),
    /// Run the agent
    Run(ConfigFile),
    /// Show what the running agent knows: mains, time left, shutdown and recent outages
    Status(status::Args),
    /// Run the agent on emulated chips, through an outage and a recharge
    Demo(demo::Args),
    /// Validate the configuration, and print the effective settings without secrets
    Check(ConfigFile),
    /// Take one sample of each device
    Read(read::Args),
    /// Find chips and batteries by reading only, and print a configuration for them
    Scan(scan::Args),
    /// Run the estimator, and with --config the protection, over a CSV log
    Replay(replay::Args),
    /// Advise on a MAX1704x's RCOMP, from logs of full discharges
    Calibrate(calibrate::Args),
    /// Look into one chip, or maintain it
    Gauge(gauge::Args),
    /// Turn charging back on, after an agent with a charge limit was killed
    AllowCharging(ConfigFile),
    /// Tell the board to switch off; the package runs this at the very end of a power-off
    CutPower,
    /// Print the manual page
    #[command(hide = true)]
    Manual,
    /// Print completions for a shell
    #[command(hide = true)]
    Completions { shell: clap_complete::Shell },
}

#[derive(clap::Args)]
struct ConfigFile {
    /// The configuration file
    #[arg(long, short, value_name = "FILE", default_value = config::DEFAULT_PATH)]
    config: PathBuf,
}

impl ConfigFile {
    fn load(&self, registry: &Registry) -> Result<Config, Failure> {
        config::load(&self.config, registry).map_err(Failure::usage)
    }
}

/// Why a command failed, which decides the exit status.
enum Failure {
    /// Bad arguments, configuration or input: status 2.
    Usage(anyhow::Error),
    /// Anything at run time: status 1.
    Runtime(anyhow::Error),
    /// The same, but the command has already said what is wrong.
    Reported,
}

impl Failure {
    fn usage(error: impl Into<anyhow::Error>) -> Self {
        Self::Usage(error.into())
    }
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Runtime(error.into())
    }
}

/// Runs the `gaugewatch` command line with the given drivers.
pub fn main(registry: Registry) -> ExitCode {
    let cli = Cli::parse();
    let log = logging::start(match cli.command {
        Command::Run(_) => logging::Style::Agent,
        Command::Demo(_) => logging::Style::Demo,
        _ => logging::Style::Command,
    });
    let outcome = cli.command.run(&registry);
    drop(log);
    let (error, status) = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Usage(error)) => (error, 2),
        Err(Failure::Runtime(error)) => (error, 1),
        Err(Failure::Reported) => return ExitCode::FAILURE,
    };
    // The reader of our output has seen enough, as `head` does.
    let cause = error.root_cause().downcast_ref::<io::Error>();
    if cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let _ = writeln!(io::stderr(), "error: {error:#}");
    ExitCode::from(status)
}

impl Command {
    fn run(self, registry: &Registry) -> Result<(), Failure> {
        match self {
            Self::Setup(args) => setup::run(&args, registry),
            Self::Doctor(file) => doctor::run(&file.config, registry),
            Self::Run(file) => run::run(&file, registry),
            Self::Status(args) => status::run(args),
            Self::Demo(args) => demo::run(args, registry),
            Self::Check(file) => check::run(&file, registry),
            Self::Read(args) => read::run(&args, registry),
            Self::Scan(args) => scan::run(args, registry),
            Self::Replay(args) => replay::run(args, registry),
            Self::Calibrate(args) => calibrate::run(args),
            Self::Gauge(args) => gauge::run(args, registry),
            Self::AllowCharging(file) => allow_charging::run(&file, registry),
            Self::CutPower => cut_power::run(registry),
            Self::Manual => Ok(manual::write(Cli::command(), &mut io::stdout())?),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "gaugewatch", &mut script);
                Ok(io::stdout().write_all(&script)?)
            }
        }
    }
}
