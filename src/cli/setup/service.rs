//! The last steps of setup: the right to power off, the start of the service, and a real shutdown.

use std::os::unix::fs::symlink;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};

use super::prompt::{Prompt, say};
use crate::agent::shutdown_test;
use crate::cli::Failure;
use crate::cli::status::Client;
use crate::host::power_off::{RULE, RULE_LINK};
use crate::host::service::{Service, Undo, systemctl};
use crate::outputs::http::{Severity, ShutdownState, Summary};

/// A board with no mains signal needs up to 10 minutes to notice the outage.
const LONGEST_TEST: Duration = Duration::from_secs(15 * 60);
const BETWEEN_LOOKS: Duration = Duration::from_secs(1);

pub fn offer_power_off(
    service: &Service,
    answer: Option<bool>,
    prompt: &Prompt,
) -> Result<(), Failure> {
    let link = Path::new(RULE_LINK);
    if service.user.is_none() || link.exists() {
        return Ok(());
    }
    if !link.parent().is_some_and(Path::exists) {
        say(
            "\ngaugewatch needs polkit to shut this machine down. Run `sudo apt install polkitd`, and \
             then setup again.",
        );
        return Ok(());
    }
    say(format!(
        "\ngaugewatch needs permission to shut this machine down. This link gives it:\n  {RULE_LINK}\n  -> {RULE}"
    ));
    if prompt.confirm("Allow it to power off?", answer, "--allow-power-off")? {
        symlink(RULE, link).with_context(|| format!("cannot create {RULE_LINK}"))?;
    }
    Ok(())
}

/// Returns whether the service now runs with the new settings.
pub fn offer_start(
    service: &Service,
    answer: Option<bool>,
    prompt: &Prompt,
) -> Result<bool, Failure> {
    let verb = if service.is_running { "restart" } else { "start" };
    say(format!(
        "\nThese commands {verb} the service, and start it at each boot:\n  \
         systemctl enable gaugewatch\n  systemctl {verb} gaugewatch"
    ));
    if !prompt.confirm("Run them?", answer, "--start")? {
        say("The new settings protect nothing until you do.");
        return Ok(false);
    }
    systemctl("enable")?;
    systemctl(verb)?;
    Ok(true)
}

/// If the test works, the host goes off and this never returns.
pub fn offer_shutdown_test(
    config: &Path,
    answer: Option<bool>,
    prompt: &Prompt,
) -> Result<(), Failure> {
    if answer != Some(false) {
        say(
            "\nThe last test is a real shutdown. You unplug the board's power supply, and after half \
             a minute this machine powers off. The usual rules apply again from the next start.",
        );
    }
    if !prompt.confirm("Test the shutdown now?", answer, "--shutdown-test")? {
        return Ok(());
    }
    let request = shutdown_test::request_file();
    let undo = format!("rm -f '{}'; systemctl reload gaugewatch", request.display());
    let _back_to_usual_rules = Undo::arrange(&undo, LONGEST_TEST)?;
    shutdown_test::request().with_context(|| format!("cannot create {}", request.display()))?;
    systemctl("restart")?;
    say(
        "Pull the plug now. Wait until the machine is off and the board's lights have gone out, and \
         then put it back. After the start, `gaugewatch status` lists the outage.\n\
         Waiting for you to pull the plug. Ctrl-C cancels the test.",
    );

    let (client, start, mut shown) =
        (Client::for_config(config).ok(), Instant::now(), Severity::Ok);
    while start.elapsed() < LONGEST_TEST {
        // An agent that asks for a password is tested all the same, in silence.
        if let Some(Ok(agent)) = client.as_ref().map(Client::overview) {
            let Summary { text, severity, .. } = agent.summary;
            if matches!(agent.shutdown.state, ShutdownState::DryRun | ShutdownState::Failing) {
                return Err(anyhow!("{text} `sudo gaugewatch doctor` says why").into());
            }
            if std::mem::replace(&mut shown, severity) != severity {
                say(text);
            }
        }
        std::thread::sleep(BETWEEN_LOOKS);
    }
    Err(anyhow!("the host was not shut down; see `journalctl -u gaugewatch`").into())
}
