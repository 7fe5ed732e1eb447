//! Decides what to say to the broker, and when.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use rumqttc::{AsyncClient, QoS};
use tokio::sync::mpsc;
use tokio::time::{sleep_until, timeout};

use super::backlog::Backlog;
use super::connection::{self, News};
use super::home_assistant::Discovery;
use super::outbox::Outbox;
use super::topics::{Kind, Packet, Record, Topics, presence};
use super::{Broker, Dials, Url};
use crate::model::snapshot::{Snapshot, Status};
use crate::outputs::hub::{Hub, Update};
use crate::outputs::json;
use crate::outputs::throttle::Throttle;
use crate::util::warn_once::WarnOnce;

/// How long a flush or a stop waits for acknowledgements before it turns to the disk.
const LAST_CALL: Duration = Duration::from_millis(1500);
const GOODBYE: Duration = Duration::from_millis(500);

pub struct Publisher {
    url: Url,
    topics: Topics,
    hub: Arc<Hub>,
    dials: Arc<Dials>,
    news: mpsc::Receiver<News>,
    client: Option<AsyncClient>,
    /// No attempt to connect has failed yet, so one may be about to succeed.
    hopeful: bool,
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
        dials: Arc<Dials>,
    ) -> Self {
        let settings = &broker.settings;
        let topics = Topics::new(&settings.topic_prefix, &settings.node);
        let backlog = Backlog::open(backlog_folder, (settings.backlog_mb * 1e6) as u64);
        Self {
            url: settings.url.clone(),
            news: connection::start(broker, &topics),
            client: None,
            hopeful: true,
            outbox: Outbox::new(topics.clone(), backlog),
            throttle: Throttle::new(settings.min_interval),
            discovery: settings.home_assistant.then(|| Discovery::new(settings, topics.clone())),
            availability: HashMap::new(),
            removed: HashSet::new(),
            warning: WarnOnce::default(),
            topics,
            hub,
            dials,
        }
    }

    pub async fn run(mut self, mut updates: mpsc::Receiver<Update>) {
        loop {
            self.send(true);
            let deadline = self.outbox.deadline();
            let lateness = async {
                sleep_until(deadline?.into()).await;
                Some(Instant::now())
            };
            tokio::select! {
                update = updates.recv() => match update {
                    Some(update) => self.take(update).await,
                    None => return self.stop().await,
                },
                Some(news) = self.news.recv() => self.hear(news),
                Some(now) = lateness => self.outbox.expire(now),
            }
        }
    }

    async fn take(&mut self, update: Update) {
        match update {
            Update::Sample(snapshot) => self.publish(&snapshot),
            Update::Event(event) => self.record(Kind::Event, &event.snapshot, json::event(&event)),
            Update::Removed(device) => {
                self.availability.remove(&device);
                self.erase(&device);
                self.removed.insert(device);
            }
            Update::Flush(_done) => self.settle().await,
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
            self.tell_availability(snapshot);
        }
        if self.throttle.passes(snapshot) {
            self.record(Kind::State, snapshot, json::state(snapshot));
        }
        self.tell_availability(snapshot);
    }

    fn record(&mut self, kind: Kind, about: &Snapshot, payload: String) {
        self.outbox
            .push(Record { kind, device: about.device.name.clone(), payload }, Instant::now());
    }

    fn tell_availability(&mut self, snapshot: &Snapshot) {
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

    fn hear(&mut self, news: News) {
        match news {
            News::Connected(client) => {
                tracing::info!("connected to {}", self.url);
                self.warning = WarnOnce::default();
                for filter in self.discovery.iter().flat_map(Discovery::subscriptions) {
                    // The queue is new, so it has room.
                    let _ = client.try_subscribe(filter, QoS::AtMostOnce);
                }
                self.client = Some(client);
                self.outbox.greet(Packet::retained(self.topics.status(), presence(true)));
                self.removed.clone().iter().for_each(|device| self.erase(device));
                self.tell_everything();
            }
            News::Left(id) => self.outbox.left_as(id),
            News::Acknowledged(id) => self.outbox.acknowledge(id),
            News::Received(message) => self.answer(&message.topic, &message.payload),
            News::Lost(cause) => {
                let url = &self.url;
                self.warning.warn(format_args!("no connection to {url}, trying on: {cause}"));
                (self.client, self.hopeful) = (None, false);
                self.outbox.disconnected();
            }
            News::Closed => self.client = None,
        }
    }

    fn answer(&mut self, topic: &str, payload: &[u8]) {
        match &mut self.discovery {
            Some(discovery) if discovery.is_birth(topic, payload) => self.tell_everything(),
            Some(discovery) => {
                let corrections = discovery.correct(topic, payload, &self.hub.snapshots());
                self.notify(corrections);
            }
            None => {}
        }
    }

    /// For a broker that may have forgotten all, or a Home Assistant that has just started.
    fn tell_everything(&mut self) {
        let discovery = self.discovery.as_mut().map(Discovery::announce_all);
        self.notify(discovery.into_iter().flatten());
        self.availability.clear();
        let on_its_way: HashSet<String> = self.outbox.devices_waiting().map(String::from).collect();
        for snapshot in self.hub.snapshots().iter().filter(|it| it.status != Status::Starting) {
            let name = &snapshot.device.name;
            if !on_its_way.contains(name) {
                self.notify([Packet::retained(self.topics.state(name), json::state(snapshot))]);
            }
            self.tell_availability(snapshot);
        }
    }

    fn send(&mut self, with_backlog: bool) {
        while let Some(client) = &self.client
            && let Some(Packet { topic, payload, retain }) = self.outbox.send(with_backlog)
        {
            // The queue is longer than the window, so this fails only when the connection is gone,
            // and the news of that brings the packet back.
            if client.try_publish(topic, QoS::AtLeastOnce, retain, payload).is_err() {
                self.client = None;
            }
        }
        self.dials.connected.store(self.client.is_some(), Ordering::Relaxed);
        self.dials.backlog_bytes.store(self.outbox.backlog.bytes(), Ordering::Relaxed);
        self.dials.dropped.store(self.outbox.backlog.dropped(), Ordering::Relaxed);
    }

    /// Gets every record to the broker, or else to the disk.
    async fn settle(&mut self) {
        let acknowledged = async {
            self.send(false);
            while (self.client.is_some() || self.hopeful) && !self.outbox.is_settled() {
                let Some(news) = self.news.recv().await else { return };
                self.hear(news);
                self.send(false);
            }
        };
        let _ = timeout(LAST_CALL, acknowledged).await;
        self.outbox.expire_all();
    }

    async fn stop(mut self) {
        self.settle().await;
        let mut topics: Vec<_> =
            self.availability.keys().map(|name| self.topics.availability(name)).collect();
        topics.push(self.topics.status());
        self.notify(topics.into_iter().map(|topic| Packet::retained(topic, presence(false))));
        // If the goodbye does not get through, the connection just drops, and the will says it.
        let goodbye = async {
            self.settle().await;
            self.client.as_ref()?.try_disconnect().ok()?;
            while !matches!(self.news.recv().await?, News::Closed | News::Lost(_)) {}
            Some(())
        };
        let _ = timeout(GOODBYE, goodbye).await;
    }
}
