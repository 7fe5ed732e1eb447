//! Checks of the agent: its state folder, its broker, and that it runs.

use std::path::Path;

use anyhow::{Context, anyhow, ensure};
use rustix::fs::{Access, access, statvfs};

use super::{NEEDS_SUDO, Report, Subject};
use crate::cli::status::Client;
use crate::config::Config;
use crate::host::service::Service;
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
        match is_answering(config) {
            // An emulated battery protects nothing, so nothing is amiss while its agent is off.
            Err(cause) if config.devices.iter().all(|device| device.emulate.is_some()) => {
                report.note("Agent", cause);
            }
            outcome => drop(report.add("Agent", outcome)),
        }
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
            "gaugewatch.service is not running; {FIX}, and if that fails, see \
             `journalctl -u gaugewatch`"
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

fn is_answering(config: &Config) -> anyhow::Result<String> {
    let Ok(client) = Client::for_config(config.path()) else {
        return Ok("its address is not known, so it was not asked".into());
    };
    let (url, path) = (client.url(), config.path().display());
    ensure!(
        client.is_listening(),
        "nothing listens at {url}; start it with `gaugewatch run --config {path}`, or reload it"
    );
    if config.http.asks_for_credentials() {
        return Ok(format!("it listens at {url}"));
    }
    let version = client.overview()?.version;
    ensure!(version == env!("CARGO_PKG_VERSION"), "version {version} is still running; restart it");
    Ok(format!("it answers at {url}"))
}
