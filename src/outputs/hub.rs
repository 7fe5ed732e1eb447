//! Where the outputs find their snapshots: the latest of each device for those that are asked,
//! and a queue of every update for those that send. Publishing never waits for an output.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use tokio::sync::{mpsc, watch};

use super::health::{Health, Metric, Report};
use super::sparkline::Sparkline;
use crate::model::event::Event;
use crate::model::outage::Outage;
use crate::model::snapshot::Snapshot;
use crate::util::sync::lock;

/// A sample is dropped when this many updates wait for an output. It is some seconds' worth from
/// the most devices there can be.
const SAMPLE_LIMIT: usize = 8192;
/// Further room that samples never take, for events, removals and flushes: four for each of the
/// most devices there can be. It has a limit so that an output that hangs cannot use up the memory.
const RESERVED: usize = 8192;

#[derive(Clone)]
pub enum Update {
    Sample(Arc<Snapshot>),
    Event(Event),
    /// This device has left the configuration.
    Removed(String),
    /// Drop this once everything before it is safe.
    Flush(mpsc::Sender<()>),
}

/// What the outputs can look up about one device.
pub struct Latest(Mutex<DeviceData>);

struct DeviceData {
    snapshot: Arc<Snapshot>,
    sparkline: Sparkline,
    /// Oldest first.
    outages: Vec<Outage>,
}

impl Latest {
    pub fn new(first: Snapshot) -> Arc<Self> {
        let (sparkline, outages) = Default::default();
        Arc::new(Self(Mutex::new(DeviceData { snapshot: Arc::new(first), sparkline, outages })))
    }

    pub fn set_outages(&self, outages: &[Outage]) {
        outages.clone_into(&mut lock(&self.0).outages);
    }

    /// The charge at a time within the last hour.
    pub fn percent_at(&self, time_s: f64) -> Option<f64> {
        lock(&self.0).sparkline.percent_at(time_s)
    }

    pub(super) fn snapshot(&self) -> Arc<Snapshot> {
        lock(&self.0).snapshot.clone()
    }

    pub(super) fn sparkline(&self) -> Sparkline {
        lock(&self.0).sparkline.clone()
    }

    pub(super) fn outages(&self) -> Vec<Outage> {
        lock(&self.0).outages.clone()
    }
}

#[derive(Default)]
pub struct Hub {
    devices: Mutex<Vec<Arc<Latest>>>,
    outputs: Mutex<BTreeMap<&'static str, Subscriber>>,
    /// Goes up with every change to the devices or their snapshots.
    generation: AtomicU64,
    shutdown_final: watch::Sender<bool>,
    /// Each of its receivers is a [`ShutdownHold`].
    shutdown_holds: watch::Sender<()>,
}

/// While one of these exists, the command of a final shutdown waits, for 15 s at most.
pub struct ShutdownHold {
    _receiver: watch::Receiver<()>,
}

/// A running output, as the hub knows it.
pub(super) struct Subscriber {
    pub metrics: &'static [Metric],
    pub health: Arc<Health>,
    /// `None` for an output that only reads the latest snapshots.
    pub queue: Option<Queue>,
}

pub(super) struct Queue {
    updates: mpsc::Sender<Update>,
    /// A loss has been reported, and the output has not emptied its queue since.
    warned: bool,
}

impl Queue {
    pub fn new() -> (Self, mpsc::Receiver<Update>) {
        let (updates, receiver) = mpsc::channel(SAMPLE_LIMIT + RESERVED);
        (Self { updates, warned: false }, receiver)
    }
}

impl Subscriber {
    /// Returns whether this update is the first of a run of losses.
    fn push(&mut self, update: &Update) -> bool {
        let Some(queue) = &mut self.queue else { return false };
        let room = queue.updates.capacity();
        let may_enter = room > RESERVED || !matches!(update, Update::Sample(_));
        if may_enter && queue.updates.try_send(update.clone()).is_ok() {
            queue.warned &= room < queue.updates.max_capacity();
            return false;
        }
        self.health.count_dropped(1);
        !std::mem::replace(&mut queue.warned, true)
    }

    /// An output whose thread or task has ended is down, whatever it last said.
    fn report(&self, output: &'static str) -> Report {
        let mut health = self.health.snapshot();
        health.up &= !self.queue.as_ref().is_some_and(|queue| queue.updates.is_closed());
        Report { output, metrics: self.metrics, health }
    }
}

impl Hub {
    /// Sets the devices that are shown, in their order.
    pub fn set_devices(&self, devices: Vec<Arc<Latest>>) {
        *lock(&self.devices) = devices;
        self.generation.fetch_add(1, Ordering::Release);
    }

    pub fn publish(&self, device: &Latest, snapshot: Arc<Snapshot>) {
        {
            let mut data = lock(&device.0);
            data.sparkline.add(&snapshot);
            data.snapshot = snapshot.clone();
        }
        self.generation.fetch_add(1, Ordering::Release);
        self.send(&Update::Sample(snapshot));
    }

    pub fn publish_event(&self, event: Event) {
        self.send(&Update::Event(event));
    }

    pub fn remove_device(&self, device: String) {
        self.send(&Update::Removed(device));
    }

    /// Returns once every output has delivered or stored what was published before.
    pub async fn flush(&self) {
        let (token, mut tokens) = mpsc::channel(1);
        self.send(&Update::Flush(token));
        tokens.recv().await;
    }

    pub(super) fn generation(&self) -> u64 {
        self.generation.load(Ordering::Acquire)
    }

    pub(super) fn devices(&self) -> Vec<Arc<Latest>> {
        lock(&self.devices).clone()
    }

    pub fn snapshots(&self) -> Vec<Arc<Snapshot>> {
        lock(&self.devices).iter().map(|device| device.snapshot()).collect()
    }

    pub(super) fn snapshot(&self, device: &str) -> Option<Arc<Snapshot>> {
        lock(&self.devices).iter().map(|it| it.snapshot()).find(|it| it.device.name == device)
    }

    pub fn set_shutdown_final(&self, is_final: bool) {
        self.shutdown_final.send_if_modified(|was| std::mem::replace(was, is_final) != is_final);
    }

    /// True from just before the shutdown command until that has ended and protection is armed
    /// again. It is never true for a countdown, a dry run or an emulated pack.
    pub(super) fn shutdown_final(&self) -> watch::Receiver<bool> {
        self.shutdown_final.subscribe()
    }

    /// Take it before the shutdown is final.
    pub(super) fn hold_shutdown(&self) -> ShutdownHold {
        ShutdownHold { _receiver: self.shutdown_holds.subscribe() }
    }

    /// Ready when no [`ShutdownHold`] is left, or at once if the shutdown is not final.
    pub fn shutdown_released(&self) -> impl Future<Output = ()> + use<> {
        let (is_final, holds) = (*self.shutdown_final.borrow(), self.shutdown_holds.clone());
        async move {
            if is_final {
                holds.closed().await;
            }
        }
    }

    pub(super) fn health(&self) -> Vec<Report> {
        lock(&self.outputs).iter().map(|(name, output)| output.report(name)).collect()
    }

    /// Ends the queue of any output of this name, so that each update goes to exactly one of them.
    pub(super) fn attach(&self, name: &'static str, output: Subscriber) {
        lock(&self.outputs).insert(name, output);
    }

    pub(super) fn detach(&self, name: &str) {
        lock(&self.outputs).remove(name);
    }

    fn send(&self, update: &Update) {
        let newly_losing: Vec<_> = lock(&self.outputs)
            .iter_mut()
            .filter_map(|(name, output)| output.push(update).then_some(*name))
            .collect();
        // The lock is released by now, so that a slow log holds up no other device.
        for output in newly_losing {
            tracing::warn!(
                "the {output} output is not keeping up, and is losing data; check its disk"
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::pin::pin;
    use std::task::{Context, Waker};

    use super::*;
    use crate::model::event::EventKind;
    use crate::model::snapshot::example;

    /// An output that takes nothing from its queue until the test does.
    fn stalled_output(hub: &Hub, name: &'static str) -> mpsc::Receiver<Update> {
        let (queue, updates) = Queue::new();
        hub.attach(name, Subscriber { metrics: &[], health: Arc::default(), queue: Some(queue) });
        updates
    }

    fn drain(queue: &mut mpsc::Receiver<Update>) -> Vec<Update> {
        std::iter::from_fn(|| queue.try_recv().ok()).collect()
    }

    fn publish_samples(hub: &Hub, count: usize) {
        let snapshot = Arc::new(example(0.0, 4.0, 80.0));
        let latest = Latest::new(example(0.0, 4.0, 80.0));
        (0..count).for_each(|_| hub.publish(&latest, snapshot.clone()));
    }

    fn shutdown_event() -> Event {
        let snapshot = Arc::new(example(0.0, 3.1, 1.0));
        Event { kind: EventKind::Shutdown, reason: None, dry_run: false, snapshot }
    }

    fn warnings_during(action: impl FnOnce()) -> Vec<String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        let log = tracing_subscriber::fmt().with_writer(file.reopen().unwrap()).finish();
        tracing::subscriber::with_default(log, action);
        let text = fs::read_to_string(file.path()).unwrap();
        text.lines().filter(|line| line.contains("WARN")).map(String::from).collect()
    }

    #[test]
    fn a_flood_of_samples_displaces_no_event_removal_or_flush() {
        let hub = Hub::default();
        let mut queue = stalled_output(&hub, "csv_log");
        assert_eq!(warnings_during(|| publish_samples(&hub, 50_000)).len(), 1);
        hub.publish_event(shutdown_event());
        hub.remove_device("ups".into());
        let (mut flush, mut context) = (pin!(hub.flush()), Context::from_waker(Waker::noop()));
        assert!(flush.as_mut().poll(&mut context).is_pending());

        let updates = drain(&mut queue);
        let [samples @ .., Update::Event(_), Update::Removed(_), Update::Flush(_)] = &updates[..]
        else {
            panic!("the queue does not end with the event, the removal and the flush");
        };
        assert_eq!(samples.len() as u64 + hub.health()[0].health.dropped, 50_000);
        drop(updates);
        assert!(flush.poll(&mut context).is_ready());
    }

    #[test]
    fn the_queue_of_a_hung_output_stays_bounded_under_a_flood_of_events() {
        let hub = Hub::default();
        let mut queue = stalled_output(&hub, "mqtt");
        let flood = || (0..50_000).for_each(|_| hub.publish_event(shutdown_event()));
        assert_eq!(warnings_during(flood).len(), 1);
        assert!((10_000..20_000).contains(&drain(&mut queue).len()));
    }

    #[test]
    fn only_a_final_shutdown_waits_for_holds_and_only_until_the_last_has_gone() {
        let (hub, mut context) = (Hub::default(), Context::from_waker(Waker::noop()));
        let (first, second) = (hub.hold_shutdown(), hub.hold_shutdown());
        assert!(pin!(hub.shutdown_released()).poll(&mut context).is_ready());

        hub.set_shutdown_final(true);
        let mut released = pin!(hub.shutdown_released());
        drop(first);
        assert!(released.as_mut().poll(&mut context).is_pending());
        drop(second);
        assert!(released.poll(&mut context).is_ready());
    }

    #[test]
    fn each_output_gives_one_warning_until_it_has_caught_up() {
        let hub = Hub::default();
        let mut csv_queue = stalled_output(&hub, "csv_log");
        let mut mqtt_queue = stalled_output(&hub, "mqtt");
        let first = warnings_during(|| publish_samples(&hub, 20_000));
        assert!(matches!(&first[..], [a, b] if a.contains("csv_log") && b.contains("mqtt")));

        drain(&mut csv_queue);
        mqtt_queue.try_recv().unwrap();
        let second = warnings_during(|| publish_samples(&hub, 20_000));
        assert!(matches!(&second[..], [only] if only.contains("csv_log")), "{second:?}");
    }
}
