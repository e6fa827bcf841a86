//! Hands each uplink call PDU to its call, and refuses those that have none.

use clearway_air::{CallId, SlotTime};

use super::Switch;
use super::busy::may_take;
use crate::cc::call::Call;
use crate::cc::party::ms::{Entry, Ms};
use crate::cc::release::{Release, refuse_restoration};
use crate::cc::timers::ON_ITS_WAY;
use crate::cc::user::User;
use crate::context::Cx;
use crate::events::{Event, Phase};
use crate::pdu::{Cause, CmceUplink, UCallRestore};
use crate::ss::refusals;

/// Seconds that a migrating user's restoration waits for its group's call to reach us: inside T307.
const RESTORATION_WAIT: f64 = 1.5;
const MOST_EARLY_RESTORATIONS: usize = 256;

/// A U-CALL RESTORE, and until when it can wait for its call.
#[derive(Debug)]
pub(super) struct Restoration {
    user: User,
    pdu: UCallRestore,
    until: SlotTime,
}

/// Whether "invalid call identifier" comes from a group's pre-emptive caller that is being connected, or
/// has just begun to talk. It then answers a PDU from before the set-up (14.5.6.5.2), and must not undo that.
fn is_stale_rejection(cx: &Cx, call: &Call, user: User, pdu: &CmceUplink) -> bool {
    let is_rejection = matches!(pdu, CmceUplink::Disconnect(pdu) if pdu.cause == Cause::INVALID_CALL_ID);
    let is_new = |ms: &Ms| {
        let pending = ms.awaited().or(ms.unconfirmed());
        pending.is_some_and(|invitation| invitation.entry == Entry::Connect)
            || (call.floor().is_held_by(user.tsi) && !cx.has_passed(ON_ITS_WAY, call.floor().since()))
    };
    is_rejection
        && call.group().is_some()
        && call.terms().priority.is_preemptive()
        && call.handsets().get(user.tsi).is_some_and(is_new)
}

impl Switch {
    /// Takes a call PDU that was on the air in `slot`.
    pub fn handle_pdu(&mut self, cx: &mut Cx, user: User, pdu: &CmceUplink, slot: SlotTime) {
        let id = match (pdu, pdu.call_id()) {
            (CmceUplink::Setup(setup), _) => self.setup(cx, user, setup, slot),
            (_, Some(named)) => self.dispatch(cx, user, pdu, named),
            _ => None,
        };
        if let Some(call) = id {
            // What cannot be read is refused within its call (EN 300 392-9, 7.2.1).
            self.calls.update(call, |call| call.send_facilities(cx, user, refusals(pdu.facilities())));
            let User { ssi: party, place, .. } = user;
            cx.emit(Event::Signal { call, pdu: pdu.name().into(), uplink: true, party, place, slot });
        }
        self.advance(cx, id);
    }

    /// The call that `user` may speak of under this identifier.
    fn call_for(&self, cx: &Cx, user: User, named: CallId) -> Option<&Call> {
        if named == CallId::DUMMY {
            let may_lack_identifier = |ms: &Ms| {
                let pending = ms.awaited().or(ms.unconfirmed());
                !ms.is_identified() || pending.is_some_and(|invitation| invitation.entry == Entry::Connect)
            };
            return self
                .calls
                .of_user(user.tsi)
                .find(|call| call.handsets().get(user.tsi).is_some_and(may_lack_identifier));
        }
        let call = self.calls.get(named)?;
        let is_listener = |group| {
            (call.bearers().is_open_at(user.place) && cx.is_registered(user.tsi))
                || cx.is_attached(user.ssi, group)
        };
        let belongs = call.handsets().get(user.tsi).is_some() || call.group().is_some_and(is_listener);
        (belongs && (call.terms().is_individual() || call.admits(cx, user.tsi, user.place.cell)))
            .then_some(call)
    }

    fn dispatch(&mut self, cx: &mut Cx, user: User, pdu: &CmceUplink, named: CallId) -> Option<CallId> {
        let Some(call) = self.call_for(cx, user, named) else {
            match pdu {
                CmceUplink::Release(_) => {}
                CmceUplink::Disconnect(disconnect) => {
                    let release = Release::because(disconnect.cause);
                    release.send(cx, user, named);
                    if disconnect.cause != Cause::INVALID_CALL_ID {
                        self.release_in_other_calls(cx, user, named, named, release);
                    }
                }
                _ => Release::because(Cause::INVALID_CALL_ID).send(cx, user, named),
            }
            return None;
        };
        let id = call.id();
        if is_stale_rejection(cx, call, user, pdu) {
            return Some(id);
        }
        let is_answer =
            matches!(pdu, CmceUplink::Connect(_)) && call.terms().called == user.tsi && !call.is_up();
        let preemptor = self.preemptor(cx, user, call).filter(|_| matches!(pdu, CmceUplink::Disconnect(_)));
        if is_answer {
            // Where it answers shows best which call it is in. It stays there until this one starts.
            let found_in = self.call_at(cx, user).filter(|old| may_take(cx, call, old)).map(Call::id);
            let old = found_in.or(call.displaces());
            self.calls.update(id, |call| call.will_displace(old));
            self.leave_all(cx, user.tsi, &[Some(id), old], Cause::USER_REQUEST);
        }
        self.calls.update(id, |call| call.heard_from(cx, user, pdu));
        if let Some(by) = preemptor {
            // It waits for this (14.5.2.3.1), where the old call's own release may not reach it.
            Release::preempted(by).send(cx, user, named);
            self.calls.update(by, |call| call.will_displace(None));
            self.take_user(cx, user.tsi, id, by);
        } else {
            self.calls.update(id, |call| call.handle_pdu(cx, user, pdu));
        }
        if let CmceUplink::Disconnect(disconnect) = pdu
            && disconnect.cause != Cause::INVALID_CALL_ID
        {
            let release = preemptor.map_or(Release::because(disconnect.cause), Release::preempted);
            self.release_in_other_calls(cx, user, id, named, release);
        }
        Some(id)
    }

    /// A handset that is disconnecting call `id` follows any D-SETUP, which may come before its
    /// D-RELEASE. So that is sent on the channels of its other calls too (C27). If it has `named`
    /// the dummy, it may have learnt the identifier since, or not.
    fn release_in_other_calls(&self, cx: &mut Cx, user: User, id: CallId, named: CallId, release: Release) {
        let cell = user.place.cell;
        for other in self.engagements(cx.roster, user.tsi, user.ssi, cell) {
            let Some(bearer) = other.bearers().in_cell(cell).filter(|_| other.id() != id) else { continue };
            let there = User { place: bearer.place, ..user };
            release.send_aside(cx, there, id);
            if named != id {
                release.send_aside(cx, there, named);
            }
        }
    }

    /// U-CALL RESTORE.
    pub fn restore(&mut self, cx: &mut Cx, user: User, pdu: UCallRestore) {
        self.try_restoration(cx, Restoration { user, pdu, until: cx.in_seconds(RESTORATION_WAIT) });
    }

    /// A group's call is found by the group, since the identifier may be another network's. If that
    /// group is foreign, its home is given time to extend the call to us.
    pub(super) fn try_restoration(&mut self, cx: &mut Cx, restoration: Restoration) {
        let Restoration { user, ref pdu, until } = restoration;
        let other = cx.identify(pdu.other);
        let of_group = other.and_then(|group| self.calls.of_group(group));
        let call = of_group.or_else(|| self.calls.of_user(user.tsi).find(|call| call.id() == pdu.call_id));
        let active = call.filter(|call| call.phase() == Phase::Active).map(Call::id);
        let may_come = other
            .is_some_and(|group| cx.peers.contains_key(&group.mni) && cx.roster.address(group).is_some());
        if active.is_none()
            && may_come
            && cx.now < until
            && self.early_restorations.len() < MOST_EARLY_RESTORATIONS
        {
            return self.early_restorations.push(restoration);
        }
        if active.and_then(|id| self.calls.update(id, |call| call.restore(cx, user, pdu))) != Some(true) {
            refuse_restoration(cx, user);
        }
        self.advance(cx, active);
    }
}
