//! Runs the node on its interface: the timers, and what happens when the interface fails.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::time::{Interval, MissedTickBehavior};

use super::dictionary::HEARTBEAT_MS;
use super::frame::Frame;
use super::node::Node;
use super::settings::Settings;
use super::socket::{self, Socket};
use crate::outputs::health::Health;
use crate::outputs::hub::{Hub, Update};
use crate::util::warn_once::WarnOnce;

const HEARTBEAT: Duration = Duration::from_millis(HEARTBEAT_MS as u64);

pub struct Producer<'a> {
    settings: &'a Settings,
    health: Arc<Health>,
    node: Node,
    socket: Option<Socket>,
    last_failure: Option<Instant>,
    fault: WarnOnce,
    conflict: WarnOnce,
}

impl<'a> Producer<'a> {
    pub fn new(settings: &'a Settings, hub: &Hub, health: Arc<Health>) -> Self {
        let mut node = Node::new(settings);
        // After a reload, a slow device's next sample may be long in coming.
        let snapshots = settings.devices.0.iter().filter_map(|name| hub.snapshot(name));
        snapshots.for_each(|snapshot| node.record(snapshot));
        let (fault, conflict) = Default::default();
        Self { settings, health, node, socket: None, last_failure: None, fault, conflict }
    }

    pub async fn run(mut self, mut updates: mpsc::Receiver<Update>) {
        let (interface, ids) = (&self.settings.interface, self.node.ids_in_use());
        let (first, last) = ids.into_inner();
        tracing::info!(
            "CANopen node {first} on {interface}; no other node may have an id from {first} to {last}"
        );
        // The packs take turns, because Linux queues only 10 frames for a CAN interface by default.
        let (packs, mut turn) = (self.settings.devices.0.len(), 0);
        let mut tpdo_timer = timer(self.settings.interval.0 / packs as u32);
        let mut heartbeat_timer = timer(HEARTBEAT);
        loop {
            tokio::select! {
                biased;
                _ = heartbeat_timer.tick() => self.heartbeat(),
                _ = tpdo_timer.tick() => {
                    self.node.tpdos(turn).iter().for_each(|frame| self.send(frame));
                    turn = (turn + 1) % packs;
                }
                update = updates.recv() => match update {
                    Some(Update::Sample(snapshot)) => self.node.record(snapshot),
                    Some(Update::Event(_) | Update::Removed(_) | Update::Flush(_)) => {}
                    None => return,
                },
                received = receive(self.socket.as_ref()) => match received {
                    Ok(frame) => self.answer(&frame),
                    Err(error) => self.fail(&error),
                },
            }
        }
    }

    fn heartbeat(&mut self) {
        if self.socket.is_none()
            && let Err(error) = self.connect()
        {
            self.fail(&error);
        }
        self.send(&self.node.heartbeat());
        // A bus that takes the heartbeats but not the TPDOs is one fault, and not one in each round.
        let round = self.settings.interval.0 + HEARTBEAT;
        if self.last_failure.take_if(|at| at.elapsed() > round).is_some() {
            let interface = &self.settings.interface;
            self.fault.recovered(format_args!("the CAN interface {interface} works again"));
        }
    }

    /// The socket is kept only if the boot-up message has gone out, so that always comes first.
    fn connect(&mut self) -> io::Result<()> {
        let socket = Socket::open(&self.settings.interface, &self.node.received_ids())?;
        socket.send(&self.node.boot_up())?;
        self.socket = Some(socket);
        Ok(())
    }

    fn answer(&mut self, frame: &Frame) {
        if let Some(other) = self.node.conflicting_node(frame) {
            let (first, last) = self.node.ids_in_use().into_inner();
            self.conflict.warn(format_args!(
                "another CANopen node has the id {other}, and we use those from {first} to {last}, \
                 so readers may mix up its frames and ours; change can.node_id"
            ));
        }
        if let Some(answer) = self.node.receive(frame) {
            self.send(&answer);
        }
    }

    fn send(&mut self, frame: &Frame) {
        match self.socket.as_ref().map(|socket| socket.send(frame)) {
            Some(Ok(())) => return self.health.set_up(true),
            Some(Err(error)) => self.fail(&error),
            None => {}
        }
        self.health.count_dropped(1);
    }

    fn fail(&mut self, error: &io::Error) {
        let interface = &self.settings.interface;
        let cause = socket::explain(error, interface);
        self.fault.warn(format_args!("the CAN interface {interface} {cause}"));
        self.health.set_up(false);
        self.last_failure = Some(Instant::now());
        // An interface that comes back may be a new one with the old name.
        if !socket::is_queue_full(error) {
            self.socket = None;
        }
    }
}

fn timer(period: Duration) -> Interval {
    let mut timer = tokio::time::interval(period);
    timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
    timer
}

async fn receive(socket: Option<&Socket>) -> io::Result<Frame> {
    match socket {
        Some(socket) => socket.receive().await,
        None => std::future::pending().await,
    }
}
