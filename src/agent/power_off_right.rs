//! Finds out before an outage that the shutdown command would be refused.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::pipeline::Pipeline;
use crate::host::power_off;
use crate::util::sync::lock;
use crate::util::warn_once::WarnOnce;

const ASK_AGAIN_AFTER: Duration = Duration::from_secs(60);

/// Asks logind, and goes on asking for as long as it refuses.
pub async fn check(pipeline: Arc<Mutex<Pipeline>>) {
    let config = lock(&pipeline).config();
    let is_needed = config.shutdown.as_ref().is_some_and(|it| it.needs_power_off_right());
    let mut warning = WarnOnce::default();
    while is_needed
        && let Ok(Some(false)) = tokio::task::spawn_blocking(power_off::is_allowed).await
    {
        lock(&pipeline).set_power_off_refused(true);
        warning.warn("this user may not power the host off; `sudo gaugewatch doctor` has the fix");
        tokio::time::sleep(ASK_AGAIN_AFTER).await;
    }
    lock(&pipeline).set_power_off_refused(false);
    warning.recovered("this user may now power the host off");
}
