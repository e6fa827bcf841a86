//! How much a call matters, and how well it is protected.

use crate::identity::number;

number! {
    /// Call priority (14.8.12): 0 undefined, 1 to 11 rising, 12 to 14 pre-emptive, 15 emergency.
    Priority(u8)
}
number! {
    /// Call retention value, 0 to 3: how strong a call must be to pre-empt this one.
    Crv(u8)
}

impl Priority {
    pub const UNDEFINED: Self = Self(0);
    pub const HIGHEST_ORDINARY: Self = Self(11);
    pub const EMERGENCY: Self = Self(15);

    pub fn is_preemptive(self) -> bool {
        self > Self::HIGHEST_ORDINARY
    }
}

impl Crv {
    /// Total protection.
    pub const MAX: Self = Self(3);
}
