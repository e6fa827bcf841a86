//! The end of a call, of one of its channels, or of one user's part in it (14.5.1.3, 14.5.2.3), and
//! the warning that may come first.

use clearway_air::sap::{Allocation, Delivery, Message, Request, Urgency, Withdrawal};
use clearway_air::{CallId, CellId, Channel, Layer3, Mni, Tsi};

use super::floor::{Ending, Talker};
use super::signal::How;
use super::{Call, Entry, Leg, Member, User};
use crate::context::{Cx, Effect, Output};
use crate::events::{CallRecord, Event, Phase};
use crate::pdu::{Cause, CmceDownlink, DInfo, DRelease, Notification, SsBits};
use crate::peer::Flow;
use crate::policy::admission::Place;
use crate::ss::SsDownlink;

/// For this long after its entry a handset may still be on the channel that it came from.
const ON_ITS_WAY: f64 = 1.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Release {
    pub cause: Cause,
    pub notification: Option<Notification>,
    pub preempted_by: Option<CallId>,
    /// The network that knows already.
    pub from: Option<Mni>,
}

impl Release {
    /// Rule A4.
    pub const OUTSIDE_AREA: Self = Self {
        notification: Some(Notification::REJECTED_BY_AREA),
        ..Self::because(Cause::SUPPLEMENTARY_SERVICE)
    };

    pub const fn because(cause: Cause) -> Self {
        Self { cause, notification: None, preempted_by: None, from: None }
    }

    pub const fn preempted(by: CallId) -> Self {
        Self { preempted_by: Some(by), ..Self::because(Cause::PREEMPTED) }
    }

    fn pdu(self, call_id: CallId) -> DRelease {
        DRelease { call_id, cause: self.cause, notification: self.notification, ..DRelease::default() }
    }

    /// Releases a handset from a call that does not exist here.
    pub fn send(self, cx: &mut Cx, to: User, call_id: CallId) {
        self.send_with(cx, to, call_id, Vec::new());
    }

    pub fn send_with(self, cx: &mut Cx, to: User, call_id: CallId, facilities: Vec<SsBits>) {
        if let Ok(sdu) = CmceDownlink::from(DRelease { facilities, ..self.pdu(call_id) }).to_sdu() {
            let (delivery, urgency) = (Delivery::Unacknowledged { repeats: 1 }, Urgency::Call);
            let message = Message { delivery, urgency, ..Message::new(to.ssi, to.place.channel, sdu) };
            cx.output.push_back(Output::Request(to.place.cell, Request::Send(message)));
        }
    }
}

impl Call {
    /// Ends the call here and, unless this network only takes part in a group call, everywhere.
    pub(crate) fn release(&mut self, cx: &mut Cx, release: Release) {
        let all = self.is_individual() || !self.is_up();
        self.end(cx, release, all);
    }

    pub(crate) fn end(&mut self, cx: &mut Cx, release: Release, all: bool) {
        if self.phase == Phase::Ended {
            return;
        }
        let Release { cause, notification, preempted_by, from } = release;
        let (call, decisions) = (self.view(cx), std::mem::take(&mut self.decisions));
        self.withdraw(cx, Withdrawal::All(self.id));
        for member in self.present() {
            self.dismiss(cx, member, release);
        }
        for leg in std::mem::take(&mut self.legs) {
            self.close(cx, &leg, release);
        }
        std::mem::take(&mut self.tickets).into_iter().for_each(|ticket| drop(cx.channels.dequeue(ticket)));
        self.pass_on(cx, from, &Flow::Release { cause, notification, all });
        (self.phase, self.floor.talker) = (Phase::Ended, None);
        let ended_at = cx.now;
        cx.emit(Event::CallEnded(CallRecord { call, ended_at, cause, preempted_by, decisions }));
        cx.effects.push_back(Effect::Ended(self.id));
    }

    /// Sends D-RELEASE on a traffic channel, which no other call gets before it has left (rule V6).
    fn release_on(&self, cx: &mut Cx, place: Place, to: clearway_air::Ssi, release: Release) {
        let how =
            How { allocation: Some(Allocation::Quit), ..How::repeated(3).with_urgency(Urgency::Preemptive) };
        let (handle, now) = (self.post(cx, place, to, &release.pdu(self.id).into(), how), cx.now);
        cx.channels.clear_with(place, handle, now);
    }

    /// Releases one member wherever the group's D-RELEASE will not reach it.
    fn dismiss(&self, cx: &mut Cx, member: &Member, release: Release) {
        let Member { user, entry, since, identified, .. } = *member;
        let leg = self.leg_of(user).filter(|leg| leg.open && entry.is_none());
        if let Some(leg) = leg.filter(|_| self.group.is_none()) {
            self.release_on(cx, leg.place, user.ssi, release);
        }
        let on_leg = leg.is_some_and(|leg| leg.place == user.place);
        let control = User { place: Place { channel: Channel::MCCH, ..user.place }, ..user };
        match entry {
            Some(Entry::Restore) => super::refuse_restoration(cx, user),
            Some(Entry::Setup) => {}
            None if on_leg && cx.has_passed(ON_ITS_WAY, since) => {}
            _ => {
                let to = if on_leg { control } else { user };
                self.tell(cx, to, release.pdu(self.id), How::repeated(1).with_urgency(Urgency::Call));
                // A caller that has no identifier yet heeds only the dummy (C3).
                if !identified {
                    release.send(cx, to, CallId::DUMMY);
                }
            }
        }
    }

    fn close(&self, cx: &mut Cx, leg: &Leg, release: Release) {
        if let Some(group) = self.group.filter(|_| leg.open) {
            self.release_on(cx, leg.place, group, release);
        }
        self.vacate(cx, leg, release.preempted_by);
    }

    /// The call loses all that it has in one cell. A group call goes on in the others (rule V4).
    pub(crate) fn lose_cell(&mut self, cx: &mut Cx, cell: CellId, release: Release) {
        let elsewhere =
            self.legs.iter().any(|leg| leg.place.cell != cell) || self.networks().next().is_some();
        if self.group.is_none() || self.phase != Phase::Active || !elsewhere {
            return self.release(cx, release);
        }
        cx.request(cell, Request::Withdraw(Withdrawal::All(self.id)));
        let there: Vec<Member> =
            self.present().filter(|member| member.user.place.cell == cell).cloned().collect();
        there.iter().for_each(|member| self.dismiss(cx, member, release));
        if let Some(index) = self.legs.iter().position(|leg| leg.place.cell == cell) {
            let leg = self.legs.remove(index);
            self.close(cx, &leg, release);
        }
        there.iter().for_each(|member| self.lose_member(cx, member.user.tsi));
        if let Some(held) = &mut self.held {
            held.cell.take_if(|anchor| *anchor == cell);
        }
        self.sync_legs(cx);
    }

    fn mark_left(&mut self, user: Tsi) {
        self.member_mut(user).into_iter().for_each(|member| member.left = true);
    }

    /// Forgets a member of a group call, who has gone elsewhere.
    pub(crate) fn lose_member(&mut self, cx: &mut Cx, user: Tsi) {
        let Some(member) = self.member(user) else { return };
        // A repeat of its D-CONNECT would pass for the answer to its next set-up.
        let repeats = Request::Withdraw(Withdrawal::RepeatsTo(self.id, member.user.ssi));
        cx.request(member.user.place.cell, repeats);
        // Only one that is still on the channel can be told to stop.
        if self.leg_of(member.user).is_none_or(|leg| leg.place != member.user.place) {
            self.mark_left(user);
        }
        self.cease(cx, user, Ending::Stopped);
        // By the time that the controlling network answers, there would be no member to stop.
        if self.master.is_some() && self.floor.is_held_by(user) {
            self.show_floor(cx, None, Ending::Stopped);
        }
        self.mark_left(user);
    }

    /// A user is no longer in the call, and needs no telling. That is the end of an individual call,
    /// and of a group call that nobody else is waiting for.
    pub(crate) fn leave(&mut self, cx: &mut Cx, user: Tsi, release: Release) {
        if self.member(user).is_none() {
            return;
        }
        if self.group.is_none() {
            self.mark_left(user);
            return self.release(cx, release);
        }
        self.lose_member(cx, user);
        if user == self.terms.caller && self.phase != Phase::Active {
            let heir =
                self.members.iter_mut().find(|member| !member.left && member.entry == Some(Entry::Connect));
            match heir.filter(|_| self.master.is_none()) {
                Some(heir) => {
                    (self.terms.caller, self.terms.caller_first) =
                        (heir.user.tsi, heir.wants.take().is_some())
                }
                None => return self.end(cx, release, true),
            }
        }
        self.sync_legs(cx);
    }

    /// Releases one user, and the call with it if it cannot go on without.
    pub(crate) fn expel(&mut self, cx: &mut Cx, user: Tsi, release: Release) {
        let Some(member) = self.member(user) else { return };
        if self.group.is_none() {
            return self.release(cx, release);
        }
        let member = member.clone();
        if member.entry.is_none() {
            self.tell(cx, member.user, release.pdu(self.id), How::repeated(1));
        }
        self.leave(cx, user, release);
        // Only now, since a call that ends with its caller's leaving withdraws all that it has queued.
        if member.entry.is_some() {
            self.dismiss(cx, &member, release);
        }
    }

    /// U-DISCONNECT. Only its owner ends a group call (14.5.2.7), and not under another's pre-emptive over.
    pub(crate) fn disconnect(&mut self, cx: &mut Cx, user: User, release: Release) {
        let waiting = self.enroll(cx, user).entry.is_some();
        let is_urgent = |talker: Talker| talker.user != user.tsi && talker.rank.is_preemptive();
        // A caller that has left in silence answers a stray PDU with "invalid call identifier".
        let is_owner = self.owned && user.tsi == self.terms.caller && release.cause != Cause::INVALID_CALL_ID;
        if self.group.is_none() || (is_owner && !waiting && !self.floor.talker.is_some_and(is_urgent)) {
            self.end(cx, release, true);
        } else if release.cause == Cause::NON_OWNER_REQUEST {
            self.expel(cx, user.tsi, Release::because(Cause::NOT_AVAILABLE));
        } else {
            self.expel(cx, user.tsi, release);
        }
    }

    /// Rule V7: tells the users of a channel, or of the whole individual call, what is coming.
    pub(crate) fn warn(&self, cx: &mut Cx, place: Place, by: CallId) {
        let (edition, seconds) = (cx.settings.preemption.edition, cx.settings.preemption.warning);
        let info = DInfo {
            notification: Some(Notification::DISCONNECTION_IMMINENT),
            facilities: vec![SsDownlink::impending_preemption(edition, self.id, seconds.ceil() as u8)],
            ..self.d_info()
        };
        let how = How::ONCE.with_urgency(Urgency::Preemptive);
        match self.group {
            Some(group) => drop(self.post(cx, place, group, &info.into(), how)),
            None => self.tell_all(cx, None, info, how),
        }
        cx.emit(Event::Warned { call: self.id, by, seconds });
    }

    /// Rule V8: tells those who remain in a group call that `user` has been taken from it.
    pub(crate) fn user_preempted(&self, cx: &mut Cx, user: Tsi, via: Option<Mni>) {
        let facilities = vec![SsDownlink::user_preempted(cx.settings.preemption.edition, self.id, user)];
        self.tell_all(cx, None, DInfo { facilities, ..self.d_info() }, How::ONCE);
        self.pass_on(cx, via, &Flow::UserPreempted(user));
    }
}
