//! Fills downlink blocks from a channel's queue: association, fragmentation and stealing
//! (23.4.2, 23.8.4.2).

use clearway_air::sap::{Address, Allocation, Message, Outcome, Urgency, UserData};
use clearway_air::{BitReader, Block, Channel, LogicalChannel, Payload, SlotTime};

use super::access::Defines;
use super::grants::{Grants, Kept, Limits, Offer};
use super::queue::{Answer, Entry, Fragmenting, Queue, Rank};
use super::uplink::Reassembly;
use crate::broadcast::Broadcaster;
use crate::output::Output;
use crate::pdu::{
    BlockBuilder, DownlinkAddress, DownlinkPdu, Length, MacEndDown, MacFrag, MacResource, SlotGrant,
};

type Builder = BlockBuilder<DownlinkPdu>;

const HALF: usize = LogicalChannel::SchHd.bits();
const FULL: usize = LogicalChannel::SchF.bits();
/// Both halves, less the header of the MAC-END in the second (M47).
const STOLEN_SLOT: usize = 2 * HALF - 13;
/// A handset gives up on a message after N.203 slots without a fragment, and N.203 is at least 4.
const MOST_SKIPPED: u8 = 3;
/// An ACCESS-DEFINE for all handsets (table 21.78).
const DEFINE_BITS: usize = 32;

/// Half a slot with only the null PDU.
pub(super) fn null_half(second_half_stolen: bool) -> Block {
    let builder = Builder::new(LogicalChannel::Stch);
    if second_half_stolen { builder.finish_stealing_second_half() } else { builder.finish() }
}

/// The headers that an entry would leave with in this slot.
#[derive(Clone, Copy)]
struct Headers {
    whole: MacResource,
    offer: Option<Offer>,
}

impl Headers {
    /// The grant and the allocation wait for the last fragment; the usage marker does not (23.5.5).
    fn first(self) -> MacResource {
        MacResource { length: Length::Fragmented, grant: None, allocation: None, ..self.whole }
    }

    fn last(self) -> MacEndDown {
        MacEndDown { grant: self.whole.grant, allocation: self.whole.allocation, ..MacEndDown::default() }
    }
}

/// Builds the signalling of one slot.
pub(super) struct Packer<'a> {
    pub time: SlotTime,
    pub uplink_is_busy: bool,
    /// Who may be told in this slot to start talking, and so must be granted nothing in it.
    pub starting: Option<Address>,
    /// A call holds the channel, so those who were released from it may be back in the new one.
    pub reassigned: bool,
    /// They yield to whole PDUs; if they are pressing, only to answers and call control.
    pub defines: Defines,
    pub defines_are_pressing: bool,
    pub kept: Kept,
    pub queue: &'a mut Queue,
    pub grants: &'a mut Grants,
    pub reassembly: &'a Reassembly,
    pub broadcaster: &'a Broadcaster,
    pub output: &'a mut Output,
}

impl Packer<'_> {
    fn due_bits(&self) -> usize {
        let due = self.queue.entries.iter().filter(|entry| entry.is_due(self.time));
        due.map(|entry| entry.bits().next_multiple_of(8)).sum()
    }

    pub fn fits_in_half(&self) -> bool {
        let defines = self.defines.iter().flatten().count() * DEFINE_BITS;
        self.queue.fragmenting.is_none() && self.due_bits() + defines <= HALF
    }

    pub fn needs_full_block(&self) -> bool {
        self.queue.fragmenting.is_some() || self.queue.entries.iter().any(|entry| entry.bits() > HALF)
    }

    pub fn half(&mut self) -> Block {
        self.signalling(LogicalChannel::SchHd)
    }

    pub fn full(&mut self) -> Block {
        self.signalling(LogicalChannel::SchF)
    }

    /// `None` while there is no uplink capacity for the grant that it needs.
    fn headers(&self, entry: &Entry) -> Option<Headers> {
        let message = &entry.message;
        // A grant in frame 18 would hold a handset on the old channel until then (M36), or keep a new
        // talker silent (M39). A talker steals for its acknowledgement.
        let does_without = self.uplink_is_busy && (message.allocation.is_some() || message.permits_traffic);
        let need = match self.reassembly.need(message.to) {
            _ if does_without => None,
            None => entry.grant,
            // A subslot would make a handset give up the long message that it is sending (M31).
            Some(rest) if entry.rank == Rank::Answer => entry.grant.map(|need| need.max(rest)),
            // It acknowledges once that message has ended. If it missed this one, the unused slot would
            // pass for a lost fragment (M32).
            Some(_) => None,
        };
        let urgent = message.urgency == Urgency::Preemptive;
        // Under load a long grant would shut emergencies out, and on a call's channel it would run into
        // the next over.
        let is_calm = message.channel == Channel::MCCH
            && !matches!(self.kept, Kept::LanesFrom(first) if first <= self.time);
        let whole = self.broadcaster.cell.whole_grants && is_calm;
        let limits = Limits { frame_18_only: self.uplink_is_busy, kept: self.kept, urgent, whole };
        let offer = need
            .filter(|_| self.starting != Some(message.to))
            .and_then(|need| self.grants.offer(self.time, message.to, need, limits));
        let grant = match (need, offer) {
            (None, _) => None,
            (_, Some(offer)) => Some(offer.element),
            // The next free slot may be seconds away, which an answer cannot wait for (M14).
            _ if entry.is_prompt_answer() || entry.is_overdue_answer(self.time) => Some(SlotGrant::LATER),
            // Under speech T.202 counts only frames 18, and does not run out.
            _ if !self.uplink_is_busy && entry.is_overdue_grant(self.time) => Some(SlotGrant::LATER),
            _ => return None,
        };
        // A handset that refuses a quit leaves all the same (M35), even if it is here for the new call.
        let harmful =
            |allocation: &_| *allocation == Allocation::Quit && self.reassigned && entry.rank == Rank::Repeat;
        let allocation = message.allocation.filter(|allocation| !harmful(allocation));
        let address = match (message.to, allocation) {
            (Address::Ssi(ssi), Some(Allocation::Traffic { marker, .. })) => {
                DownlinkAddress::SsiAndMarker { ssi, usage_marker: marker }
            }
            (address, _) => address.into(),
        };
        let whole = MacResource {
            random_access: entry.random_access,
            address,
            grant,
            allocation: allocation.map(|to| self.broadcaster.allocation(to, message.channel)),
            ..MacResource::default()
        };
        Some(Headers { whole, offer })
    }

    /// Books the grant of an entry that has left, reports it, and queues its repeat.
    fn sent(&mut self, mut entry: Entry, headers: Headers) {
        if let Some(offer) = headers.offer {
            self.grants.book(offer, entry.message.to);
        } else if headers.whole.grant.is_some() {
            let Message { to, channel, urgency, .. } = entry.message;
            self.queue.answer(
                to,
                channel,
                Answer { random_access: false, grant: entry.grant, urgency },
                self.output,
            );
        }
        let time = headers.offer.map_or(self.time, |offer| offer.time);
        self.output.report(&mut entry.message, Outcome::Sent, time);
        self.queue.repeat(entry, self.time, self.output);
    }

    /// The first entry that may go in this slot. Only what `wanted` refuses, or what cannot have its
    /// grant, is overtaken: messages of one rank keep their order.
    fn next(&self, wanted: impl Fn(&Entry) -> bool) -> Option<(usize, Entry, Headers)> {
        let mut due = self.queue.entries.iter().enumerate().filter(|(_, e)| e.is_due(self.time) && wanted(e));
        due.find_map(|(index, entry)| Some((index, *entry, self.headers(entry)?)))
    }

    /// Adds entries for as long as they fit whole.
    fn whole_pdus(&mut self, block: &mut Builder, wanted: impl Fn(&Entry) -> bool) {
        while let Some((index, entry, headers)) = self.next(&wanted)
            && block.push(headers.whole, entry.message.sdu.reader()).is_ok()
        {
            self.queue.entries.remove(index);
            self.sent(entry, headers);
        }
    }

    /// A definition that finds no room is sent again soon enough.
    fn push_defines(&self, block: &mut Builder) {
        for &define in self.defines.iter().flatten() {
            let _ = block.push(define, BitReader::new(&[]));
        }
    }

    /// A block in signalling mode, where a message may run on into later slots.
    fn signalling(&mut self, channel: LogicalChannel) -> Block {
        let mut block = Builder::new(channel);
        if self.queue.fragmenting.is_none() {
            let last = if self.defines_are_pressing { Rank::First(Urgency::Call) } else { Rank::Background };
            self.whole_pdus(&mut block, |entry| entry.rank <= last);
        }
        self.push_defines(&mut block);
        if self.queue.fragmenting.is_some() && !self.last_fragment(&mut block) {
            if self.queue.fragmenting.is_some_and(|fragmenting| fragmenting.skipped == 0) {
                self.whole_pdus(&mut block, |entry| entry.rank <= Rank::First(Urgency::Call));
            }
            self.middle_fragment(&mut block);
            return block.finish();
        }
        self.whole_pdus(&mut block, |_| true);
        // Two fragments are twice the risk, and no sooner than the next block would be.
        if self.due_bits() > FULL
            && let Some((index, entry, headers)) = self.next(|_| true)
            && entry.bits() > self.longest_whole(&entry)
            && let Some(sent_bits) = fragment(&mut block, headers.first(), entry.message.sdu.reader())
        {
            self.queue.entries.remove(index);
            self.queue.fragmenting = Some(Fragmenting { entry, sent_bits, skipped: 0 });
        }
        block.finish()
    }

    /// The longest entry that is not cut. On an assigned channel the next fragment may have to wait for
    /// frame 18. A call's message may be withdrawn before it, so that is cut only to clear a backlog.
    fn longest_whole(&self, entry: &Entry) -> usize {
        match entry.message.call {
            _ if entry.message.channel != Channel::MCCH => STOLEN_SLOT,
            // One handset stack ignores an allocation in MAC-END.
            _ if entry.message.allocation.is_some() => FULL,
            Some(_) if self.due_bits() <= 2 * FULL => FULL,
            _ => 0,
        }
    }

    fn last_fragment(&mut self, block: &mut Builder) -> bool {
        let Some(Fragmenting { entry, sent_bits, .. }) = self.queue.fragmenting else { return false };
        let Some(headers) = self.headers(&entry) else { return false };
        let fits = block.push(headers.last(), unsent(&entry, sent_bits)).is_ok();
        if fits {
            self.queue.fragmenting = None;
            self.sent(entry, headers);
        }
        fits
    }

    fn middle_fragment(&mut self, block: &mut Builder) {
        let Some(fragmenting) = &mut self.queue.fragmenting else { return };
        match fragment(block, MacFrag::default(), unsent(&fragmenting.entry, fragmenting.sent_bits)) {
            Some(bits) => (fragmenting.sent_bits, fragmenting.skipped) = (fragmenting.sent_bits + bits, 0),
            None => self.skip_fragment(),
        }
    }

    fn skip_fragment(&mut self) {
        if let Some(fragmenting) = &mut self.queue.fragmenting {
            fragmenting.skipped += 1;
            if fragmenting.skipped >= MOST_SKIPPED {
                self.queue.restart_fragments(self.output);
            }
        }
    }

    /// A slot of frames 1 to 17 on an assigned channel. Its halves read the same in traffic and in
    /// signalling mode (23.8.2.2, note 3), and no message runs on beyond it (M47).
    pub fn stolen(&mut self, speech: Option<UserData>, more_speech: bool, traffic_mode: bool) -> Payload {
        if !traffic_mode {
            self.skip_fragment();
        }
        let wanted = |entry: &Entry| {
            let allowed = match entry.rank {
                Rank::Answer | Rank::First(Urgency::Preemptive | Urgency::Call) => true,
                _ => !more_speech,
            };
            allowed && entry.bits() <= STOLEN_SLOT
        };
        let (mut first, mut second) =
            (Builder::new(LogicalChannel::Stch), Builder::new(LogicalChannel::Stch));
        self.whole_pdus(&mut first, wanted);
        if let Some((index, entry, headers)) = self.next(wanted).filter(|(_, entry, _)| entry.bits() > HALF) {
            let mut start = first;
            if let Some(sent_bits) = fragment(&mut start, headers.first(), entry.message.sdu.reader())
                && second.push(headers.last(), unsent(&entry, sent_bits)).is_ok()
            {
                first = start;
                self.queue.entries.remove(index);
                // Any first fragment makes a handset discard the message that it was collecting.
                self.queue.restart_fragments(self.output);
                self.sent(entry, headers);
            }
        }
        self.whole_pdus(&mut second, wanted);
        self.push_defines(&mut second);

        let UserData { traffic, signal } = speech.unwrap_or_default();
        let second_speech = traffic.filter(|traffic| traffic.good[1] && signal[1].is_none());
        let interleaved = traffic.filter(|traffic| traffic.kind.depth() > 1);
        let second = (!second.is_empty()).then(|| second.finish()).or(signal[1]);
        let second_stolen = second.is_some() || second_speech.is_none();
        let first = match (signal[0], traffic) {
            (Some(mut signal), _) if first.is_empty() => {
                // The second half stolen flag of MAC-U-SIGNAL is ours to set (23.8.4.2.1).
                let _ = signal.set(2, second_stolen.into(), 1);
                signal
            }
            (None, Some(traffic)) if first.is_empty() && traffic.good[0] && !second_stolen => {
                return Payload::Traffic(traffic);
            }
            _ if second_stolen => first.finish_stealing_second_half(),
            _ => first.finish(),
        };
        match (second, second_speech, interleaved) {
            (None, Some(traffic), _) => Payload::Stolen(first, traffic),
            (Some(second), _, Some(traffic)) => Payload::StolenWhole(first, second, traffic),
            (second, ..) => Payload::Halves(first, second.unwrap_or_else(|| null_half(false))),
        }
    }
}

fn unsent(entry: &Entry, sent_bits: usize) -> BitReader<'_> {
    let mut sdu = entry.message.sdu.reader();
    let _ = sdu.take(sent_bits);
    sdu
}

/// Ends `block` with as much of `sdu` as fits, and says how much that was.
fn fragment(
    block: &mut Builder,
    header: impl Into<DownlinkPdu> + Copy,
    mut sdu: BitReader<'_>,
) -> Option<usize> {
    let bits = block.room_after(header)?.min(sdu.remaining());
    (bits > 0 && block.push(header, sdu.take(bits).ok()?).is_ok()).then_some(bits)
}
