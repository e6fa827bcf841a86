//! Which call a user is in, and taking it from there for a more important one (rule V8).
//!
//! A handset joins and leaves a group call in silence. So one that is attached to a group whose
//! call is up in its cell is presumed to be listening, unless it is known to be in another call.

use std::cmp::Reverse;

use clearway_air::{CallId, CellId, Channel, Roster, Ssi, Tsi};

use super::Switch;
use crate::cc::call::Call;
use crate::cc::release::Release;
use crate::cc::user::User;
use crate::context::{Cx, Whereabouts};
use crate::pdu::Cause;
use crate::policy::admission::obstacle;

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
pub(super) fn may_take(cx: &Cx, new: &Call, old: &Call) -> bool {
    let (priority, policy) = (new.terms().priority, &cx.settings.preemption);
    priority >= policy.called_user_from
        && obstacle(priority, old.terms().priority, old.terms().crv.value(), policy).is_none()
}

impl Switch {
    /// The calls that a handset in `cell` may be in, the likeliest first.
    pub(super) fn engagements(&self, roster: &dyn Roster, user: Tsi, ssi: Ssi, cell: CellId) -> Vec<&Call> {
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

    /// Takes `user` out of call `old` for call `by`, and tells those who remain.
    pub(super) fn take_user(&mut self, cx: &mut Cx, user: Tsi, old: CallId, by: CallId) {
        self.calls.update(old, |old| {
            old.lose_user(cx, user, by);
            old.tell_user_preempted(cx, user, None);
        });
    }

    /// Clears an individual call if its called user's old call has meanwhile become one that it may
    /// not take that user from (rule V2). Returns whether it did.
    pub(super) fn release_if_called_user_is_kept(&mut self, cx: &mut Cx, id: CallId) -> bool {
        let is_kept = |new: &Call| {
            let old = new.displaces().and_then(|old| self.calls.get(old));
            old.is_some_and(|old| !may_take(cx, new, old))
        };
        let is_busy = self.calls.get(id).is_some_and(is_kept);
        if is_busy {
            self.calls.update(id, |new| new.release(cx, Release::because(Cause::BUSY)));
        }
        is_busy
    }

    /// The call for which `user` is leaving call `old`, if it has been offered one that may take it.
    /// It may do so before it answers an individual call (C25), and does so after it has moved to a
    /// group call (SS-PPC 5.2.9.2).
    pub(super) fn preemptor(&self, cx: &Cx, user: User, old: &Call) -> Option<CallId> {
        let individual = self
            .calls
            .of_user(user.tsi)
            .find(|new| new.displaces() == Some(old.id()) && may_take(cx, new, old));
        let is_its_group = |call: &&Call| call.group().is_some_and(|group| cx.is_attached(user.ssi, group));
        let group = || self.call_at(cx, user).filter(is_its_group).filter(|new| may_take(cx, new, old));
        individual.or_else(group).map(Call::id)
    }

    /// The call on whose channel `user` has been heard.
    pub(super) fn call_at(&self, cx: &Cx, user: User) -> Option<&Call> {
        self.calls.get(cx.channels.holder(user.place)?)
    }

    /// Whether call `new` will clear call `old` in any case, by taking one of its two parties.
    pub(super) fn will_clear(cx: &Cx, new: &Call, old: &Call) -> bool {
        let has_member = |group| old.handsets().iter().any(|ms| cx.is_attached(ms.user().ssi, group));
        old.terms().is_individual()
            && may_take(cx, new, old)
            && (new.displaces() == Some(old.id()) || new.group().is_some_and(has_member))
    }

    /// Takes `user` out of all its calls but `except`: it has started another, or is gone.
    pub(super) fn leave_all(&mut self, cx: &mut Cx, user: Tsi, except: &[Option<CallId>], cause: Cause) {
        let calls: Vec<CallId> =
            self.calls.of_user(user).map(Call::id).filter(|&id| !except.contains(&Some(id))).collect();
        for id in calls {
            self.calls.update(id, |call| {
                let is_being_called = call.terms().called == user && !call.is_up();
                let cause = if is_being_called && cause == Cause::USER_REQUEST { Cause::BUSY } else { cause };
                call.leave(cx, user, Release::because(cause));
            });
        }
    }

    pub fn deregistered(&mut self, cx: &mut Cx, user: Tsi) {
        self.leave_all(cx, user, &[], Cause::UNREACHABLE);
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
        for group in cx.roster.address(user).map(|ssi| cx.roster.groups(ssi)).unwrap_or_default() {
            if let Some(id) = self.calls.of_group(cx.roster.identity(group)).map(Call::id) {
                self.calls.update(id, |call| call.expect_member(cx, cell));
            }
        }
    }
}
