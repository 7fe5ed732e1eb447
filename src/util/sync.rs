//! Locking that outlives a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Each value under our locks is whole at every moment, so a panic elsewhere spoils nothing.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
