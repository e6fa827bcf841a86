//! The end of a call, of its part in one cell, or of one user's part in it (14.5.1.3, 14.5.2.3).

use clearway_air::sap::{Request, Urgency, Withdrawal};
use clearway_air::{CallId, CellId, Mni, Ssi, Tsi};

use super::Call;
use super::state::CallEvent;
use crate::cc::ownership::Ownership;
use crate::cc::party::air::How;
use crate::cc::party::ms::{Entry, Ms, MsEvent};
use crate::cc::release::Release;
use crate::cc::user::User;
use crate::context::Cx;
use crate::endpoint::Notice;
use crate::events::{CallRecord, Event, Phase};
use crate::pdu::Cause;
use crate::peer::Flow;
use crate::policy::admission::Place;
use crate::terms::Ending;

/// How far a release reaches, if this network only takes part in the call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::cc) enum Reach {
    ThisNetwork,
    Everywhere,
}

impl Call {
    /// Each USER-PRE-EMPTED costs the remaining users a slot of speech.
    pub const MOST_NOTICES: usize = 8;

    /// Ends the call here and, unless this network only takes part in a running group call, everywhere.
    pub fn release(&mut self, cx: &mut Cx, release: Release) {
        let goes_on = !self.terms.is_individual() && self.is_up();
        self.end(cx, release, if goes_on { Reach::ThisNetwork } else { Reach::Everywhere });
    }

    /// Enters `Ended`, and tells every party that it is released.
    pub fn end(&mut self, cx: &mut Cx, release: Release, reach: Reach) {
        let call = self.view(cx.channels);
        if !self.machine.handle(CallEvent::End, self.timing(cx)) {
            return;
        }
        let Release { cause, notification, preempted_by, from } = release;
        self.air().withdraw(cx, Withdrawal::All(self.id));
        for ms in self.handsets().iter() {
            self.air().release_ms(cx, ms, release);
        }
        self.close_bearers(cx, None, release);
        self.bearers.stop_waiting(cx.channels);
        cx.media.disconnect(self.id);
        self.networks().tell_all(
            cx,
            from,
            &Flow::Release { cause, notification, all: reach == Reach::Everywhere },
        );
        if let Some(endpoint) = self.parties.endpoint {
            endpoint.tell(cx, self.id, Notice::Released);
        }
        let decisions = self.history.take_decisions();
        cx.emit(Event::CallEnded(CallRecord { call, ended_at: cx.now, cause, preempted_by, decisions }));
    }

    /// Releases the group on the bearers of one cell, or of all, and gives those back.
    fn close_bearers(&mut self, cx: &mut Cx, cell: Option<CellId>, release: Release) {
        for bearer in
            self.bearers.give_back(cx.channels, |bearer| cell.is_none_or(|cell| bearer.place.cell == cell))
        {
            self.air().release_group(cx, &bearer, release);
            self.vacated(cx, &bearer, release.preempted_by);
        }
    }

    /// Whether the call has a channel, a request or a handset in `cell`.
    pub fn is_in(&self, cx: &Cx, cell: CellId) -> bool {
        self.bearers.in_cell(cell).is_some()
            || self.bearers.waiting_in(cx.channels).any(|waiting| waiting == cell)
            || self.handsets().iter().any(|ms| ms.user().place.cell == cell)
    }

    /// The call loses all that it has in one cell. A group call goes on in the others (rule V4).
    pub fn lose_cell(&mut self, cx: &mut Cx, cell: CellId, release: Release) {
        let is_elsewhere =
            self.bearers.held().iter().any(|bearer| bearer.place.cell != cell) || !self.networks().is_empty();
        if self.group.is_none() || self.phase() != Phase::Active || !is_elsewhere {
            return self.release(cx, release);
        }
        cx.request(cell, Request::Withdraw(Withdrawal::All(self.id)));
        let is_there = |ms: &Ms| ms.user().place.cell == cell;
        for ms in self.handsets().iter().filter(|ms| is_there(ms)) {
            self.air().release_ms(cx, ms, release);
        }
        self.close_bearers(cx, Some(cell), release);
        let mut users = self.handsets().select(is_there);
        for &user in &users {
            self.forget(cx, user);
        }
        // Those who remain learn whom they have lost (SS-PPC 5.2.4.1).
        if let Some(group) = self.group.filter(|_| release.preempted_by.is_some()) {
            users.extend(cx.attached_in(group, cell).into_iter().map(|(_, tsi)| tsi));
            users.sort();
            users.dedup();
            for user in users.into_iter().take(Self::MOST_NOTICES) {
                // A whole cell's users are too many to steal speech for.
                self.air().user_preempted(cx, user, How::ONCE.with_urgency(Urgency::Normal));
                self.networks().tell_all(cx, None, &Flow::UserPreempted(user));
            }
        }
        if let Some(endpoint) = &mut self.parties.endpoint {
            endpoint.lose_cell(cell);
        }
        self.sync_bearers(cx);
    }

    /// A caller that is taken for call `by` before its D-CONNECT has left gets none, and must not wait for it.
    pub fn refuse_if_connecting(&self, cx: &mut Cx, tsi: Tsi, by: CallId) {
        if let Some(ms) = self.handsets().get(tsi).filter(|ms| ms.is_connecting()) {
            self.air().release_at(cx, ms, ms.user().on_mcch(), Release::preempted(by));
        }
    }

    /// Forgets a handset of a group call, which has gone elsewhere, and ends its over.
    pub fn forget(&mut self, cx: &mut Cx, tsi: Tsi) {
        let Some(user) = self.handsets().get(tsi).map(Ms::user) else { return };
        let timing = self.timing(cx);
        // A repeat of its D-CONNECT would pass for the answer to its next set-up.
        self.air().withdraw_repeats_to(cx, user);
        // Only one that is still on the channel can be told to stop.
        if self.bearers.of(user).is_none_or(|bearer| bearer.place != user.place) {
            self.parties.handsets.handle(tsi, MsEvent::Leave, timing);
        }
        self.cease(cx, tsi, Ending::Stopped);
        // By the time that the controlling network answers, there would be no handset to stop.
        if !self.networks().controls() && self.floor.is_held_by(tsi) {
            self.show_floor(cx, None, Ending::Stopped);
        }
        self.parties.handsets.handle(tsi, MsEvent::Leave, timing);
    }

    /// A user is no longer in the call, and needs no telling. That is the end of an individual call,
    /// and of a group call that has not started and that nobody else is waiting for.
    pub fn leave(&mut self, cx: &mut Cx, user: Tsi, release: Release) {
        if self.handsets().get(user).is_none() {
            return;
        }
        if self.group.is_none() {
            self.parties.handsets.handle(user, MsEvent::Leave, self.timing(cx));
            return self.release(cx, release);
        }
        self.forget(cx, user);
        if self.ownership.is_shared() {
            self.ownership.remove(user);
        }
        if user == self.terms.caller && self.phase() != Phase::Active && !self.pass_to_next_caller() {
            return self.end(cx, release, Reach::Everywhere);
        }
        self.sync_bearers(cx);
    }

    /// Makes the next one who has called the group the caller. Returns false if there is none.
    fn pass_to_next_caller(&mut self) -> bool {
        let heir = self.handsets().iter().find(|ms| ms.awaits(Entry::Connect));
        let Some((heir, demand)) =
            heir.filter(|_| self.networks().controls()).map(|ms| (ms.user().tsi, ms.demand()))
        else {
            return false;
        };
        self.terms.caller = heir;
        self.terms.caller_first = demand.is_some();
        self.ownership = Ownership::of(heir);
        true
    }

    /// Releases one user, and the call with it if it cannot go on without.
    pub(super) fn expel(&mut self, cx: &mut Cx, user: Tsi, release: Release) {
        let Some(ms) = self.handsets().get(user) else { return };
        if self.group.is_none() {
            return self.release(cx, release);
        }
        if ms.awaited().is_some() {
            self.air().release_ms(cx, ms, release);
        } else {
            self.air().release_at(cx, ms, ms.user(), release);
        }
        self.leave(cx, user, release);
    }

    /// U-DISCONNECT. Only its owner ends a group call (14.5.2.7), and not under another's pre-emptive over.
    pub(super) fn disconnect(&mut self, cx: &mut Cx, user: User, release: Release) {
        let is_waiting = self.parties.handsets.enroll(user, cx.now).awaited().is_some();
        let is_overruled = self.floor.is_urgent_for_another(user.tsi)
            || self.waiting_preemptor().is_some_and(|other| other.user != user.tsi);
        // A caller that has left in silence answers a stray PDU with "invalid call identifier".
        let is_owner = self.ownership.may_end(user.tsi) && release.cause != Cause::INVALID_CALL_ID;
        if self.group.is_none() || (is_owner && !is_waiting && !is_overruled) {
            self.end(cx, release, Reach::Everywhere);
        } else if release.cause == Cause::NON_OWNER_REQUEST {
            self.expel(cx, user.tsi, Release::because(Cause::NOT_AVAILABLE));
        } else {
            self.expel(cx, user.tsi, release);
        }
    }

    /// Rule V7: tells the users of a channel, or of the whole individual call, what is coming.
    pub fn warn(&self, cx: &mut Cx, place: Place, by: CallId) {
        self.air().warn(cx, place, None);
        cx.emit(Event::Warned { call: self.id, by, seconds: cx.settings.preemption.warning });
    }

    /// Rule V7 for a called user in `cell`, who will be taken from this call for call `by`.
    pub fn warn_user(&self, cx: &mut Cx, user: Tsi, ssi: Ssi, cell: CellId, by: CallId) {
        if let Some(channel) = self.channel_of(user, cell).filter(|_| self.is_up()) {
            self.air().warn(cx, Place { cell, channel }, Some(ssi));
            if self.group.is_none() {
                cx.emit(Event::Warned { call: self.id, by, seconds: cx.settings.preemption.warning });
            }
        }
    }

    /// Rule V8: `user` is taken for call `by`. An individual call is cleared, and a group call goes on.
    pub fn lose_user(&mut self, cx: &mut Cx, user: Tsi, by: CallId) {
        cx.emit(Event::UserPreempted { call: self.id, user, by });
        if self.group.is_none() {
            return self.release(cx, Release::preempted(by));
        }
        self.ownership.remove(user);
        self.leave(cx, user, Release::preempted(by));
    }

    /// USER-PRE-EMPTED, for those who remain in a group call, in all networks but `via`.
    pub fn tell_user_preempted(&self, cx: &mut Cx, user: Tsi, via: Option<Mni>) {
        if self.is_up() {
            self.air().user_preempted(cx, user, How::ONCE);
            self.networks().tell_all(cx, via, &Flow::UserPreempted(user));
        }
    }
}
