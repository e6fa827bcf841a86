//! Looks for a call's users wherever they may be, and takes them from lesser calls (rule V8).
//!
//! Nobody answers a group call, and a handset that fades, scans or moves can miss any one PDU. So a
//! pre-emptive call is offered on every channel that a user may be on, again and again.

use clearway_air::{CallId, CellId, Channel, Priority, SlotTime, Ssi, Tsi};

use super::Switch;
use super::busy::may_take;
use crate::cc::bearers::Search;
use crate::cc::call::{Call, Paging};
use crate::cc::release::Release;
use crate::cc::timers::{PAGING, PAGING_THE_BUSY, RINGING};
use crate::cc::user::User;
use crate::context::Cx;
use crate::pdu::Cause;
use crate::policy::admission::Place;

/// The reminders on a control channel may take one frame in this many.
const REMINDER_SPACING: u64 = 3;

/// A member of a group, and the calls that it could be taken from, the likeliest first.
struct Member<'a> {
    ssi: Ssi,
    tsi: Tsi,
    /// Whether it is registered in the cell, and likeliest to be in the first of `calls`.
    is_likely: bool,
    calls: Vec<&'a Call>,
}

/// The traffic channels of `cell` on which `members` may be, each once.
fn channels_of(members: &[Member<'_>], cell: CellId) -> Vec<Channel> {
    let mut channels = Vec::new();
    for member in members {
        channels.extend(member.calls.iter().filter_map(|call| call.channel_of(member.tsi, cell)));
    }
    channels.retain(|&channel| channel != Channel::MCCH);
    channels.sort();
    channels.dedup();
    channels
}

impl Switch {
    /// The members of `new`'s group who may be in lesser calls in `cell`. An idle handset moves
    /// unseen within a location area, and may then have joined a call there (H5).
    fn busy_members(&self, cx: &Cx, new: &Call, cell: CellId) -> Vec<Member<'_>> {
        let may_take_any = new.terms().priority >= cx.settings.preemption.called_user_from;
        let Some(group) = cx.roster.address(new.terms().called).filter(|_| may_take_any) else {
            return Vec::new();
        };
        let mut members = Vec::new();
        for registered_in in cx.roster.location_area(cell) {
            for (ssi, tsi) in cx.attached_in(group, registered_in) {
                let mut calls = self.engagements(cx.roster, tsi, ssi, cell);
                let is_likely =
                    registered_in == cell && calls.first().is_some_and(|old| may_take(cx, new, old));
                calls.retain(|old| may_take(cx, new, old));
                if !calls.is_empty() && !new.is_surely_with(tsi) {
                    members.push(Member { ssi, tsi, is_likely, calls });
                }
            }
        }
        members
    }

    /// Makes one search for a pre-emptive group call's members in `cell`.
    pub(super) fn seek_members(&mut self, cx: &mut Cx, id: CallId, cell: CellId, search: Search) {
        let Some(new) = self.calls.get(id) else { return };
        let members = self.busy_members(cx, new, cell);
        let mut channels = channels_of(&members, cell);
        match search {
            Search::Warn => {
                for member in members.iter().filter(|member| member.is_likely) {
                    member.calls[0].warn_user(cx, member.tsi, member.ssi, cell, id);
                }
            }
            Search::Take => {
                let Some(place) = new.bearers().in_cell(cell).map(|bearer| bearer.place) else { return };
                // One that must signal its leaving stays in its call until it has (SS-PPC 5.2.4.2).
                let silent = members
                    .iter()
                    .filter(|member| member.is_likely && member.calls[0].is_left_in_silence(member.tsi));
                let taken = silent
                    .map(|member| (User { tsi: member.tsi, ssi: member.ssi, place }, member.calls[0].id()));
                self.take_members(cx, id, cell, &channels, taken.collect());
            }
            Search::Remind => {
                if self.has_turn_on_mcch(cx, new, cell) {
                    channels.push(Channel::MCCH);
                }
                new.remind(cx, cell, &channels);
            }
        }
    }

    /// Many calls as urgent as this one take turns, lest their reminders fill the control channel.
    fn has_turn_on_mcch(&self, cx: &Cx, call: &Call, cell: CellId) -> bool {
        let holders = cx.channels.held(cell).filter_map(|(_, holder, _)| self.calls.get(holder));
        let rivals = holders.filter(|other| other.terms().priority >= call.terms().priority).count() as u64;
        let every = (rivals * REMINDER_SPACING * SlotTime::FRAME).div_ceil(SlotTime::MULTIFRAME).max(1);
        (cx.now.0 / SlotTime::MULTIFRAME + u64::from(call.id().0)).is_multiple_of(every)
    }

    /// Moves members from the group calls that they are `taken` from into call `id`.
    fn take_members(
        &mut self,
        cx: &mut Cx,
        id: CallId,
        cell: CellId,
        channels: &[Channel],
        taken: Vec<(User, CallId)>,
    ) {
        // A talker must be stopped before it heeds the D-SETUP, and all must have left before the
        // notice, which is not for them.
        for &(user, old) in &taken {
            self.calls.update(old, |old| {
                old.refuse_if_connecting(cx, user.tsi, id);
                old.forget(cx, user.tsi);
            });
        }
        let members: Vec<User> = taken.iter().map(|&(user, _)| user).collect();
        self.calls.update(id, |new| new.fetch(cx, cell, channels, &members));
        for (count, (user, old)) in taken.into_iter().enumerate() {
            self.calls.update(old, |old| {
                old.lose_user(cx, user.tsi, id);
                if count < Call::MOST_NOTICES {
                    old.tell_user_preempted(cx, user.tsi, None);
                }
            });
        }
    }

    /// Pages the called user of an individual call, who is registered in `cell`, unless it is busy
    /// and may not be disturbed.
    pub(super) fn page(&mut self, cx: &mut Cx, id: CallId, ssi: Ssi, cell: CellId) -> Option<()> {
        let new = self.calls.get(id)?;
        let (tsi, priority) = (new.terms().called, new.terms().priority);
        let mut engagements = self.engagements(cx.roster, tsi, ssi, cell);
        engagements.retain(|old| old.id() != id);
        let location_area = cx.roster.location_area(cell);
        let is_admitted = |&cell: &CellId| new.admits(cx, tsi, cell);
        let is_surely_in = |old: &&&Call| old.terms().is_individual() || old.floor().is_held_by(tsi);
        let surely_in = engagements.first().filter(is_surely_in);
        let displaces = engagements.iter().find(|old| may_take(cx, new, old));
        let mut places = self.places_to_page(cx, new, ssi, cell);
        let refusal = if !location_area.iter().any(is_admitted) {
            Some(Release::OUTSIDE_AREA)
        } else if tsi == new.terms().caller || surely_in.is_some_and(|old| !may_take(cx, new, old)) {
            Some(Release::because(Cause::BUSY))
        } else {
            places.is_empty().then_some(Release::because(Cause::UNREACHABLE))
        };
        if let Some(release) = refusal {
            return self.calls.update(id, |call| call.release(cx, release));
        }
        // A presumed listener is paged on the control channel: it answers if it has left its group's call.
        let seems_busy = displaces.is_none() && !engagements.is_empty();
        let failure = if seems_busy {
            Release::because(Cause::BUSY)
        } else if location_area.iter().all(is_admitted) {
            Release::because(Cause::UNREACHABLE)
        } else {
            Release::OUTSIDE_AREA
        };
        let called = User { tsi, ssi, place: places[0] };
        let mut paging =
            Paging::once(places.len(), if seems_busy { PAGING_THE_BUSY } else { PAGING }, failure);
        if priority.is_preemptive() && !seems_busy {
            let seconds = if priority == Priority::EMERGENCY { RINGING } else { PAGING };
            paging = Paging::repeatedly(seconds, failure);
        }
        if let Some(old) = displaces.filter(|_| cx.gives_warning(priority)) {
            old.warn_user(cx, tsi, ssi, cell, id);
            paging = paging.after_warning(cx.settings.preemption.warning);
            places.clear();
        }
        let displaces = displaces.map(|old| old.id());
        self.calls.update(id, |call| call.offer_to_ms(cx, called, paging, displaces, &places))
    }

    /// Where the called user of `call` may be listening, the likeliest place first. If the register
    /// does not have it, it may be in any cell.
    fn places_to_page(&self, cx: &Cx, call: &Call, ssi: Ssi, registered_in: CellId) -> Vec<Place> {
        let tsi = call.terms().called;
        let cells =
            if cx.is_registered(tsi) { cx.roster.location_area(registered_in) } else { cx.cells().collect() };
        let mut places = Vec::new();
        for cell in
            cells.into_iter().filter(|&cell| cx.channels.in_service(cell) && call.admits(cx, tsi, cell))
        {
            let lesser =
                self.engagements(cx.roster, tsi, ssi, cell).into_iter().filter(|old| may_take(cx, call, old));
            for channel in lesser.filter_map(|old| old.channel_of(tsi, cell)).chain([Channel::MCCH]) {
                if !places.contains(&Place { cell, channel }) {
                    places.push(Place { cell, channel });
                }
            }
        }
        places
    }

    /// Pages again for a pre-emptive call, if that is due. A warning ends with the call that it was for.
    pub(super) fn page_again(&mut self, cx: &mut Cx, id: CallId) {
        let Some(call) = self.calls.get(id) else { return };
        let is_free = call.displaces().is_some_and(|old| self.calls.get(old).is_none());
        let Some(called) =
            call.handsets().get(call.terms().called).filter(|_| is_free || call.is_page_due(cx))
        else {
            return;
        };
        let User { tsi, ssi, place } = called.user();
        let cell = match cx.roster.locate(tsi) {
            clearway_air::Location::Here { cell, .. } => cell,
            _ => place.cell,
        };
        let places = self.places_to_page(cx, call, ssi, cell);
        self.calls.update(id, |call| {
            if is_free {
                call.will_displace(None);
            }
            call.page_again(cx, &places);
        });
    }
}
