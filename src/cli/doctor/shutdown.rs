//! Checks that a shutdown and the hooks would work.

use std::path::Path;

use anyhow::{Context, ensure};

use super::{NEEDS_SUDO, Report, Subject};
use crate::host::power_off::{self, RULE, RULE_LINK};
use crate::protect::actions::CommandLine;

/// What `ProtectHome` and `PrivateTmp` hide from the service.
const HIDDEN_FOLDERS: [&str; 5] = ["/home", "/root", "/run/user", "/tmp", "/var/tmp"];

pub fn check(subject: &Subject, report: &mut Report) {
    let config = &subject.config;
    let warnings = config.shutdown_warnings();
    warnings.iter().for_each(|warning| report.fail("Shutdown", warning));
    match &config.shutdown {
        _ if !warnings.is_empty() => {}
        None => report.note("Shutdown", "there are no rules; `sudo gaugewatch setup` adds them"),
        Some(it) if it.dry_run => report.note("Shutdown", "`dry_run` is set, so it only logs"),
        Some(_) => report.pass("Shutdown", "the rules suit the board"),
    }
    if let Some(shutdown) = &config.shutdown {
        for command in shutdown.command.iter().filter(|_| !shutdown.dry_run) {
            report.add("Shutdown command", can_run(command, subject));
        }
        if shutdown.needs_power_off_right() && subject.has_agents_rights {
            report.add("Right to power off", may_power_off(subject));
        } else if shutdown.needs_power_off_right() {
            report.note("Right to power off", NEEDS_SUDO);
        }
    }
    for hook in &config.hooks {
        report.add("Hook", can_run(&hook.command, subject));
    }
}

fn can_run(command: &CommandLine, subject: &Subject) -> anyhow::Result<String> {
    let program = command.program();
    if subject.service.as_ref().is_some_and(|service| service.writable_folders.is_some()) {
        ensure!(
            !HIDDEN_FOLDERS.iter().any(|folder| program.starts_with(folder)),
            "the service's sandbox hides {command}; move it to /usr/local/bin"
        );
        ensure!(
            !program.ends_with("sudo"),
            "{command} does not work in the service's sandbox; run the program without it"
        );
    }
    ensure!(
        command.exists(),
        "{command} does not exist, or is not executable; correct its path, or run chmod +x on it"
    );
    Ok(format!("{command} can be run"))
}

fn may_power_off(subject: &Subject) -> anyhow::Result<String> {
    let is_allowed = power_off::is_allowed().context("cannot ask logind; install `busctl`")?;
    let fix = match Path::new(RULE_LINK).parent().is_some_and(Path::exists) {
        _ if subject.service.is_none() => "run the agent as root, or install the package".into(),
        true => format!("sudo ln -sf {RULE} {RULE_LINK}"),
        false => format!("sudo apt install polkitd && sudo ln -sf {RULE} {RULE_LINK}"),
    };
    ensure!(is_allowed, "the agent's user does not have it; {fix}");
    Ok("the agent's user has it".into())
}
