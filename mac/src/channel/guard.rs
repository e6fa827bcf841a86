//! The watch on a talker who has lost the uplink (M56).
//!
//! Traffic bursts carry no address, so nothing is relayed until the bursts cannot be the old talker's.
//! Silence shows that. But an old talker who missed its release sends two more bursts (N.211), and the
//! new one may follow without a gap. So the new talker is challenged: it steals half a burst for an
//! acknowledgement, which bears its address (23.8.2.2).

use clearway_air::sap::{Address, Assignment};
use clearway_air::{SlotTime, TrafficKind};

/// The bursts that a talker who missed its release sends before it has seen N.211 foreign markers.
const LATE_BURSTS: u64 = 2;
/// A talker who hears no downlink at all stops after T.211.
const DEAF_TALKER: u64 = 38 * SlotTime::FRAME;

/// What a watched uplink slot held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Burst {
    None,
    /// Traffic, or a burst that could not be read.
    Anonymous,
    From(Address),
}

/// Decides when a channel's uplink may be relayed again.
#[derive(Debug, Clone, Copy)]
pub(super) struct Guard {
    old: Assignment,
    /// The first traffic slot whose AACH no longer showed the talker's marker.
    since: Option<SlotTime>,
    /// Whether any slot has held a burst, and whether the latest was silent.
    heard: bool,
    silent: bool,
    /// Who has been told to talk on the channel meanwhile.
    pub next_talker: Option<Address>,
}

impl Guard {
    pub fn new(old: Assignment) -> Self {
        Self { old, since: None, heard: false, silent: false, next_talker: None }
    }

    pub fn start(&mut self, now: SlotTime) {
        if !now.is_control_frame() {
            self.since.get_or_insert(now);
        }
    }

    /// Whether an old talker who hears the AACH has stopped by that slot. Frame 18 does not count (23.8.2.3.1 b).
    fn is_past_backstop(&self, time: SlotTime) -> bool {
        let traffic_frames = |time: SlotTime| time.0 / SlotTime::FRAME - time.0 / SlotTime::MULTIFRAME;
        self.since.is_some_and(|since| traffic_frames(time) >= traffic_frames(since) + LATE_BURSTS)
    }

    /// Which kind of traffic to look for in that uplink slot.
    pub fn kind(&self, time: SlotTime, next: Option<Assignment>) -> TrafficKind {
        next.filter(|_| self.is_past_backstop(time)).unwrap_or(self.old).kind
    }

    /// The talker who must show that the bursts are its own, if there is any doubt.
    pub fn to_challenge(self) -> Option<Address> {
        self.next_talker.filter(|_| self.heard)
    }

    /// Takes note of an uplink slot, and says whether the watch is over. Within one call a single
    /// silent slot will do; another call is not put at the mercy of one faded burst.
    pub fn observe(&mut self, time: SlotTime, burst: Burst, current: Option<Assignment>) -> bool {
        let same_call = current.is_some_and(|current| current.marker == self.old.marker);
        let was_silent = std::mem::replace(&mut self.silent, burst == Burst::None);
        self.heard |= burst != Burst::None;
        match burst {
            _ if self.since.is_some_and(|since| time.since(since) >= DEAF_TALKER) => true,
            Burst::None => same_call || was_silent || self.is_past_backstop(time),
            Burst::From(sender) => self.next_talker == Some(sender) && self.is_past_backstop(time),
            Burst::Anonymous => false,
        }
    }
}
