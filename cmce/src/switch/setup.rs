//! Reads a U-SETUP, and makes an individual call of it (14.5.1.1) or hands it to `group`. The services
//! apply in the order SS-PPC, SS-AS, SS-PC, and all before any channel is sought.

use clearway_air::{CallId, Crv, Location, Priority, SlotTime, Ssi, Tsi};

use super::Switch;
use crate::Role;
use crate::call::{Call, Entry, Release, User, bind};
use crate::context::Cx;
use crate::events::{Alarm, Event, Phase};
use crate::pdu::{BasicService, Cause, Communication, USetup};
use crate::peer::{GroupRequest, Invocation, Terms};
use crate::policy::area::{self, Failure, Overlap};
use crate::policy::priority::{self};
use crate::ss::{invokes_ambience_listening, refusals, requested_crv};

/// A U-SETUP this soon after the call was asked for is the same one again (L3).
const REPEAT_WITHIN: f64 = 2.0;

/// Why a set-up does not become a call.
#[derive(Debug, Clone, Copy)]
pub(super) struct Refusal(pub Release, pub &'static str);

impl Refusal {
    pub(super) const fn new(cause: Cause, reason: &'static str) -> Self {
        Self(Release::because(cause), reason)
    }

    pub(super) const NO_IDENTIFIER: Self = Self::new(Cause::CONGESTION, "there is no call identifier left");
    const UNKNOWN: Self = Self::new(Cause::UNKNOWN_IDENTITY, "the called identity is not listed");
    const WRONG_KIND: Self =
        Self::new(Cause::INCOMPATIBLE, "a group was called as a subscriber, or the reverse");
    pub(super) const UNLINKED: Self = Self::new(Cause::UNREACHABLE, "there is no link to the called network");
    pub(super) const CALLER_OUTSIDE: Self =
        Self(Release::OUTSIDE_AREA, "the caller is outside the selected area");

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
}
