//! Which call a user is in, and taking it from there for a more important one (rule V8).
//!
//! A handset joins and leaves a group call in silence. So one that is attached to a group whose
//! call is up in its cell is presumed to be listening, unless it is known to be in another call.

use std::cmp::Reverse;

use clearway_air::{CallId, CellId, Channel, Location, Roster, Ssi, Tsi};

use super::Switch;
use crate::call::{Call, Release, User};
use crate::context::Cx;
use crate::events::{Event, Phase};
use crate::pdu::Cause;
use crate::policy::admission::{Place, obstacle};

/// Each notice costs the remaining users a slot of speech.
const MOST_NOTICES: usize = 8;

impl Switch {
    /// The calls in which `user` is a member.
    pub(super) fn memberships(&self, user: Tsi) -> impl Iterator<Item = &Call> {
        let calls = self.by_user.get(&user).into_iter().flatten().filter_map(|id| self.calls.get(id));
        calls.filter(move |call| call.phase != Phase::Ended && call.member(user).is_some())
    }

    /// The calls that a handset in `cell` may be in, the likeliest first.
    fn engagements(&self, roster: &dyn Roster, user: Tsi, ssi: Ssi, cell: CellId) -> Vec<&Call> {
        let of_groups =
            roster.groups(ssi).into_iter().filter_map(|group| self.by_group.get(&roster.identity(group)));
        let audible = |call: &&Call| {
            call.member(user).is_none()
                && call.legs.iter().any(|leg| leg.place.cell == cell && leg.announced.is_some())
        };
        let mut calls: Vec<&Call> = of_groups
            .filter_map(|id| self.calls.get(id))
            .filter(audible)
            .chain(self.memberships(user))
            .collect();
        calls.sort_by_key(|call| {
            let has_left = call.members.iter().any(|member| member.user.tsi == user && member.left);
            let joined = call.member(user).map(|member| member.since);
            (
                !call.is_individual(),
                !call.is_up(),
                !call.floor.is_held_by(user),
                Reverse(joined),
                has_left,
                call.requested_at,
            )
        });
        calls
    }

    /// The channels on which a handset may be listening, the likeliest first; the control channel is
    /// always among them.
    pub fn channels_of(&self, roster: &dyn Roster, ssi: Ssi, cell: CellId) -> Vec<Channel> {
        let user = roster.identity(ssi);
        let mut channels = Vec::new();
        let in_calls = self
            .engagements(roster, user, ssi, cell)
            .into_iter()
            .filter_map(|call| call.channel_of(user, cell));
        for channel in in_calls.chain([Channel::MCCH]) {
            if !channels.contains(&channel) {
                channels.push(channel);
            }
        }
        channels
    }

    /// Every channel of `cell` on which a member of `group` may be listening.
    pub fn channels_of_group(&self, cx: &Cx, group: Ssi, cell: CellId) -> Vec<Channel> {
        let mut channels = vec![Channel::MCCH];
        if group == Ssi::ALL {
            channels.extend(
                cx.channels
                    .of(cell)
                    .filter(|(_, slot)| slot.holder.is_some())
                    .map(|(place, _)| place.channel),
            );
        }
        for (ssi, _) in attached_in(cx, group, cell) {
            channels.extend(self.channels_of(cx.roster, ssi, cell));
        }
        channels.sort();
        channels.dedup();
        channels
    }

    fn may_take_from(cx: &Cx, new: &Call, old: &Call) -> bool {
        let (priority, policy) = (new.terms.priority, &cx.settings.preemption);
        priority >= policy.called_user_from
            && obstacle(priority, old.terms.priority, old.crv(), policy).is_none()
    }

    /// Pages the called user of an individual call, unless it is busy and may not be disturbed.
    pub(super) fn page(&mut self, cx: &mut Cx, id: CallId, ssi: Ssi, cell: CellId) {
        let Some(new) = self.calls.get(&id) else { return };
        let tsi = new.terms.called;
        let old = self.engagements(cx.roster, tsi, ssi, cell).into_iter().find(|call| call.id != id);
        let displaced = old.filter(|old| Self::may_take_from(cx, new, old));
        let is_certain = old.is_some_and(|old| old.is_individual() || old.floor.is_held_by(tsi));
        let channel = displaced.and_then(|old| old.channel_of(tsi, cell)).unwrap_or(Channel::MCCH);
        let (is_busy, displaced) = (old.is_some(), displaced.map(|old| old.id));
        let Some(new) = self.live(id) else { return };
        if !new.admits(cx, tsi, cell) {
            new.release(cx, Release::OUTSIDE_AREA);
        } else if tsi == new.terms.caller || (is_certain && displaced.is_none()) {
            new.release(cx, Release::because(Cause::BUSY));
        } else if !cx.channels.in_service(cell) {
            new.release(cx, Release::because(Cause::UNREACHABLE));
        } else {
            // A presumed listener is paged on the control channel: it answers if it has left its group's call.
            new.displaces = displaced;
            new.page(cx, User { tsi, ssi, place: Place { cell, channel } }, is_busy);
        }
    }

    /// Takes `user` out of call `old` for call `by`. An individual call is cleared; a group call goes
    /// on, and is told if `notice` is set.
    pub(super) fn displace(&mut self, cx: &mut Cx, user: Tsi, old: CallId, by: CallId, notice: bool) {
        let Some(call) = self.live(old) else { return };
        cx.emit(Event::UserPreempted { call: old, user, by });
        if call.group.is_none() {
            return call.release(cx, Release::preempted(by));
        }
        call.owned &= user != call.terms.caller;
        call.leave(cx, user, Release::preempted(by));
        if notice && call.is_up() {
            call.user_preempted(cx, user, None);
        }
    }

    /// Takes a pre-emptive group call's members in `cell` from the calls that they are in.
    pub(super) fn claim_members(&mut self, cx: &mut Cx, id: CallId, cell: CellId) {
        let Some(new) =
            self.calls.get(&id).filter(|call| call.terms.priority >= cx.settings.preemption.called_user_from)
        else {
            return;
        };
        let (Some(group), Some(leg)) = (new.group, new.legs.iter().find(|leg| leg.place.cell == cell)) else {
            return;
        };
        let mut taken = Vec::new();
        for (ssi, tsi) in
            attached_in(cx, group, cell).into_iter().filter(|&(_, tsi)| new.member(tsi).is_none())
        {
            let old =
                self.engagements(cx.roster, tsi, ssi, cell).into_iter().next().filter(|old| old.id != id);
            if let Some(old) = old.filter(|old| Self::may_take_from(cx, new, old)) {
                let channel = old.channel_of(tsi, cell).filter(|_| old.group.is_some());
                taken.push((User { tsi, ssi, place: leg.place }, old.id, channel));
            }
        }
        // A talker must be stopped before it heeds the D-SETUP, and all must have left before the
        // notice, which is not for them.
        for &(user, old, _) in &taken {
            self.live(old)
                .filter(|old| old.group.is_some())
                .into_iter()
                .for_each(|old| old.lose_member(cx, user.tsi));
        }
        let mut channels: Vec<Channel> = taken.iter().filter_map(|&(.., channel)| channel).collect();
        channels.sort();
        channels.dedup();
        if let Some(new) = self.live(id) {
            channels.into_iter().for_each(|channel| new.announce_on(cx, Place { cell, channel }));
            for &(user, ..) in &taken {
                new.enroll(cx, user);
            }
        }
        for (count, (user, old, _)) in taken.into_iter().enumerate() {
            self.displace(cx, user.tsi, old, id, count < MOST_NOTICES);
        }
    }

    /// Takes `user` out of all its calls but `except`: it has started another, or is gone.
    pub fn leave_all(&mut self, cx: &mut Cx, user: Tsi, except: Option<CallId>, cause: Cause) {
        for id in
            self.memberships(user).map(|call| call.id).filter(|&id| Some(id) != except).collect::<Vec<_>>()
        {
            let Some(call) = self.live(id) else { continue };
            let is_called = call.terms.called == user && !call.is_up();
            let cause = if is_called && cause == Cause::USER_REQUEST { Cause::BUSY } else { cause };
            call.leave(cx, user, Release::because(cause));
        }
    }

    /// A user has registered in `cell`. If it has started `afresh` it has forgotten its calls; and a
    /// group call's channel in the cell that it left may be needed no more.
    pub fn registered(&mut self, cx: &mut Cx, user: Tsi, cell: CellId, afresh: bool) {
        for id in self.memberships(user).map(|call| call.id).collect::<Vec<_>>() {
            let Some(call) = self.live(id) else { continue };
            let Some(member) = call.member(user) else { continue };
            let (moved, was_in) = (member.user.place.cell != cell, member.entry.is_none());
            let listens = call.group.is_some() && !call.floor.is_held_by(user);
            if (afresh && (was_in || call.terms.caller == user)) || (moved && listens) {
                call.leave(cx, user, Release::because(Cause::UNREACHABLE));
            }
        }
    }
}

fn attached_in(cx: &Cx, group: Ssi, cell: CellId) -> Vec<(Ssi, Tsi)> {
    let attached = cx.roster.attached(group).into_iter().map(|ssi| (ssi, cx.roster.identity(ssi)));
    attached.filter(|&(ssi, tsi)| cx.roster.locate(tsi) == Location::Here { cell, ssi }).collect()
}
