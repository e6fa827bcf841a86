//! What a carrier sends when its MAC has not said in time.
//!
//! The burst must mislead nobody: each timeslot keeps the use that it had a frame ago, no random
//! access is invited, and frame 18 has its broadcasts. That takes a few fixed fields of clause 21.

use clearway_air::{Block, DownlinkSlot, LogicalChannel, Payload, SlotTime, UplinkMode};

use crate::downlink::{is_traffic, restamp_sync};

#[derive(Default)]
pub(crate) struct Filler {
    /// The last AACH of each timeslot, in frames 1 to 17 and in frame 18.
    aach: [[u16; 4]; 2],
    sync: Option<Block>,
    sysinfo: Option<Block>,
}

/// A null PDU (21.4.3.1) with this length indication, in a half slot.
fn null(length: u64) -> Block {
    let mut block = Block::new();
    block.resize(LogicalChannel::SchHd.bits());
    block.set(7, length, 6).expect("a half slot holds a MAC header");
    block
}

impl Filler {
    pub fn observe(&mut self, slot: &DownlinkSlot) {
        self.aach[usize::from(slot.time.is_control_frame())][usize::from(slot.time.timeslot() - 1)] =
            slot.aach;
        if let Payload::Sync(sync, _) = slot.payload {
            self.sync = Some(sync);
        }
        if let Payload::Sync(_, second) | Payload::Halves(_, second) = slot.payload
            && second.reader().read(4) == Ok(0b1000)
        {
            self.sysinfo = Some(second);
        }
    }

    pub fn slot(&self, time: SlotTime, carrier: u8) -> DownlinkSlot {
        const HEADER: u16 = 0x3000;
        const FIELD_1: u16 = 0x0fc0;
        const FIELD_2: u16 = 0x003f;
        let control_frame = time.is_control_frame();
        let last = self.aach[usize::from(control_frame)][usize::from(time.timeslot() - 1)];
        // Usage markers stay; an access field of zero reserves its subslot (21.4.7).
        let aach = last
            & match (last >> 12, control_frame) {
                (3, false) => HEADER | FIELD_1 | FIELD_2,
                (1 | 2, false) | (3, true) => HEADER | FIELD_1,
                _ => HEADER,
            };
        let (empty, second_half_stolen) = (null(0b00_0010), null(0b11_1110));
        let unallocated = !control_frame && aach >> 12 != 0 && aach & FIELD_1 == 0;
        let payload = match (self.sync, self.sysinfo) {
            (Some(sync), _) if time.has_bsch() => Payload::Sync(restamp_sync(sync, time), empty),
            (Some(sync), Some(sysinfo)) if unallocated => Payload::Sync(restamp_sync(sync, time), sysinfo),
            (_, Some(sysinfo)) if time.has_bnch() => Payload::Halves(empty, sysinfo),
            _ if !control_frame && is_traffic(aach) => Payload::Halves(second_half_stolen, empty),
            _ => Payload::Halves(empty, empty),
        };
        DownlinkSlot { time, carrier, aach, payload, uplink: UplinkMode::Off }
    }
}
