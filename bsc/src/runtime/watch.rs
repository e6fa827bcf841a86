//! The threads that watch a radio from outside its streams.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use super::health::{Counter, RadioState, RadioWatch};
use super::shared::{Common, Shared};

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// Looks after which a call that has not returned counts as hung: 5 s, where a driver's own time-outs
/// add up to 2 s. Looks are counted and not seconds, so that a host that was suspended is no fault.
const HUNG_AFTER: u32 = 20;
/// The same for a simulated radio, whose reads wait for another program.
const STEPPED_HUNG_AFTER: u32 = 240;
const SENSE_EVERY: Duration = Duration::from_secs(1);

/// Who calls into a radio's driver. Each makes one call at a time.
#[derive(Debug, Clone, Copy)]
pub(super) enum Caller {
    Receiver,
    Transmitter,
    Sensor,
}

impl Caller {
    const ALL: [Self; 3] = [Self::Receiver, Self::Transmitter, Self::Sensor];

    fn task(self) -> &'static str {
        match self {
            Self::Receiver => "receiving",
            Self::Transmitter => "transmitting",
            Self::Sensor => "reading a sensor",
        }
    }
}

/// For each caller, how often it has entered or left the driver. It is inside while that is odd.
#[derive(Default)]
pub(super) struct DriverCalls([AtomicU64; Caller::ALL.len()]);

impl DriverCalls {
    /// Makes a call into the driver under the eyes of [`watch_for_hangs`].
    pub fn make<T>(&self, caller: Caller, call: impl FnOnce() -> T) -> T {
        self.0[caller as usize].fetch_add(1, Relaxed);
        let result = call();
        self.0[caller as usize].fetch_add(1, Relaxed);
        result
    }
}

/// Declares a radio lost when a call into its driver does not return. This thread makes none itself.
pub(super) fn watch_for_hangs(common: &Common, radios: &RadioWatch) {
    // For each radio and caller: its count at the last look, and the looks that it has lasted.
    let mut seen = vec![[(0, 0); Caller::ALL.len()]; radios.0.len()];
    while !common.is_stopped() {
        for (shared, seen) in radios.0.iter().zip(&mut seen) {
            let limit = if shared.health.is_stepped() { STEPPED_HUNG_AFTER } else { HUNG_AFTER };
            for (caller, (count, looks)) in Caller::ALL.into_iter().zip(seen) {
                let now = shared.calls.0[caller as usize].load(Relaxed);
                let is_same_call = std::mem::replace(count, now) == now && now % 2 == 1;
                *looks = if is_same_call { *looks + 1 } else { 0 };
                if *looks == limit {
                    shared.give_up(&format!("its driver hangs while {}", caller.task()));
                }
            }
        }
        thread::park_timeout(LOOK_EVERY);
    }
}

/// Tells when a radio loses its external reference, and when it has it again. The cell stays on the
/// air, since handsets follow its frequency.
pub(super) fn watch_reference(shared: &Shared) {
    let mut was_locked = true;
    while !shared.is_stopped() {
        let read = || shared.controls().and_then(|controls| controls.is_locked());
        if shared.health.state() == RadioState::Running
            && let Some(locked) = shared.calls.make(Caller::Sensor, read)
            && std::mem::replace(&mut was_locked, locked) != locked
        {
            if locked {
                tracing::info!(
                    "cell {}: its radio is locked to the reference again",
                    shared.cells.join(" and ")
                );
            } else {
                shared.health.count(Counter::ReferenceLost, 1);
            }
        }
        thread::park_timeout(SENSE_EVERY);
    }
}
