//! Runs a program from the settings: with no shell, and within a time limit.

use std::fmt;
use std::process::Stdio;

use anyhow::{Context, bail, ensure};
use rustix::process::{Pid, Signal, kill_process_group};
use serde::{Deserialize, Serialize};

use crate::model::event::Event;
use crate::yaml::Period;

/// A program and its arguments.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct CommandLine(Vec<String>);

impl TryFrom<Vec<String>> for CommandLine {
    type Error = &'static str;

    fn try_from(words: Vec<String>) -> Result<Self, Self::Error> {
        match words.first() {
            None => Err("the list is empty; start it with a program"),
            Some(program) if program.trim().is_empty() => Err("the program's name is empty"),
            Some(program) if program.contains(' ') && !std::path::Path::new(program).exists() => {
                Err(
                    "no shell splits this; put commas between the words, like [systemctl, poweroff]",
                )
            }
            Some(_) => Ok(Self(words)),
        }
    }
}

/// Only the program: an argument may be a token.
impl fmt::Display for CommandLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`", self.0[0])
    }
}

impl CommandLine {
    pub fn power_off() -> Self {
        Self(vec!["systemctl".into(), "poweroff".into()])
    }

    /// Runs to the end or to `limit`, with the event's facts in its environment.
    pub async fn run(&self, event: &Event, limit: Period) -> anyhow::Result<()> {
        let mut child = tokio::process::Command::new(&self.0[0])
            .args(&self.0[1..])
            .envs(facts(event))
            .env_remove("NOTIFY_SOCKET")
            .stdin(Stdio::null())
            // Standard output is for results.
            .stdout(std::io::stderr())
            // So that whatever it starts can be ended with it.
            .process_group(0)
            .spawn()
            .with_context(|| format!("cannot start {self}"))?;
        let Ok(status) = tokio::time::timeout(limit.0, child.wait()).await else {
            if let Some(group) = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
                kill_process_group(group, Signal::KILL)
                    .with_context(|| format!("cannot end {self}"))?;
            }
            child.wait().await?;
            bail!("{self} was still running after {limit}, and was killed");
        };
        let status = status?;
        ensure!(status.success(), "{self} ended with {status}");
        Ok(())
    }
}

/// A fact that is unknown is set to the empty text.
fn facts(event: &Event) -> [(&'static str, String); 9] {
    let snapshot = &event.snapshot;
    let number = |value: Option<f64>, places: usize| {
        value.map(|x| format!("{x:.places$}")).unwrap_or_default()
    };
    [
        ("GAUGEWATCH_EVENT", event.kind.name().into()),
        ("GAUGEWATCH_DEVICE", snapshot.device.name.clone()),
        ("GAUGEWATCH_TIME", format!("{:.3}", snapshot.time)),
        ("GAUGEWATCH_REASON", event.reason.clone().unwrap_or_default()),
        ("GAUGEWATCH_SOC_PERCENT", number(snapshot.estimate.soc_percent, 1)),
        ("GAUGEWATCH_VOLTAGE_V", number(snapshot.reading.voltage_v, 3)),
        ("GAUGEWATCH_TIME_TO_EMPTY_S", number(snapshot.estimate.time_to_empty_s, 0)),
        ("GAUGEWATCH_DRY_RUN", event.dry_run.to_string()),
        ("GAUGEWATCH_EMULATED", snapshot.device.emulated.to_string()),
    ]
}
