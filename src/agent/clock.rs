//! The agent's clock, tied to the boot's, so that a stored time means the same after a restart.

use std::time::Instant;

use rustix::time::{ClockId, clock_gettime};

use crate::config::DeviceConfig;

#[derive(Clone)]
pub struct Clock {
    pub origin: Instant,
    pub boot_id: Option<String>,
    uptime_at_origin_s: f64,
}

impl Clock {
    pub fn start() -> Self {
        let uptime = clock_gettime(ClockId::Monotonic);
        let boot_id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok();
        Self {
            origin: Instant::now(),
            boot_id: boot_id.map(|id| id.trim().into()),
            uptime_at_origin_s: uptime.tv_sec as f64 + uptime.tv_nsec as f64 * 1e-9,
        }
    }

    pub fn is_this_boot(&self, boot_id: &str) -> bool {
        self.boot_id.as_deref() == Some(boot_id)
    }

    pub fn uptime_s(&self) -> f64 {
        self.uptime_at_origin_s + self.origin.elapsed().as_secs_f64()
    }

    /// From a time on the clock of the device's snapshots.
    pub fn to_uptime(&self, time_s: f64, device: &DeviceConfig) -> f64 {
        self.uptime_at_origin_s + time_s / device.speed()
    }

    pub fn to_pack_time(&self, uptime_s: f64, device: &DeviceConfig) -> f64 {
        (uptime_s - self.uptime_at_origin_s) * device.speed()
    }
}
