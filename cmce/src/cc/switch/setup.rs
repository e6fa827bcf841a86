//! Reads a U-SETUP, and makes an individual call of it (14.5.1.1) or hands it to `group`. The services
//! apply in the order SS-PPC, SS-AS, SS-PC, and all before any channel is sought.

use clearway_air::{CallId, Location, SlotTime, Ssi};

use super::Switch;
use super::refusal::{Refusal, check_role};
use crate::cc::call::{Call, Control, Draft};
use crate::cc::party::endpoint::EndpointParty;
use crate::cc::party::ms::{Entry, Invitation};
use crate::cc::release::Release;
use crate::cc::route::{Destination, destination};
use crate::cc::user::User;
use crate::context::Cx;
use crate::directory::Role;
use crate::endpoint::Dial;
use crate::pdu::{BasicService, Cause, Communication, USetup};
use crate::policy::area::{self, Failure};
use crate::policy::priority;
use crate::ss::{invokes_ambience_listening, refusals, requested_crv};
use crate::terms::{GroupRequest, Invocation, Retention, Terms};

/// A U-SETUP within this many seconds of its call's start is the same one again (L3).
const REPEAT_WITHIN: f64 = 2.0;

impl Switch {
    /// U-SETUP, which was on the air in `slot`. Returns the call that the user is now in.
    pub(super) fn setup(&mut self, cx: &mut Cx, user: User, pdu: &USetup, slot: SlotTime) -> Option<CallId> {
        let request = read(cx, user, pdu);
        let terms = request.terms.clone();
        let outcome = check_supported(cx, user, pdu).and_then(|()| {
            if terms.is_individual() {
                self.individual_setup(cx, user, request.terms, request.invocation, slot)
            } else {
                self.group_setup(cx, user, request, slot)
            }
        });
        match outcome {
            Ok(id) => self.calls.update(id, |call| {
                call.caller_asked_for(pdu.basic_service);
                if let Some(crv) = requested_crv(&pdu.facilities) {
                    call.request_crv(cx, user, crv);
                }
                call.identify_caller(cx, user.tsi);
                id
            }),
            Err(refusal) => {
                refusal.report(cx, &terms);
                refusal.release.send_with(cx, user, CallId::DUMMY, refusals(&pdu.facilities));
                None
            }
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
            let is_recent = !call.is_up() || !cx.has_passed(REPEAT_WITHIN, call.floor().since());
            let Terms { caller, called, requested, .. } = *call.terms();
            is_recent && (caller, called, requested) == (terms.caller, terms.called, terms.requested)
        };
        let repeated = self.calls.of_user(user.tsi).find(is_same).map(Call::id);
        if let Some(id) = repeated {
            self.calls.update(id, |call| call.invite(cx, user, Invitation::new(Entry::Connect)));
            return Ok(id);
        }
        check_role(cx, terms.called, Role::Subscriber)?;
        self.leave_all(cx, user.tsi, &[], Cause::USER_REQUEST);
        // SS-AS table 12, scenarios 3 and 4: the called user's home may have the definition that we lack.
        let home = terms.called.mni;
        let goes_home = home != cx.home() && cx.roster.locate(terms.called) == Location::Network(home);
        let mut invoke = None;
        let mut failure = None;
        match invocation.own {
            Ok(Some(_)) | Err(Failure::NotDefined) if goes_home && !cx.selects_areas(home) => {
                failure = Some(Failure::NotSupported);
            }
            Err(Failure::NotDefined) if goes_home => invoke = Some(invocation.number),
            Ok(area) => terms.area = area,
            Err(own) => failure = Some(own),
        }
        let id = self.create(
            cx,
            Draft { terms, group: None, control: Control::Here, endpoint: None, requested_at: slot },
        )?;
        self.calls.update(id, |call| {
            call.invite(cx, user, Invitation::new(Entry::Connect));
            if let Some(failure) = failure {
                call.area_failed(cx, failure, None);
            }
        });
        self.offer(cx, id, invoke);
        Ok(id)
    }

    /// Offers an individual call to its called party, whatever that is.
    pub(super) fn offer(&mut self, cx: &mut Cx, id: CallId, invoke: Option<u8>) {
        let Some(call) = self.calls.get(id) else { return };
        match destination(cx, call.terms()) {
            Some(Destination::Ms { cell, ssi }) => self.page(cx, id, ssi, cell),
            Some(Destination::Network(network)) => {
                self.calls.update(id, |call| call.offer_to_network(cx, network, invoke))
            }
            Some(Destination::Endpoint(endpoint)) => {
                self.calls.update(id, |call| call.offer_to_endpoint(cx, endpoint))
            }
            None => self.calls.update(id, |call| call.release(cx, Release::because(Cause::UNREACHABLE))),
        };
    }

    /// An endpoint's set-up. `named` is told the identifier before the call can send any notice.
    pub fn endpoint_setup(
        &mut self,
        cx: &mut Cx,
        dial: Dial,
        named: impl FnOnce(&mut Cx, CallId),
    ) -> Result<CallId, &'static str> {
        if dial.group.is_some() && self.calls.of_group(dial.terms.called).is_some() {
            return Err("that group is already in a call");
        }
        let endpoint = Some(EndpointParty::calling(&dial));
        let is_individual = dial.terms.is_individual();
        let draft = Draft {
            terms: dial.terms,
            group: dial.group,
            control: Control::Here,
            endpoint,
            requested_at: cx.now,
        };
        let id = self.create(cx, draft).map_err(|refusal| refusal.reason)?;
        named(cx, id);
        if is_individual {
            self.offer(cx, id, None);
        } else {
            self.calls.update(id, |call| call.ask_for_channels(cx));
        }
        self.advance(cx, [id]);
        Ok(id)
    }
}

/// What a U-SETUP asks for, under the caller's own definitions.
fn read(cx: &Cx, user: User, pdu: &USetup) -> GroupRequest {
    let called = cx.identify(pdu.called).unwrap_or(cx.ours(Ssi(0)));
    let is_individual = pdu.basic_service.communication == Communication::Individual;
    let profile = cx.directory.service_profile(user.tsi, pdu.basic_service.service());
    let terms = Terms {
        caller: user.tsi,
        called,
        // Data gets one slot, which the caller may take or leave (14.5.1.1.2).
        service: BasicService { variant: 0, ..pdu.basic_service },
        duplex: pdu.duplex && is_individual,
        hook: pdu.hook && is_individual,
        caller_first: pdu.request_to_transmit,
        requested: pdu.priority,
        priority: priority::applied(pdu.priority, profile, None),
        crv: Retention {
            caller: priority::retention(profile, requested_crv(&pdu.facilities)),
            ..Retention::default()
        },
        area: None,
        important: Vec::new(),
    };
    let own = match pdu.area {
        0 => Ok(None),
        number => area::invoke(number, &cx.directory.profile(user.tsi), user.tsi.mni),
    };
    let attached = cx.roster.address(called).is_some_and(|group| cx.is_attached(user.ssi, group));
    GroupRequest { terms, profile, attached, invocation: Invocation { number: pdu.area, own } }
}

fn check_supported(cx: &Cx, user: User, pdu: &USetup) -> Result<(), Refusal> {
    if !cx.is_registered(user.tsi) {
        Err(Refusal::new(Cause::NOT_AVAILABLE, "the caller is not registered"))
    } else if invokes_ambience_listening(&pdu.facilities) {
        Err(Refusal::new(Cause::NOT_AVAILABLE, "ambience listening is not supported"))
    } else if pdu.external_number.is_some() {
        Err(Refusal::new(Cause::UNKNOWN_EXTERNAL, "there is no telephone gateway"))
    } else if pdu.called.ssi().is_none() {
        Err(Refusal::new(Cause::UNKNOWN_IDENTITY, "short numbers are not supported"))
    } else if pdu.basic_service.slots() == 1 && pdu.basic_service.variant != 0 {
        Err(Refusal::new(Cause::NOT_AVAILABLE, "the speech codec is not TETRA's"))
    } else {
        Ok(())
    }
}
