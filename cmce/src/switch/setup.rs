//! Turns a request into a call, or into a part in one that exists (14.5.1.1, 14.5.2.1). The services
//! apply in the order SS-PPC, SS-AS, SS-PC, and all before any channel is sought.

use clearway_air::{CallId, CellId, Crv, Location, Mni, Priority, SlotTime, Ssi, Tsi};
use serde::{Deserialize, Serialize};

use super::{Switch, alarm_if_emergency};
use crate::call::floor::Talker;
use crate::call::{Call, Entry, Held, Release, User, bind};
use crate::context::Cx;
use crate::events::{Alarm, Event, Phase};
use crate::pdu::{BasicService, Cause, Communication, Notification, USetup};
use crate::peer::{Flow, GroupRequest, Invocation, Terms};
use crate::policy::admission::obstacle;
use crate::policy::area::{self, Failure, Overlap};
use crate::policy::priority::{self, CalledGroup};
use crate::ss::{invokes_ambience_listening, refusals, requested_crv};
use crate::{OPERATOR, Role};

/// A U-SETUP this soon after the call was asked for is the same one again (L3).
const REPEAT_WITHIN: f64 = 2.0;

/// A call that the operator starts from the network side.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct OperatorCall {
    /// A group or a subscriber. Without one it is a filler, which only occupies a channel.
    pub to: Option<Ssi>,
    pub priority: Priority,
    pub crv: Crv,
    /// A cell in which it takes a channel even if it has no member there. A filler's is the first.
    pub cell: Option<CellId>,
    /// Without a length it lasts until it is released.
    pub seconds: Option<f64>,
}

/// Why a set-up does not become a call.
#[derive(Debug, Clone, Copy)]
pub(super) struct Refusal(pub Release, pub &'static str);

impl Refusal {
    const fn new(cause: Cause, reason: &'static str) -> Self {
        Self(Release::because(cause), reason)
    }

    pub(super) const NO_IDENTIFIER: Self = Self::new(Cause::CONGESTION, "there is no call identifier left");
    const UNKNOWN: Self = Self::new(Cause::UNKNOWN_IDENTITY, "the called identity is not listed");
    const WRONG_KIND: Self =
        Self::new(Cause::INCOMPATIBLE, "a group was called as a subscriber, or the reverse");
    const UNLINKED: Self = Self::new(Cause::UNREACHABLE, "there is no link to the called network");
    const CALLER_OUTSIDE: Self = Self(Release::OUTSIDE_AREA, "the caller is outside the selected area");

    pub(super) fn report(self, cx: &mut Cx, terms: &Terms) {
        cx.emit(Event::CallRefused {
            caller: terms.caller,
            called: terms.called,
            cause: self.0.cause,
            reason: self.1.into(),
        });
        if terms.requested == Priority::EMERGENCY {
            cx.emit(Event::Alarm { alarm: Alarm::EmergencyCall, user: terms.caller, call: None });
        }
    }
}

/// Where a request for a group call comes from.
#[derive(Debug, Clone, Copy)]
pub(super) enum Origin {
    Handset(User),
    Network(Mni),
}

impl Switch {
    /// U-SETUP. Returns the call that the user is now in.
    pub(super) fn setup(&mut self, cx: &mut Cx, user: User, pdu: &USetup, slot: SlotTime) -> Option<CallId> {
        let named = pdu.called.tsi(cx.home()).unwrap_or(cx.ours(Ssi(0)));
        let called = if named.mni == cx.home() { cx.roster.identity(named.ssi) } else { named };
        let individual = pdu.basic_service.communication == Communication::Individual;
        let profile = cx.directory.service_profile(user.tsi, pdu.basic_service.service());
        let terms = Terms {
            caller: user.tsi,
            called,
            // Data gets one slot, which the caller may take or leave (14.5.1.1.2).
            service: BasicService { variant: 0, ..pdu.basic_service },
            duplex: pdu.duplex && individual && !cx.is_echo(called),
            hook: pdu.hook && individual && !cx.is_echo(called),
            caller_first: pdu.request_to_transmit,
            requested: pdu.priority,
            priority: priority::applied(pdu.priority, profile, None),
            crv: [priority::retention(profile, requested_crv(&pdu.facilities)), Crv(0)],
            area: None,
            important: Vec::new(),
        };
        let own = match pdu.area {
            0 => Ok(None),
            number => area::invoke(number, &cx.directory.profile(user.tsi), user.tsi.mni),
        };
        let invocation = Invocation { number: pdu.area, own };
        let outcome = if !matches!(cx.roster.locate(user.tsi), Location::Here { .. }) {
            Err(Refusal::new(Cause::NOT_AVAILABLE, "the caller is not registered"))
        } else if invokes_ambience_listening(&pdu.facilities) {
            Err(Refusal::new(Cause::NOT_AVAILABLE, "ambience listening is not supported"))
        } else if pdu.external_number.is_some() {
            Err(Refusal::new(Cause::UNKNOWN_EXTERNAL, "there is no telephone gateway"))
        } else if pdu.called.ssi().is_none() {
            Err(Refusal::new(Cause::UNKNOWN_IDENTITY, "short numbers are not supported"))
        } else if pdu.basic_service.slots() == 1 && pdu.basic_service.variant != 0 {
            Err(Refusal::new(Cause::NOT_AVAILABLE, "the speech codec is not TETRA's"))
        } else if individual {
            self.individual_setup(cx, user, terms.clone(), invocation, slot)
        } else {
            let attached =
                cx.roster.address(called).is_some_and(|group| cx.roster.groups(user.ssi).contains(&group));
            self.group_setup(
                cx,
                user,
                GroupRequest { terms: terms.clone(), profile, attached, invocation },
                slot,
            )
        };
        let id = outcome.inspect_err(|refusal| {
            refusal.report(cx, &terms);
            refusal.0.send_with(cx, user, CallId::DUMMY, refusals(&pdu.facilities));
        });
        let call = self.live(id.ok()?)?;
        call.modified |= call.terms.service != pdu.basic_service;
        if let Some(crv) = requested_crv(&pdu.facilities) {
            call.request_crv(cx, user, crv);
        }
        // What cannot be connected within a few slots is given its identifier first.
        let is_slow = matches!(call.phase, Phase::Paging | Phase::Remote | Phase::Polling);
        if is_slow && call.member(user.tsi).is_some_and(|member| !member.identified) {
            call.proceed(cx, user, None);
        }
        Some(call.id)
    }

    /// Checks that one of our addresses can be called as `role`.
    pub(super) fn check_role(cx: &Cx, called: Tsi, role: Role) -> Result<(), Refusal> {
        match cx.role(called.ssi) {
            _ if called.mni != cx.home() || cx.is_echo(called) => Ok(()),
            Some(found) if found != role => Err(Refusal::WRONG_KIND),
            None if !cx.settings.admit_all => Err(Refusal::UNKNOWN),
            _ => Ok(()),
        }
    }

    fn individual_setup(
        &mut self,
        cx: &mut Cx,
        user: User,
        mut terms: Terms,
        invocation: Invocation,
        slot: SlotTime,
    ) -> Result<CallId, Refusal> {
        let is_same = |call: &&Call| {
            let is_recent = !call.is_up() || !cx.has_passed(REPEAT_WITHIN, call.floor.since());
            (call.terms.caller, call.terms.called, call.terms.requested)
                == (user.tsi, terms.called, terms.requested)
                && is_recent
        };
        let repeated = self.memberships(user.tsi).find(is_same).map(|call| call.id);
        if let Some(call) = repeated.and_then(|id| self.live(id)) {
            call.expect(cx, user, Entry::Connect);
            return Ok(call.id);
        }
        Self::check_role(cx, terms.called, Role::Subscriber)?;
        self.leave_all(cx, user.tsi, None, Cause::USER_REQUEST);
        // Table 12, scenarios 3 and 4: the called user's home may have the definition that we lack.
        let goes_home = terms.called.mni != cx.home()
            && cx.roster.locate(terms.called) == Location::Network(terms.called.mni);
        let understands = cx.peers.get(&terms.called.mni).is_some_and(|peer| peer.area_selection);
        let (mut invoke, mut failure) = (None, None);
        match invocation.own {
            Ok(Some(_)) | Err(Failure::NotDefined) if goes_home && !understands => {
                failure = Some(Failure::NotSupported)
            }
            Err(Failure::NotDefined) if goes_home => invoke = Some(invocation.number),
            Ok(area) => terms.area = area,
            Err(own) => failure = Some(own),
        }
        let call = self.draft(cx, terms, slot).ok_or(Refusal::NO_IDENTIFIER)?;
        let call = self.insert(cx, call);
        call.expect(cx, user, Entry::Connect);
        failure.into_iter().for_each(|failure| call.area_failed(cx, failure, None));
        let id = call.id;
        self.route(cx, id, invoke);
        Ok(id)
    }

    /// Takes an individual call that we control to wherever its called user is.
    pub(super) fn route(&mut self, cx: &mut Cx, id: CallId, invoke: Option<u8>) {
        let Some(call) = self.live(id) else { return };
        let called = call.terms.called;
        match cx.roster.locate(called) {
            _ if cx.is_echo(called) => call.admit(cx),
            Location::Here { cell, ssi } => self.page(cx, id, ssi, cell),
            Location::Network(network) if called.mni != cx.home() => call.add_trunk(cx, network, invoke),
            // As its home we are FE222 (action 2221).
            Location::Network(network) => match bind(cx, call.terms.area.as_ref(), network) {
                (Overlap::Outside, _) => call.release(cx, Release::OUTSIDE_AREA),
                (_, area) => {
                    call.terms.area =
                        area.inspect_err(|&failure| call.area_failed(cx, failure, None)).ok().flatten();
                    call.add_trunk(cx, network, None);
                }
            },
            Location::Absent => call.release(cx, Release::because(Cause::UNREACHABLE)),
        }
    }

    fn group_setup(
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
        let call = match self.of_group(called) {
            Some(call) => {
                join(cx, call, user, &request.terms)?;
                call
            }
            None => {
                let mut call = self.draft(cx, request.terms.clone(), slot).ok_or(Refusal::NO_IDENTIFIER)?;
                (call.group, call.master) = (Some(address), Some(called.mni));
                let call = self.insert(cx, call);
                call.expect(cx, user, Entry::Connect);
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

        let selects = area::is_selection(invocation.number);
        let gives_way = |call: &&mut Call| {
            call.terms.service.traffic != terms.service.traffic
                && obstacle(terms.priority, call.terms.priority, call.crv(), &cx.settings.preemption)
                    .is_none()
        };
        let displaced = self.of_group(terms.called).filter(gives_way).map(|call| call.id);
        if let Some(call) = self.of_group(terms.called).filter(|_| displaced.is_none()) {
            if terms.priority == Priority::EMERGENCY && !selects {
                call.drop_area(cx);
            }
            match origin {
                Origin::Handset(user) => {
                    join(cx, call, user, &terms)?;
                    let applies =
                        call.terms.area.as_ref().is_some_and(|area| area.number == invocation.number);
                    let is_first = user.tsi == call.terms.caller;
                    if let Some(member) =
                        call.member_mut(user.tsi).filter(|_| selects && !applies && !is_first)
                    {
                        member.notice = Some(Notification::AREA_NOT_INVOKED);
                    }
                }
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

    /// The operator's calls get the priority and retention value that they ask for.
    pub fn operator_call(&mut self, cx: &mut Cx, request: &OperatorCall) -> Result<CallId, &'static str> {
        let (caller, is_filler) = (cx.ours(OPERATOR), request.to.is_none());
        let called = request.to.map_or(caller, |ssi| cx.roster.identity(ssi));
        let role = request.to.map_or(Some(Role::Group), |ssi| cx.role(ssi));
        if request.priority > Priority::EMERGENCY || request.crv > Crv::MAX {
            return Err("the priority must be 0 to 15, and the retention value 0 to 3");
        } else if request.cell.is_some_and(|cell| !cx.channels.in_service(cell)) {
            return Err("that cell is not in service");
        } else if request.seconds.is_some_and(|seconds| !(seconds > 0.0 && seconds.is_finite())) {
            return Err("the length must be above 0 seconds");
        } else if called.mni != cx.home() || role.is_none() {
            return Err("that is neither a subscriber nor a group of this network");
        } else if !is_filler && self.of_group(called).is_some() {
            return Err("that group is already in a call");
        }
        let is_group = role == Some(Role::Group);
        let service =
            BasicService::speech(if is_group { Communication::Group } else { Communication::Individual });
        let terms = Terms {
            caller,
            called,
            service,
            duplex: false,
            hook: !is_group,
            caller_first: is_filler,
            requested: request.priority,
            priority: request.priority,
            crv: [
                request.crv,
                priority::retention(cx.directory.service_profile(called, service.service()), None),
            ],
            area: None,
            important: Vec::new(),
        };
        let mut call = self.draft(cx, terms, cx.now).ok_or(Refusal::NO_IDENTIFIER.1)?;
        call.group = request.to.filter(|_| is_group);
        let of_members = call.group.and_then(|group| cx.roster.cells(group).first().copied());
        let cell = is_group.then(|| request.cell.or(of_members).unwrap_or_default());
        call.held = Some(Held { cell, seconds: request.seconds });
        let call = self.insert(cx, call);
        let id = call.id;
        if is_group {
            call.admit(cx);
        } else {
            self.route(cx, id, None);
        }
        Ok(id)
    }
}

/// Lets a caller into its group's call. A pre-emptive one takes the floor (rule V9).
fn join(cx: &mut Cx, call: &mut Call, user: User, asked: &Terms) -> Result<(), Refusal> {
    if !call.admits(cx, user.tsi, user.place.cell) {
        return Err(Refusal::CALLER_OUTSIDE);
    } else if asked.service.traffic != call.terms.service.traffic {
        return Err(Refusal::new(Cause::BUSY, "the group is in a call with another basic service"));
    }
    let is_first = user.tsi == call.terms.caller && call.phase != Phase::Active;
    let wants = Talker::setting_up(user.tsi, asked.priority, asked.service.encrypted);
    call.expect(cx, user, Entry::Connect).wants = (asked.caller_first && !is_first).then_some(wants);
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
