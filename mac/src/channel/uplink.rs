//! Reads a channel's uplink: random and reserved access, reassembly and stolen halves
//! (23.4.3, 23.5.1.3, 23.8.4.1.4).

use clearway_air::sap::{Address, Incoming, Indication, Urgency, UserData};
use clearway_air::{
    BitReader, Block, BurstQuality, Channel, LogicalChannel, Received, Sdu, SlotTime, UplinkSlot,
};

use super::PhysicalChannel;
use super::access::{Code, Heard};
use super::grants::{Listen, Need};
use super::guard::Burst;
use super::queue::Answer;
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
    /// The code under which the subslot was open to random access.
    code: Option<Code>,
}

impl PhysicalChannel {
    pub fn receive(&mut self, slot: &UplinkSlot, output: &mut Output) {
        self.assigned_access.lag = self.last_used.map_or(0, |built| built.since(slot.time) / SlotTime::FRAME);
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
        let codes = self.grants.codes(slot.time);
        for (code, heard) in codes.into_iter().zip(Heard::in_subslots(slot)) {
            match code {
                Some(code) if self.id == Channel::MCCH => self.common_access.observe(slot.time, code, heard),
                Some(code) => self.assigned_access.observe(slot.time, code, heard),
                None => {}
            }
        }
        let parts = if self.grants.is_full_slot(slot.time) { 1 } else { 2 };
        for (part, block) in blocks.iter().enumerate().take(parts) {
            let (quality, owner, code) = (slot.quality[part], owners[part], codes[part]);
            let origin = Origin { channel, time: slot.time, quality, owner, code };
            let sender = block.and_then(|block| self.receive_block(&block, origin, output));
            // Silence in a slot that its owner had given up is no lost fragment.
            let is_awaited = !self.grants.abandoned(slot.time)[part];
            if let Some(owner) = origin.owner.filter(|&owner| is_awaited && sender != Some(owner))
                && self.reassembly.take(owner).is_some()
            {
                self.grants.note_unused(slot.time, owner);
            }
        }
    }

    /// Returns whose block it was.
    fn receive_block(&mut self, block: &Block, origin: Origin, output: &mut Output) -> Option<Address> {
        let (mut sender, mut wants_more) = (None, false);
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
                        self.reassembly.keep(from, sdu, Some(Need::Slots(1)));
                        grant = (!self.grants.goes_on(origin.time, from)).then_some(Need::Slots(1));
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
            wants_more |= grant.is_some() || matches!(header, UplinkPdu::Frag(_));
            if random_access {
                // A handset that holds a grant makes no random access (23.5.1.4.3).
                self.grants.abandon(from, origin.time);
            }
            if random_access || grant.is_some() {
                let urgency = match origin.code {
                    Some(Code::Emergency | Code::Preemptive) => Urgency::Preemptive,
                    Some(Code::Anyone) | None => Urgency::Normal,
                };
                self.queue.answer(from, self.id, Answer { random_access, grant, urgency }, output);
            }
            if let Some(sdu) = complete.filter(|sdu| !sdu.is_empty()) {
                let Origin { time, quality, .. } = origin;
                output.push(Indication::Received(Incoming { from, channel: self.id, time, quality, sdu }));
            }
        }
        // A block that asks for no more gives up the grants that its sender still holds (23.5.2.3.1).
        if let Some(sender) = sender.filter(|_| !wants_more && origin.channel != LogicalChannel::Stch) {
            self.grants.abandon(sender, origin.time);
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
        let burst = match stolen[0].as_ref().and_then(sender_of_stolen) {
            Some(sender) => Burst::From(sender),
            // A burst that cannot be read is a talker all the same, or two.
            None if slot.received != Received::Nothing => Burst::Anonymous,
            None => Burst::None,
        };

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

        // Stolen fragments end in their own slot (23.4.2.1.7). They must not disturb the message that
        // the talker may be sending in frames 18, which is set aside meanwhile (23.4.3.1.5 b).
        std::mem::swap(&mut self.reassembly, &mut self.stolen_reassembly);
        let (channel, quality) = (LogicalChannel::Stch, slot.quality[0]);
        let mut origin = Origin { channel, time: slot.time, quality, owner: None, code: None };
        for block in stolen.iter().flatten() {
            origin.owner = self.receive_block(block, origin, output);
        }
        self.reassembly.partial.clear();
        std::mem::swap(&mut self.reassembly, &mut self.stolen_reassembly);
    }
}

fn sender_of_stolen(first_half: &Block) -> Option<Address> {
    let (header, _) = split_uplink(LogicalChannel::Stch, first_half).next()?.ok()?;
    header.address()?.address()
}
