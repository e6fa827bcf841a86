//! The elements that are one number (14.8).

use std::fmt;

use clearway_air::{numbered, numeric};
use serde::{Deserialize, Serialize};

numbered! {
    /// Transmission grant (table 14.80).
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    pub enum Grant {
        Granted = 0,
        NotGranted = 1,
        Queued = 2,
        ToAnother = 3,
    }

    /// TX demand priority (table 14.85).
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    pub enum Demand {
        Low = 0,
        High = 1,
        Preemptive = 2,
        Emergency = 3,
    }
}

/// Declares a number that may hold reserved values, with names for those that we use.
macro_rules! coded {
    ($($(#[$doc:meta])* $name:ident { $($constant:ident = $value:literal),* $(,)? })*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub struct $name(pub u8);

        impl $name {
            $(pub const $constant: Self = Self($value);)*
        }

        numeric!($name);
    )*};
}

coded! {
    /// Disconnect cause (table 14.55).
    Cause {
        UNDEFINED = 0,
        USER_REQUEST = 1,
        BUSY = 2,
        UNREACHABLE = 3,
        NO_ENCRYPTION = 4,
        CONGESTION = 5,
        NOT_ALLOWED = 6,
        INCOMPATIBLE = 7,
        NOT_AVAILABLE = 8,
        PREEMPTED = 9,
        INVALID_CALL_ID = 10,
        REJECTED = 11,
        NO_IDLE_ENTITY = 12,
        TIMER = 13,
        NETWORK_REQUEST = 14,
        ACKNOWLEDGEMENT_INCOMPLETE = 15,
        UNKNOWN_IDENTITY = 16,
        SUPPLEMENTARY_SERVICE = 17,
        UNKNOWN_EXTERNAL = 18,
        RESTORATION_FAILED = 19,
        NEEDS_ENCRYPTION = 20,
        CONCURRENT_SETUP = 21,
        SAME_GATEWAY = 22,
        NON_OWNER_REQUEST = 23,
    }

    /// Table 14.47.
    CallStatus { PROCEEDING = 0, QUEUED = 1, PAGING = 2, CONTINUE = 3, HANG_TIME_OVER = 4 }

    /// Notification indicator (EN 300 392-9, table 3).
    Notification {
        LATE_ENTRY = 0,
        REJECTED_BY_AREA = 16,
        AREA_NOT_INVOKED = 17,
        DISCONNECTION_IMMINENT = 26,
        LIMITED_COVERAGE = 27,
    }

    /// The value of T310 (14.8.16).
    CallTimeout { INFINITE = 0 }

    /// The value of T301 and T302 (14.8.17).
    SetupTimeout { PREDEFINED = 0, SECONDS_10 = 4, SECONDS_30 = 6, SECONDS_60 = 7 }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MEANINGS: [&str; 24] = [
            "no cause given",
            "the user hung up",
            "the called party is busy",
            "the called party cannot be reached",
            "the called party has no encryption",
            "congestion",
            "this kind of call is not allowed",
            "this kind of call is incompatible",
            "the service is not available",
            "pre-empted",
            "unknown call identifier",
            "refused by the called party",
            "no idle call control entity",
            "a timer ran out",
            "ended by the network",
            "too few acknowledged",
            "unknown identity",
            "ended by a supplementary service",
            "unknown external number",
            "the other party's restoration failed",
            "the called party needs encryption",
            "a concurrent set-up",
            "both are under one gateway",
            "a member who is not the owner left",
        ];
        f.write_str(MEANINGS.get(usize::from(self.0)).unwrap_or(&"a reserved cause"))
    }
}

impl CallTimeout {
    const SECONDS: [u16; 14] = [30, 45, 60, 120, 180, 240, 300, 360, 480, 600, 720, 900, 1200, 1800];

    /// `None` if the call may last for ever.
    pub fn seconds(self) -> Option<f64> {
        Self::SECONDS.get(usize::from(self.0).checked_sub(1)?).copied().map(f64::from)
    }

    /// The shortest time-out that lasts `seconds`.
    pub fn at_least(seconds: f64) -> Self {
        let position = Self::SECONDS.iter().position(|&listed| f64::from(listed) >= seconds);
        position.map_or(Self::INFINITE, |position| Self(position as u8 + 1))
    }
}

impl SetupTimeout {
    /// `None` if the handset is to use its own value.
    pub fn seconds(self) -> Option<f64> {
        [1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 60.0].get(usize::from(self.0).checked_sub(1)?).copied()
    }
}
