//! The elements with which groups are attached and detached (16.10.12 to 16.10.27).

use clearway_air::codec::{Inverted, Nested, Tagged, named, spare, type4};
use clearway_air::{Mni, Ssi, choice, numbered, pdu};

numbered! {
    /// Why the network detaches or refuses a group (table 16.52).
    pub enum DetachReason {
        UnknownGroup = 0,
        Temporary1 = 1,
        Temporary2 = 2,
        Permanent = 3,
    }
}

choice! {
    /// Table 16.47. Only the network sends `Alias`.
    #[derive(Copy)]
    pub enum GroupAddress("address_type" = 2) {
        0 => Gssi { gssi: Ssi = 24 },
        1 => Gtsi { gssi: Ssi = 24, extension: Mni = 24 },
        2 => Visitor { vgssi: Ssi = 24 },
        3 => Alias { gssi: Ssi = 24, extension: Mni = 24, vgssi: Ssi = 24 },
    }

    /// What a handset asks for a group (table 16.58).
    #[derive(Copy)]
    pub enum GroupRequest("detach" = 1) {
        0 => Attach { class_of_usage: u8 = 3 },
        /// 0 unknown group, 1 no key, 2 by the user, 3 capacity exceeded.
        1 => Detach { detach_reason: u8 = 2 },
    }

    /// What the network says of a group (table 16.54).
    #[derive(Copy)]
    pub enum GroupGrant("detach" = 1) {
        0 => Attach { lifetime: u8 = 2, class_of_usage: u8 = 3 },
        1 => Detach { detach_reason: DetachReason = 2 },
    }
}

impl GroupAddress {
    /// The address that the group has on this network's air, if the element gives one.
    pub fn on_air(self) -> Option<Ssi> {
        match self {
            Self::Gssi { gssi } => Some(gssi),
            Self::Visitor { vgssi } | Self::Alias { vgssi, .. } => Some(vgssi),
            Self::Gtsi { .. } => None,
        }
    }
}

impl From<Ssi> for GroupAddress {
    fn from(gssi: Ssi) -> Self {
        Self::Gssi { gssi }
    }
}

pub(super) fn downlink_groups() -> impl Tagged<Vec<GroupDownlink>> {
    type4(7, Nested)
}

pub(super) fn uplink_groups() -> impl Tagged<Vec<GroupUplink>> {
    type4(8, Nested)
}

pdu! {
    /// Table 16.58.
    #[derive(Copy)]
    pub struct GroupUplink {
        request: GroupRequest = Nested,
        address: GroupAddress = Nested,
    }

    /// Table 16.54.
    #[derive(Copy)]
    pub struct GroupDownlink {
        grant: GroupGrant = Nested,
        address: GroupAddress = Nested,
    }

    /// Table 16.55.
    pub struct GroupLocationAccept {
        all_accepted: bool = named("group_accept_reject", Inverted),
        reserved: () = spare(1, 0),
    } options {} elements {
        groups: Vec<GroupDownlink> = downlink_groups(),
    }

    /// Table 16.56.
    pub struct GroupLocationDemand {
        reserved: () = spare(1, 0),
        /// Detach all groups first, rather than amend them.
        replace: bool = named("group_attach_detach_mode", 1),
    } options {} elements {
        groups: Vec<GroupUplink> = uplink_groups(),
    }
}
