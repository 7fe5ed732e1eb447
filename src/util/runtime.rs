//! A tokio runtime for one thread.

use std::io;

/// Runs `work` to its end. It does not wait for blocking tasks, such as a name lookup that hangs.
pub fn block_on<T>(work: impl Future<Output = T>) -> io::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    Ok(outcome)
}
