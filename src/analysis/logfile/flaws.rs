//! What was wrong with a log, counted for one report at its end.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    TornRow,
    NoTime,
    ImpossibleRow,
    BadValue,
    ClockStep,
}

impl Flaw {
    fn description(self) -> &'static str {
        match self {
            Self::TornRow => "rows not used, because they are cut short or run together",
            Self::NoTime => "rows not used, because they have no time",
            Self::ImpossibleRow => "rows not used, because a value is impossible",
            Self::BadValue => "values left out, because they are unreadable or out of range",
            Self::ClockStep => "steps of the clock taken out",
        }
    }
}

#[derive(Default)]
pub struct FlawCounts {
    /// Each flaw's count, and its first case.
    flaws: Vec<(Flaw, u64, String)>,
}

impl FlawCounts {
    pub fn note(&mut self, flaw: Flaw, line: u64, detail: impl FnOnce() -> String) {
        match self.flaws.iter_mut().find(|(noted, ..)| *noted == flaw) {
            Some((_, count, _)) => *count += 1,
            None => self.flaws.push((flaw, 1, format!("line {line}: {}", detail()))),
        }
    }

    pub fn report(&self) -> Vec<String> {
        let line = |(flaw, count, first): &(Flaw, u64, String)| {
            format!("{}: {count} (first at {first})", flaw.description())
        };
        self.flaws.iter().map(line).collect()
    }
}
