//! The air as a radio meets it: each stretch of downlink is traded for the uplink of the same moment.
//! A burst comes two slots after the downlink that invites it, so that uplink is always known in time.

use clearway_phy::Sample;

use super::Air;

pub(crate) struct LiveAir {
    air: Air,
    position: u64,
    /// The slot in which the cell was first heard.
    first_slot: Option<u64>,
}

impl LiveAir {
    pub fn new(air: Air) -> Self {
        Self { air, position: 0, first_slot: None }
    }

    pub fn has_begun(&self) -> bool {
        self.first_slot.is_some()
    }

    /// Calls `handsets` for each slot, numbered from the first in which the cell was heard. Gives
    /// `None` once that returns false.
    pub fn exchange(
        &mut self,
        downlink: &[Sample],
        handsets: &mut impl FnMut(u64, &mut Air) -> bool,
    ) -> Option<&[Sample]> {
        self.air.push_downlink(downlink);
        while let Some(slot) = self.air.next_slot() {
            if self.air.time().is_some()
                && !handsets(slot - *self.first_slot.get_or_insert(slot), &mut self.air)
            {
                return None;
            }
        }
        self.position += downlink.len() as u64;
        Some(self.air.uplink.pull(self.position))
    }
}
