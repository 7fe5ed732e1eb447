//! A timer for checks that are too costly to make at every sample.

use std::time::{Duration, Instant};

/// Says when a value that seldom changes is due to be read again.
pub(crate) struct Recheck {
    every_samples: u32,
    at_least_every: Duration,
    samples: u32,
    since: Instant,
}

impl Recheck {
    /// After so many samples or so much time, whichever comes first.
    pub fn every(every_samples: u32, at_least_every: Duration) -> Self {
        Self { every_samples, at_least_every, samples: 0, since: Instant::now() }
    }

    /// For the set-up of a chip that has no flag for a reset.
    pub fn for_set_up() -> Self {
        Self::every(30, Duration::from_secs(60))
    }

    /// Counts one sample. Once due, it stays due until [`done`](Self::done).
    pub fn is_due(&mut self) -> bool {
        self.samples = self.samples.saturating_add(1);
        self.samples >= self.every_samples || self.since.elapsed() >= self.at_least_every
    }

    pub fn done(&mut self) {
        (self.samples, self.since) = (0, Instant::now());
    }
}
