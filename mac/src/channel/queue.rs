//! The messages that wait for one channel's downlink, in the order in which they leave.

use std::ops::Range;

use clearway_air::sap::{Address, Allocation, Delivery, Message, Outcome, Transmission, Urgency, Withdrawal};
use clearway_air::{Channel, LogicalChannel, Sdu, SlotTime};

use super::grants::Need;
use crate::output::Output;

/// MAC-RESOURCE with an SSI, and what a grant and an allocation with its marker add (M26).
const HEADER_BITS: usize = 43;
const GRANT_BITS: usize = 8;
const ALLOCATION_BITS: usize = 31;
const EXTENDED_CARRIER_BITS: usize = 10;
/// A handset that waits for a grant is told to go on waiting this often, well inside T.202.
const REASSURANCE: u64 = 5 * SlotTime::FRAME;
/// Copies of repeated messages that are remembered, in case the radio has lost their slot.
const REMEMBERED: usize = 12;
/// The most lost copies of one message that are made up for.
const MOST_REPLACED: u8 = 12;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// Acknowledgements and grants, for which a handset's timer runs.
    Answer,
    First(Urgency),
    Repeat,
    Background,
}

/// What the MAC owes a handset at its own level.
#[derive(Debug, Clone, Copy)]
pub(super) struct Answer {
    pub random_access: bool,
    pub grant: Option<Need>,
    /// How soon the grant is needed.
    pub urgency: Urgency,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    pub message: Message,
    pub rank: Rank,
    pub random_access: bool,
    pub grant: Option<Need>,
    /// Its allocation names a carrier by the extended numbering.
    extended_carrier: bool,
    /// The slot in which it last left, or first could have.
    pub since: Option<SlotTime>,
    /// Its copies that the radio has lost, and that were queued again.
    replaced: u8,
}

impl Entry {
    fn new(message: Message, rank: Rank) -> Self {
        Self {
            message,
            rank,
            random_access: false,
            grant: None,
            extended_carrier: false,
            since: None,
            replaced: 0,
        }
    }

    /// About the room that it takes in a block.
    pub fn bits(&self) -> usize {
        let grant = self.grant.map_or(0, |_| GRANT_BITS);
        let allocation = self.message.allocation.map_or(0, |_| ALLOCATION_BITS);
        let extension = if self.extended_carrier { EXTENDED_CARRIER_BITS } else { 0 };
        HEADER_BITS + grant + allocation + extension + self.message.sdu.len()
    }

    /// Repeats are a frame apart.
    pub fn is_due(&self, now: SlotTime) -> bool {
        self.rank != Rank::Repeat || self.since != Some(now)
    }

    pub fn is_acknowledged(&self) -> bool {
        matches!(self.message.delivery, Delivery::Acknowledged { .. })
    }

    /// Whether it acknowledges something, and needs its grant only for what the handset has asked.
    pub fn is_prompt_answer(&self) -> bool {
        let acknowledges = self.random_access || !self.message.sdu.is_empty();
        self.rank == Rank::Answer && acknowledges && !self.is_acknowledged()
    }

    /// Whether it holds an acknowledgement that can wait no longer for the grant that the rest of it
    /// needs. The handset repeats its message after T.251, four frames (L5).
    pub fn is_overdue_answer(&self, now: SlotTime) -> bool {
        let has_waited = self.since.is_some_and(|since| now.since(since) >= SlotTime::FRAME);
        self.rank == Rank::Answer && !self.message.sdu.is_empty() && has_waited
    }

    /// Whether it is a bare grant that has waited so long for capacity that the handset may give up.
    pub fn is_overdue_grant(&self, now: SlotTime) -> bool {
        self.message.sdu.is_empty() && self.since.is_some_and(|since| now.since(since) >= REASSURANCE)
    }

    fn lifetime(&self) -> u64 {
        match self.rank {
            // A late random access flag could be taken for the answer to another access.
            Rank::Answer if self.random_access && !self.is_acknowledged() => 9 * SlotTime::FRAME,
            Rank::Repeat => SlotTime::MULTIFRAME + SlotTime::FRAME,
            _ => 20 * SlotTime::MULTIFRAME,
        }
    }
}

/// A message whose first fragment has left.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fragmenting {
    pub entry: Entry,
    pub sent_bits: usize,
    /// Slots in which the handset looked for a fragment in vain.
    pub skipped: u8,
}

#[derive(Debug)]
pub(super) struct Queue {
    /// By rank, then by arrival.
    pub entries: Vec<Entry>,
    pub fragmenting: Option<Fragmenting>,
    limit: usize,
    /// The last copies of repeated messages that have left, oldest first.
    left: Vec<Entry>,
}

impl Queue {
    pub fn new(limit: usize) -> Self {
        Self {
            entries: Vec::with_capacity(limit + 1),
            fragmenting: None,
            limit,
            left: Vec::with_capacity(REMEMBERED),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty() && self.fragmenting.is_none()
    }

    /// Whether an answer with this much more in it would leave at once, and hold up nothing urgent.
    pub fn has_room(&self, sdu_bits: usize) -> bool {
        let urgent = self.entries.iter().take_while(|entry| entry.rank <= Rank::First(Urgency::Call));
        let queued: usize = urgent.map(|entry| entry.bits().next_multiple_of(8)).sum();
        self.fragmenting.is_none() && queued + GRANT_BITS + sdu_bits <= LogicalChannel::SchF.bits()
    }

    /// Whether a pre-emptive call or an emergency has a message waiting.
    pub fn has_urgent(&self) -> bool {
        self.entries.iter().any(|entry| entry.message.urgency == Urgency::Preemptive)
    }

    pub fn holds_back_end_of_over(&self) -> bool {
        let has = |urgency| self.entries.iter().any(|entry| entry.rank == Rank::First(urgency));
        has(Urgency::AfterSpeech) && (has(Urgency::Preemptive) || has(Urgency::Call))
    }

    /// The handset whose permission to talk may leave in slot `now`.
    pub fn starting_talker(&self, now: SlotTime) -> Option<Address> {
        let permits = |entry: &&Entry| entry.message.permits_traffic && entry.is_due(now);
        self.entries.iter().find(permits).map(|entry| entry.message.to)
    }

    /// Answers an uplink PDU at the MAC's own level.
    pub fn answer(&mut self, to: Address, on: Channel, answer: Answer, output: &mut Output) {
        let mut entry =
            self.take_empty_answer(to).unwrap_or(Entry::new(Message::new(to, on, Sdu::new()), Rank::Answer));
        entry.random_access |= answer.random_access;
        entry.grant = entry.grant.max(answer.grant);
        entry.message.urgency = entry.message.urgency.min(answer.urgency);
        self.insert(entry, output);
    }

    pub fn submit(
        &mut self,
        Transmission { message, acknowledges }: Transmission,
        extended_carrier: bool,
        output: &mut Output,
    ) {
        let rank = match message.urgency {
            _ if acknowledges => Rank::Answer,
            Urgency::Background => Rank::Background,
            urgency => Rank::First(urgency),
        };
        let mut entry = Entry { extended_carrier, ..Entry::new(message, rank) };
        // Without a grant the acknowledgement would cost a random access (M24).
        entry.grant = entry.is_acknowledged().then_some(Need::Subslot);
        if let Some(answer) = acknowledges.then(|| self.take_empty_answer(message.to)).flatten() {
            entry.random_access = answer.random_access;
            entry.grant = entry.grant.max(answer.grant);
        }
        self.insert(entry, output);
    }

    pub fn take_empty_answer(&mut self, to: Address) -> Option<Entry> {
        let index =
            self.entries.iter().position(|entry| entry.message.to == to && entry.message.sdu.is_empty())?;
        Some(self.entries.remove(index))
    }

    /// A full queue loses its least urgent and newest message.
    fn insert(&mut self, entry: Entry, output: &mut Output) {
        let place = self.entries.partition_point(|other| other.rank <= entry.rank);
        self.insert_at(place, entry, output);
    }

    fn insert_at(&mut self, place: usize, entry: Entry, output: &mut Output) {
        self.entries.insert(place, entry);
        if self.entries.len() > self.limit
            && let Some(mut lost) = self.entries.pop()
        {
            output.dropped += 1;
            output.report(&mut lost.message, Outcome::Failed, lost.since.unwrap_or_default());
        }
    }

    /// Gives up the fragments sent so far; the message starts again.
    pub fn restart_fragments(&mut self, output: &mut Output) {
        if let Some(Fragmenting { entry, .. }) = self.fragmenting.take() {
            self.insert_at(self.entries.partition_point(|other| other.rank < entry.rank), entry, output);
        }
    }

    /// Queues the next repeat of a message that has just left, if it has one.
    pub fn repeat(&mut self, mut entry: Entry, now: SlotTime, output: &mut Output) {
        self.remember(entry, now);
        if let Delivery::Unacknowledged { repeats: repeats @ 1.. } = &mut entry.message.delivery {
            *repeats -= 1;
            self.insert(Entry { rank: Rank::Repeat, since: Some(now), ..entry }, output);
        }
    }

    /// Only a message that has repeats is remembered: its sender withdraws those once they are stale.
    fn remember(&mut self, mut entry: Entry, now: SlotTime) {
        let has_repeats = matches!(entry.message.delivery, Delivery::Unacknowledged { repeats: 1.. });
        if (has_repeats || entry.rank == Rank::Repeat) && entry.replaced < MOST_REPLACED {
            if self.left.len() == REMEMBERED {
                self.left.remove(0);
            }
            entry.message.delivery = Delivery::Unacknowledged { repeats: 0 };
            self.left.push(Entry { rank: Rank::Repeat, since: Some(now), ..entry });
        }
    }

    /// Adds a repeat for each copy that left in `slots`, which never reached the air.
    pub fn replace_lost(&mut self, slots: &Range<SlotTime>, output: &mut Output) {
        let was_lost = |copy: &Entry| copy.since.is_some_and(|time| slots.contains(&time));
        while let Some(index) = self.left.iter().position(was_lost) {
            let copy = self.left.remove(index);
            let is_its_repeat = |entry: &&mut Entry| {
                entry.rank == Rank::Repeat
                    && Message { delivery: copy.message.delivery, ..entry.message } == copy.message
            };
            match self.entries.iter_mut().find(is_its_repeat) {
                Some(entry) => {
                    entry.replaced = entry.replaced.saturating_add(1);
                    if let Delivery::Unacknowledged { repeats } = &mut entry.message.delivery {
                        *repeats = repeats.saturating_add(1);
                    }
                }
                None => self.insert(Entry { replaced: copy.replaced + 1, ..copy }, output),
            }
        }
    }

    pub fn expire(&mut self, now: SlotTime, output: &mut Output) {
        for entry in &mut self.entries {
            entry.since.get_or_insert(now);
        }
        self.remove(now, output, |entry| {
            entry.since.is_some_and(|since| now.since(since) > entry.lifetime())
        });
    }

    pub fn withdraw(&mut self, withdrawal: Withdrawal, now: SlotTime, output: &mut Output) {
        self.remove(now, output, |Entry { message, rank, .. }| match withdrawal {
            _ if *rank == Rank::Answer => false,
            Withdrawal::All(call) => message.call == Some(call),
            Withdrawal::Repeats(call) => {
                let stale =
                    matches!(rank, Rank::Repeat | Rank::Background | Rank::First(Urgency::AfterSpeech));
                message.call == Some(call) && (stale || message.is_reminder())
            }
            Withdrawal::RepeatsTo(call, ssi) => {
                // One that has yet to send it to the call's channel has been overtaken as well.
                let is_entry = matches!(message.allocation, Some(Allocation::Traffic { .. }));
                message.call == Some(call) && (*rank == Rank::Repeat || is_entry) && message.to.ssi() == ssi
            }
            Withdrawal::RepeatsOn(call, channel) => {
                message.call == Some(call) && *rank == Rank::Repeat && message.channel == channel
            }
            _ => false,
        });
    }

    /// Gives back what holds a handset's link and could wait seconds for its frames 18.
    pub fn make_way(&mut self, to: Address, now: SlotTime, output: &mut Output) {
        self.remove(now, output, |entry| {
            entry.message.to == to && entry.is_acknowledged() && entry.rank >= Rank::First(Urgency::Normal)
        });
    }

    /// The handsets are leaving the channel: the LLC must try elsewhere.
    pub fn drop_acknowledged(&mut self, now: SlotTime, output: &mut Output) {
        self.remove(now, output, |entry| entry.is_acknowledged() || entry.grant.is_some());
    }

    /// The uplink has just been taken away, so a permission to talk on it has been overtaken. One with
    /// an allocation is for another channel.
    pub fn drop_permissions(&mut self, now: SlotTime, output: &mut Output) {
        self.remove(now, output, |entry| entry.message.permits_traffic && entry.message.allocation.is_none());
    }

    fn remove(&mut self, now: SlotTime, output: &mut Output, unwanted: impl Fn(&Entry) -> bool) {
        self.left.retain(|copy| !unwanted(copy));
        let mut keep = |entry: &mut Entry| {
            let unwanted = unwanted(entry);
            if unwanted {
                output.report(&mut entry.message, Outcome::Failed, now);
            }
            !unwanted
        };
        self.entries.retain_mut(&mut keep);
        self.fragmenting.take_if(|fragmenting| !keep(&mut fragmenting.entry));
    }
}
