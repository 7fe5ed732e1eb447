//! Running programs that drive a UPS board's lines, or have shutdown rules of their own.

use std::fs;
use std::path::Path;

/// Geekworm's scripts, a well-known daemon for the X120x, and Waveshare's script.
const NAMES: [&str; 7] =
    ["merged.py", "bat.py", "pld.py", "qtx120x.py", "x120x_upsd", "x120x_upsd.py", "INA219.py"];
const INTERPRETERS: [&str; 3] = ["python", "sh", "bash"];

/// Each script's process id and path. Its arguments are left out, since they may hold a secret.
pub fn running() -> Vec<(u32, String)> {
    let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
    let scripts = processes.filter_map(|process| {
        let id = process.file_name().to_str()?.parse().ok()?;
        let command_line = fs::read(process.path().join("cmdline")).ok()?;
        Some((id, script_in(&String::from_utf8_lossy(&command_line))?.to_owned()))
    });
    scripts.collect()
}

fn script_in(command_line: &str) -> Option<&str> {
    let mut words = command_line.split('\0');
    let program = words.next()?;
    let unversioned = file_name(program).trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
    let script = match INTERPRETERS.contains(&unversioned) {
        true => words.find(|word| !word.starts_with('-'))?,
        false => program,
    };
    NAMES.contains(&file_name(script)).then_some(script)
}

fn file_name(path: &str) -> &str {
    Path::new(path).file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_counts_when_it_runs_and_not_when_it_is_edited() {
        for (command_line, script) in [
            ("/usr/bin/python3.11 -u /opt/x120x/merged.py --token x", Some("/opt/x120x/merged.py")),
            ("/usr/local/bin/x120x_upsd", Some("/usr/local/bin/x120x_upsd")),
            ("nano merged.py", None),
            ("python3 combat.py", None),
            ("python3", None),
            ("", None),
        ] {
            assert_eq!(script_in(&command_line.replace(' ', "\0")), script, "{command_line}");
        }
    }
}
