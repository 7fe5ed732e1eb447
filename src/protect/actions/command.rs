//! Runs a program from the settings: with no shell, and within a time limit.

use std::fmt;
use std::io;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, bail, ensure};
use rustix::fs::{Access, access};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::process::{Pid, Signal, kill_process_group};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::net::unix::pipe;
use tokio::process::{Child, Command};

use crate::model::event::Event;
use crate::yaml::Period;

/// A longer line of a program's output is logged in pieces.
const MAX_LINE_BYTES: u64 = 1024;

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
            Some(program) if program.contains(' ') && !Path::new(program).exists() => Err(
                "no shell splits this; put commas between the words, like [systemctl, poweroff]",
            ),
            Some(_) => Ok(Self(words)),
        }
    }
}

/// Shows only the program, because an argument may be a secret.
impl fmt::Display for CommandLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0[0].split_once('=') {
            // A shell would take this for a variable, whose value may be a secret too.
            Some((name, _)) => write!(f, "`{name}=...`"),
            None => write!(f, "`{}`", self.0[0]),
        }
    }
}

impl CommandLine {
    /// From systemd 257 on, an inhibitor, such as the one that apt holds, refuses a plain
    /// `poweroff`.
    pub fn power_off() -> Self {
        Self(["systemctl", "poweroff", "--check-inhibitors=no"].map(String::from).into())
    }

    pub fn program(&self) -> &Path {
        Path::new(&self.0[0])
    }

    /// Whether the program is there to be run.
    pub fn exists(&self) -> bool {
        let can_run = |path: &Path| path.is_file() && access(path, Access::EXEC_OK).is_ok();
        let program = &self.0[0];
        if program.contains('/') {
            return can_run(Path::new(program));
        }
        let folders = std::env::var_os("PATH").unwrap_or("/bin:/usr/bin".into());
        std::env::split_paths(&folders).any(|folder| can_run(&folder.join(program)))
    }

    /// Runs to the end or to `limit`, with the event's details in its environment.
    pub async fn run(&self, event: &Event, limit: Option<Period>) -> anyhow::Result<()> {
        let mut child = self.start(event).await.with_context(|| format!("cannot start {self}"))?;
        if let Some(limit) = limit
            && tokio::time::timeout(limit.0, child.wait()).await.is_err()
        {
            if let Some(group) = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
                kill_process_group(group, Signal::KILL)
                    .with_context(|| format!("cannot end {self}"))?;
            }
            child.wait().await?;
            bail!("{self} was still running after {limit}, and was killed");
        }
        let status = child.wait().await?;
        ensure!(status.success(), "{self} ended with {status}");
        Ok(())
    }

    /// The program prints to a pipe of ours, since our standard error may be full or closed.
    async fn start(&self, event: &Event) -> io::Result<Child> {
        let (output, input) = io::pipe()?;
        let mut command = Command::new(&self.0[0]);
        command
            .args(&self.0[1..])
            .envs(environment(event))
            .env_remove("NOTIFY_SOCKET")
            .stdin(Stdio::null())
            .stdout(input.try_clone()?)
            .stderr(input)
            // So that whatever it starts can be ended with it.
            .process_group(0);
        let inherited = output.try_clone()?;
        tokio::spawn(log_lines(pipe::Receiver::from_owned_fd(output.into())?, self.to_string()));
        // Starting a program waits for the disk that it is on.
        let starting = tokio::task::spawn_blocking(move || {
            // The child inherits the reading end, or SIGPIPE would kill it once the agent exits.
            fcntl_setfd(&inherited, FdFlags::empty())?;
            command.spawn()
        });
        starting.await?
    }
}

async fn log_lines(output: pipe::Receiver, program: String) -> io::Result<()> {
    let (mut output, mut line) = (BufReader::new(output), Vec::new());
    while (&mut output).take(MAX_LINE_BYTES).read_until(b'\n', &mut line).await? > 0 {
        tracing::info!("{program}: {}", String::from_utf8_lossy(&line).trim_end());
        line.clear();
        // A program that prints without end must not keep the agent from its other work.
        tokio::task::yield_now().await;
    }
    Ok(())
}

/// The variable for an unknown value is empty.
fn environment(event: &Event) -> [(&'static str, String); 9] {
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
