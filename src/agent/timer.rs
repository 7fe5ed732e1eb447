//! A deadline that any thread can move without waking the task that waits for it.
//!
//! A tokio timer wakes its thread at the old deadline all the same, and once more for each level of
//! its wheel. A timerfd does neither, so the main thread sleeps for as long as samples keep coming.

use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// A delay of zero would stop the timer.
const SHORTEST: Duration = Duration::from_nanos(1);

pub struct Timer(AsyncFd<OwnedFd>);

impl Timer {
    #[allow(deprecated, reason = "its successor is `unsafe`, and both are sound for an `OwnedFd`")]
    pub fn new() -> io::Result<Self> {
        let flags = TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC;
        let descriptor = timerfd_create(TimerfdClockId::Monotonic, flags)?;
        AsyncFd::with_interest(descriptor, Interest::READABLE).map(Self)
    }

    /// Replaces the deadline.
    pub fn set(&self, delay: Duration) {
        if let Ok(it_value) = Timespec::try_from(delay.max(SHORTEST)) {
            let once = Itimerspec { it_value, it_interval: Timespec::default() };
            // This fails only for a bad descriptor or a bad time.
            let _ = timerfd_settime(&self.0, TimerfdTimerFlags::empty(), &once);
        }
    }

    pub async fn expired(&self) {
        let read = |descriptor: &OwnedFd| Ok(rustix::io::read(descriptor, &mut [0; 8])?);
        let _ = self.0.async_io(Interest::READABLE, read).await;
    }
}
