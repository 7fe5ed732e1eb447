//! Decides what to publish to the broker, and when.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rumqttc::{AsyncClient, QoS};
use tokio::sync::mpsc;
use tokio::time::{sleep_until, timeout};

use super::Broker;
use super::backlog::Backlog;
use super::connection::{self, ConnectionEvent, Loss};
use super::connection_log::ConnectionLog;
use super::discards::RateLimit;
use super::home_assistant::Discovery;
use super::outbox::Outbox;
use super::topics::{Message, MessageKind, Packet, Topics, presence};
use crate::model::snapshot::{Snapshot, Status};
use crate::outputs::health::Health;
use crate::outputs::hub::{Hub, Update};
use crate::outputs::json;
use crate::outputs::throttle::Throttle;

/// How long a flush or a stop waits for acknowledgements before it turns to the disk.
const ACK_TIMEOUT: Duration = Duration::from_millis(1500);
const DISCONNECT_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq)]
enum Sending {
    Routine,
    /// The power or the process is about to go, so only what is live is sent, and at once.
    Flush,
}

pub struct Publisher {
    topics: Topics,
    hub: Arc<Hub>,
    health: Arc<Health>,
    /// How many of the backlog's losses `health` has been told of.
    dropped: u64,
    connection_events: mpsc::Receiver<ConnectionEvent>,
    client: Option<AsyncClient>,
    /// No attempt to connect has failed yet, so one may be about to succeed.
    first_attempt: bool,
    outbox: Outbox,
    throttle: Throttle,
    discovery: Option<Discovery>,
    /// What this connection has been told of each device.
    availability: HashMap<String, bool>,
    /// Devices that a reload took away. Every connection erases them, in case the last could not.
    removed: HashSet<String>,
    rate_limit: RateLimit,
    log: ConnectionLog,
}

impl Publisher {
    pub fn new(
        broker: &Broker,
        backlog_folder: Option<PathBuf>,
        hub: Arc<Hub>,
        health: Arc<Health>,
    ) -> Self {
        let settings = &broker.settings;
        let topics = Topics::new(&settings.topic_prefix, &settings.node);
        let backlog = Backlog::open(backlog_folder, (settings.backlog_mb * 1e6) as u64);
        Self {
            connection_events: connection::start(broker, &topics),
            client: None,
            first_attempt: true,
            outbox: Outbox::new(topics.clone(), backlog),
            throttle: Throttle::new(settings.min_interval),
            discovery: settings.home_assistant.then(|| Discovery::new(settings, topics.clone())),
            availability: HashMap::new(),
            removed: HashSet::new(),
            rate_limit: RateLimit::default(),
            log: ConnectionLog::new(settings.url.clone(), settings.node.clone()),
            topics,
            hub,
            health,
            dropped: 0,
        }
    }

    pub async fn run(mut self, mut updates: mpsc::Receiver<Update>) {
        loop {
            let next_slot = self.send(Sending::Routine);
            let deadline = self.outbox.deadline();
            tokio::select! {
                update = updates.recv() => match update {
                    Some(update) => self.on_update(update).await,
                    None => return self.stop().await,
                },
                Some(event) = self.connection_events.recv() => self.on_event(event),
                Some(now) = reach(deadline) => self.outbox.expire(now),
                Some(_) = reach(next_slot) => {}
            }
        }
    }

    async fn on_update(&mut self, update: Update) {
        match update {
            Update::Sample(snapshot) => self.publish(&snapshot),
            Update::Event(event) => {
                self.enqueue(MessageKind::Event, &event.snapshot, json::event(&event))
            }
            Update::Removed(device) => {
                self.availability.remove(&device);
                self.erase(&device);
                self.removed.insert(device);
            }
            Update::Flush(_done) => self.flush().await,
        }
    }

    fn erase(&mut self, device: &str) {
        let undiscover = self.discovery.as_mut().map(|discovery| discovery.remove(device));
        self.notify(undiscover.into_iter().chain(self.topics.erase(device)));
    }

    fn publish(&mut self, snapshot: &Snapshot) {
        self.removed.remove(&snapshot.device.name);
        let discovery = self.discovery.as_mut().map(|discovery| discovery.observe(snapshot));
        self.notify(discovery.into_iter().flatten());
        // A device turns available only after its fresh state, and unavailable before its nulls.
        if !snapshot.is_up() {
            self.publish_availability(snapshot);
        }
        if self.throttle.passes(snapshot) {
            self.enqueue(MessageKind::State, snapshot, json::state(snapshot));
        }
        self.publish_availability(snapshot);
    }

    fn enqueue(&mut self, kind: MessageKind, about: &Snapshot, payload: String) {
        self.outbox
            .push(Message { kind, device: about.device.name.clone(), payload }, Instant::now());
    }

    fn publish_availability(&mut self, snapshot: &Snapshot) {
        let (name, up) = (&snapshot.device.name, snapshot.is_up());
        if self.availability.get(name) != Some(&up) {
            self.availability.insert(name.clone(), up);
            self.notify([Packet::retained(self.topics.availability(name), presence(up))]);
        }
    }

    /// Without a connection there is no need: the next one is told everything.
    fn notify(&mut self, packets: impl IntoIterator<Item = Packet>) {
        if self.client.is_some() {
            packets.into_iter().for_each(|packet| self.outbox.notify(packet));
        }
    }

    fn on_event(&mut self, event: ConnectionEvent) {
        match event {
            ConnectionEvent::Connected(client) => {
                self.log.connected(Instant::now());
                for filter in self.discovery.iter().flat_map(Discovery::subscriptions) {
                    // The queue is new, so it has room.
                    let _ = client.try_subscribe(filter, QoS::AtMostOnce);
                }
                self.client = Some(client);
                self.outbox.notify_first(Packet::retained(self.topics.status(), presence(true)));
                self.removed.clone().iter().for_each(|device| self.erase(device));
                self.republish_all();
            }
            ConnectionEvent::Sent(id) => self.outbox.mark_sent(id),
            ConnectionEvent::Acknowledged(id) => self.outbox.acknowledge(id),
            ConnectionEvent::Received(message) => {
                self.on_received(&message.topic, &message.payload)
            }
            ConnectionEvent::Lost(loss) => {
                if matches!(loss, Loss::Discarding) {
                    self.rate_limit.slow_down(Instant::now());
                }
                if let Some(warning) = self.log.lost(loss, Instant::now()) {
                    tracing::warn!("{warning}");
                }
                (self.client, self.first_attempt) = (None, false);
                self.outbox.disconnected();
            }
            ConnectionEvent::Closed => self.client = None,
        }
    }

    fn on_received(&mut self, topic: &str, payload: &[u8]) {
        match &mut self.discovery {
            Some(discovery) if discovery.is_birth(topic, payload) => self.republish_all(),
            Some(discovery) => {
                let corrections = discovery.correct(topic, payload, &self.hub.snapshots());
                self.notify(corrections);
            }
            None => {}
        }
    }

    /// For a broker that may have forgotten all, or a Home Assistant that has just started.
    fn republish_all(&mut self) {
        let discovery = self.discovery.as_mut().map(Discovery::announce_all);
        self.notify(discovery.into_iter().flatten());
        self.availability.clear();
        let on_its_way: HashSet<String> = self.outbox.devices_waiting().map(String::from).collect();
        for snapshot in self.hub.snapshots().iter().filter(|it| it.status != Status::Starting) {
            let name = &snapshot.device.name;
            if !on_its_way.contains(name) {
                self.notify([Packet::retained(self.topics.state(name), json::state(snapshot))]);
            }
            self.publish_availability(snapshot);
        }
    }

    /// Returns when to call it again, if the rate limit has stopped it.
    fn send(&mut self, sending: Sending) -> Option<Instant> {
        let (now, is_routine) = (Instant::now(), sending == Sending::Routine);
        while let Some(client) = &self.client
            && (!is_routine || self.rate_limit.next_slot(now).is_none())
            && let Some(Packet { topic, payload, retain }) = self.outbox.send(is_routine)
        {
            self.rate_limit.sent(now);
            // The queue is longer than the window, so this fails only when the connection is gone,
            // and the `Lost` event then brings the packet back.
            if client.try_publish(topic, QoS::AtLeastOnce, retain, payload).is_err() {
                self.client = None;
            }
        }
        self.health.set_up(self.client.is_some());
        self.health.set_backlog_bytes(self.outbox.backlog.bytes());
        let dropped = self.outbox.backlog.dropped();
        self.health.count_dropped(dropped - std::mem::replace(&mut self.dropped, dropped));
        self.rate_limit.next_slot(now)
    }

    /// Gets every message to the broker, or else to the disk.
    async fn flush(&mut self) {
        let acknowledged = async {
            self.send(Sending::Flush);
            while (self.client.is_some() || self.first_attempt) && !self.outbox.is_settled() {
                let Some(event) = self.connection_events.recv().await else { return };
                self.on_event(event);
                self.send(Sending::Flush);
            }
        };
        let _ = timeout(ACK_TIMEOUT, acknowledged).await;
        self.outbox.expire_all();
    }

    async fn stop(mut self) {
        self.flush().await;
        let mut topics: Vec<_> =
            self.availability.keys().map(|name| self.topics.availability(name)).collect();
        topics.push(self.topics.status());
        self.notify(topics.into_iter().map(|topic| Packet::retained(topic, presence(false))));
        // If the DISCONNECT does not get through, the connection just drops, and the will says it.
        let disconnect = async {
            self.flush().await;
            self.client.as_ref()?.try_disconnect().ok()?;
            while !matches!(
                self.connection_events.recv().await?,
                ConnectionEvent::Closed | ConnectionEvent::Lost(_)
            ) {}
            Some(())
        };
        let _ = timeout(DISCONNECT_TIMEOUT, disconnect).await;
    }
}

/// Returns the time once `deadline` has come, or `None` at once if there is none.
async fn reach(deadline: Option<Instant>) -> Option<Instant> {
    sleep_until(deadline?.into()).await;
    Some(Instant::now())
}
