//! Starts a group call, or lets a caller into the one that is running (14.5.2.1).

use clearway_air::{CallId, Location, Mni, Priority, SlotTime, Ssi, Tsi};

use super::Switch;
use super::refusal::{Refusal, check_role};
use crate::cc::call::{Call, Control, Draft, Reach};
use crate::cc::party::network::bind;
use crate::cc::release::Release;
use crate::cc::user::User;
use crate::context::Cx;
use crate::directory::Role;
use crate::pdu::{Cause, Communication};
use crate::peer::Flow;
use crate::policy::admission::obstacle;
use crate::policy::area::{self, Failure, Overlap};
use crate::policy::priority::{self, CalledGroup};
use crate::terms::{GroupRequest, Invocation, Terms};

/// These follow the aliases that mobility management gives out.
const TEMPORARY_ADDRESSES: std::ops::Range<u32> = 0xf1_0000..0xf1_0100;

/// Where a request for a group call comes from.
#[derive(Debug, Clone, Copy)]
pub(super) enum Origin {
    Ms(User),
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
        if called.mni != cx.home() {
            return self.foreign_group_setup(cx, user, request, slot);
        }
        check_role(cx, called, Role::Group)?;
        self.leave_all(cx, user.tsi, &[self.calls.of_group(called).map(Call::id)], Cause::USER_REQUEST);
        self.control_group_call(cx, request, Origin::Ms(user), slot)
    }

    /// Asks a foreign group's home for a call. A pre-emptive caller is served without it if need be.
    fn foreign_group_setup(
        &mut self,
        cx: &mut Cx,
        user: User,
        mut request: GroupRequest,
        slot: SlotTime,
    ) -> Result<CallId, Refusal> {
        let terms = request.terms.clone();
        let home = terms.called.mni;
        let is_linked = cx.peers.contains_key(&home);
        let running = self.calls.of_group(terms.called);
        let is_preemptive = terms.priority.is_preemptive();
        let address = running.and_then(Call::group).or(cx.roster.address(terms.called));
        if !is_linked && running.is_none() && !(is_preemptive && address.is_some()) {
            return Err(Refusal::UNLINKED);
        }
        let group = address.or_else(|| self.temporary_address(cx).filter(|_| is_preemptive));
        let group =
            Some(group.ok_or(Refusal::new(Cause::NOT_ALLOWED, "nobody here is attached to that group"))?);
        self.leave_all(cx, user.tsi, &[running.map(Call::id)], Cause::USER_REQUEST);
        // The group's home will come to the same conclusion.
        if let Some(old) = self.calls.of_group(terms.called).filter(|call| gives_way(cx, call, &terms)) {
            self.calls
                .update(old.id(), |old| old.end(cx, Release::because(Cause::PREEMPTED), Reach::ThisNetwork));
        }
        let area = request.invocation.number;
        let id = if let Some(id) = self.calls.of_group(terms.called).map(Call::id) {
            self.calls.update(id, |call| join(cx, call, Origin::Ms(user), &terms, area)).transpose()?;
            id
        } else {
            let control = if is_linked { Control::AskedOf(home) } else { Control::StandingIn(home) };
            let id = self.create(
                cx,
                Draft { terms: terms.clone(), group, control, endpoint: None, requested_at: slot },
            )?;
            self.calls.update(id, |call| {
                call.join(cx, user, &terms, area);
                if !is_linked {
                    call.ask_for_channels(cx);
                }
            });
            id
        };
        self.calls.update(id, |call| {
            if area::is_selection(area) && !cx.selects_areas(home) {
                request.invocation = Invocation { number: 0, own: Ok(None) };
                call.area_failed(cx, Failure::NotSupported, None);
            }
            if !call.networks().controls() {
                call.networks().tell(cx, home, Flow::Request(request));
            }
        });
        Ok(id)
    }

    /// An address for one call to a foreign group that has no alias on our air (14.5.2.2.6).
    fn temporary_address(&self, cx: &Cx) -> Option<Ssi> {
        let is_in_use =
            |ssi| cx.role(ssi).is_some() || self.calls.iter().any(|call| call.group() == Some(ssi));
        TEMPORARY_ADDRESSES.map(Ssi).find(|&ssi| !is_in_use(ssi))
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
        let group = CalledGroup {
            profile: cx.directory.service_profile(terms.called, terms.service.service()),
            caller_is_member: cx.directory.lists_member(terms.called.ssi, terms.caller).unwrap_or(attached),
        };
        terms.priority = priority::applied(terms.requested, profile, Some(group));
        terms.crv.called = priority::retention(group.profile, None);

        let running = self.calls.of_group(terms.called);
        if let Some(id) = running.filter(|call| !gives_way(cx, call, &terms)).map(Call::id) {
            self.calls.update(id, |call| join(cx, call, origin, &terms, invocation.number)).transpose()?;
            return Ok(id);
        }
        let running = running.map(Call::id);
        let failure = select_area(cx, &mut terms, invocation, group).err();
        check_area(cx, &terms, origin)?;
        let id = self.calls.next_id(terms.priority).ok_or(Refusal::NO_IDENTIFIER)?;
        if let Some(old) = running {
            self.calls.update(old, |old| old.end(cx, Release::preempted(id), Reach::Everywhere));
        }
        let endpoint = cx.endpoint_at(terms.called);
        let group = Some(terms.called.ssi);
        self.calls.insert(Call::new(
            cx,
            id,
            Draft { terms, group, control: Control::Here, endpoint: None, requested_at: slot },
        ));
        self.calls.update(id, |call| {
            match origin {
                Origin::Ms(user) => {
                    call.join(cx, user, &call.terms().clone(), 0);
                    match endpoint {
                        Some(endpoint) => call.offer_to_endpoint(cx, endpoint),
                        None => call.ask_for_channels(cx),
                    }
                }
                Origin::Network(network) => call.add_network(cx, network, None),
            }
            if let Some(failure) = failure {
                call.area_failed(cx, failure, None);
            }
        });
        Ok(id)
    }
}

/// Whether a group's call must end, so that the group can have one with another basic service (rule V9).
fn gives_way(cx: &Cx, call: &Call, asked: &Terms) -> bool {
    let running = call.terms();
    running.service.traffic != asked.service.traffic
        && obstacle(asked.priority, running.priority, running.crv.value(), &cx.settings.preemption).is_none()
}

/// Lets a caller, who has chosen `area`, into its group's running call, if that can take it.
fn join(cx: &mut Cx, call: &mut Call, origin: Origin, asked: &Terms, area: u8) -> Result<(), Refusal> {
    if asked.service.traffic != call.terms().service.traffic {
        return Err(Refusal::new(Cause::BUSY, "the group is in a call with another basic service"));
    }
    let is_repeat = (asked.caller, asked.priority) == (call.terms().caller, call.terms().priority);
    let frees_of_area = asked.priority == Priority::EMERGENCY && !is_repeat;
    let (network, is_inside) = match origin {
        Origin::Ms(user) => (cx.home(), call.admits(cx, user.tsi, user.place.cell)),
        Origin::Network(network) => {
            (network, call.networks().contains(network) || call.overlap(cx, network) != Overlap::Outside)
        }
    };
    if !is_inside && !frees_of_area {
        return Err(Refusal::CALLER_OUTSIDE);
    }
    if let Origin::Ms(user) = origin {
        call.join(cx, user, asked, area);
    }
    call.apply_setup(cx, asked, network);
    if frees_of_area {
        call.drop_area(cx);
    }
    if network != cx.home() {
        call.join_from(cx, network, asked);
    }
    call.alarm_if_emergency(cx, asked.caller, asked.priority);
    Ok(())
}

/// FE21 and FE221 of SS-AS: the group's definition, or else a non-member's own (rule A2).
fn select_area(
    cx: &Cx,
    terms: &mut Terms,
    invocation: Invocation,
    group: CalledGroup,
) -> Result<(), Failure> {
    if !area::is_selection(invocation.number) {
        return Ok(());
    }
    let profile = cx.directory.profile(terms.called);
    let of_group = area::invoke(invocation.number, &profile, cx.home());
    terms.area = if group.caller_is_member { of_group } else { area::or_else(of_group, invocation.own) }?;
    let important: Vec<Tsi> = profile.important.iter().map(|&ssi| cx.ours(ssi)).collect();
    if let Some(area) = terms.area.as_mut().filter(|_| profile.area_inhibition) {
        area.exempt = important.iter().copied().chain([terms.caller]).collect();
    }
    if terms.service.communication == Communication::AcknowledgedGroup {
        terms.important = important;
    }
    Ok(())
}

/// A new call fails if its caller or an important user is known to be outside its area (rule A5).
fn check_area(cx: &Cx, terms: &Terms, origin: Origin) -> Result<(), Refusal> {
    let Some(area) = &terms.area else { return Ok(()) };
    let is_outside = |user: Tsi, location| match location {
        Location::Here { cell, .. } => !area.admits(user, cx.home(), cx.site(cell)),
        Location::Network(network) => {
            !area.exempt.contains(&user) && bind(cx, Some(area), network).overlap == Overlap::Outside
        }
        Location::Absent => false,
    };
    let caller_at = match origin {
        Origin::Ms(user) => Location::Here { cell: user.place.cell, ssi: user.ssi },
        Origin::Network(network) => Location::Network(network),
    };
    if is_outside(terms.caller, caller_at) {
        Err(Refusal::CALLER_OUTSIDE)
    } else if terms.important.iter().any(|&user| is_outside(user, cx.roster.locate(user))) {
        Err(Refusal::IMPORTANT_USER_OUTSIDE)
    } else {
        Ok(())
    }
}
