//! Slot grants, reservation requirements and channel allocations (21.5).

use clearway_air::codec::*;
use clearway_air::{numbered, numeric, pdu};

/// The slots that the values 1 to 14 stand for in tables 21.92 and 21.95.
const SLOTS: [u8; 14] = [1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 24, 34, 51, 68];

fn slots_of(raw: u8) -> Option<usize> {
    SLOTS.get(usize::from(raw).checked_sub(1)?).map(|&slots| slots.into())
}

/// The uplink capacity that a handset asks for (table 21.92).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Reservation(pub u8);

impl Reservation {
    pub const SUBSLOT: Self = Self(0);

    /// The smallest requirement that covers `slots` full slots.
    pub fn covering(slots: usize) -> Self {
        Self(1 + SLOTS.iter().filter(|&&step| usize::from(step) < slots).count() as u8)
    }

    /// Full slots: 0 for a subslot, 69 for "more than 68".
    pub fn slots(self) -> usize {
        slots_of(self.0).unwrap_or(if self == Self::SUBSLOT { 0 } else { 69 })
    }
}

/// The uplink capacity that a grant gives (table 21.95).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Capacity(pub u8);

impl Capacity {
    pub const FIRST_SUBSLOT: Self = Self(0);
    pub const SECOND_SUBSLOT: Self = Self(15);

    /// The largest capacity within `slots` full slots, and at least one.
    pub fn within(slots: usize) -> Self {
        Self(SLOTS.iter().filter(|&&step| usize::from(step) <= slots).count().max(1) as u8)
    }

    /// Full slots; `None` for a subslot.
    pub fn slots(self) -> Option<usize> {
        slots_of(self.0)
    }
}

numeric!(Reservation, Capacity);

numbered! {
    pub enum AllocationType { Replace = 0, Add = 1, Quit = 2, ReplaceWithSignalling = 3 }

    /// The value 0, an augmented allocation, is not supported: it discards its PDU (table 21.86, note 1).
    pub enum Direction { Both = 3, Downlink = 1, Uplink = 2 }
}

pdu! {
    /// Basic slot granting (table 21.95).
    #[derive(Copy)]
    pub struct SlotGrant {
        capacity: Capacity = 4,
        /// Opportunities to let pass, up to [`Self::LONGEST_DELAY`], or one of the two values above it.
        delay: u8 = 4,
    }

    #[derive(Copy)]
    pub struct ExtendedCarrier {
        band: u8 = 4,
        offset: u8 = 2,
        duplex_spacing: u8 = 3,
        reverse: bool = 1,
    }

    /// Table 21.86.
    #[derive(Copy)]
    pub struct ChannelAllocation {
        kind: AllocationType = named("type", 2),
        /// A bit for each timeslot, slot 1 highest; 0 for the common control channel.
        timeslots: u8 = 4,
        up_down: Direction = 2,
        clch: bool = 1,
        cell_change: bool = 1,
        carrier: u16 = 12,
        extended: Option<ExtendedCarrier> = flagged(Nested),
        /// How many of the three monitoring patterns a talker must keep.
        monitoring: u8 = 2,
        f18_monitoring: Option<u8> = when(*monitoring == 0, 2),
    }
}

impl SlotGrant {
    pub(crate) const LONGEST_DELAY: u8 = 13;
    /// The delay that means the next frame 18.
    pub const FRAME_18: u8 = 14;
    /// The delay that grants nothing yet.
    pub const WAIT: u8 = 15;
    pub(crate) const LATER: Self = Self { capacity: Capacity(1), delay: Self::WAIT };
}

impl ChannelAllocation {
    /// Both directions of `timeslot` (1 to 4), with every frame monitored.
    pub fn replace(carrier: u16, timeslot: u8) -> Self {
        Self { timeslots: 16 >> timeslot.clamp(1, 4), carrier, monitoring: 3, ..Self::default() }
    }

    /// Back to the common control channel.
    pub fn quit(main_carrier: u16) -> Self {
        Self { kind: AllocationType::Quit, carrier: main_carrier, monitoring: 3, ..Self::default() }
    }

    /// The lowest timeslot assigned; `None` for the common control channel.
    pub fn timeslot(self) -> Option<u8> {
        (1..=4).find(|slot| self.timeslots & 16 >> slot != 0)
    }
}
