//! Reads a channel's uplink: random and reserved access, reassembly and stolen halves
//! (23.4.3, 23.5.1.3, 23.8.4.1.4).

use clearway_air::sap::{Address, Incoming, Indication, UserData};
use clearway_air::{BitReader, Block, BurstQuality, LogicalChannel, Received, Sdu, SlotTime, UplinkSlot};

use super::PhysicalChannel;
use super::grants::{Listen, Need};
use crate::output::Output;
use crate::pdu::{Header, UplinkPdu, split_uplink};

/// The starts of fragmented messages, by sender, each with what its next fragment needs. When it is
/// full the oldest is given up.
#[derive(Debug)]
pub(super) struct Reassembly {
    partial: Vec<(Address, Sdu, Option<Need>)>,
    limit: usize,
}

impl Reassembly {
    pub fn new(limit: usize) -> Self {
        Self { partial: Vec::with_capacity(limit), limit }
    }

    pub fn need(&self, from: Address) -> Option<Need> {
        self.partial.iter().find(|(sender, ..)| *sender == from)?.2
    }

    pub fn take(&mut self, from: Address) -> Option<Sdu> {
        let index = self.partial.iter().position(|(sender, ..)| *sender == from)?;
        Some(self.partial.remove(index).1)
    }

    fn keep(&mut self, from: Address, sdu: Sdu, need: Option<Need>) {
        if self.partial.len() == self.limit {
            self.partial.remove(0);
        }
        self.partial.push((from, sdu, need));
    }

    /// The message so far with `fragment` added; `None` for an orphan or one that is too long.
    fn extend(&mut self, from: Address, fragment: BitReader<'_>) -> Option<Sdu> {
        let mut sdu = self.take(from)?;
        sdu.append(fragment).ok().map(|()| sdu)
    }
}

/// Where a block came from.
#[derive(Clone, Copy)]
struct Origin {
    channel: LogicalChannel,
    time: SlotTime,
    quality: BurstQuality,
    /// Who holds the grant: later fragments have no address of their own (M32).
    owner: Option<Address>,
}

impl PhysicalChannel {
    pub fn receive(&mut self, slot: &UplinkSlot, output: &mut Output) {
        match self.grants.listen(slot.time) {
            Listen::Control => self.receive_control(slot, output),
            listen => self.receive_traffic(slot, listen, output),
        }
    }

    fn receive_control(&mut self, slot: &UplinkSlot, output: &mut Output) {
        let (channel, blocks) = match slot.received {
            Received::Subslots(blocks) => (LogicalChannel::SchHu, blocks),
            Received::Full(block) => (LogicalChannel::SchF, [block, None]),
            _ => (LogicalChannel::SchHu, [None; 2]),
        };
        let owners = self.grants.owners(slot.time);
        self.contention.observe(slot.received == Received::Subslots([None; 2]));
        let parts = if self.grants.is_full_slot(slot.time) { 1 } else { 2 };
        for (part, block) in blocks.iter().enumerate().take(parts) {
            let origin =
                Origin { channel, time: slot.time, quality: slot.quality[part], owner: owners[part] };
            let sender = block.and_then(|block| self.receive_block(&block, origin, output));
            if let Some(owner) = origin.owner.filter(|&owner| sender != Some(owner)) {
                self.reassembly.take(owner);
            }
        }
    }

    /// Returns whose block it was.
    fn receive_block(&mut self, block: &Block, origin: Origin, output: &mut Output) -> Option<Address> {
        let mut sender = None;
        for (header, bits) in split_uplink(origin.channel, block).flatten() {
            let Some(from) = header.address().map_or(origin.owner, |address| address.address()) else {
                continue;
            };
            let first_in_block = sender.replace(from).is_none();
            let mut grant = header.reservation().map(Need::from);
            let complete = match header {
                UplinkPdu::USignal(_) => None,
                UplinkPdu::Access(_) | UplinkPdu::Data(_) => {
                    self.reassembly.take(from);
                    let sdu = bits.to_bits().ok().filter(|_| !header.is_encrypted());
                    if let Some(start) = sdu.filter(|_| header.starts_fragments()) {
                        self.reassembly.keep(from, start, grant);
                    }
                    sdu.filter(|_| !header.starts_fragments())
                }
                UplinkPdu::Frag(_) => {
                    if let Some(sdu) = self.reassembly.extend(from, bits) {
                        grant = Some(Need::Slot);
                        self.reassembly.keep(from, sdu, grant);
                    }
                    None
                }
                UplinkPdu::End(_) | UplinkPdu::EndHu(_) => self.reassembly.extend(from, bits),
            };
            // MAC-ACCESS in a subslot of one's own is no random access (M17).
            let random_access = first_in_block
                && matches!(header, UplinkPdu::Access(_))
                && !header.is_null()
                && origin.owner != Some(from);
            if random_access || grant.is_some() {
                self.queue.answer(from, self.id, random_access, grant, output);
            }
            if let Some(sdu) = complete.filter(|sdu| !sdu.is_empty()) {
                let Origin { time, quality, .. } = origin;
                output.push(Indication::Received(Incoming { from, channel: self.id, time, quality, sdu }));
            }
        }
        sender
    }

    fn receive_traffic(&mut self, slot: &UplinkSlot, listen: Listen, output: &mut Output) {
        let (traffic, stolen) = match slot.received {
            Received::Traffic(traffic) => (Some(traffic), [None; 2]),
            Received::Halves { first, second, traffic } => {
                let both = first.map_or(second.is_some(), |first| {
                    split_uplink(LogicalChannel::Stch, &first).second_half_stolen()
                });
                // Interleaved data loses only a share of each block to stealing (8.3.1.3.1).
                let mut traffic = traffic.filter(|traffic| !both || traffic.kind.depth() > 1);
                if let Some(traffic) = traffic.as_mut().filter(|traffic| traffic.kind.depth() == 1) {
                    traffic.good[0] = false;
                }
                (traffic, [first, second.filter(|_| both)])
            }
            _ => (None, [None; 2]),
        };
        let traffic = traffic.filter(|traffic| traffic.good != [false; 2]);
        let burst = traffic.is_some() || stolen != [None; 2];

        let current = self.assignment;
        if listen == Listen::Guard
            && self.guard.take_if(|guard| guard.observe(slot.time, burst, current)).is_some()
        {
            output.push(Indication::Quiet(self.id));
        }
        let marker = match listen {
            Listen::Talker(marker) => Some(marker),
            _ => {
                current.filter(|current| current.uplink && self.guard.is_none()).map(|current| current.marker)
            }
        };
        // The speech goes first: the message beside it may be the one that ends the over.
        let is_u_plane = |block: &Block| {
            matches!(split_uplink(LogicalChannel::Stch, block).next(), Some(Ok((UplinkPdu::USignal(_), _))))
        };
        let depth = current.map_or(1, |current| current.kind.depth());
        let signal = self.signal_delay.pass(stolen.map(|block| block.filter(is_u_plane)), depth);
        let data = UserData { traffic, signal };
        if let Some(marker) = marker.filter(|_| data != UserData::default()) {
            output.push(Indication::Traffic(self.id, marker, data));
        }

        let (channel, quality) = (LogicalChannel::Stch, slot.quality[0]);
        let mut origin = Origin { channel, time: slot.time, quality, owner: None };
        for block in stolen.iter().flatten() {
            origin.owner = self.receive_block(block, origin, output);
        }
    }
}
