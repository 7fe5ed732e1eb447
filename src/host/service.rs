//! The packaged systemd service.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, ensure};

use crate::util::program;

const UNIT: &str = "gaugewatch";
const ENVIRONMENT_FILE: &str = "--property=EnvironmentFile=-/etc/default/gaugewatch";

pub struct Service {
    pub is_running: bool,
    pub starts_at_boot: bool,
    /// `None` for root.
    pub user: Option<String>,
    /// The folders that it may write to, if its sandbox limits them.
    pub writable_folders: Option<Vec<PathBuf>>,
}

impl Service {
    /// `None` without systemd, or if the unit is not installed.
    pub fn find() -> Option<Self> {
        let properties = "--property=LoadState,ActiveState,UnitFileState,User,ProtectSystem,\
                          StateDirectory,ReadWritePaths";
        let text =
            program::output("systemctl", &["show", properties, UNIT], super::TIMEOUT).ok()?;
        let get = |key: &str| {
            text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('=')).unwrap_or("")
        };
        let state = get("StateDirectory").split_whitespace().map(|it| format!("/var/lib/{it}"));
        let more = get("ReadWritePaths").split_whitespace();
        let more = more.map(|path| path.trim_start_matches(['-', '+']).into());
        (get("LoadState") == "loaded").then(|| Self {
            is_running: get("ActiveState") == "active",
            starts_at_boot: get("UnitFileState") == "enabled",
            user: Some(get("User").to_owned()).filter(|user| !["", "root"].contains(&&**user)),
            writable_folders: (get("ProtectSystem") == "strict")
                .then(|| state.chain(more).map(PathBuf::from).collect()),
        })
    }

    pub fn runs_as_this_user(&self) -> bool {
        let id =
            program::output("id", &["-u", self.user.as_deref().unwrap_or("root")], super::TIMEOUT);
        id.is_ok_and(|id| id.trim() == rustix::process::geteuid().as_raw().to_string())
    }

    /// Starts `program` with the service's user and variables. That takes root. It runs outside any
    /// login session, as the service does, because polkit lets a user at the console power off.
    pub fn command_as_its_user(&self, program: &Path) -> Command {
        let mut command = Command::new("systemd-run");
        command.args(["--quiet", "--pipe", "--wait", "--collect", ENVIRONMENT_FILE]);
        command.args(["--uid", self.user.as_deref().unwrap_or("root")]).arg(program);
        command.stdin(Stdio::null());
        command
    }
}

/// Runs `systemctl VERB gaugewatch`.
pub fn systemctl(verb: &str) -> anyhow::Result<()> {
    let status = Command::new("systemctl").args(["--quiet", verb, UNIT]).status();
    let status = status.context("cannot start `systemctl`")?;
    ensure!(status.success(), "`systemctl {verb} {UNIT}` failed; see `journalctl -u {UNIT}`");
    Ok(())
}

/// A shell command that runs when this is dropped, when this process dies in any way, or at a time
/// limit. With it, a test never leaves the service stopped or on the test's settings.
pub struct Undo(Child);

impl Undo {
    pub fn arrange(command: &str, limit: Duration) -> anyhow::Result<Self> {
        // `cat` ends when its input is closed, which the kernel does for us even after SIGKILL.
        let script = format!("trap '' HUP; timeout {} cat; {command}", limit.as_secs());
        let mut shell = Command::new("sh");
        shell.args(["-c", &script]).stdin(Stdio::piped());
        // Apart from the terminal, so that neither Ctrl-C nor a lost connection ends it.
        shell.stdout(Stdio::null()).stderr(Stdio::null()).process_group(0);
        shell.spawn().map(Self).context("cannot start `sh`")
    }
}

impl Drop for Undo {
    fn drop(&mut self) {
        // This closes its input first.
        let _ = self.0.wait();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_undo_runs_at_its_time_limit_even_if_it_is_never_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let mark = folder.path().join("undone");
        let command = format!("touch {}", mark.display());
        let mut undo = Undo::arrange(&command, Duration::from_secs(1)).unwrap();
        let _kept_open = undo.0.stdin.take();
        undo.0.wait().unwrap();
        assert!(mark.exists());
    }
}
