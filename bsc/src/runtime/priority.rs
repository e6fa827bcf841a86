//! The real-time priorities of the threads. Each is above the one that it feeds.

use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

/// The threads that a radio's driver starts, which move every sample.
pub(super) const DRIVER: u8 = 53;
pub(super) const TX: u8 = 52;
pub(super) const RX: u8 = 51;
pub(super) const MAC: u8 = 50;
pub(super) const CONTROLLER: u8 = 10;

/// Gives the calling thread a real-time priority, and says whether the host allowed it.
pub(super) fn raise(level: u8) -> bool {
    let Ok(level) = level.try_into() else { return false };
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    let id = thread_priority::thread_native_id();
    thread_priority::set_thread_priority_and_policy(id, ThreadPriority::Crossplatform(level), policy).is_ok()
}
