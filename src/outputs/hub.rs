//! Where the outputs find their snapshots: the latest of each device for those that are asked,
//! and a queue of every update for those that send. Publishing never waits for an output.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use tokio::sync::{mpsc, oneshot};

use super::status_page::History;
use crate::model::event::Event;
use crate::model::snapshot::Snapshot;
use crate::util::sync::lock;

/// Updates that may wait for one output: some seconds' worth from the most devices there can be.
const QUEUE: usize = 8192;

#[derive(Clone)]
pub enum Update {
    Sample(Arc<Snapshot>),
    Event(Event),
    /// This device has left the configuration.
    Removed(String),
    /// Drop this once everything before it is safe.
    Flush(mpsc::Sender<()>),
}

/// One device's place on the hub.
pub struct Latest(Mutex<(Arc<Snapshot>, History)>);

impl Latest {
    pub fn new(first: Snapshot) -> Arc<Self> {
        Arc::new(Self(Mutex::new((Arc::new(first), History::default()))))
    }

    pub(super) fn latest(&self) -> Arc<Snapshot> {
        lock(&self.0).0.clone()
    }

    pub(super) fn history(&self) -> History {
        lock(&self.0).1.clone()
    }
}

#[derive(Default)]
pub struct Hub {
    slots: Mutex<Vec<Arc<Latest>>>,
    queues: Arc<Mutex<Vec<Queue>>>,
    /// Goes up with every change to the slots.
    generation: AtomicU64,
}

struct Queue {
    updates: mpsc::Sender<Update>,
    dropped: Arc<AtomicU64>,
}

/// An output's thread.
pub struct Subscription {
    queues: Arc<Mutex<Vec<Queue>>>,
    dropped: Arc<AtomicU64>,
    ended: oneshot::Receiver<()>,
}

impl Hub {
    /// Sets the devices that are shown, in their order.
    pub fn set_devices(&self, slots: Vec<Arc<Latest>>) {
        *lock(&self.slots) = slots;
        self.generation.fetch_add(1, Ordering::Release);
    }

    pub fn publish(&self, slot: &Latest, snapshot: Arc<Snapshot>) {
        {
            let (latest, history) = &mut *lock(&slot.0);
            history.add(&snapshot);
            *latest = snapshot.clone();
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

    pub(super) fn slots(&self) -> Vec<Arc<Latest>> {
        lock(&self.slots).clone()
    }

    pub fn snapshots(&self) -> Vec<Arc<Snapshot>> {
        lock(&self.slots).iter().map(|slot| slot.latest()).collect()
    }

    /// Runs an output on a thread of its own, where it may block on a disk.
    pub(super) fn subscribe(
        &self,
        name: &str,
        output: impl FnOnce(mpsc::Receiver<Update>) + Send + 'static,
    ) -> io::Result<Subscription> {
        let (updates, queue) = mpsc::channel(QUEUE);
        let (end, ended) = oneshot::channel();
        std::thread::Builder::new().name(name.into()).spawn(move || {
            output(queue);
            drop(end);
        })?;
        let dropped = Arc::<AtomicU64>::default();
        lock(&self.queues).push(Queue { updates, dropped: dropped.clone() });
        Ok(Subscription { queues: self.queues.clone(), dropped, ended })
    }

    fn send(&self, update: &Update) {
        for queue in lock(&self.queues).iter() {
            if queue.updates.try_send(update.clone()).is_err() {
                queue.dropped.fetch_add(1, Ordering::Relaxed);
            }
        }
    }
}

impl Subscription {
    /// Counts the updates that found the output's queue full.
    pub(super) fn dropped(&self) -> Arc<AtomicU64> {
        self.dropped.clone()
    }

    /// Ends the queue at once. The future is ready when the output has finished with what was in it.
    pub fn close(self) -> impl Future<Output = ()> {
        lock(&self.queues).retain(|queue| !Arc::ptr_eq(&queue.dropped, &self.dropped));
        async { drop(self.ended.await) }
    }
}
