//! What a device keeps across restarts, and how seldom that is written.

use std::io;
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use serde::Serialize;
use tokio::sync::oneshot;

use super::DeviceReader;
use crate::estimate::{Estimator, Learned};
use crate::model::estimate::Estimate;
use crate::model::reading::State;
use crate::model::snapshot::Identity;
use crate::store::Store;
use crate::util::warn_once::WarnOnce;

const ESTIMATOR: &str = "estimator";
/// The layout of a driver's record: a list of 16-bit words, which the driver versions itself.
const DRIVER_VERSION: u32 = 1;
/// Two records for each of the most devices there can be.
const QUEUE: usize = 4096;

const fn minutes(count: u64) -> Duration {
    Duration::from_secs(60 * count)
}

/// How long the estimator's record may go unsaved. Near empty the power may go at any moment, and
/// the end of a discharge is what teaches most; on mains nothing changes.
fn saving_period(estimate: &Estimate, state_changed: bool) -> Duration {
    let near_empty = estimate.time_to_empty_s.is_some_and(|left| left < 900.0)
        || estimate.soc_percent.is_some_and(|soc| soc < 5.0) && estimate.time_to_empty_s.is_none();
    match estimate.state {
        _ if state_changed => minutes(1),
        Some(State::Discharging) if near_empty => minutes(1),
        Some(State::Discharging) => minutes(5),
        Some(State::Charging) => minutes(15),
        _ => minutes(6 * 60),
    }
}

/// Hands an earlier run's records to the estimator and the driver.
pub(super) fn recall(
    store: &Store,
    device: &Identity,
    estimator: &mut Estimator,
    gauge: &mut DeviceReader,
) {
    store.load(&device.record_name(ESTIMATOR), Learned::VERSION, |it| estimator.restore(it));
    store.load(&device.record_name(device.driver), DRIVER_VERSION, |words| {
        gauge.restore_state(words);
        Ok(())
    });
}

pub(super) struct Checkpoint {
    saver: Saver,
    estimator_record: String,
    driver_record: String,
    saved_at: Option<Duration>,
    state_when_saved: Option<State>,
    saved_words: Option<Vec<u16>>,
}

impl Checkpoint {
    pub(super) fn new(saver: Saver, device: &Identity, gauge: &DeviceReader) -> Self {
        Self {
            saver,
            estimator_record: device.record_name(ESTIMATOR),
            driver_record: device.record_name(device.driver),
            saved_at: None,
            state_when_saved: None,
            saved_words: gauge.saved_state().map(Vec::from),
        }
    }

    pub(super) fn save_if_due(
        &mut self,
        now: Duration,
        estimate: &Estimate,
        estimator: &Estimator,
        gauge: &DeviceReader,
    ) {
        if let Some(words) =
            gauge.saved_state().filter(|words| Some(*words) != self.saved_words.as_deref())
        {
            self.saved_words = Some(words.to_vec());
            self.saver.save(&self.driver_record, DRIVER_VERSION, words.to_vec());
        }
        let saved_at = *self.saved_at.get_or_insert(now);
        if now >= saved_at + saving_period(estimate, estimate.state != self.state_when_saved) {
            (self.saved_at, self.state_when_saved) = (Some(now), estimate.state);
            self.save(estimator);
        }
    }

    /// Does nothing for a device that never gave a reading, which has learned nothing.
    pub(super) fn save(&self, estimator: &Estimator) {
        if self.saved_at.is_some() {
            self.saver.save(&self.estimator_record, Learned::VERSION, estimator.learned());
        }
    }
}

type Write = Box<dyn FnOnce(&Store) -> io::Result<()> + Send>;

enum Request {
    Write(Write),
    Flush(oneshot::Sender<()>),
}

/// Writes records on a thread of its own, so that a slow or failing card never delays a sample.
#[derive(Clone)]
pub struct Saver {
    store: Store,
    requests: SyncSender<Request>,
}

impl Saver {
    /// `warning` is already raised if the folder is known to be unusable.
    pub fn start(store: Store, mut warning: WarnOnce) -> io::Result<Self> {
        let (requests, queue) = mpsc::sync_channel(QUEUE);
        let saver = Self { store: store.clone(), requests };
        std::thread::Builder::new().name("saver".into()).spawn(move || {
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
        Ok(saver)
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn save<T: Serialize + Send + 'static>(&self, name: &str, version: u32, record: T) {
        let name = name.to_owned();
        // With the queue full the disk has hung, and a later save supersedes this one.
        let _ = self
            .requests
            .try_send(Request::Write(Box::new(move |store| store.save(&name, version, &record))));
    }

    /// Returns when everything asked for so far has been tried.
    pub async fn flush(&self) {
        let (done, answer) = oneshot::channel();
        let _ = self.requests.try_send(Request::Flush(done));
        let _ = answer.await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saving_is_rare_on_mains_and_frequent_near_empty() {
        let period = |state, time_to_empty_s, changed| {
            let estimate = Estimate { state: Some(state), time_to_empty_s, ..Estimate::default() };
            saving_period(&estimate, changed).as_secs() / 60
        };
        assert_eq!(period(State::Full, None, false), 360);
        assert_eq!(period(State::Full, None, true), 1);
        assert_eq!(period(State::Discharging, Some(7200.0), false), 5);
        assert_eq!(period(State::Discharging, Some(600.0), false), 1);
    }
}
