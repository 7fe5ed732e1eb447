//! Asking another program a question, within a time limit.

use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use rustix::process::{Pid, Signal, kill_process_group};

const POLL: Duration = Duration::from_millis(15);
const MOST_BYTES: u64 = 8192;

/// What the program prints. Its exit status is ignored, since `vcgencmd` fails with status 0.
pub fn output(program: &str, arguments: &[&str], timeout: Duration) -> anyhow::Result<String> {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
    let child = command.process_group(0).spawn();
    let mut child = child.with_context(|| format!("cannot start `{program}`"))?;
    let line = || [&[program], arguments].concat().join(" ");
    let give_up = Instant::now() + timeout;
    while child.try_wait()?.is_none() {
        if Instant::now() > give_up {
            kill_process_group(Pid::from_child(&child), Signal::KILL)?;
            child.wait()?;
            bail!("`{}` does not answer", line());
        }
        std::thread::sleep(POLL);
    }
    let (output, mut bytes) = (child.stdout.take().context("no output")?, Vec::new());
    // Something that it started may still hold the pipe open.
    rustix::io::ioctl_fionbio(&output, true)?;
    let _ = output.take(MOST_BYTES).read_to_end(&mut bytes);
    ensure!(!bytes.is_empty(), "`{}` printed nothing", line());
    Ok(String::from_utf8_lossy(&bytes).into())
}
