//! Starts a group call, or lets a caller into the one that is running (14.5.2.1).

use clearway_air::{CallId, Mni, Priority, SlotTime, Tsi};

use super::{Switch, alarm_if_emergency};
use crate::Role;
use crate::call::floor::Talker;
use crate::call::{Call, Entry, Release, User};
use crate::context::Cx;
use crate::events::Phase;
use crate::pdu::{Cause, Communication};
use crate::peer::{Flow, GroupRequest, Invocation, Terms};
use crate::policy::admission::obstacle;
use crate::policy::area::{self, Failure, Overlap};
use crate::policy::priority::{self, CalledGroup};

use super::setup::Refusal;

/// Where a request for a group call comes from.
#[derive(Debug, Clone, Copy)]
pub(super) enum Origin {
    Handset(User),
    Network(Mni),
}

impl Switch {
    pub(super) fn group_setup(
        &mut self,
        cx: &mut Cx,
        user: User,
        request: GroupRequest,
        slot: SlotTime,
    ) -> Result<CallId, Refusal> {
        let called = request.terms.called;
        let existing = self.of_group(called).map(|call| call.id);
        if called.mni == cx.home() {
            Self::check_role(cx, called, Role::Group)?;
            self.leave_all(cx, user.tsi, existing, Cause::USER_REQUEST);
            return self.control_group_call(cx, request, Origin::Handset(user), slot);
        }
        let understands = cx.peers.get(&called.mni).ok_or(Refusal::UNLINKED)?.area_selection;
        // Without an alias the group has no address on our air.
        let address = cx
            .roster
            .address(called)
            .ok_or(Refusal::new(Cause::NOT_ALLOWED, "nobody here is attached to that group"))?;
        self.leave_all(cx, user.tsi, existing, Cause::USER_REQUEST);
        // The group's home will come to the same conclusion.
        if let Some(old) = self.of_group(called).filter(|call| gives_way(cx, call, &request.terms)) {
            old.end(cx, Release::because(Cause::PREEMPTED), false);
        }
        let call = match self.of_group(called) {
            Some(call) => {
                join(cx, call, user, &request.terms, request.invocation.number)?;
                alarm_if_emergency(cx, call, user.tsi, request.terms.priority);
                call
            }
            None => {
                let mut call = self.draft(cx, request.terms.clone(), slot).ok_or(Refusal::NO_IDENTIFIER)?;
                (call.group, call.master) = (Some(address), Some(called.mni));
                let call = self.insert(cx, call);
                call.expect(cx, user, Entry::Connect).area = request.invocation.number;
                call
            }
        };
        let mut request = request;
        if !understands && area::is_selection(request.invocation.number) {
            request.invocation = Invocation { number: 0, own: Ok(None) };
            call.area_failed(cx, Failure::NotSupported, None);
        }
        call.flow(cx, called.mni, Flow::Request(request));
        Ok(call.id)
    }

    /// Applies the group's definitions at its home (rules P1, V1, A2), and starts or joins its call.
    pub(super) fn control_group_call(
        &mut self,
        cx: &mut Cx,
        request: GroupRequest,
        origin: Origin,
        slot: SlotTime,
    ) -> Result<CallId, Refusal> {
        let GroupRequest { mut terms, profile, attached, invocation } = request;
        let group = cx.directory.service_profile(terms.called, terms.service.service());
        let caller_is_member = cx.directory.lists_member(terms.called.ssi, terms.caller).unwrap_or(attached);
        terms.priority = priority::applied(
            terms.requested,
            profile,
            Some(CalledGroup { profile: group, caller_is_member }),
        );
        terms.crv[1] = priority::retention(group, None);

        let displaced =
            self.of_group(terms.called).filter(|call| gives_way(cx, call, &terms)).map(|call| call.id);
        if let Some(call) = self.of_group(terms.called).filter(|_| displaced.is_none()) {
            if matches!(origin, Origin::Network(_)) {
                open_to(cx, call, &terms)?;
                call.joining = Some((terms.caller, terms.priority));
            }
            match origin {
                Origin::Handset(user) => join(cx, call, user, &terms, invocation.number)?,
                Origin::Network(network) if call.trunks.contains(&network) => {}
                Origin::Network(network) if call.overlap(cx, network) == Overlap::Outside => {
                    return Err(Refusal::CALLER_OUTSIDE);
                }
                Origin::Network(network) => call.add_trunk(cx, network, None),
            }
            if terms.priority.is_preemptive() || !call.is_up() {
                call.raise(cx, terms.priority, terms.caller == call.terms.caller);
            }
            alarm_if_emergency(cx, call, terms.caller, terms.priority);
            return Ok(call.id);
        }

        let failure = select_area(cx, &mut terms, invocation, caller_is_member);
        let mut call = self.draft(cx, terms, slot).ok_or(Refusal::NO_IDENTIFIER)?;
        call.group = Some(call.terms.called.ssi);
        let is_exempt = call.terms.area.as_ref().is_some_and(|area| area.exempt.contains(&call.terms.caller));
        let caller_outside = match origin {
            Origin::Handset(user) => !call.admits(cx, user.tsi, user.place.cell),
            Origin::Network(network) => call.overlap(cx, network) == Overlap::Outside && !is_exempt,
        };
        if caller_outside {
            return Err(Refusal::CALLER_OUTSIDE);
        } else if call.lacks_important_user(cx) {
            return Err(Refusal(Release::OUTSIDE_AREA, "an important user is outside the selected area"));
        }
        if let Some(old) = displaced.and_then(|id| self.live(id)) {
            old.end(cx, Release::preempted(call.id), true);
        }
        let call = self.insert(cx, call);
        match origin {
            Origin::Handset(user) => {
                call.expect(cx, user, Entry::Connect);
                call.admit(cx);
            }
            Origin::Network(network) => call.add_trunk(cx, network, None),
        }
        failure.into_iter().for_each(|failure| call.area_failed(cx, failure, None));
        Ok(call.id)
    }
}

/// Whether a group's call must end, so that the group can have one with another basic service (rule V9).
fn gives_way(cx: &Cx, call: &Call, asked: &Terms) -> bool {
    call.terms.service.traffic != asked.service.traffic
        && obstacle(asked.priority, call.terms.priority, call.crv(), &cx.settings.preemption).is_none()
}

/// Checks that a running call can take another caller. An emergency frees it of its area.
fn open_to(cx: &mut Cx, call: &mut Call, asked: &Terms) -> Result<(), Refusal> {
    if asked.service.traffic != call.terms.service.traffic {
        return Err(Refusal::new(Cause::BUSY, "the group is in a call with another basic service"));
    }
    let is_repeat = (asked.caller, asked.priority) == (call.terms.caller, call.terms.priority);
    if asked.priority == Priority::EMERGENCY && !is_repeat {
        call.drop_area(cx);
    }
    Ok(())
}

/// Lets a caller, who has chosen `area`, into its group's call. A pre-emptive one takes the floor (rule V9).
fn join(cx: &mut Cx, call: &mut Call, user: User, asked: &Terms, area: u8) -> Result<(), Refusal> {
    open_to(cx, call, asked)?;
    if !call.admits(cx, user.tsi, user.place.cell) {
        return Err(Refusal::CALLER_OUTSIDE);
    }
    let is_first = user.tsi == call.terms.caller && call.phase != Phase::Active;
    let wants = Talker::setting_up(user.tsi, asked.priority, asked.service.encrypted);
    let member = call.expect(cx, user, Entry::Connect);
    (member.wants, member.area) = ((asked.caller_first && !is_first).then_some(wants), area);
    call.sync_legs(cx);
    Ok(())
}

/// FE21 and FE221 for a group call: the group's definition, or else a non-member's own (rule A2).
fn select_area(
    cx: &Cx,
    terms: &mut Terms,
    invocation: Invocation,
    caller_is_member: bool,
) -> Option<Failure> {
    if !area::is_selection(invocation.number) {
        return None;
    }
    let group = cx.directory.profile(terms.called);
    let of_group = area::invoke(invocation.number, &group, cx.home());
    let important: Vec<Tsi> = group.important.iter().map(|&ssi| cx.ours(ssi)).collect();
    match if caller_is_member { of_group } else { area::or_else(of_group, invocation.own) } {
        Ok(area) => terms.area = area,
        Err(failure) => return Some(failure),
    }
    if let Some(area) = terms.area.as_mut().filter(|_| group.area_inhibition) {
        area.exempt = important.iter().copied().chain([terms.caller]).collect();
    }
    if terms.service.communication == Communication::AcknowledgedGroup {
        terms.important = important;
    }
    None
}
