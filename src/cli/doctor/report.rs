//! The lines that `doctor` prints.

use std::fmt::Display;
use std::io::{self, Write};

/// Prints at once, because some checks wait for a time limit.
#[derive(Default)]
pub struct Report {
    faults: usize,
}

impl Report {
    pub fn pass(&mut self, check: &str, finding: impl Display) {
        print("ok", check, finding);
    }

    /// For what could not be checked, or is worth knowing but is no fault.
    pub fn note(&mut self, check: &str, finding: impl Display) {
        print("note", check, finding);
    }

    /// `fault` has the form of every error here: the cause, a semicolon, and the fix.
    pub fn fail(&mut self, check: &str, fault: impl Display) {
        self.faults += 1;
        print("FAIL", check, format!("{fault:#}").replacen("; ", "\n      Fix: ", 1));
    }

    /// Returns whether the check has passed.
    pub fn add(&mut self, check: &str, outcome: anyhow::Result<String>) -> bool {
        match &outcome {
            Ok(finding) => self.pass(check, finding),
            Err(fault) => self.fail(check, fault),
        }
        outcome.is_ok()
    }

    /// Returns whether every check has passed.
    pub fn finish(self) -> bool {
        let _ = match self.faults {
            0 => writeln!(io::stdout(), "No fault was found."),
            1 => writeln!(io::stdout(), "1 fault was found."),
            faults => writeln!(io::stdout(), "{faults} faults were found."),
        };
        self.faults == 0
    }
}

/// The exit status still tells of a fault if nobody reads the lines.
fn print(verdict: &str, check: &str, finding: impl Display) {
    let _ = writeln!(io::stdout(), "{verdict:5} {check}: {finding}");
}
