//! What is on its way to the broker, from the moment it is made until it is acknowledged.
//!
//! rumqttc forgets unacknowledged packets with the connection, so they are tracked here. Live
//! packets always go first. A message that stays unacknowledged moves to the backlog.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::backlog::Backlog;
use super::topics::{Message, MessageKind, Packet, Topics};

/// The most packets that may await acknowledgement.
pub const WINDOW: usize = 128;
/// The backlog's share of them. It is small, since a live message queues behind it on the wire.
const BACKLOG_WINDOW: usize = 16;
/// With this many waiting, a notice replaces older ones for its topic, so that they cannot pile up.
const COALESCE_ABOVE: usize = 16_384;
/// A message this old is no longer live.
const LIVE_TIMEOUT: Duration = Duration::from_secs(2);
/// Late messages are gathered for this long, and written together.
const BATCH_WINDOW: Duration = Duration::from_secs(2);

enum Pending {
    /// Status, availability or discovery. These are made afresh for each connection.
    Notice(Packet),
    Live(Message, Instant),
    /// From the backlog. It stays until all the late ones before it are acknowledged too.
    Late {
        acknowledged: bool,
    },
    /// Was live, and has moved to the backlog since it was sent.
    Superseded,
}

pub struct Outbox {
    topics: Topics,
    pub backlog: Backlog,
    waiting: VecDeque<Pending>,
    /// With the packet identifier, once the client has chosen one.
    sent: VecDeque<(Pending, Option<u16>)>,
}

impl Outbox {
    pub fn new(topics: Topics, backlog: Backlog) -> Self {
        Self { topics, backlog, waiting: VecDeque::new(), sent: VecDeque::new() }
    }

    pub fn push(&mut self, message: Message, now: Instant) {
        self.waiting.push_back(Pending::Live(message, now));
    }

    pub fn notify(&mut self, packet: Packet) {
        if self.waiting.len() > COALESCE_ABOVE {
            self.waiting
                .retain(|item| !matches!(item, Pending::Notice(old) if old.topic == packet.topic));
        }
        self.waiting.push_back(Pending::Notice(packet));
    }

    /// A connection's first notice, which goes before any message that is waiting.
    pub fn notify_first(&mut self, packet: Packet) {
        self.waiting.push_front(Pending::Notice(packet));
    }

    /// The devices for which a state is waiting to be sent.
    pub fn devices_waiting(&self) -> impl Iterator<Item = &str> {
        self.waiting.iter().filter_map(|item| match item {
            Pending::Live(Message { kind: MessageKind::State, device, .. }, _) => {
                Some(device.as_str())
            }
            _ => None,
        })
    }

    /// The next packet to hand to the client, if there is room for one.
    pub fn send(&mut self, with_backlog: bool) -> Option<Packet> {
        if self.sent.len() >= WINDOW {
            return None;
        }
        let backlogs_turn = with_backlog && self.sent.len() < BACKLOG_WINDOW;
        let (packet, item) = match self.waiting.pop_front() {
            Some(Pending::Live(message, made)) => {
                (self.topics.live(&message), Pending::Live(message, made))
            }
            Some(Pending::Notice(packet)) => (packet.clone(), Pending::Notice(packet)),
            _ if backlogs_turn => {
                (self.topics.late(self.backlog.send()?), Pending::Late { acknowledged: false })
            }
            _ => return None,
        };
        self.sent.push_back((item, None));
        Some(packet)
    }

    /// The client has put the next packet on the wire, under this identifier.
    pub fn mark_sent(&mut self, id: u16) {
        if let Some((_, unnumbered)) = self.sent.iter_mut().find(|(_, id)| id.is_none()) {
            *unnumbered = Some(id);
        }
    }

    /// A broker may answer out of order, or not at all, so the backlog lets go of a message only
    /// when it and all before it have been acknowledged.
    pub fn acknowledge(&mut self, id: u16) {
        // Identifiers are used again, and only the newest use can be unanswered.
        let Some(at) = self.sent.iter().rposition(|(_, sent)| *sent == Some(id)) else { return };
        match &mut self.sent[at].0 {
            Pending::Late { acknowledged } => *acknowledged = true,
            _ => drop(self.sent.remove(at)),
        }
        let is_late = |(item, _): &(Pending, _)| matches!(item, Pending::Late { .. });
        while let Some(oldest) = self.sent.iter().position(is_late)
            && matches!(self.sent[oldest].0, Pending::Late { acknowledged: true })
        {
            self.sent.remove(oldest);
            self.backlog.acknowledge();
        }
    }

    pub fn disconnected(&mut self) {
        self.backlog.rewind();
        let items = self.sent.drain(..).map(|(item, _)| item).chain(self.waiting.drain(..));
        self.waiting = items.filter(|item| matches!(item, Pending::Live(..))).collect();
    }

    /// Whether every live message and notice has been acknowledged or moved to the backlog.
    pub fn is_settled(&self) -> bool {
        self.items().all(|item| matches!(item, Pending::Late { .. } | Pending::Superseded))
    }

    /// When [`expire`](Self::expire) is next needed.
    pub fn deadline(&self) -> Option<Instant> {
        self.items().find_map(|item| match item {
            Pending::Live(_, made) => Some(*made + LIVE_TIMEOUT + BATCH_WINDOW),
            _ => None,
        })
    }

    /// Moves the messages that are no longer live to the backlog.
    pub fn expire(&mut self, now: Instant) {
        self.move_to_backlog(|made| now.duration_since(made) >= LIVE_TIMEOUT);
    }

    /// Moves every message to the backlog, because the power or the process is about to go.
    pub fn expire_all(&mut self) {
        self.move_to_backlog(|_| true);
    }

    fn move_to_backlog(&mut self, is_late: impl Fn(Instant) -> bool) {
        let items = self.sent.iter_mut().map(|(item, _)| item).chain(&mut self.waiting);
        let late = items.filter(|item| matches!(item, Pending::Live(_, made) if is_late(*made)));
        self.backlog.extend(late.filter_map(|item| {
            match std::mem::replace(item, Pending::Superseded) {
                Pending::Live(message, _) => Some(message),
                _ => None,
            }
        }));
        self.waiting.retain(|item| !matches!(item, Pending::Superseded));
    }

    /// Oldest first.
    fn items(&self) -> impl Iterator<Item = &Pending> {
        self.sent.iter().map(|(item, _)| item).chain(&self.waiting)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outbox() -> Outbox {
        Outbox::new(Topics::new("g", "n"), Backlog::open(None, 1 << 20))
    }

    fn state(payload: &str) -> Message {
        Message { kind: MessageKind::State, device: "ups".into(), payload: payload.into() }
    }

    fn sent(outbox: &mut Outbox) -> Vec<String> {
        let line =
            |packet: Packet| format!("{} {} {}", packet.topic, packet.payload, packet.retain);
        std::iter::from_fn(|| outbox.send(true)).map(line).collect()
    }

    #[test]
    fn an_acknowledged_message_never_reaches_the_backlog() {
        let (mut outbox, start) = (outbox(), Instant::now());
        outbox.push(state("1"), start);
        assert_eq!(sent(&mut outbox), ["g/n/ups/state 1 true"]);
        outbox.mark_sent(9);
        outbox.acknowledge(9);
        assert_eq!(outbox.deadline(), None);
        outbox.expire_all();
        assert_eq!(outbox.backlog.bytes(), 0);
    }

    #[test]
    fn late_messages_follow_the_live_one_and_never_overwrite_it() {
        let (mut outbox, start) = (outbox(), Instant::now());
        outbox.push(state("1"), start);
        assert_eq!(sent(&mut outbox).len(), 1);
        outbox.push(state("2"), start + Duration::from_secs(1));
        outbox.push(state("3"), start + Duration::from_secs(3));
        outbox.disconnected();
        assert_eq!(outbox.deadline(), Some(start + Duration::from_secs(4)));
        outbox.expire(start + Duration::from_secs(4));
        assert_eq!(
            sent(&mut outbox),
            ["g/n/ups/state 3 true", "g/n/ups/backlog 1 false", "g/n/ups/backlog 2 false"]
        );
    }

    #[test]
    fn the_backlog_keeps_a_message_that_the_broker_passed_over() {
        let mut outbox = outbox();
        outbox.backlog.extend(["1", "2", "3", "4"].map(state));
        assert_eq!(sent(&mut outbox).len(), 4);
        (1..=4).for_each(|id| outbox.mark_sent(id));
        [2, 1, 4].into_iter().for_each(|id| outbox.acknowledge(id));
        outbox.disconnected();
        assert_eq!(sent(&mut outbox), ["g/n/ups/backlog 3 false", "g/n/ups/backlog 4 false"]);
    }

    #[test]
    fn a_frozen_brokers_late_answer_acknowledges_nothing_in_the_backlog() {
        let (mut outbox, start) = (outbox(), Instant::now());
        outbox.push(state("1"), start);
        sent(&mut outbox);
        outbox.mark_sent(1);
        outbox.expire(start + Duration::from_secs(4));
        sent(&mut outbox);
        outbox.mark_sent(2);
        outbox.acknowledge(1);
        outbox.disconnected();
        assert_eq!(sent(&mut outbox), ["g/n/ups/backlog 1 false"]);
    }
}
