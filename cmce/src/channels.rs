//! Who holds each traffic channel, and who waits for one.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use clearway_air::sap::Handle;
use clearway_air::{CallId, CellId, Channel, Priority, SlotTime, UsageMarker};

use crate::policy::admission::Place;

/// The traffic usage markers, 4 to 63.
const MARKERS: u64 = 60;
/// A release that is not reported as sent by then is taken to be lost.
const CLEARED_WITHIN: u64 = SlotTime::MULTIFRAME;

/// A pre-emptor's hold on a channel whose call has been warned (rule V7).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Claim {
    pub by: CallId,
    pub priority: Priority,
    pub until: SlotTime,
}

#[derive(Debug, Default)]
pub(crate) struct Slot {
    pub holder: Option<CallId>,
    pub claim: Option<Claim>,
    /// The releases of its former users that have not left yet, and how long to wait for them.
    clearing: Vec<Handle>,
    clearing_until: SlotTime,
    marker: UsageMarker,
}

/// A call's request for channels, all or none.
#[derive(Debug, Clone)]
pub(crate) struct Want {
    pub call: CallId,
    pub priority: Priority,
    /// One entry for each channel.
    pub cells: Vec<CellId>,
    /// It has been found to have to wait, and that has been explained.
    pub queued: bool,
}

/// In order of arrival.
pub(crate) type Ticket = u64;

#[derive(Debug)]
struct Cell {
    slots: Vec<Slot>,
    waiting: BTreeSet<(Reverse<Priority>, Ticket)>,
    turn: u64,
    in_service: bool,
}

#[derive(Debug)]
pub(crate) struct Channels {
    cells: Vec<Cell>,
    wants: BTreeMap<Ticket, Want>,
    last_ticket: Ticket,
    /// The cells whose queue must be looked at again.
    dirty: BTreeSet<CellId>,
    /// The channels that have a claim or are being cleared.
    timed: BTreeSet<Place>,
}

impl Channels {
    pub fn new(carriers: impl Iterator<Item = u8>) -> Self {
        let cell = |carriers: u8| Cell {
            slots: (0..4 * carriers).map(|_| Slot::default()).collect(),
            waiting: BTreeSet::new(),
            turn: 0,
            in_service: true,
        };
        let (dirty, timed) = (BTreeSet::new(), BTreeSet::new());
        Self { cells: carriers.map(cell).collect(), wants: BTreeMap::new(), last_ticket: 0, dirty, timed }
    }

    pub fn slot(&self, place: Place) -> Option<&Slot> {
        self.cells.get(place.cell.index())?.slots.get(place.channel.index())
    }

    fn slot_mut(&mut self, place: Place) -> &mut Slot {
        &mut self.cells[place.cell.index()].slots[place.channel.index()]
    }

    /// The traffic channels of a cell. Slot 1 of the main carrier is never one (M10).
    pub fn of(&self, cell: CellId) -> impl Iterator<Item = (Place, &Slot)> {
        let slots = self.cells[cell.index()].slots.iter().enumerate().skip(1);
        slots.map(move |(index, slot)| (Place { cell, channel: Channel::from_index(index) }, slot))
    }

    /// Those that can be used at once come first.
    pub fn free(&self, cell: CellId) -> Vec<Place> {
        let mut free: Vec<_> =
            self.of(cell).filter(|(_, slot)| slot.holder.is_none()).map(|(place, _)| place).collect();
        free.sort_by_key(|&place| !self.is_clear(place));
        free
    }

    pub fn in_service(&self, cell: CellId) -> bool {
        self.cells.get(cell.index()).is_some_and(|cell| cell.in_service)
    }

    pub fn set_in_service(&mut self, cell: CellId, in_service: bool) {
        self.cells[cell.index()].in_service = in_service;
    }

    /// Gives a channel to a call, under a marker that is not the channel's last (M40) and, as far
    /// as there are enough, not another channel's.
    pub fn take(&mut self, place: Place, call: CallId) -> UsageMarker {
        let Cell { slots, turn, .. } = &mut self.cells[place.cell.index()];
        let last = slots[place.channel.index()].marker;
        let mut marker = last;
        let held = slots.iter().filter(|slot| slot.holder.is_some());
        let in_use = held.fold(0_u64, |markers, slot| markers | 1 << slot.marker.0);
        for tries in 0..2 * MARKERS {
            *turn += 1;
            marker = UsageMarker(4 + (*turn % MARKERS) as u8);
            if marker != last && (tries >= MARKERS || in_use & 1 << marker.0 == 0) {
                break;
            }
        }
        let slot = self.slot_mut(place);
        (slot.holder, slot.claim, slot.marker) = (Some(call), None, marker);
        marker
    }

    pub fn give_back(&mut self, place: Place) {
        let slot = self.slot_mut(place);
        (slot.holder, slot.claim) = (None, None);
        self.touch(place.cell);
    }

    pub fn set_claim(&mut self, place: Place, claim: Option<Claim>) {
        self.slot_mut(place).claim = claim;
        self.timed.insert(place);
    }

    /// The channel's next call must wait until this release has left.
    pub fn clear_with(&mut self, place: Place, release: Handle, now: SlotTime) {
        let slot = self.slot_mut(place);
        slot.clearing.push(release);
        slot.clearing_until = now + CLEARED_WITHIN;
        self.timed.insert(place);
    }

    pub fn is_clear(&self, place: Place) -> bool {
        self.slot(place).is_some_and(|slot| slot.clearing.is_empty())
    }

    /// Notes that a message has left, and returns the call that has been waiting for just that.
    pub fn sent(&mut self, place: Place, handle: Handle) -> Option<CallId> {
        self.slot(place).filter(|slot| slot.clearing.contains(&handle))?;
        let slot = self.slot_mut(place);
        slot.clearing.retain(|&release| release != handle);
        slot.holder.filter(|_| slot.clearing.is_empty())
    }

    /// Ends the warnings that are over, and returns the calls that need wait for a release no longer.
    pub fn tick(&mut self, now: SlotTime) -> Vec<CallId> {
        let mut unblocked = Vec::new();
        for place in std::mem::take(&mut self.timed) {
            let slot = self.slot_mut(place);
            if !slot.clearing.is_empty() && now >= slot.clearing_until {
                slot.clearing.clear();
                unblocked.extend(slot.holder);
            }
            let (claim, clearing) = (slot.claim, !slot.clearing.is_empty());
            if claim.is_some_and(|claim| now >= claim.until) {
                self.touch(place.cell);
            }
            if claim.is_some() || clearing {
                self.timed.insert(place);
            }
        }
        unblocked
    }

    pub fn touch(&mut self, cell: CellId) {
        self.dirty.insert(cell);
    }

    pub fn next_dirty(&mut self) -> Option<CellId> {
        self.dirty.pop_first()
    }

    pub fn enqueue(&mut self, call: CallId, priority: Priority, cells: Vec<CellId>) -> Ticket {
        self.last_ticket += 1;
        self.insert(self.last_ticket, Want { call, priority, cells, queued: false });
        self.last_ticket
    }

    fn insert(&mut self, ticket: Ticket, want: Want) {
        for &cell in &want.cells {
            self.cells[cell.index()].waiting.insert((Reverse(want.priority), ticket));
            self.touch(cell);
        }
        self.wants.insert(ticket, want);
    }

    pub fn dequeue(&mut self, ticket: Ticket) -> Option<Want> {
        let want = self.wants.remove(&ticket)?;
        for &cell in &want.cells {
            self.cells[cell.index()].waiting.remove(&(Reverse(want.priority), ticket));
            self.touch(cell);
        }
        Some(want)
    }

    /// Moves a request up; it keeps its time of arrival.
    pub fn reprioritize(&mut self, ticket: Ticket, priority: Priority) {
        if let Some(want) = self.dequeue(ticket) {
            self.insert(ticket, Want { priority, queued: false, ..want });
        }
    }

    pub fn want(&self, ticket: Ticket) -> Option<&Want> {
        self.wants.get(&ticket)
    }

    pub fn mark_queued(&mut self, ticket: Ticket) {
        self.wants.entry(ticket).and_modify(|want| want.queued = true);
    }

    /// By priority, then by arrival (rule P6).
    pub fn queue(&self, cell: CellId) -> impl Iterator<Item = Ticket> {
        self.cells[cell.index()].waiting.iter().map(|&(_, ticket)| ticket)
    }
}
