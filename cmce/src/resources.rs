//! The channel pool: who holds each traffic channel, and who waits for one.
//!
//! The pool knows nothing of calls. A holder is any name `H` that its owner chooses, so a packet
//! data channel can hold a slot just as a call does. Whom to serve or pre-empt is decided elsewhere.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use clearway_air::sap::Handle;
use clearway_air::{CellId, Channel, Priority, SlotTime, UsageMarker};

use crate::policy::admission::Place;

/// The traffic usage markers are 4 to 63.
const FIRST_MARKER: u8 = 4;
const MARKERS: u64 = 60;
/// A release that is not reported as sent by then is taken to be lost.
const CLEARED_WITHIN: u64 = SlotTime::MULTIFRAME;

/// A pre-emptor's hold on a channel whose users have been warned (rule V7).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Claim<H> {
    pub by: H,
    pub priority: Priority,
    pub until: SlotTime,
}

/// A request for channels, all or none.
#[derive(Debug, Clone)]
pub(crate) struct Want<H> {
    pub holder: H,
    pub priority: Priority,
    /// One entry for each channel.
    pub cells: Vec<CellId>,
    /// It has been found to have to wait, and that has been explained.
    pub queued: bool,
}

/// Names a [`Want`]. Tickets are numbered in order of arrival.
pub(crate) type Ticket = u64;

#[derive(Debug)]
struct TrafficChannel<H> {
    holder: Option<H>,
    claim: Option<Claim<H>>,
    /// The releases of its former users that have not left yet, and how long to wait for them.
    releases: Vec<Handle>,
    releases_until: SlotTime,
    marker: UsageMarker,
}

#[derive(Debug)]
struct Cell<H> {
    channels: Vec<TrafficChannel<H>>,
    waiting: BTreeSet<(Reverse<Priority>, Ticket)>,
    /// Counts through the usage markers.
    turn: u64,
    in_service: bool,
}

#[derive(Debug)]
pub(crate) struct ChannelPool<H> {
    cells: Vec<Cell<H>>,
    wants: BTreeMap<Ticket, Want<H>>,
    last_ticket: Ticket,
    /// The cells whose queue must be looked at again.
    changed: BTreeSet<CellId>,
    /// The channels that have a claim, or wait for a release to leave.
    timed: BTreeSet<Place>,
}

impl<H: Copy + PartialEq> ChannelPool<H> {
    /// Takes the number of carriers of each cell.
    pub fn new(carriers: impl Iterator<Item = u8>) -> Self {
        let channel = |_| TrafficChannel {
            holder: None,
            claim: None,
            releases: Vec::new(),
            releases_until: SlotTime::default(),
            marker: UsageMarker::default(),
        };
        let cell = |carriers: u8| Cell {
            channels: (0..4 * carriers).map(channel).collect(),
            waiting: BTreeSet::new(),
            turn: 0,
            in_service: true,
        };
        Self {
            cells: carriers.map(cell).collect(),
            wants: BTreeMap::new(),
            last_ticket: 0,
            changed: BTreeSet::new(),
            timed: BTreeSet::new(),
        }
    }

    fn channel(&self, place: Place) -> Option<&TrafficChannel<H>> {
        self.cells.get(place.cell.index())?.channels.get(place.channel.index())
    }

    fn channel_mut(&mut self, place: Place) -> &mut TrafficChannel<H> {
        &mut self.cells[place.cell.index()].channels[place.channel.index()]
    }

    /// The traffic channels of a cell. Slot 1 of the main carrier is never one (M10).
    fn channels(&self, cell: CellId) -> impl Iterator<Item = (Place, &TrafficChannel<H>)> {
        let channels = self.cells[cell.index()].channels.iter().enumerate().skip(1);
        channels.map(move |(index, channel)| (Place { cell, channel: Channel::from_index(index) }, channel))
    }

    pub fn holder(&self, place: Place) -> Option<H> {
        self.channel(place)?.holder
    }

    pub fn claim(&self, place: Place) -> Option<Claim<H>> {
        self.channel(place)?.claim
    }

    /// The channels of a cell that are held, each with its holder and any claim on it.
    pub fn held(&self, cell: CellId) -> impl Iterator<Item = (Place, H, Option<Claim<H>>)> {
        self.channels(cell).filter_map(|(place, channel)| Some((place, channel.holder?, channel.claim)))
    }

    pub fn count_free(&self, cell: CellId) -> usize {
        self.channels(cell).filter(|(_, channel)| channel.holder.is_none()).count()
    }

    /// The free channels of a cell. Those that can be used at once come first.
    pub fn free(&self, cell: CellId) -> Vec<Place> {
        let free = self.channels(cell).filter(|(_, channel)| channel.holder.is_none());
        let mut free: Vec<Place> = free.map(|(place, _)| place).collect();
        free.sort_by_key(|&place| !self.is_clear(place));
        free
    }

    pub fn in_service(&self, cell: CellId) -> bool {
        self.cells.get(cell.index()).is_some_and(|cell| cell.in_service)
    }

    pub fn set_in_service(&mut self, cell: CellId, in_service: bool) {
        self.cells[cell.index()].in_service = in_service;
    }

    /// Gives a channel to `holder`, under a marker that is not the channel's last (M40) and, as far
    /// as there are enough, not another channel's.
    pub fn take(&mut self, place: Place, holder: H) -> UsageMarker {
        let Cell { channels, turn, .. } = &mut self.cells[place.cell.index()];
        let last = channels[place.channel.index()].marker;
        let held = channels.iter().filter(|channel| channel.holder.is_some());
        let in_use = held.fold(0_u64, |markers, channel| markers | 1 << channel.marker.0);
        let mut marker = last;
        for tries in 0..2 * MARKERS {
            *turn += 1;
            marker = UsageMarker(FIRST_MARKER + (*turn % MARKERS) as u8);
            if marker != last && (tries >= MARKERS || in_use & 1 << marker.0 == 0) {
                break;
            }
        }
        let channel = self.channel_mut(place);
        channel.holder = Some(holder);
        channel.claim = None;
        channel.marker = marker;
        marker
    }

    pub fn give_back(&mut self, place: Place) {
        let channel = self.channel_mut(place);
        channel.holder = None;
        channel.claim = None;
        self.reconsider(place.cell);
    }

    /// Makes or lifts a claim. A pre-emptor that had counted on this channel must look again.
    pub fn set_claim(&mut self, place: Place, claim: Option<Claim<H>>) {
        self.channel_mut(place).claim = claim;
        self.timed.insert(place);
        self.reconsider(place.cell);
    }

    /// The channel's next holder must wait until this release has left (rule V6).
    pub fn clear_with(&mut self, place: Place, release: Handle, now: SlotTime) {
        let channel = self.channel_mut(place);
        channel.releases.push(release);
        channel.releases_until = now + CLEARED_WITHIN;
        self.timed.insert(place);
    }

    /// Whether the releases of the channel's former users have all left.
    pub fn is_clear(&self, place: Place) -> bool {
        self.channel(place).is_some_and(|channel| channel.releases.is_empty())
    }

    /// Notes that a message has left, and returns the holder that has been waiting for just that.
    pub fn sent(&mut self, place: Place, handle: Handle) -> Option<H> {
        self.channel(place).filter(|channel| channel.releases.contains(&handle))?;
        let channel = self.channel_mut(place);
        channel.releases.retain(|&release| release != handle);
        channel.holder.filter(|_| channel.releases.is_empty())
    }

    /// Ends the warnings that are over, and gives up on releases that were never reported.
    pub fn tick(&mut self, now: SlotTime) {
        for place in std::mem::take(&mut self.timed) {
            let channel = self.channel_mut(place);
            if now >= channel.releases_until {
                channel.releases.clear();
            }
            let claim = channel.claim;
            if claim.is_some() || !channel.releases.is_empty() {
                self.timed.insert(place);
            }
            if claim.is_some_and(|claim| now >= claim.until) {
                self.reconsider(place.cell);
            }
        }
    }

    /// Something has changed that may let a request in this cell be served.
    pub fn reconsider(&mut self, cell: CellId) {
        self.changed.insert(cell);
    }

    /// A cell whose queue has not been looked at since it changed.
    pub fn next_to_reconsider(&mut self) -> Option<CellId> {
        self.changed.pop_first()
    }

    pub fn enqueue(&mut self, holder: H, priority: Priority, cells: Vec<CellId>) -> Ticket {
        self.last_ticket += 1;
        self.insert(self.last_ticket, Want { holder, priority, cells, queued: false });
        self.last_ticket
    }

    fn insert(&mut self, ticket: Ticket, want: Want<H>) {
        for &cell in &want.cells {
            self.cells[cell.index()].waiting.insert((Reverse(want.priority), ticket));
            self.reconsider(cell);
        }
        self.wants.insert(ticket, want);
    }

    pub fn dequeue(&mut self, ticket: Ticket) -> Option<Want<H>> {
        let want = self.wants.remove(&ticket)?;
        for &cell in &want.cells {
            self.cells[cell.index()].waiting.remove(&(Reverse(want.priority), ticket));
            self.reconsider(cell);
        }
        Some(want)
    }

    /// Gives a request another priority. It keeps its time of arrival.
    pub fn reprioritize(&mut self, ticket: Ticket, priority: Priority) {
        if let Some(want) = self.dequeue(ticket) {
            self.insert(ticket, Want { priority, queued: false, ..want });
        }
    }

    pub fn want(&self, ticket: Ticket) -> Option<&Want<H>> {
        self.wants.get(&ticket)
    }

    pub fn mark_queued(&mut self, ticket: Ticket) {
        if let Some(want) = self.wants.get_mut(&ticket) {
            want.queued = true;
        }
    }

    /// A cell's requests by priority, then by arrival (rule P6).
    pub fn queue(&self, cell: CellId) -> impl Iterator<Item = Ticket> {
        self.cells[cell.index()].waiting.iter().map(|&(_, ticket)| ticket)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CELL: CellId = CellId(0);

    #[derive(Debug, Clone, Copy, PartialEq)]
    enum Holder {
        Call(u16),
        PacketData,
    }

    fn pool() -> ChannelPool<Holder> {
        ChannelPool::new([1].into_iter())
    }

    #[test]
    fn a_holder_need_not_be_a_call() {
        let mut pool = pool();
        let place = pool.free(CELL)[0];
        let data_marker = pool.take(place, Holder::PacketData);
        assert_eq!((pool.holder(place), pool.count_free(CELL)), (Some(Holder::PacketData), 2));
        pool.give_back(place);
        assert_ne!(pool.take(place, Holder::Call(1)), data_marker);
        assert_eq!(pool.held(CELL).collect::<Vec<_>>(), [(place, Holder::Call(1), None)]);
    }

    #[test]
    fn the_queue_is_by_priority_and_a_raised_request_keeps_its_arrival() {
        let mut pool = pool();
        let [first, second, third] = [3, 8, 5]
            .map(|priority| pool.enqueue(Holder::Call(priority.into()), Priority(priority), vec![CELL]));
        assert_eq!(pool.queue(CELL).collect::<Vec<_>>(), [second, third, first]);
        pool.reprioritize(first, Priority(8));
        assert_eq!(pool.queue(CELL).collect::<Vec<_>>(), [first, second, third]);
    }

    #[test]
    fn a_channel_is_clear_when_its_releases_have_left_or_are_overdue() {
        let mut pool = pool();
        let place = pool.free(CELL)[0];
        pool.clear_with(place, Handle(1), SlotTime(0));
        pool.clear_with(place, Handle(2), SlotTime(0));
        assert_eq!(pool.free(CELL).last(), Some(&place));
        pool.take(place, Holder::Call(1));
        assert_eq!(
            [1, 7, 2].map(|handle| pool.sent(place, Handle(handle))),
            [None, None, Some(Holder::Call(1))]
        );

        pool.clear_with(place, Handle(3), SlotTime(0));
        pool.tick(SlotTime(CLEARED_WITHIN - 1));
        assert!(!pool.is_clear(place));
        pool.tick(SlotTime(CLEARED_WITHIN));
        assert!(pool.is_clear(place));
    }
}
