//! The thread of one bus, and the samplers that take turns on it.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::{Fault, Sample, Sampler};
use crate::model::snapshot::Identity;

/// Where a bus's samples go.
pub trait SampleSink: Send + 'static {
    /// Takes the outcome of one try, and returns when the next is wanted: at `due`, or sooner.
    fn accept(
        &self,
        device: &Arc<Identity>,
        outcome: Result<Sample, Fault>,
        due: Duration,
    ) -> Duration;

    /// Every device that was due has had its try, and the thread is about to sleep.
    fn end_round(&self);
}

enum Command {
    Add(Box<Sampler>),
    Remove(String),
    SampleNow(String),
    MainsChanged,
    Flush(oneshot::Sender<()>),
}

/// A handle on a bus's thread, which ends when the last handle is dropped. Nothing here waits for
/// the thread, since a hung bus may hold it for ever.
#[derive(Clone)]
pub struct BusWorker(Sender<Command>);

impl BusWorker {
    /// `origin` is where the samplers' times count from.
    pub fn start(name: &str, origin: Instant, sink: impl SampleSink) -> io::Result<Self> {
        let (sender, commands) = mpsc::channel();
        let thread = std::thread::Builder::new().name(name.into());
        thread.spawn(move || serve(&commands, origin, &sink))?;
        Ok(Self(sender))
    }

    pub fn add(&self, sampler: Sampler) {
        self.send(Command::Add(Box::new(sampler)));
    }

    pub fn remove(&self, name: &str) {
        self.send(Command::Remove(name.into()));
    }

    pub fn sample_now(&self, name: &str) {
        self.send(Command::SampleNow(name.into()));
    }

    /// Samples at once each device whose mains line has changed.
    pub fn mains_changed(&self) {
        self.send(Command::MainsChanged);
    }

    /// Returns when all that has been asked so far is done, which on a hung bus is never.
    pub async fn flush(&self) {
        let (done, answer) = oneshot::channel();
        self.send(Command::Flush(done));
        let _ = answer.await;
    }

    fn send(&self, command: Command) {
        // Were the thread gone, its devices would show as hung.
        let _ = self.0.send(command);
    }
}

fn serve(commands: &Receiver<Command>, origin: Instant, sink: &impl SampleSink) {
    let mut samplers: Vec<Sampler> = Vec::new();
    loop {
        let due = samplers.iter().map(Sampler::due).min().unwrap_or(Duration::MAX);
        match commands.recv_timeout(due.saturating_sub(origin.elapsed())) {
            Ok(command) => handle(command, &mut samplers),
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => {
                let now = origin.elapsed();
                for sampler in samplers.iter_mut().filter(|sampler| sampler.due() <= now) {
                    let outcome = sampler.run(|| origin.elapsed());
                    sampler.hurry(sink.accept(&sampler.device, outcome, sampler.due()));
                }
                sink.end_round();
            }
        }
    }
}

fn handle(command: Command, samplers: &mut Vec<Sampler>) {
    match command {
        Command::Add(sampler) => samplers.push(*sampler),
        Command::Remove(name) => samplers.retain(|sampler| sampler.device.name != name),
        Command::SampleNow(name) => {
            let named = samplers.iter_mut().filter(|sampler| sampler.device.name == name);
            named.for_each(|sampler| sampler.hurry(Duration::ZERO));
        }
        Command::MainsChanged => samplers.iter_mut().for_each(Sampler::hurry_if_mains_changed),
        Command::Flush(done) => drop(done),
    }
}
