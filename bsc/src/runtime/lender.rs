//! Lends the transmitting half of each opening of a radio to the TX thread.
//!
//! It is no channel, because channels spin for a moment. A real-time thread that spins while it waits
//! for one of lower priority on the same core does so for ever.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

enum State<T> {
    Free,
    Offered(T),
    Lent,
    Closed,
}

/// Either end of the loan. Dropping one closes both.
pub(super) struct Lender<T>(Arc<(Mutex<State<T>>, Condvar)>);

impl<T> Lender<T> {
    pub fn pair() -> (Self, Self) {
        let shared = Arc::new((Mutex::new(State::Free), Condvar::new()));
        (Self(Arc::clone(&shared)), Self(shared))
    }

    fn wait_for(&self, wanted: impl Fn(&State<T>) -> bool) -> Option<MutexGuard<'_, State<T>>> {
        let (state, changed) = &*self.0;
        let state = state.lock().unwrap_or_else(PoisonError::into_inner);
        let state = changed.wait_while(state, |state| !wanted(state) && !matches!(state, State::Closed));
        Some(state.unwrap_or_else(PoisonError::into_inner)).filter(|state| !matches!(**state, State::Closed))
    }

    /// Waits for a state and replaces it; `None` once the other end has gone.
    fn change(&self, wanted: impl Fn(&State<T>) -> bool, new: State<T>) -> Option<State<T>> {
        let old = std::mem::replace(&mut *self.wait_for(wanted)?, new);
        self.0.1.notify_all();
        Some(old)
    }

    /// Returns false if the other end has gone.
    pub fn offer(&self, item: T) -> bool {
        self.change(|state| matches!(state, State::Free), State::Offered(item)).is_some()
    }

    /// Waits until what was offered has been used and dropped.
    pub fn wait_until_dropped(&self) -> bool {
        self.wait_for(|state| matches!(state, State::Free)).is_some()
    }

    /// Gives each item to `work`, until the other end has gone.
    pub fn serve(&self, mut work: impl FnMut(T)) {
        while let Some(State::Offered(item)) =
            self.change(|state| matches!(state, State::Offered(_)), State::Lent)
        {
            work(item);
            self.change(|_| true, State::Free);
        }
    }
}

impl<T> Drop for Lender<T> {
    fn drop(&mut self) {
        self.change(|_| true, State::Closed);
    }
}
