//! `gaugewatch setup`: finds the board, tests it with the owner, and writes the configuration.

mod board;
mod config_file;
mod draft;
mod plug_test;
mod prompt;
mod service;

use std::path::Path;

use anyhow::{Context, anyhow};

use self::prompt::{Prompt, say};
use super::{ConfigFile, Failure, doctor};
use crate::config;
use crate::drivers::Registry;
use crate::host::service::Service;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: ConfigFile,
    #[command(flatten)]
    board: board::Args,
    /// Have the plug pulled, to check the mains line and the current's sign
    #[arg(long, value_name = "yes|no", value_parser = yes_or_no)]
    plug_test: Option<bool>,
    /// Write the configuration; with no, only show it
    #[arg(long, value_name = "yes|no", value_parser = yes_or_no)]
    write: Option<bool>,
    /// Allow the service to power the host off
    #[arg(long, value_name = "yes|no", value_parser = yes_or_no)]
    allow_power_off: Option<bool>,
    /// Start the service, now and at each boot
    #[arg(long, value_name = "yes|no", value_parser = yes_or_no)]
    start: Option<bool>,
    /// After a plug test, try a real shutdown, which powers this machine off
    #[arg(long, value_name = "yes|no", value_parser = yes_or_no)]
    shutdown_test: Option<bool>,
    /// Ask nothing: skip both tests and agree to each change, unless a flag says otherwise
    #[arg(long, short)]
    yes: bool,
}

fn yes_or_no(answer: &str) -> Result<bool, &'static str> {
    match answer {
        "yes" => Ok(true),
        "no" => Ok(false),
        _ => Err("write yes or no"),
    }
}

pub fn run(args: &Args, registry: &Registry) -> Result<(), Failure> {
    let (path, prompt) = (&args.file.config, Prompt::new(args.yes));
    let change = |flag: Option<bool>| flag.or(args.yes.then_some(true));
    let test = |flag: Option<bool>| flag.or(args.yes.then_some(false));
    if args.write != Some(false) {
        config_file::check_writable(path)?;
    }
    let old = config_file::read(path).map_err(Failure::usage)?;
    let mut draft = board::identify(&args.board, &old.root, &prompt, registry)?;
    let is_tested = plug_test::offer(&mut draft, test(args.plug_test), &prompt, registry)?;

    let text = config_file::show(path, &old, &draft, registry)?;
    if text != old.text {
        if !prompt.confirm("Write it?", change(args.write), "--write")? {
            say("Nothing has been changed.");
            return Ok(());
        }
        config_file::write(path, &text)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    let Some(service) = Service::find().filter(|_| config::is_default_path(path)) else {
        say(format!("\nStart the agent with: gaugewatch run --config {}", path.display()));
        return Ok(());
    };
    service::offer_power_off(&service, change(args.allow_power_off), &prompt)?;
    if service::offer_start(&service, change(args.start), &prompt)? {
        check_everything(path, registry)?;
        if is_tested {
            service::offer_shutdown_test(path, test(args.shutdown_test), &prompt)?;
        }
        say("\nSetup is complete. `gaugewatch status` shows the battery and recent outages.");
    }
    Ok(())
}

fn check_everything(path: &Path, registry: &Registry) -> Result<(), Failure> {
    say("\nChecking the result, as `sudo gaugewatch doctor` does.");
    match doctor::finds_no_fault(path, registry)? {
        true => Ok(()),
        false => Err(anyhow!("fix the lines marked FAIL, and then run setup again").into()),
    }
}
