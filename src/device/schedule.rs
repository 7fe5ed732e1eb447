//! When to try a device next. Pure: times are offsets from any monotonic origin.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};

use crate::config::Retry;

/// Failed samples in a row that keep the usual pace, so that a glitch costs little.
const FAILURES_AT_FULL_PACE: u32 = 3;
const SLOWEST_PROBE: Duration = Duration::from_secs(10);

/// The waits between one sample's tries: doubling, each stretched by up to as much again.
fn delays(retry: &Retry) -> ExponentialBackoff {
    ExponentialBuilder::new()
        .with_min_delay(retry.initial_delay.0)
        .with_max_delay(retry.max_delay.0)
        .with_max_times(retry.attempts.saturating_sub(1) as usize)
        .with_jitter()
        .build()
}

/// Samples fall on whole multiples of the interval, so they never drift, and devices that share an
/// interval share a wake-up.
pub struct Schedule {
    interval: Duration,
    retry: Retry,
    due: Duration,
    /// When the sample under way was due. `None` for one that is out of turn.
    slot: Option<Duration>,
    delays: Option<ExponentialBackoff>,
    failures_in_a_row: u32,
}

impl Schedule {
    /// The first sample is due at once.
    pub fn new(interval: Duration, retry: Retry) -> Self {
        Self {
            interval,
            retry,
            due: Duration::ZERO,
            slot: None,
            delays: None,
            failures_in_a_row: 0,
        }
    }

    pub fn due(&self) -> Duration {
        self.due
    }

    /// Asks for a sample out of turn, unless one is due by then.
    pub fn hurry(&mut self, by: Duration) {
        self.due = self.due.min(by);
    }

    /// Plans another try after a failed one, unless the sample has had all its tries.
    pub fn retry(&mut self, now: Duration) -> bool {
        let delay = self.delays.get_or_insert_with(|| delays(&self.retry)).next();
        if let Some(delay) = delay {
            self.due = now + delay.min(self.retry.max_delay.0);
        }
        delay.is_some()
    }

    /// Ends a sample and plans the next. Returns how many slots passed unused meanwhile.
    pub fn finish(&mut self, now: Duration, succeeded: bool) -> u64 {
        let slots = |span: Duration| (span.as_nanos() / self.interval.as_nanos()) as u64;
        let missed = self.slot.map_or(0, |slot| slots(now.saturating_sub(slot)));
        self.delays = None;
        self.failures_in_a_row =
            if succeeded { 0 } else { self.failures_in_a_row.saturating_add(1) };
        let doublings = self.failures_in_a_row.saturating_sub(FAILURES_AT_FULL_PACE).min(16);
        let stride = (1 << doublings).min(slots(SLOWEST_PROBE)).max(1);
        self.due = Duration::from_nanos((slots(now) + stride) * self.interval.as_nanos() as u64);
        self.slot = Some(self.due);
        missed
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::yaml::Period;

    const fn ms(millis: u64) -> Duration {
        Duration::from_millis(millis)
    }

    #[test]
    fn slow_samples_cause_no_drift() {
        let mut schedule = Schedule::new(ms(1000), Retry::default());
        for _ in 0..100_000 {
            assert_eq!(schedule.finish(schedule.due() + ms(37), true), 0);
        }
        assert_eq!(schedule.due(), ms(100_000_000));
    }

    #[test]
    fn slots_that_pass_during_a_stall_are_counted_and_not_made_up() {
        let mut schedule = Schedule::new(ms(1000), Retry::default());
        schedule.finish(ms(0), true);
        assert_eq!(schedule.finish(ms(4500), true), 3);
        assert_eq!(schedule.due(), ms(5000));
    }

    #[test]
    fn retries_double_with_jitter_up_to_the_limit_and_then_stop() {
        let retry =
            Retry { attempts: 5, initial_delay: Period::millis(10), max_delay: Period::millis(50) };
        let mut first_delays = std::collections::HashSet::new();
        for _ in 0..20 {
            let mut schedule = Schedule::new(ms(1000), retry);
            for (least, most) in [(9, 21), (19, 41), (39, 50), (50, 50)] {
                assert!(schedule.retry(ms(0)));
                assert!((ms(least)..=ms(most)).contains(&schedule.due()), "{:?}", schedule.due());
                if least == 9 {
                    first_delays.insert(schedule.due());
                }
            }
            assert!(!schedule.retry(ms(0)));
        }
        assert!(first_delays.len() > 1);
    }

    #[test]
    fn a_device_that_stays_down_is_probed_more_slowly_until_it_answers() {
        let mut schedule = Schedule::new(ms(1000), Retry::default());
        let mut gap = |succeeded| {
            let now = schedule.due();
            schedule.finish(now, succeeded);
            (schedule.due() - now).as_secs()
        };
        assert_eq!([(); 8].map(|()| gap(false)), [1, 1, 1, 2, 4, 8, 10, 10]);
        assert_eq!(gap(true), 1);
    }

    #[test]
    fn a_sample_out_of_turn_leaves_the_grid_alone() {
        let mut schedule = Schedule::new(ms(60_000), Retry::default());
        schedule.finish(ms(3), true);
        schedule.hurry(ms(0));
        assert_eq!(schedule.due(), ms(0));
        assert_eq!((schedule.finish(ms(7000), true), schedule.due()), (0, ms(60_000)));
    }
}
