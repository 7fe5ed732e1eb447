//! The agent's request to `gaugewatch cut-power`, which runs after the agent has gone.

use serde::{Deserialize, Serialize};

use super::clock::Clock;
use super::runtime_folder;
use crate::config::{Config, DeviceRecord};
use crate::device::power_cut::shows_mains;
use crate::model::snapshot::Snapshot;
use crate::store::Store;

const NAME: &str = "cut-power";
const VERSION: u32 = 1;
/// systemd gives a power-off this long. A later one is somebody else's, after ours was cancelled.
const VALID_FOR_S: f64 = 1800.0;

#[derive(Serialize, Deserialize)]
struct Request {
    boot_id: Option<String>,
    uptime_s: f64,
    packs: Vec<PackRecord>,
}

#[derive(Serialize, Deserialize)]
pub struct PackRecord {
    pub device: DeviceRecord,
    /// False if the pack showed mains while it was running down. Rebooting on its word would go on
    /// until the cells were flat.
    pub trusts_mains: bool,
}

/// The real packs that carry the host, if the settings ask for a cut.
pub fn packs_to_cut<'a>(
    config: &Config,
    latest: impl Fn(&str) -> Option<&'a Snapshot>,
) -> Vec<PackRecord> {
    let is_wanted = config.shutdown.as_ref().is_some_and(|it| it.cut_power && !it.dry_run)
        && config.shutdown_packs().all(|pack| pack.emulate.is_none());
    let packs = config.shutdown_packs().filter(|_| is_wanted).map(|pack| PackRecord {
        device: DeviceRecord::of(pack),
        trusts_mains: !latest(&pack.name).is_some_and(|it| shows_mains(pack, &it.reading)),
    });
    packs.collect()
}

pub async fn request(packs: Vec<PackRecord>) {
    if packs.is_empty() {
        return;
    }
    let saving = tokio::task::spawn_blocking(|| {
        let (clock, folder) = (Clock::start(), runtime_folder());
        let request = Request { uptime_s: clock.uptime_s(), boot_id: clock.boot_id, packs };
        if let Err(error) = Store::open(&folder).save(NAME, VERSION, &request) {
            let folder = folder.display();
            tracing::error!("the power will not be cut: cannot write to {folder}: {error}");
        }
    });
    let _ = saving.await;
}

/// The packs whose power is to be cut, if an agent has started the power-off that is under way.
pub fn requested_power_cut() -> Option<Vec<PackRecord>> {
    let request: Request = Store::open_read_only(&runtime_folder()).get(NAME, VERSION)?;
    let clock = Clock::start();
    let is_fresh = clock.uptime_s() - request.uptime_s < VALID_FOR_S;
    (request.boot_id == clock.boot_id && is_fresh).then_some(request.packs)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drivers::Registry;

    #[test]
    fn a_signal_that_showed_mains_at_the_shutdown_is_not_trusted_after_it() {
        let yaml =
            "devices: [{name: a, board: x728}]\nshutdown: {below_percent: 5, cut_power: true}";
        let config = crate::config::parse(yaml, "test".as_ref(), &Registry::built_in()).unwrap();
        for (line, trusted) in [(Some(true), false), (Some(false), true), (None, true)] {
            let mut snapshot = Snapshot::starting(config.devices[0].identity());
            snapshot.reading.external_power = line;
            assert_eq!(packs_to_cut(&config, |_| Some(&snapshot))[0].trusts_mains, trusted);
        }
    }
}
