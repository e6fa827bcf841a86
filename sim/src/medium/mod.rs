//! The two kinds of air between the simulated base stations and the handsets.

mod blocks;
mod samples;

use clearway_air::{DownlinkSlot, UplinkSlot};

pub(crate) use self::blocks::Blocks;
pub use self::samples::RadioSetting;
pub(crate) use self::samples::Samples;
use crate::player::Ether;
use crate::tap::Tap;

/// The handsets live one slot behind the base station, because a receiver needs the start of the
/// next slot to finish one.
pub(crate) trait Medium: Ether + Send {
    /// Takes a cell's next downlink slot, a `DownlinkSlot` for each carrier or none while it is off
    /// the air. The one before it becomes the slot that the handsets hear.
    fn radiate(&mut self, cell: usize, slots: &[DownlinkSlot], tap: &mut dyn Tap);

    /// Gives the uplink slots that have become complete, in order of time.
    fn gather(&mut self, cell: usize, out: &mut dyn FnMut(UplinkSlot));
}
