//! The elements of a location update (16.10).

use clearway_air::codec::{flagged, named, spare};
use clearway_air::{numbered, numeric, pdu};

numbered! {
    /// Table 16.67.
    pub enum UpdateType {
        Roaming = 0,
        Migrating = 1,
        Periodic = 2,
        ItsiAttach = 3,
        RestorationRoaming = 4,
        RestorationMigrating = 5,
        Demand = 6,
        DisabledMs = 7,
    }

    /// Table 16.68. Two values mean something else than in [`UpdateType`].
    pub enum AcceptType {
        Roaming = 0,
        Temporary = 1,
        Periodic = 2,
        ItsiAttach = 3,
        RestorationRoaming = 4,
        Migrating = 5,
        Demand = 6,
        DisabledMs = 7,
    }

    /// How long a location area stays registered (table 16.64).
    pub enum LaTimer {
        Unlimited = 7,
        Minutes10 = 0,
        Minutes30 = 1,
        Hour1 = 2,
        Hours2 = 3,
        Hours4 = 4,
        Hours8 = 5,
        Hours24 = 6,
    }
}

impl UpdateType {
    pub fn is_migrating(self) -> bool {
        matches!(self, Self::Migrating | Self::RestorationMigrating)
    }

    /// The accept type that answers this one.
    pub fn accepted(self) -> AcceptType {
        match self {
            Self::Roaming => AcceptType::Roaming,
            Self::Migrating | Self::RestorationMigrating => AcceptType::Migrating,
            Self::Periodic => AcceptType::Periodic,
            Self::ItsiAttach => AcceptType::ItsiAttach,
            Self::RestorationRoaming => AcceptType::RestorationRoaming,
            Self::Demand => AcceptType::Demand,
            Self::DisabledMs => AcceptType::DisabledMs,
        }
    }
}

impl LaTimer {
    const MINUTES: [(Self, u32); 7] = [
        (Self::Minutes10, 10),
        (Self::Minutes30, 30),
        (Self::Hour1, 60),
        (Self::Hours2, 120),
        (Self::Hours4, 240),
        (Self::Hours8, 480),
        (Self::Hours24, 1440),
    ];

    pub fn seconds(self) -> Option<f64> {
        Self::MINUTES.iter().find(|(timer, _)| *timer == self).map(|(_, minutes)| f64::from(minutes * 60))
    }

    /// The longest timer that runs out within `seconds`, or else the shortest there is.
    pub fn at_most(seconds: f64) -> Self {
        let fitting = Self::MINUTES.iter().rev().find(|(_, minutes)| f64::from(minutes * 60) <= seconds);
        fitting.map_or(Self::Minutes10, |(timer, _)| *timer)
    }
}

/// Table 16.81.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct RejectCause(pub u8);

impl RejectCause {
    pub const ITSI_UNKNOWN: Self = Self(1);
    pub const ILLEGAL_MS: Self = Self(2);
    pub const LA_NOT_ALLOWED: Self = Self(3);
    pub const LA_UNKNOWN: Self = Self(4);
    pub const NETWORK_FAILURE: Self = Self(5);
    pub const CONGESTION: Self = Self(6);
    pub const FORWARD_REGISTRATION_FAILURE: Self = Self(7);
    pub const NOT_SUBSCRIBED: Self = Self(8);
    pub const MANDATORY_ELEMENT_ERROR: Self = Self(9);
    pub const INCONSISTENT_MESSAGE: Self = Self(10);
    pub const ROAMING_NOT_SUPPORTED: Self = Self(11);
    pub const MIGRATION_NOT_SUPPORTED: Self = Self(12);
    pub const NO_CIPHER_KSG: Self = Self(13);
    pub const AUTHENTICATION_FAILURE: Self = Self(19);

    /// Whether it bars the whole network, so that it counts towards N351.
    pub fn is_system_rejection(self) -> bool {
        matches!(self.0, 1 | 2 | 9 | 10 | 12 | 19)
    }
}

/// What a handset can do, 24 bits (table 16.31).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct ClassOfMs(pub u32);

impl ClassOfMs {
    /// Sending and receiving at the same instant. A duplex call on one slot does not need it (23.1.3.1.1).
    pub const FREQUENCY_DUPLEX: u32 = 1 << 23;
    pub const MULTISLOT: u32 = 1 << 22;
    pub const VOICE: u32 = 1 << 20;
    pub const NO_END_TO_END_ENCRYPTION: u32 = 1 << 19;
    pub const CIRCUIT_DATA: u32 = 1 << 18;
    pub const CLCH_ON_CARRIER_CHANGE: u32 = 1 << 14;
    pub const COMMON_SCCH: u32 = 1 << 4;

    pub fn has(self, capability: u32) -> bool {
        self.0 & capability != 0
    }
}

numeric!(RejectCause, ClassOfMs);

pdu! {
    /// Table 16.40. The default is "stay alive".
    #[derive(Copy)]
    pub struct EnergySaving {
        mode: u8 = named("energy_saving_mode", 3),
        frame: u8 = named("es_frame", 5),
        multiframe: u8 = named("es_multiframe", 6),
    }

    /// Table 16.90.
    #[derive(Copy)]
    pub struct Scch {
        scch: u8 = 4,
        /// The timeslot less one.
        frame_18_slot: u8 = 2,
    }

    /// Table 16.65.
    #[derive(Copy)]
    pub struct LaInformation {
        la: u16 = 14,
        reserved: () = spare(1, 0),
    }

    /// Table 16.76.
    #[derive(Copy)]
    pub struct RegisteredArea {
        la_timer: LaTimer = 3,
        la: u16 = 14,
    } options {
        lacc: Option<u16> = flagged(10),
        lanc: Option<u16> = flagged(14),
    }
}
