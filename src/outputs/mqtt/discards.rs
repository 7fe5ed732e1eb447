//! For brokers that enforce a rate limit by discarding publishes without an answer, as AWS IoT does.
//!
//! MQTT 3.1.1 repeats a publish only on a new connection. So a discard ends the connection, and the
//! next one sends more slowly.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// How far out of order an acknowledgement may come.
const REORDER_TIMEOUT: Duration = Duration::from_secs(5);
/// About 90 a second, under AWS IoT's 100. Each further discard doubles it.
const FIRST_SPACING: Duration = Duration::from_millis(11);
const WIDEST_SPACING: Duration = Duration::from_millis(200);
/// Full speed is tried again after this, so that one mishap does not slow a busy agent for good.
const SLOW_FOR: Duration = Duration::from_secs(3600);

/// A publish was discarded if the broker has answered something sent after it, but not it. A broker
/// that is only slow or frozen answers in order.
#[derive(Default)]
pub struct DiscardDetector {
    /// What awaits an answer, oldest first, and when something later was first answered.
    unanswered: VecDeque<(Request, Option<Instant>)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Request {
    Publish(u16),
    Ping,
}

impl DiscardDetector {
    pub fn sent(&mut self, request: Request) {
        self.unanswered.push_back((request, None));
    }

    pub fn answered(&mut self, request: Request, now: Instant) {
        let Some(at) = self.unanswered.iter().position(|(it, _)| *it == request) else { return };
        self.unanswered.remove(at);
        for (_, overtaken) in self.unanswered.range_mut(..at) {
            overtaken.get_or_insert(now);
        }
    }

    /// When a publish counts as discarded, unless it is answered first.
    pub fn deadline(&self) -> Option<Instant> {
        let (_, overtaken) = self.unanswered.iter().find(|(it, _)| *it != Request::Ping)?;
        Some((*overtaken)? + REORDER_TIMEOUT)
    }
}

/// Spaces the publishes out, once the broker has discarded one.
#[derive(Default)]
pub struct RateLimit {
    /// The time between two publishes, and until when that holds.
    spacing: Option<(Duration, Instant)>,
    next_slot: Option<Instant>,
}

impl RateLimit {
    pub fn slow_down(&mut self, now: Instant) {
        let spacing = self.spacing(now).map_or(FIRST_SPACING, |it| WIDEST_SPACING.min(2 * it));
        self.spacing = Some((spacing, now + SLOW_FOR));
    }

    /// `None` if a publish may go now.
    pub fn next_slot(&self, now: Instant) -> Option<Instant> {
        self.next_slot.filter(|&slot| slot > now)
    }

    pub fn sent(&mut self, now: Instant) {
        self.next_slot = self.spacing(now).map(|spacing| now + spacing);
    }

    fn spacing(&self, now: Instant) -> Option<Duration> {
        self.spacing.filter(|&(_, until)| now < until).map(|(spacing, _)| spacing)
    }
}

#[cfg(test)]
mod tests {
    use super::Request::{Ping, Publish};
    use super::*;

    fn has_deadline(sent: &[Request], answered: &[Request]) -> bool {
        let mut detector = DiscardDetector::default();
        sent.iter().for_each(|&request| detector.sent(request));
        answered.iter().for_each(|&request| detector.answered(request, Instant::now()));
        detector.deadline().is_some()
    }

    #[test]
    fn only_a_publish_that_stays_unanswered_behind_a_later_answer_is_a_discard() {
        let sent = [Publish(1), Publish(2), Ping, Publish(3)];
        assert!(!has_deadline(&sent, &[]), "frozen");
        assert!(!has_deadline(&sent, &[Publish(1), Publish(2), Ping]), "slow");
        assert!(!has_deadline(&sent, &[Publish(3), Publish(2), Publish(1)]), "out of order");
        assert!(has_deadline(&sent, &[Publish(2)]));
        assert!(has_deadline(&sent, &[Publish(1), Ping]));
    }

    #[test]
    fn each_discard_lowers_the_rate_and_full_speed_returns_in_the_end() {
        let per_second = |limit: &mut RateLimit, now| {
            limit.sent(now);
            limit.next_slot(now).map(|slot| 1.0 / (slot - now).as_secs_f64())
        };
        let (mut limit, start) = (RateLimit::default(), Instant::now());
        assert_eq!(per_second(&mut limit, start), None);
        for most in [100.0, 50.0, 25.0, 12.5] {
            limit.slow_down(start);
            assert!((most / 2.0..most).contains(&per_second(&mut limit, start).unwrap()));
        }
        (0..100).for_each(|_| limit.slow_down(start));
        assert!(per_second(&mut limit, start) > Some(1.0));
        assert_eq!(per_second(&mut limit, start + Duration::from_secs(7200)), None);
    }
}
