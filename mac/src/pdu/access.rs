//! ACCESS-ASSIGN (21.4.7.2), which says what a downlink slot and its uplink slot are for.

use clearway_air::{UsageMarker, numbered, pdu};

numbered! {
    /// Which handsets may use an access field. The value is the header that says so.
    pub enum AccessRights { Common = 0, CommonAndAssigned = 1, Assigned = 2 }
}

/// What one uplink subslot may be used for (table 21.85).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AccessField {
    /// 0 to 3 for access codes A to D.
    pub code: u8,
    /// The base frame-length as coded.
    pub base: u8,
}

impl AccessField {
    pub const RESERVED: Self = Self { code: 0, base: 0 };
    pub const CLCH: Self = Self { code: 0, base: 1 };
    pub const ONGOING: Self = Self { code: 0, base: 2 };
    const FRAME_LENGTHS: [u8; 13] = [1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32];

    /// Starts a frame of access code A: the longest that does not exceed `subslots`.
    pub fn frame(subslots: u8) -> Self {
        let fitting = Self::FRAME_LENGTHS.iter().filter(|&&length| length <= subslots).count();
        Self { code: 0, base: 2 + fitting.max(1) as u8 }
    }

    /// The length in subslots of the frame that starts here, if one does.
    pub fn frame_length(self) -> Option<u8> {
        Self::FRAME_LENGTHS.get(usize::from(self.base).checked_sub(3)?).copied()
    }

    pub fn is_open(self) -> bool {
        self.base >= Self::ONGOING.base
    }

    pub(crate) fn is_clch(self) -> bool {
        self.base == Self::CLCH.base
    }

    fn raw(self) -> u8 {
        self.code << 4 | self.base
    }

    fn from_raw(raw: u8) -> Self {
        Self { code: raw >> 4, base: raw & 15 }
    }
}

pdu! {
    /// The two fields mean one thing in frames 1 to 17 and another in frame 18 (tables 21.81, 21.82).
    #[derive(Copy)]
    pub struct AccessAssign {
        header: u8 = 2,
        field1: u8 = 6,
        field2: u8 = 6,
    }
}

impl AccessAssign {
    pub const UNALLOCATED: Self = Self::traffic(UsageMarker::UNALLOCATED, UsageMarker::UNALLOCATED);

    /// A common control channel, in any frame.
    pub fn common(access: [AccessField; 2]) -> Self {
        Self::frame_18(AccessRights::Common, access)
    }

    /// Frames 1 to 17: an uplink that only the handsets assigned to the channel may access.
    pub fn assigned(downlink: UsageMarker, access: AccessField) -> Self {
        Self { header: AccessRights::Assigned as u8, field1: downlink.0, field2: access.raw() }
    }

    /// Frames 1 to 17: an uplink that is in traffic, or unallocated.
    pub const fn traffic(downlink: UsageMarker, uplink: UsageMarker) -> Self {
        Self { header: 3, field1: downlink.0, field2: uplink.0 }
    }

    pub fn frame_18(rights: AccessRights, access: [AccessField; 2]) -> Self {
        Self { header: rights as u8, field1: access[0].raw(), field2: access[1].raw() }
    }

    /// Frame 18: names the call that holds the channel, with access for all.
    pub(crate) fn frame_18_marker(marker: UsageMarker, access: AccessField) -> Self {
        Self { header: 3, field1: marker.0, field2: access.raw() }
    }

    pub fn from_bits(bits: u16) -> Self {
        Self { header: (bits >> 12 & 3) as u8, field1: (bits >> 6 & 63) as u8, field2: (bits & 63) as u8 }
    }

    pub fn to_bits(self) -> u16 {
        u16::from(self.header & 3) << 12 | u16::from(self.field1 & 63) << 6 | u16::from(self.field2 & 63)
    }

    /// The downlink's use in frames 1 to 17; in frame 18, the traffic usage marker if there is one.
    pub fn downlink(self, frame_18: bool) -> Option<UsageMarker> {
        match (self.header, frame_18) {
            (0, false) => Some(UsageMarker::COMMON_CONTROL),
            (3, _) | (_, false) => Some(UsageMarker(self.field1)),
            (_, true) => None,
        }
    }

    /// The uplink usage marker, which only header 3 of frames 1 to 17 has.
    pub fn uplink(self, frame_18: bool) -> Option<UsageMarker> {
        (self.header == 3 && !frame_18).then_some(UsageMarker(self.field2))
    }

    /// Who may access the uplink, and the field of each subslot (23.5.1.4.2).
    pub fn access(self, frame_18: bool) -> Option<(AccessRights, [AccessField; 2])> {
        let rights = match (self.header, frame_18) {
            (0, _) => AccessRights::Common,
            (2, _) => AccessRights::Assigned,
            (3, false) => return None,
            _ => AccessRights::CommonAndAssigned,
        };
        let last = AccessField::from_raw(self.field2);
        let fields = if self.header == 0 || frame_18 && self.header != 3 {
            [AccessField::from_raw(self.field1), last]
        } else if last.is_clch() {
            [last, AccessField::RESERVED]
        } else {
            [last, last]
        };
        Some((rights, fields))
    }
}
