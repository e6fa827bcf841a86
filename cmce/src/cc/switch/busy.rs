//! Which call a user is in, and taking it from there for a more important one (rule V8).
//!
//! A handset joins and leaves a group call in silence. So one that is attached to a group whose
//! call is up in its cell is presumed to be listening, unless it is known to be in another call.

use std::cmp::Reverse;

use clearway_air::{CallId, CellId, Channel, Roster, Ssi, Tsi};

use super::Switch;
use crate::cc::call::{Call, Occupation};
use crate::cc::release::Release;
use crate::cc::user::User;
use crate::context::{Cx, Whereabouts};
use crate::pdu::Cause;
use crate::policy::admission::{Place, obstacle};

/// Each USER-PRE-EMPTED costs the remaining users a slot of speech.
const MOST_NOTICES: usize = 8;

impl Whereabouts for Switch {
    fn channels_of(&self, roster: &dyn Roster, handset: Ssi, cell: CellId) -> Vec<Channel> {
        let user = roster.identity(handset);
        let in_calls = self
            .engagements(roster, user, handset, cell)
            .into_iter()
            .filter_map(|call| call.channel_of(user, cell));
        let mut channels = Vec::new();
        for channel in in_calls.chain([Channel::MCCH]) {
            if !channels.contains(&channel) {
                channels.push(channel);
            }
        }
        channels
    }
}

/// Whether call `new` may take a user from call `old`.
fn may_take(cx: &Cx, new: &Call, old: &Call) -> bool {
    let (priority, policy) = (new.terms().priority, &cx.settings.preemption);
    priority >= policy.called_user_from
        && obstacle(priority, old.terms().priority, old.terms().crv.value(), policy).is_none()
}

impl Switch {
    /// The calls that a handset in `cell` may be in, the likeliest first.
    fn engagements(&self, roster: &dyn Roster, user: Tsi, ssi: Ssi, cell: CellId) -> Vec<&Call> {
        let is_audible = |call: &&Call| {
            call.handsets().get(user).is_none()
                && call.bearers().in_cell(cell).is_some_and(|bearer| bearer.announced.is_some())
        };
        let of_groups =
            roster.groups(ssi).into_iter().filter_map(|group| self.calls.of_group(roster.identity(group)));
        let mut calls: Vec<&Call> = of_groups.filter(is_audible).chain(self.calls.of_user(user)).collect();
        calls.sort_by_key(|call| {
            let joined = call.handsets().get(user).map(|ms| ms.since());
            let has_left = joined.is_none() && call.handsets().has_known(user);
            let talks = call.floor().is_held_by(user);
            (
                !call.terms().is_individual(),
                !call.is_up(),
                !talks,
                Reverse(joined),
                has_left,
                call.requested_at(),
            )
        });
        calls
    }

    /// Pages the called user of an individual call, unless it is busy and may not be disturbed.
    pub(super) fn page(&mut self, cx: &mut Cx, id: CallId, ssi: Ssi, cell: CellId) -> Option<()> {
        let new = self.calls.get(id)?;
        let tsi = new.terms().called;
        let old = self.engagements(cx.roster, tsi, ssi, cell).into_iter().find(|call| call.id() != id);
        let outcome = match old {
            _ if !new.admits(cx, tsi, cell) => Err(Release::OUTSIDE_AREA),
            _ if tsi == new.terms().caller => Err(Release::because(Cause::BUSY)),
            _ if !cx.channels.in_service(cell) => Err(Release::because(Cause::UNREACHABLE)),
            Some(old) if may_take(cx, new, old) => {
                Ok((Occupation::Preemptable(old.id()), old.channel_of(tsi, cell).unwrap_or(Channel::MCCH)))
            }
            Some(old) if old.terms().is_individual() || old.floor().is_held_by(tsi) => {
                Err(Release::because(Cause::BUSY))
            }
            // A presumed listener is paged on the control channel: it answers if it has left its group's call.
            Some(_) => Ok((Occupation::SeemsBusy, Channel::MCCH)),
            None => Ok((Occupation::Idle, Channel::MCCH)),
        };
        self.calls.update(id, |call| match outcome {
            Ok((occupation, channel)) => {
                call.offer_to_ms(cx, User { tsi, ssi, place: Place { cell, channel } }, occupation)
            }
            Err(release) => call.release(cx, release),
        })
    }

    /// Takes `user` out of call `old` for call `by`, and tells those who remain.
    pub(super) fn take_user(&mut self, cx: &mut Cx, user: Tsi, old: CallId, by: CallId) {
        self.calls.update(old, |old| {
            old.lose_user(cx, user, by);
            old.tell_user_preempted(cx, user, None);
        });
    }

    /// Takes a pre-emptive group call's members in `cell` from the calls that they are in.
    pub(super) fn claim_members(&mut self, cx: &mut Cx, id: CallId, cell: CellId) {
        let may_claim = |call: &&Call| call.terms().priority >= cx.settings.preemption.called_user_from;
        let Some(new) = self.calls.get(id).filter(may_claim) else { return };
        let (Some(group), Some(bearer)) = (new.group(), new.bearers().in_cell(cell)) else { return };
        let mut taken = Vec::new();
        let mut channels = Vec::new();
        for (ssi, tsi) in
            cx.attached_in(group, cell).into_iter().filter(|&(_, tsi)| new.handsets().get(tsi).is_none())
        {
            let likeliest = self.engagements(cx.roster, tsi, ssi, cell).into_iter().next();
            if let Some(old) = likeliest.filter(|old| old.id() != id && may_take(cx, new, old)) {
                taken.push((User { tsi, ssi, place: bearer.place }, old.id()));
                channels.extend(old.channel_of(tsi, cell).filter(|_| old.group().is_some()));
            }
        }
        channels.sort();
        channels.dedup();
        // A talker must be stopped before it heeds the D-SETUP, and all must have left before the
        // notice, which is not for them.
        for &(user, old) in &taken {
            self.calls.update(old, |old| {
                if old.group().is_some() {
                    old.forget(cx, user.tsi);
                }
            });
        }
        let members: Vec<User> = taken.iter().map(|&(user, _)| user).collect();
        self.calls.update(id, |new| new.fetch(cx, &members, &channels));
        for (count, (user, old)) in taken.into_iter().enumerate() {
            if count < MOST_NOTICES {
                self.take_user(cx, user.tsi, old, id);
            } else {
                self.calls.update(old, |old| old.lose_user(cx, user.tsi, id));
            }
        }
    }

    /// Takes `user` out of all its calls but `except`: it has started another, or is gone.
    pub(super) fn leave_all(&mut self, cx: &mut Cx, user: Tsi, except: Option<CallId>, cause: Cause) {
        let calls: Vec<CallId> =
            self.calls.of_user(user).map(Call::id).filter(|&id| Some(id) != except).collect();
        for id in calls {
            self.calls.update(id, |call| {
                let is_being_called = call.terms().called == user && !call.is_up();
                let cause = if is_being_called && cause == Cause::USER_REQUEST { Cause::BUSY } else { cause };
                call.leave(cx, user, Release::because(cause));
            });
        }
    }

    pub fn deregistered(&mut self, cx: &mut Cx, user: Tsi) {
        self.leave_all(cx, user, None, Cause::UNREACHABLE);
        self.advance(cx, None);
    }

    /// A user has registered in `cell`. If it has started `afresh` it has forgotten its calls; and a
    /// group call's channel in the cell that it left may be needed no more.
    pub fn registered(&mut self, cx: &mut Cx, user: Tsi, cell: CellId, afresh: bool) {
        let has_left = |call: &&Call| {
            let Some(ms) = call.handsets().get(user) else { return false };
            let knew_the_call = ms.awaited().is_none() || call.terms().caller == user;
            let only_listens = call.group().is_some() && !call.floor().is_held_by(user);
            (afresh && knew_the_call) || (ms.user().place.cell != cell && only_listens)
        };
        let calls = self.calls.of_user(user).filter(has_left).map(Call::id).collect();
        self.apply_to_all(cx, calls, |call, cx| call.leave(cx, user, Release::because(Cause::UNREACHABLE)));
    }
}
