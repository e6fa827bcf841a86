//! How long call control waits. The constants are in seconds.

use clearway_air::SlotTime;

/// For the answer to a page: beyond the LLC's tries on a busy traffic channel.
pub(super) const PAGING: f64 = 10.0;
/// For the answer of one who is probably listening to a group: three tries.
pub(super) const PAGING_THE_BUSY: f64 = 0.75;
/// Between the pages of a pre-emptive call.
pub(super) const PAGE_AGAIN: f64 = 0.6;
/// For a called user to lift the hook: inside the caller's T302.
pub(super) const RINGING: f64 = 55.0;
/// For another network's first answer, and between its later ones.
pub(super) const REMOTE_ANSWER: f64 = 12.0;
pub(super) const REMOTE_PROGRESS: f64 = 30.0;
/// For the controlling network's answer to a demand for the floor.
pub(super) const REMOTE_FLOOR: f64 = 4.0;
/// A talker in another network is watched there. This is added for when that network says nothing.
pub(super) const REMOTE_TALKER: f64 = 2.0;
/// Between asking the other networks whether they still have the call.
pub(super) const ALIVE: f64 = 10.0;
/// Between telling those who are queued: inside T301, after which a called party gives up (C17).
pub(super) const REASSURANCE: f64 = 20.0;
/// Two people think for longer between overs than a group's hang time.
pub(super) const INDIVIDUAL_PAUSE: f64 = 30.0;
/// For a silent duplex party: beyond T306, so that it can restore its call in another cell.
pub(super) const DUPLEX_SILENCE: f64 = 8.0;
/// For the first burst of a handset that may talk. It has had its acknowledgement from the link, so
/// if it missed D-CONNECT it would not ask again but wait a minute.
pub(super) const FIRST_BURST: f64 = 0.6;
/// From a handset's D-CONNECT until it listens to its channel.
pub(super) const ARRIVAL: f64 = 0.15;
/// For this long after D-CONNECT a handset may still be on the channel that it came from.
pub(super) const ON_ITS_WAY: f64 = 1.0;
/// For the cell's report that a talker has stopped. The cell itself gives up after T.211.
pub(super) const UPLINK_QUIET: f64 = 2.5;

/// The time, and the waits that depend on the settings and the call. The state machines set their
/// deadlines from this.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timing {
    pub now: SlotTime,
    /// For a channel.
    pub queue: f64,
    /// For the next over.
    pub hang: f64,
    /// For a talker who is not heard.
    pub silence: f64,
    /// For the end of the whole call, if this network is to limit it.
    pub limit: Option<f64>,
}

impl Timing {
    pub fn after(self, seconds: f64) -> SlotTime {
        self.now + SlotTime::slots(seconds)
    }

    #[cfg(test)]
    pub fn at(seconds: f64) -> Self {
        Self {
            now: SlotTime(SlotTime::slots(seconds)),
            queue: 30.0,
            hang: 5.0,
            silence: 3.0,
            limit: Some(60.0),
        }
    }
}
