//! Opening a radio can take a minute, so the one who waits is told why, and may give up.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

/// What the thread that opens a radio shares with the one that waits for it.
#[derive(Debug, Default)]
pub struct Opening {
    awaited: Mutex<Option<&'static str>>,
    cancelled: AtomicBool,
}

impl Opening {
    /// Notes the next step, in words that follow "waiting for".
    pub fn wait_for(&self, what: &'static str) {
        *self.awaited.lock().unwrap_or_else(PoisonError::into_inner) = Some(what);
    }

    /// The words of the present step.
    pub fn awaited(&self) -> &'static str {
        self.awaited.lock().unwrap_or_else(PoisonError::into_inner).unwrap_or("the driver")
    }

    /// Asks the opening thread to end its waits. A call into the driver still runs to its end.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Release);
    }

    /// Whether nobody waits for the radio any more.
    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Acquire)
    }
}
