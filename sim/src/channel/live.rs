//! The air as a radio meets it: each stretch of downlink is traded for the uplink of the same moment.
//! A burst comes two slots after the downlink that invites it, so that uplink is always known in time.

use clearway_air::SlotTime;
use clearway_phy::Sample;

use super::Air;

/// The longest outage that is played in full. Of a longer one whole multiples of this are left out,
/// which keeps the handsets' count of slots equal to the cell's, even after a restart.
const OUTAGE: u64 = SlotTime::HYPERFRAME;

pub(crate) struct LiveAir {
    air: Air,
    position: u64,
    /// The slot in which the cell was first heard, and its time.
    first: Option<(u64, SlotTime)>,
    silent_slots: u64,
}

impl LiveAir {
    pub fn new(air: Air) -> Self {
        Self { air, position: 0, first: None, silent_slots: 0 }
    }

    pub fn has_begun(&self) -> bool {
        self.first.is_some()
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
            let Some(time) = self.air.time() else { continue };
            let (first_slot, first_time) = *self.first.get_or_insert((slot, time));
            // No samples pass while a radio is lost, but its cell's time goes on. The handsets live
            // through that time in silence before they hear the cell again.
            let counted = first_time + (slot + self.silent_slots - first_slot);
            let missed = (time.0 % OUTAGE + OUTAGE - counted.0 % OUTAGE) % OUTAGE;
            for still_to_miss in (0..=missed).rev() {
                self.air.silent = still_to_miss > 0;
                self.air.slot = slot + self.silent_slots;
                if !handsets(self.air.slot - first_slot, &mut self.air) {
                    return None;
                }
                self.silent_slots += u64::from(self.air.silent);
            }
        }
        self.position += downlink.len() as u64;
        Some(self.air.uplink.pull(self.position))
    }
}
