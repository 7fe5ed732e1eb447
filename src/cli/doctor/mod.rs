//! `gaugewatch doctor`: checks the host and the wiring, and changes nothing.

mod agent;
mod board;
mod report;
mod shutdown;

use std::io::{self, Write};
use std::path::Path;

use anyhow::Context;

use self::report::Report;
use super::Failure;
use crate::config::{self, Config, ConfigError};
use crate::drivers::Registry;
use crate::host::service::Service;
use crate::util::text;

/// What is being checked: a configuration, and the service if it is that one's.
struct Subject {
    config: Config,
    service: Option<Service>,
    /// False if the service runs as another user, whose rights this process cannot try.
    has_agents_rights: bool,
}

const NEEDS_SUDO: &str = "not checked; run `sudo gaugewatch doctor`";

pub fn run(path: &Path, registry: &Registry) -> Result<(), Failure> {
    finds_no_fault(path, registry)?.then_some(()).ok_or(Failure::Reported)
}

/// Prints each check as it ends.
pub fn finds_no_fault(path: &Path, registry: &Registry) -> anyhow::Result<bool> {
    let service = Service::find().filter(|_| config::is_default_path(path));
    let has_agents_rights = service.as_ref().is_none_or(Service::runs_as_this_user);
    if let Some(service) = &service
        && !has_agents_rights
        && rustix::process::geteuid().is_root()
    {
        // Root may do everything, so its own checks would prove nothing.
        let mut doctor = service.command_as_its_user(&std::env::current_exe()?);
        let status = doctor.arg("doctor").status();
        return Ok(status.context("cannot start `systemd-run`")?.success());
    }
    let (version, machine) = (env!("CARGO_PKG_VERSION"), std::env::consts::ARCH);
    writeln!(io::stdout(), "gaugewatch {version} on {machine}")?;
    let mut report = Report::default();
    match config::load(path, registry) {
        Ok(config) => check_all(&Subject { config, service, has_agents_rights }, &mut report),
        Err(error) => {
            report.fail("Configuration", without_secrets(&error, path));
            board::check_without_settings(&mut report);
            agent::check_service(service.as_ref(), &mut report);
        }
    }
    Ok(report.finish())
}

/// A password with a comma in it can be read as a key, which the error would then quote.
fn without_secrets(error: &ConfigError, path: &Path) -> String {
    let text = text::read(path, config::MAX_FILE_BYTES).unwrap_or_default();
    let wrong_line = error.place.as_ref().map(|(_, line)| *line);
    let may_hold_secret = |line: &str| line.contains("password") || line.contains('@');
    match (1..).zip(text.lines()).find(|(number, _)| Some(*number) == wrong_line) {
        Some((number, line)) if may_hold_secret(line) => format!(
            "{}:{number} has a mistake, and may hold a secret; `gaugewatch check` says what is wrong",
            path.display()
        ),
        _ => error.to_string(),
    }
}

fn check_all(subject: &Subject, report: &mut Report) {
    let config = &subject.config;
    let secrets = subject.has_agents_rights.then(|| config.outputs().err()).flatten();
    match secrets {
        Some(error) => report.fail("Configuration", error),
        None => report.pass("Configuration", format!("{} is valid", config.path().display())),
    }
    board::check(config, report);
    shutdown::check(subject, report);
    agent::check(subject, report);
}
