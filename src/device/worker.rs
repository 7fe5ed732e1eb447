//! The thread of one bus, and the devices that take turns on it.

use std::io;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::{Sample, Sampler};

type Report = Box<dyn FnMut(Sample) + Send>;

enum Command {
    Add(Box<Sampler>, Report),
    Remove(String, oneshot::Sender<()>),
    Save(oneshot::Sender<()>),
    MainsChanged,
}

/// A handle on a bus's thread, which ends when the last handle is dropped. Nothing here waits for
/// the thread, since a hung bus may hold it for ever.
#[derive(Clone)]
pub struct BusWorker(Sender<Command>);

impl BusWorker {
    /// `origin` is where the jobs' times count from.
    pub fn start(name: &str, origin: Instant) -> io::Result<Self> {
        let (sender, commands) = mpsc::channel();
        std::thread::Builder::new().name(name.into()).spawn(move || serve(&commands, origin))?;
        Ok(Self(sender))
    }

    pub fn add(&self, job: Sampler, report: impl FnMut(Sample) + Send + 'static) {
        self.send(Command::Add(Box::new(job), Box::new(report)));
    }

    /// Ends a device's sampling. The answer comes once its state is with the saver.
    pub fn remove(&self, name: &str) -> oneshot::Receiver<()> {
        self.ask(|done| Command::Remove(name.into(), done))
    }

    /// The answer comes once every device's state is with the saver.
    pub fn save(&self) -> oneshot::Receiver<()> {
        self.ask(Command::Save)
    }

    /// Samples at once each device whose mains line has changed.
    pub fn mains_changed(&self) {
        self.send(Command::MainsChanged);
    }

    fn ask(&self, command: impl FnOnce(oneshot::Sender<()>) -> Command) -> oneshot::Receiver<()> {
        let (done, answer) = oneshot::channel();
        self.send(command(done));
        answer
    }

    fn send(&self, command: Command) {
        // Were the thread gone, its devices would show as hung.
        let _ = self.0.send(command);
    }
}

fn serve(commands: &Receiver<Command>, origin: Instant) {
    let mut jobs: Vec<(Box<Sampler>, Report)> = Vec::new();
    loop {
        let due = jobs.iter().map(|(job, _)| job.due()).min().unwrap_or(Duration::MAX);
        match commands.recv_timeout(due.saturating_sub(origin.elapsed())) {
            Ok(command) => obey(command, &mut jobs),
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => {
                let now = origin.elapsed();
                for (job, report) in jobs.iter_mut().filter(|(job, _)| job.due() <= now) {
                    if let Some(sample) = job.run(|| origin.elapsed()) {
                        report(sample);
                    }
                }
            }
        }
    }
}

fn obey(command: Command, jobs: &mut Vec<(Box<Sampler>, Report)>) {
    match command {
        Command::Add(job, report) => jobs.push((job, report)),
        Command::Remove(name, done) => {
            jobs.extract_if(.., |(job, _)| job.name == name).for_each(|(job, _)| job.save());
            let _ = done.send(());
        }
        Command::Save(done) => {
            jobs.iter().for_each(|(job, _)| job.save());
            let _ = done.send(());
        }
        Command::MainsChanged => jobs.iter_mut().for_each(|(job, _)| job.hurry_if_mains_changed()),
    }
}
