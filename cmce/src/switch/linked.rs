//! The flows from other networks that begin or reroute a call. The rest go to their call.

use clearway_air::{CallId, Crv, Location, Mni, Priority};

use super::Switch;
use super::group::Origin;
use super::setup::Refusal;
use crate::Role;
use crate::call::floor::Talker;
use crate::call::{Entry, Release, bind};
use crate::context::Cx;
use crate::events::Phase;
use crate::pdu::{Cause, Communication};
use crate::peer::{Body, CallRef, Flow, GroupRequest, Stage, Terms};
use crate::policy::area::{self, Failure, Overlap, Selection};

fn refuse(cx: &mut Cx, to: Mni, reference: CallRef, Release { cause, notification, .. }: Release, all: bool) {
    cx.tell(to, Body::Call(reference, Flow::Release { cause, notification, all }));
}

impl Terms {
    /// Whether every value fits its field on the air.
    fn is_sound(&self) -> bool {
        use clearway_air::codec::Number;
        let fits = |party: clearway_air::Tsi| {
            party.ssi <= clearway_air::Ssi::ALL && party.mni == Mni::from_extension(party.mni.extension())
        };
        let is_individual = self.service.communication == Communication::Individual;
        self.priority.max(self.requested) <= Priority::EMERGENCY
            && self.crv.iter().all(|&crv| crv <= Crv::MAX)
            && self.service.raw() < 256
            && (is_individual || !self.duplex)
            && fits(self.caller)
            && fits(self.called)
    }
}

impl Switch {
    /// Returns false if the flow makes no sense.
    pub fn handle_flow(&mut self, cx: &mut Cx, from: Mni, reference: CallRef, flow: Flow) -> bool {
        let known = self.by_reference.get(&reference).copied();
        let call =
            known.and_then(|id| self.live(id)).filter(|call| call.networks().any(|network| network == from));
        match (flow, call) {
            (Flow::Request(GroupRequest { ref terms, .. }) | Flow::Setup { ref terms, .. }, _)
                if !terms.is_sound() =>
            {
                return false;
            }
            (Flow::Request(request), _) => return self.remote_request(cx, from, reference, request),
            (Flow::Setup { terms, stage, talker, .. }, Some(call)) if call.master == Some(from) => {
                call.follow(cx, &terms, stage, talker)
            }
            (Flow::Setup { .. }, _) if reference.network != from => return false,
            (Flow::Setup { terms, invoke, stage: Stage::Prepare, .. }, None)
                if terms.service.communication == Communication::Individual =>
            {
                self.terminate(cx, reference, terms, invoke);
            }
            (Flow::Setup { terms, stage, talker, .. }, None)
                if terms.called.mni == from && terms.service.communication != Communication::Individual =>
            {
                self.take_part(cx, reference, terms, stage, talker);
            }
            (Flow::Redirect { to, area }, Some(call)) => {
                let id = call.id;
                self.redirect(cx, id, to, area);
            }
            (flow, Some(call)) => call.handle_flow(cx, from, flow),
            (Flow::Release { .. } | Flow::Speech(..), None) => {}
            (_, None) => refuse(cx, from, reference, Release::because(Cause::UNREACHABLE), false),
        }
        true
    }

    /// A user in another network calls one of our groups.
    fn remote_request(&mut self, cx: &mut Cx, from: Mni, reference: CallRef, request: GroupRequest) -> bool {
        let terms = request.terms.clone();
        if terms.called.mni != cx.home() || terms.service.communication == Communication::Individual {
            return false;
        }
        let now = cx.now;
        let outcome = Self::check_role(cx, terms.called, Role::Group)
            .and_then(|()| self.control_group_call(cx, request, Origin::Network(from), now));
        if let Err(refusal) = outcome {
            refusal.report(cx, &terms);
            refuse(cx, from, reference, refusal.0, false);
        }
        true
    }

    /// An individual call from another network. Its priority is never changed here (rule P5).
    fn terminate(&mut self, cx: &mut Cx, reference: CallRef, mut terms: Terms, invoke: Option<u8>) {
        let (from, called) = (reference.network, terms.called);
        let fail = |cx: &mut Cx, failure| cx.tell(from, Body::Call(reference, Flow::AreaFailed(failure)));
        if let Err(refusal) = Self::check_role(cx, called, Role::Subscriber) {
            return refuse(cx, from, reference, refusal.0, true);
        }
        if let Some(number) = invoke {
            terms.area = area::invoke(number, &cx.directory.profile(called), cx.home()).unwrap_or_default();
            if terms.area.is_none() {
                fail(cx, Failure::NotDefined);
            }
        }
        let (cell, ssi) = match cx.roster.locate(called) {
            Location::Here { cell, ssi } => (cell, ssi),
            // As its home we are FE222, and send the caller's network on to where it is (action 2221).
            Location::Network(to) if called.mni == cx.home() => {
                return match bind(cx, terms.area.as_ref(), to) {
                    (Overlap::Outside, _) => refuse(cx, from, reference, Release::OUTSIDE_AREA, true),
                    (_, area) => {
                        let area = area.inspect_err(|&failure| fail(cx, failure)).ok().flatten();
                        cx.tell(from, Body::Call(reference, Flow::Redirect { to, area }));
                    }
                };
            }
            _ => return refuse(cx, from, reference, Release::because(Cause::UNREACHABLE), true),
        };
        let area = terms.area.take();
        let Some(mut call) = self.draft(cx, terms, cx.now) else {
            return refuse(cx, from, reference, Refusal::NO_IDENTIFIER.0, true);
        };
        (call.reference, call.master) = (reference, Some(from));
        call.adopt_area(cx, area);
        let id = self.insert(cx, call).id;
        self.page(cx, id, ssi, cell);
    }

    fn redirect(&mut self, cx: &mut Cx, id: CallId, to: Mni, area: Option<Selection>) {
        let Some(call) = self
            .live(id)
            .filter(|call| call.is_individual() && call.master.is_none() && call.phase == Phase::Remote)
        else {
            return;
        };
        (call.trunks, call.terms.area) = (Vec::new(), area);
        if std::mem::replace(&mut call.redirected, true) || !cx.peers.contains_key(&to) {
            call.release(cx, Release::because(Cause::UNREACHABLE));
        } else {
            call.add_trunk(cx, to, None);
        }
    }

    /// A group call that the group's home controls. It may be the answer to a request of ours.
    fn take_part(
        &mut self,
        cx: &mut Cx,
        reference: CallRef,
        terms: Terms,
        stage: Stage,
        talker: Option<Talker>,
    ) {
        let from = reference.network;
        if let Some(stale) = self.of_group(terms.called).filter(|call| call.reference.network == from) {
            stale.release(cx, Release { from: Some(from), ..Release::because(Cause::NETWORK_REQUEST) });
        }
        let id = match self.of_group(terms.called) {
            Some(call) => {
                // Our caller may have found the group in a call already, and then only joins it.
                let ours = std::mem::replace(&mut call.terms, terms.clone());
                if let Some(member) = call
                    .member_mut(ours.caller)
                    .filter(|_| ours.caller != terms.caller || stage != Stage::Prepare)
                {
                    let wants = Talker::setting_up(ours.caller, ours.priority, ours.service.encrypted);
                    member.wants =
                        (ours.caller_first && member.entry == Some(Entry::Connect)).then_some(wants);
                }
                let (id, provisional) = (call.id, std::mem::replace(&mut call.reference, reference));
                self.by_reference.remove(&provisional);
                self.by_reference.insert(reference, id);
                id
            }
            None => {
                let address = cx.roster.address(terms.called).filter(|_| stage != Stage::Prepare);
                let Some(mut call) = address.and_then(|_| self.draft(cx, terms.clone(), cx.now)) else {
                    return refuse(
                        cx,
                        from,
                        reference,
                        Release::because(Cause::UNREACHABLE),
                        stage == Stage::Prepare,
                    );
                };
                (call.reference, call.master, call.group) = (reference, Some(from), address);
                self.insert(cx, call).id
            }
        };
        if let Some(call) = self.live(id) {
            call.adopt_area(cx, terms.area.clone());
            // Another's call that is not up yet needs no channel of ours so far.
            if stage != Stage::Prepare || call.member(terms.caller).is_some() {
                call.follow(cx, &terms, stage, talker);
            }
        }
    }
}
