//! Random access on the control channel.
//!
//! A calm cell offers code A in every free subslot, as the recorded cells do. After a collision, or
//! when grants queue up, every third frame becomes a lane that grants keep out of:
//!
//! ```text
//! frame        1     4     7     10    13    16    any other
//! subslot 1    B     B     B     B     B     B     A, but never its marker
//! subslot 2    A     A     B     A     A     B     the same
//! in a crowd   C     A     B     C     A     B
//! ```
//! Code B is for emergencies, and code C for pre-emptive calls too.

use clearway_air::SlotTime;

use super::{Code, Defines, Heard};
use crate::pdu::AccessField;

/// How long the lanes outlast the last sign of load: several retries.
const ALERT: u64 = 4 * SlotTime::MULTIFRAME;
/// The levels of collisions under code A at which a crowd begins and ends.
const CROWD_BEGINS: u8 = 80;
const CROWD_ENDS: u8 = 50;
const HIGHEST_LEVEL: u8 = 240;
const HIGHEST_RIVALRY: u8 = 45;
/// The access frame of code A in a calm cell, in subslots.
const CALM_FRAME: u8 = 8;

/// Whether that slot is in a frame that is kept for emergencies while the cell is loaded. Frame 18,
/// whose first subslot may be for linearization, is never one.
pub(in crate::channel) fn is_lane(time: SlotTime) -> bool {
    time.frame() % 3 == 1
}

/// How often the subslots of code A have collided of late.
#[derive(Debug, Clone, Copy, Default)]
struct Level(u8);

impl Level {
    /// This settles where a quarter of the subslots collide, which is where ALOHA does best.
    fn observe(&mut self, heard: Heard) {
        self.0 = match heard {
            Heard::Garbled => (self.0 + 3).min(HIGHEST_LEVEL),
            Heard::Decoded => self.0,
            Heard::Silence => self.0.saturating_sub(2),
        };
    }
}

/// How often emergencies have collided with each other of late.
#[derive(Debug, Clone, Copy, Default)]
struct Rivalry(u8);

impl Rivalry {
    /// One collision is remembered for eight subslots, which outlasts the retry two lanes later.
    fn observe(&mut self, heard: Heard) {
        self.0 = match heard {
            Heard::Garbled => (self.0 + 8).min(HIGHEST_RIVALRY),
            Heard::Silence | Heard::Decoded => self.0.saturating_sub(1),
        };
    }

    /// The access frame of code B: one subslot until emergencies collide.
    fn frame(self) -> u8 {
        1 + self.0.div_ceil(3)
    }
}

/// The control channel's load, and what it offers in consequence.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::channel) struct CommonAccess {
    anyone: Level,
    emergency: Rivalry,
    /// Whether code C has collided since frame 4, which always has a marker of code A.
    preemptive_collided: bool,
    crowded: bool,
    alert_until: SlotTime,
}

impl CommonAccess {
    /// Takes note of a subslot that was open under `code`. A granted one says nothing of the crowd.
    pub fn observe(&mut self, time: SlotTime, code: Code, heard: Heard) {
        self.preemptive_collided &= time.frame() != 4;
        if heard == Heard::Garbled {
            self.alert(time);
        }
        match code {
            Code::Anyone => self.anyone.observe(heard),
            Code::Preemptive => self.preemptive_collided = heard == Heard::Garbled,
            Code::Emergency => self.emergency.observe(heard),
        }
        self.crowded = self.anyone.0 > if self.crowded { CROWD_ENDS } else { CROWD_BEGINS };
    }

    /// Opens the lanes for a while.
    pub fn alert(&mut self, now: SlotTime) {
        self.alert_until = self.alert_until.max(now + ALERT);
    }

    pub fn has_lanes(&self, time: SlotTime) -> bool {
        self.crowded || time < self.alert_until
    }

    /// Whether first tries must be spread too, over frames of four times the length.
    pub fn is_crowded(&self) -> bool {
        self.crowded
    }

    fn ordinary_marker(&self) -> AccessField {
        let subslots = CALM_FRAME + self.anyone.0 / 2;
        Code::Anyone.marker(if self.crowded { subslots / 4 } else { subslots })
    }

    /// What the two subslots offer. `first_is_free` unless subslot 1 has been granted.
    pub fn fields(&self, time: SlotTime, first_is_free: bool) -> [AccessField; 2] {
        if !self.has_lanes(time) {
            return [self.ordinary_marker(); 2];
        }
        if !is_lane(time) || !first_is_free {
            return [Code::Anyone.ongoing(); 2];
        }
        let subslots = self.emergency.frame();
        let first = Code::Emergency.marker(subslots);
        match time.frame() {
            4 => [first, self.ordinary_marker()],
            // Two emergencies in a frame of one subslot would collide for ever if the receiver missed
            // that. They retry in every other lane, so they come to frame 7 or to frame 16.
            7 | 16 => [Code::Emergency.marker(subslots.max(2)), Code::Emergency.ongoing()],
            _ if subslots > 1 => [first, Code::Emergency.ongoing()],
            // Those who collide under code C are spread under code A: a longer frame of their own would
            // leave them counting for ever if the crowd ended (23.5.1.4.7).
            1 | 10 if self.crowded && !self.preemptive_collided => [first, Code::Preemptive.marker(1)],
            13 if self.crowded => [first, Code::Anyone.ongoing()],
            _ => [first, self.ordinary_marker()],
        }
    }

    /// Code B is defined before every lane, so that even the handset whose collision has opened the
    /// lanes knows it by its retry.
    pub fn defines(&self, time: SlotTime) -> Defines {
        let before_lane = self.has_lanes(time) && is_lane(time + SlotTime::FRAME);
        [
            None,
            before_lane.then(|| Code::Emergency.define()),
            (self.crowded && time.frame() == 9).then(|| Code::Preemptive.define()),
        ]
    }
}
