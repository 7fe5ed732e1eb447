//! Keeps the agent and the commands that write from using one I2C bus at the same time.
//!
//! The lock is never on `/dev/i2c-N`. Other programs lock that for each transfer, and the
//! LiFePO4wered daemon gives up when it cannot, after which its board cuts the power. The bus's
//! folder in sysfs serves instead: every user and a sandboxed service can open it, nothing has to
//! create it, and the lock ends with the process.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::{Duration, Instant};

use super::BusError;

/// After this the agent goes on without the lock. Any user can take the lock, and that must not
/// stop the agent from watching the battery. Every command takes far less time.
const MAX_WAIT: Duration = Duration::from_secs(60);

/// How a process shares the bus with other gaugewatch processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The agent: waits for a command that writes to end, and then blocks such commands.
    Shared,
    /// A command that writes: refused while an agent uses the bus.
    Exclusive,
    /// Never writes, so needs no lock.
    ReadOnly,
}

#[derive(Default)]
pub(super) struct BusLock {
    held: Option<File>,
    waiting_since: Option<Instant>,
}

impl BusLock {
    /// Takes the lock of bus `number` if it is not yet held. `root` is where `dev` and `sys` are.
    pub fn take(
        &mut self,
        root: &Path,
        number: u8,
        access: Access,
        now: Instant,
    ) -> Result<(), BusError> {
        if self.held.is_some() || access == Access::ReadOnly {
            return Ok(());
        }
        let failed =
            |error| BusError::Unavailable(format!("cannot lock I2C bus {number}: {error}"));
        // Without sysfs, all buses share one lock.
        let folder = File::open(root.join(format!("sys/class/i2c-dev/i2c-{number}")))
            .or_else(|_| File::open(root.join("dev")))
            .map_err(failed)?;
        let is_shared = access == Access::Shared;
        let holder = match if is_shared { folder.try_lock_shared() } else { folder.try_lock() } {
            Ok(()) => {
                *self = Self { held: Some(folder), waiting_since: None };
                return Ok(());
            }
            Err(TryLockError::Error(error)) => return Err(failed(error)),
            Err(TryLockError::WouldBlock) if is_shared => {
                if now - *self.waiting_since.get_or_insert(now) >= MAX_WAIT {
                    return Ok(());
                }
                "a gaugewatch command; waiting for it to end"
            }
            Err(TryLockError::WouldBlock) => {
                "a running gaugewatch; stop it first (sudo systemctl stop gaugewatch)"
            }
        };
        Err(BusError::Unavailable(format!("/dev/i2c-{number} is in use by {holder}")))
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn host(folders: &[&str]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        folders.iter().for_each(|folder| fs::create_dir_all(root.path().join(folder)).unwrap());
        root
    }

    fn take(root: &Path, number: u8, access: Access) -> Result<BusLock, String> {
        let mut lock = BusLock::default();
        lock.take(root, number, access, Instant::now()).map(|()| lock).map_err(|it| it.to_string())
    }

    #[test]
    fn the_agent_and_a_writing_command_exclude_each_other_with_or_without_sysfs() {
        for folder in ["sys/class/i2c-dev/i2c-1", "dev"] {
            for (first, second) in
                [(Access::Shared, Access::Exclusive), (Access::Exclusive, Access::Shared)]
            {
                let root = host(&[folder]);
                let _held = take(root.path(), 1, first).unwrap();
                assert!(take(root.path(), 1, second).err().unwrap().contains("in use by"));
                assert!(take(root.path(), 1, Access::ReadOnly).is_ok());
            }
        }
    }

    #[test]
    fn agents_share_a_bus_and_leave_the_others_free() {
        let root = host(&["sys/class/i2c-dev/i2c-1", "sys/class/i2c-dev/i2c-3"]);
        let _held = take(root.path(), 1, Access::Shared).unwrap();
        assert!(take(root.path(), 1, Access::Shared).is_ok());
        assert!(take(root.path(), 3, Access::Exclusive).is_ok());
    }

    #[test]
    fn a_lock_that_is_never_released_delays_the_agent_for_a_minute_only() {
        let root = host(&["dev"]);
        let _held = take(root.path(), 1, Access::Exclusive).unwrap();
        let (mut lock, start) = (BusLock::default(), Instant::now());
        let may_read = [0, 59, 60].map(|seconds| {
            lock.take(root.path(), 1, Access::Shared, start + Duration::from_secs(seconds)).is_ok()
        });
        assert_eq!(may_read, [false, false, true]);
    }
}
