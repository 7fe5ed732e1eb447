//! Questions to the owner. A flag can answer each, and must do so where there is no terminal.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use anyhow::anyhow;
use dialoguer::{Confirm, Input};

use crate::cli::Failure;
use crate::cli::table::wrap;

pub struct Prompt {
    /// Set by `--yes`: a question that may be left open is not asked.
    asks_nothing: bool,
    has_terminal: bool,
}

impl Prompt {
    pub fn new(asks_nothing: bool) -> Self {
        Self { asks_nothing, has_terminal: io::stdin().is_terminal() && io::stderr().is_terminal() }
    }

    /// There is no default answer, so that a stray Enter agrees to nothing.
    pub fn confirm(
        &self,
        question: &str,
        answer: Option<bool>,
        flag: &str,
    ) -> Result<bool, Failure> {
        if let Some(answer) = answer {
            return Ok(answer);
        }
        self.require_owner(question, &format!("{flag} yes or {flag} no"))?;
        Ok(Confirm::new().with_prompt(question).wait_for_newline(true).interact()?)
    }

    /// Asks until `parse` accepts the answer.
    pub fn ask<T>(
        &self,
        question: &str,
        flag: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<T, Failure> {
        self.require_owner(question, flag)?;
        loop {
            match parse(read_line(question)?.trim()) {
                Ok(answer) => return Ok(answer),
                Err(advice) => say(advice),
            }
        }
    }

    /// Whether to ask a question that may be left open.
    pub fn is_interactive(&self) -> bool {
        self.has_terminal && !self.asks_nothing
    }

    pub fn wait_for_enter(&self, instruction: &str) -> anyhow::Result<()> {
        read_line(instruction).map(drop)
    }

    pub fn require_terminal(&self, step: &str) -> Result<(), Failure> {
        let error = || Failure::usage(anyhow!("{step} needs someone at a terminal"));
        self.has_terminal.then_some(()).ok_or_else(error)
    }

    fn require_owner(&self, question: &str, flag: &str) -> Result<(), Failure> {
        let error = || Failure::usage(anyhow!("\"{question}\" needs an answer; give {flag}"));
        self.is_interactive().then_some(()).ok_or_else(error)
    }
}

fn read_line(question: &str) -> anyhow::Result<String> {
    Ok(Input::new().with_prompt(question).allow_empty(true).interact_text()?)
}

/// Prints text that fits the terminal. Indented lines are commands or settings, and stay whole.
pub fn say(text: impl Display) {
    let text = text.to_string();
    let lines =
        text.split('\n').map(|it| if it.starts_with(' ') { format!("{it}\n") } else { wrap(it) });
    // A terminal that has gone must not stop a change halfway.
    let _ = io::stdout().write_all(lines.collect::<String>().as_bytes());
}
