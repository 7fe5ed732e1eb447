//! Checks of the agent: its state folder, its broker, and that it runs.

use std::path::Path;

use anyhow::{Context, anyhow, ensure};
use rustix::fs::{Access, access, statvfs};

use super::{NEEDS_SUDO, Report, Subject};
use crate::cli::status::Client;
use crate::config::Config;
use crate::host::service::Service;
use crate::outputs::http::ShutdownState;
use crate::outputs::mqtt;

/// Far more than the state files of one device take.
const LEAST_FREE_BYTES: u64 = 1 << 20;

pub fn check(subject: &Subject, report: &mut Report) {
    let Subject { config, service, has_agents_rights } = subject;
    if *has_agents_rights {
        report.add("State folder", is_writable(&config.state_dir, service.as_ref()));
    } else {
        report.note("State folder", NEEDS_SUDO);
    }
    if let Some(settings) = &config.mqtt {
        match settings.broker(config.folder()) {
            Ok(broker) => drop(report.add("MQTT broker", mqtt::try_login(&broker))),
            Err(_) if *has_agents_rights => report.note("MQTT broker", "not checked; see above"),
            Err(_) => report.note("MQTT broker", NEEDS_SUDO),
        }
    }
    if check_service(service.as_ref(), report) {
        check_process(config, report);
    }
}

/// Returns false if there is a service, and it is not running.
pub fn check_service(service: Option<&Service>, report: &mut Report) -> bool {
    const FIX: &str = "sudo systemctl enable --now gaugewatch";
    let Some(service) = service else { return true };
    let outcome = match (service.is_running, service.starts_at_boot) {
        (true, true) => Ok("gaugewatch.service is running, and starts at boot".into()),
        (true, false) => Err(anyhow!("gaugewatch.service does not start at boot; {FIX}")),
        (false, _) => Err(anyhow!(
            "gaugewatch.service is not running; run `sudo gaugewatch setup` if you have not yet, \
             or else `{FIX}`. `journalctl -u gaugewatch` shows its log"
        )),
    };
    report.add("Service", outcome);
    service.is_running
}

fn is_writable(folder: &Path, service: Option<&Service>) -> anyhow::Result<String> {
    let (name, folder) = (folder.display(), std::path::absolute(folder)?);
    let allowed = service.and_then(|service| service.writable_folders.as_ref());
    ensure!(
        allowed.is_none_or(|allowed| allowed.iter().any(|it| folder.starts_with(it))),
        "the service's sandbox makes {name} read-only; run `sudo systemctl edit gaugewatch`, and \
         add ReadWritePaths={name} under [Service]"
    );
    if !folder.exists() && allowed.is_some_and(|allowed| allowed.first() == Some(&folder)) {
        return Ok(format!("systemd creates {name} when the service starts"));
    }
    // The agent creates what is missing.
    let nearest = folder.ancestors().find(|path| path.exists()).context("there is no root")?;
    ensure!(
        nearest.is_dir(),
        "{name} cannot be a folder, because {} is a file; remove it, or change state_dir",
        nearest.display()
    );
    access(nearest, Access::WRITE_OK | Access::EXEC_OK).map_err(|error| {
        anyhow!("cannot write to {name}: {error}; give it to the agent's user, or change state_dir")
    })?;
    let disk = statvfs(nearest)?;
    ensure!(
        disk.f_bavail.saturating_mul(disk.f_frsize) >= LEAST_FREE_BYTES,
        "there is no room for {name}; free some space on its disk, or change state_dir"
    );
    Ok(format!("{name} can be written"))
}

fn check_process(config: &Config, report: &mut Report) {
    const CHECK: &str = "Agent";
    let Ok(client) = Client::for_config(config.path()) else {
        return report.note(CHECK, "not checked, because its address is not known");
    };
    let (url, path) = (client.url(), config.path().display());
    let absent =
        format!("nothing listens at {url}; start it with `gaugewatch run -c {path}`, or reload it");
    match client.is_listening() {
        true if config.http.asks_for_credentials() => {
            report.pass(CHECK, format!("it listens at {url}"))
        }
        true => drop(report.add(CHECK, follows_the_file(&client, config))),
        // An emulated battery protects nothing, so nothing is amiss while its agent is off.
        false if config.devices.iter().all(|it| it.emulate.is_some()) => report.note(CHECK, absent),
        false => report.fail(CHECK, absent),
    }
}

fn follows_the_file(client: &Client, config: &Config) -> anyhow::Result<String> {
    let (url, path) = (client.url(), config.path().display());
    let agent = client.overview()?;
    let version = agent.version;
    ensure!(version == env!("CARGO_PKG_VERSION"), "version {version} is still running; restart it");
    let (state, rules) = (agent.shutdown.state, config.shutdown.as_ref());
    ensure!(
        (state == ShutdownState::Off) == rules.is_none()
            && (state == ShutdownState::DryRun) == rules.is_some_and(|it| it.dry_run),
        "it still has other shutdown rules than {path}; sudo systemctl reload gaugewatch"
    );
    ensure!(
        state != ShutdownState::Failing,
        "it says that its shutdown is not working; see its log, and reload it after a fix"
    );
    Ok(format!("it answers at {url}"))
}
