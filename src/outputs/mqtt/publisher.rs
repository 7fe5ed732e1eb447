//! Decides what to publish to the broker, and when.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rumqttc::{AsyncClient, QoS};
use tokio::sync::mpsc;
use tokio::time::{sleep_until, timeout};

use super::backlog::Backlog;
use super::connection::{self, ConnectionEvent};
use super::home_assistant::Discovery;
use super::outbox::Outbox;
use super::topics::{Message, MessageKind, Packet, Topics, presence};
use super::{Broker, Url};
use crate::model::snapshot::{Snapshot, Status};
use crate::outputs::health::Health;
use crate::outputs::hub::{Hub, Update};
use crate::outputs::json;
use crate::outputs::throttle::Throttle;
use crate::util::warn_once::WarnOnce;

/// How long a flush or a stop waits for acknowledgements before it turns to the disk.
const ACK_TIMEOUT: Duration = Duration::from_millis(1500);
const DISCONNECT_TIMEOUT: Duration = Duration::from_millis(500);

pub struct Publisher {
    url: Url,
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
    warning: WarnOnce,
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
            url: settings.url.clone(),
            connection_events: connection::start(broker, &topics),
            client: None,
            first_attempt: true,
            outbox: Outbox::new(topics.clone(), backlog),
            throttle: Throttle::new(settings.min_interval),
            discovery: settings.home_assistant.then(|| Discovery::new(settings, topics.clone())),
            availability: HashMap::new(),
            removed: HashSet::new(),
            warning: WarnOnce::default(),
            topics,
            hub,
            health,
            dropped: 0,
        }
    }

    pub async fn run(mut self, mut updates: mpsc::Receiver<Update>) {
        loop {
            self.send(true);
            let deadline = self.outbox.deadline();
            let expiry = async {
                sleep_until(deadline?.into()).await;
                Some(Instant::now())
            };
            tokio::select! {
                update = updates.recv() => match update {
                    Some(update) => self.on_update(update).await,
                    None => return self.stop().await,
                },
                Some(event) = self.connection_events.recv() => self.on_event(event),
                Some(now) = expiry => self.outbox.expire(now),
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
                tracing::info!("connected to {}", self.url);
                self.warning = WarnOnce::default();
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
            ConnectionEvent::Lost(cause) => {
                let url = &self.url;
                self.warning.warn(format_args!("no connection to {url}, trying on: {cause}"));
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

    fn send(&mut self, with_backlog: bool) {
        while let Some(client) = &self.client
            && let Some(Packet { topic, payload, retain }) = self.outbox.send(with_backlog)
        {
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
    }

    /// Gets every message to the broker, or else to the disk.
    async fn flush(&mut self) {
        let acknowledged = async {
            self.send(false);
            while (self.client.is_some() || self.first_attempt) && !self.outbox.is_settled() {
                let Some(event) = self.connection_events.recv().await else { return };
                self.on_event(event);
                self.send(false);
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
