//! Random access on a call's channel (23.5.1.4.11, 23.5.1.4.12).
//!
//! Under speech only frame 18 counts towards WT, so the control channel's WT would put five seconds
//! between tries. The channel defines its own: one frame 18 under speech, and the usual in hang time.
//! The frame in which a retry is due begins with a subslot for emergencies alone. In frame 18 the other
//! subslot is for pre-emptive demands and disconnections, if ordinary requests have just collided.
//!
//! A handset counts only the subslots of the code under which it has drawn (23.5.1.4.7), and those codes
//! come and go. So their access frames never outlast the slot in which they begin.

use clearway_air::SlotTime;

use super::{Code, Defines, Heard, WAITING_TIME};
use crate::pdu::{AccessDefine, AccessField};

/// The access frame in frames 1 to 17, in subslots.
const USUAL_FRAME: u8 = 4;
/// The one in frame 18 for some multiframes after a collision. Each subslot costs up to a second.
const FRAME_AFTER_COLLISION: u8 = 3;
const AFTER_COLLISION: u64 = 3 * SlotTime::MULTIFRAME;
/// Emergencies that collide this often in a row are too many for one slot, and are spread under code A.
const MOST_EMERGENCY_COLLISIONS: u8 = 3;
const FRAME_FOR_MANY: u8 = 8;

/// What the downlink carries in frames 1 to 17, which decides how handsets count WT (23.5.1.4.8).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::channel) enum Downlink {
    Traffic,
    /// Signalling, in the first frames after traffic.
    Changed,
    Signalling,
}

/// The tries that a call's channel has seen, and what it offers in consequence.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::channel) struct AssignedAccess {
    /// The last open slots that held a burst, and one that could not be read.
    burst: Option<SlotTime>,
    collision: Option<SlotTime>,
    /// The code under which that collision was.
    collided: Option<Code>,
    /// How often in a row the subslots for emergencies have collided.
    emergency_collisions: u8,
    /// The frames by which the radio makes an answer later than the very next one.
    pub lag: u64,
}

impl AssignedAccess {
    /// Takes note of a subslot that was open under `code`.
    pub fn observe(&mut self, time: SlotTime, code: Code, heard: Heard) {
        if code == Code::Emergency && heard == Heard::Garbled {
            self.emergency_collisions = self.emergency_collisions.saturating_add(1);
        } else if self.collision != Some(time) {
            self.emergency_collisions = 0;
        }
        if heard != Heard::Silence {
            self.burst = Some(time);
        }
        if heard == Heard::Garbled {
            (self.collision, self.collided) = (Some(time), Some(code));
        }
    }

    /// The frame 18 in which those who have collided under speech try again.
    pub fn retry_under_speech(&self) -> Option<SlotTime> {
        let collision = self.collision?;
        let frames = 18 - u64::from(collision.frame()) % 18;
        Some(collision + frames * SlotTime::FRAME)
    }

    /// Whether a handset whose try was lost may draw its next from a marker in this slot.
    pub fn is_retry_due(&self, time: SlotTime, downlink: Downlink) -> bool {
        match downlink {
            // Any burst counts, since an emergency may have been lost under a stronger one.
            Downlink::Traffic => time.is_control_frame() && is_recent(self.burst, time),
            Downlink::Changed | Downlink::Signalling => {
                self.collision.is_some_and(|at| time == at + u64::from(WAITING_TIME) * SlotTime::FRAME)
            }
        }
    }

    /// What both subslots offer in frames 1 to 17, while no talker has them.
    pub fn field(&self, time: SlotTime, downlink: Downlink) -> AccessField {
        if downlink == Downlink::Traffic && u64::from(time.frame()) + self.lag >= 18 {
            // The answer would come after frame 18, and so after WT.
            AccessField::RESERVED
        } else if self.is_retry_due(time, downlink) {
            Code::Emergency.marker(2)
        } else {
            Code::Anyone.marker(USUAL_FRAME)
        }
    }

    /// What the subslots of frame 18 offer, of which `free` are neither granted nor for linearization.
    /// While someone talks they are a listener's only uplink, so access frames are short (M11).
    pub fn frame_18_fields(&self, time: SlotTime, downlink: Downlink, free: [bool; 2]) -> [AccessField; 2] {
        let subslots = if free == [true; 2] { 2 } else { 1 };
        let is_contended = self.collision.is_some_and(|at| time.since(at) <= AFTER_COLLISION);
        let ordinary = |usual| Code::Anyone.marker(if is_contended { FRAME_AFTER_COLLISION } else { usual });
        if !self.is_retry_due(time, downlink) {
            return [ordinary(subslots); 2];
        }
        let emergency = Code::Emergency.marker(1);
        match self.emergency_collisions {
            MOST_EMERGENCY_COLLISIONS.. => [Code::Anyone.marker(FRAME_FOR_MANY); 2],
            _ if subslots == 1 => [emergency; 2],
            1.. => [Code::Emergency.marker(2), Code::Emergency.ongoing()],
            0 if is_recent(self.collision, time) && self.collided == Some(Code::Anyone) => {
                [emergency, Code::Preemptive.marker(1)]
            }
            0 => [emergency, ordinary(1)],
        }
    }

    /// The codes are defined in every frame 18, and in hang time where that is too seldom: when WT has
    /// changed, and before a retry. If `room_is_short`, codes B and C wait until they are needed.
    pub fn defines(&self, time: SlotTime, downlink: Downlink, room_is_short: bool) -> Defines {
        let before_retry = self.is_retry_due(time + SlotTime::FRAME, downlink);
        let due = match downlink {
            _ if time.is_control_frame() => true,
            Downlink::Traffic => false,
            Downlink::Changed => true,
            Downlink::Signalling => before_retry,
        };
        let define = |code: Code| {
            let mut define = AccessDefine { assigned: true, ..code.define() };
            if downlink == Downlink::Traffic {
                define.parameters.wt = 1;
            }
            define
        };
        let all = due && (!room_is_short || before_retry || self.is_retry_due(time, downlink));
        [
            due.then(|| define(Code::Anyone)),
            all.then(|| define(Code::Emergency)),
            (all && time.is_control_frame()).then(|| define(Code::Preemptive)),
        ]
    }
}

/// Whether `event` was within the multiframe before `now`.
fn is_recent(event: Option<SlotTime>, now: SlotTime) -> bool {
    event.is_some_and(|at| now.since(at) <= SlotTime::MULTIFRAME)
}
