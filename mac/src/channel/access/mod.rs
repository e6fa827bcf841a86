//! Opens the uplink to random access (23.5.1.3), and keeps a way through it for emergencies.
//!
//! A handset's first try at an emergency takes the first open subslot, where anyone may collide
//! with it. What the cell controls is the retry: it is drawn from the first access frame whose marker
//! the handset may use (23.5.1.4.6). So where a retry is due, a marker of a code that only priority 7
//! may use comes before any other, and starts a frame of one subslot.
//!
//! `common` does that on the control channel, and `assigned` on a call's channel.

mod assigned;
mod common;

use clearway_air::{BurstQuality, Received, UplinkSlot};

pub(super) use self::assigned::{AssignedAccess, Downlink};
pub(super) use self::common::{CommonAccess, is_lane};
use crate::pdu::{AccessDefine, AccessField, AccessParameters};

/// WT: the signalling frames within which an access is answered, with room for a slow radio.
const WAITING_TIME: u8 = 5;

/// The access codes in use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Code {
    /// Code A.
    Anyone = 0,
    /// Code B.
    Emergency = 1,
    /// Code C.
    Preemptive = 2,
}

impl Code {
    /// The code under which a subslot is offered; `None` if it is closed.
    pub fn of(field: AccessField) -> Option<Self> {
        let codes = [Self::Anyone, Self::Emergency, Self::Preemptive];
        codes.get(usize::from(field.code)).copied().filter(|_| field.is_open())
    }

    /// The minimum PDU priorities are the defaults of table 14.2.
    pub fn parameters(self) -> AccessParameters {
        let min_priority = match self {
            Self::Anyone => 0,
            Self::Preemptive => 4,
            Self::Emergency => 7,
        };
        AccessParameters { imm: 15, wt: WAITING_TIME, nu: 15, min_priority, ..AccessParameters::default() }
    }

    fn define(self) -> AccessDefine {
        AccessDefine { access_code: self as u8, parameters: self.parameters(), ..AccessDefine::default() }
    }

    /// Starts an access frame of about this many subslots.
    fn marker(self, subslots: u8) -> AccessField {
        AccessField { code: self as u8, ..AccessField::frame(subslots) }
    }

    fn ongoing(self) -> AccessField {
        AccessField { code: self as u8, ..AccessField::ONGOING }
    }
}

/// The ACCESS-DEFINEs that are to go in one slot.
pub(super) type Defines = [Option<AccessDefine>; 3];

/// What the receiver found in a subslot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Heard {
    Silence,
    /// A weaker burst may have been lost under it.
    Decoded,
    /// A burst that could not be read: most likely a collision.
    Garbled,
}

impl Heard {
    pub fn in_subslots(slot: &UplinkSlot) -> [Self; 2] {
        let Received::Subslots(blocks) = slot.received else { return [Self::Silence; 2] };
        // A receiver measures only the bursts that it finds.
        let measured = slot.quality.map(|quality| quality != BurstQuality::default());
        let place_unknown = blocks == [None; 2] && measured == [false; 2];
        [0, 1].map(|subslot| match blocks[subslot] {
            Some(_) => Self::Decoded,
            None if measured[subslot] || place_unknown => Self::Garbled,
            None => Self::Silence,
        })
    }
}
