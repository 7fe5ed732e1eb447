//! Writes records on a thread of its own, so that a slow or failing card never delays a sample.

use std::io;
use std::sync::mpsc::{self, SyncSender};

use serde::Serialize;
use tokio::sync::oneshot;

use super::Store;
use crate::util::warn_once::WarnOnce;

/// Room for four records from each device, with the largest number of devices.
const QUEUE: usize = 8192;

type Write = Box<dyn FnOnce(&Store) -> io::Result<()> + Send>;

enum Request {
    Write(Write),
    Flush(oneshot::Sender<()>),
}

#[derive(Clone)]
pub struct Writer(SyncSender<Request>);

impl Writer {
    pub fn start(store: Store) -> io::Result<Self> {
        let mut warning = WarnOnce::default();
        if let Err(error) = store.check_writable() {
            warning.warn(format_args!(
                "cannot write to the state folder {}, so what is learned will not outlast a \
                 restart; set state_dir ({error})",
                store.folder.display()
            ));
        }
        let (writes, queue) = mpsc::sync_channel(QUEUE);
        std::thread::Builder::new().name("store".into()).spawn(move || {
            for request in queue {
                match request {
                    Request::Write(write) => match write(&store) {
                        Ok(()) => warning.recovered("state is being saved again"),
                        Err(error) => warning.warn(format_args!("cannot save state: {error}")),
                    },
                    Request::Flush(done) => drop(done),
                }
            }
        })?;
        Ok(Self(writes))
    }

    pub fn save<T: Serialize + Send + 'static>(&self, name: &str, version: u32, record: T) {
        let name = name.to_owned();
        let write = move |store: &Store| store.save(&name, version, &record);
        // With the queue full the disk has hung, and a later save supersedes this one.
        let _ = self.0.try_send(Request::Write(Box::new(write)));
    }

    /// Returns when every earlier save has been tried, or at once if the queue is full.
    pub async fn flush(&self) {
        let (done, answer) = oneshot::channel();
        let _ = self.0.try_send(Request::Flush(done));
        let _ = answer.await;
    }
}
