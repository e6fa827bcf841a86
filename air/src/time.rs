//! TDMA time (7.3, 9.3).

use std::fmt;
use std::ops::{Add, AddAssign};

use serde::{Deserialize, Serialize};

/// A count of timeslots since slot 1, frame 1, multiframe 1 of hyperframe 0. It never wraps.
///
/// An uplink slot carries the number of the downlink slot whose AACH describes it, and is on the
/// air [`SlotTime::UPLINK_DELAY`] slots later (9.3.9). So uplink slot `t` ends when downlink slot
/// `t + 3` starts, and can be answered in downlink slot `t + 4`: the same timeslot, one frame on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SlotTime(pub u64);

impl SlotTime {
    pub const FRAME: u64 = 4;
    pub const MULTIFRAME: u64 = 18 * Self::FRAME;
    pub const HYPERFRAME: u64 = 60 * Self::MULTIFRAME;
    pub const UPLINK_DELAY: u64 = 2;
    /// The length of a slot in seconds: 255 symbols at 18,000 a second.
    pub const SECONDS: f64 = 255.0 / 18_000.0;

    /// From the counters as the standard numbers them: all but the hyperframe start at 1.
    pub fn from_counters(hyperframe: u16, multiframe: u8, frame: u8, timeslot: u8) -> Self {
        let from_one = |counter: u8| u64::from(counter.saturating_sub(1));
        Self(
            u64::from(hyperframe) * Self::HYPERFRAME
                + from_one(multiframe) * Self::MULTIFRAME
                + from_one(frame) * Self::FRAME
                + from_one(timeslot),
        )
    }

    /// The number of slots that covers `seconds`.
    pub fn slots(seconds: f64) -> u64 {
        (seconds / Self::SECONDS - 1e-6).ceil().max(0.0) as u64
    }

    /// When this downlink slot starts, in seconds from slot 0.
    pub fn seconds(self) -> f64 {
        self.0 as f64 * Self::SECONDS
    }

    /// Slots from `earlier` to this one; 0 if it is not earlier.
    pub fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }

    /// 1 to 4.
    pub fn timeslot(self) -> u8 {
        (self.0 % 4) as u8 + 1
    }

    /// 1 to 18.
    pub fn frame(self) -> u8 {
        (self.0 / Self::FRAME % 18) as u8 + 1
    }

    /// 1 to 60.
    pub fn multiframe(self) -> u8 {
        (self.0 / Self::MULTIFRAME % 60) as u8 + 1
    }

    pub fn hyperframe(self) -> u16 {
        (self.0 / Self::HYPERFRAME) as u16
    }

    /// Frame 18, which never carries traffic (9.3.4).
    pub fn is_control_frame(self) -> bool {
        self.frame() == 18
    }

    /// Whether this slot must carry the BSCH, and its uplink the CLCH in subslot 1 (9.5.2).
    pub fn has_bsch(self) -> bool {
        self.is_control_frame() && (self.multiframe() + self.timeslot()) % 4 == 3
    }

    /// Whether this slot must carry the BNCH in its second half (9.5.2).
    pub fn has_bnch(self) -> bool {
        self.is_control_frame() && (self.multiframe() + self.timeslot()) % 4 == 1
    }
}

impl Add<u64> for SlotTime {
    type Output = Self;

    fn add(self, slots: u64) -> Self {
        Self(self.0.saturating_add(slots))
    }
}

impl AddAssign<u64> for SlotTime {
    fn add_assign(&mut self, slots: u64) {
        *self = *self + slots;
    }
}

/// Multiframe, frame and timeslot.
impl fmt::Display for SlotTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.multiframe(), self.frame(), self.timeslot())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counters_carry_and_the_hyperframe_wraps() {
        let last = SlotTime::from_counters(u16::MAX, 60, 18, 4);
        assert_eq!((last.hyperframe(), last.to_string()), (u16::MAX, "60/18/4".into()));
        let next = last + 1;
        assert_eq!((next.hyperframe(), next.to_string()), (0, "1/1/1".into()));
    }

    #[test]
    fn slot_one_has_its_bsch_in_multiframe_two_and_its_bnch_in_four() {
        let slot = |multiframe| SlotTime::from_counters(0, multiframe, 18, 1);
        let found: Vec<_> = (1..=4).map(|m| (slot(m).has_bsch(), slot(m).has_bnch())).collect();
        assert_eq!(found, [(false, false), (true, false), (false, false), (false, true)]);
    }
}
