//! The flows from other networks that begin a call. The rest go to their call.

use clearway_air::{CallId, Mni};

use super::Switch;
use super::group::Origin;
use super::refusal::check_role;
use crate::cc::call::{Call, Control, Draft, Reach};
use crate::cc::party::network::bind;
use crate::cc::release::Release;
use crate::cc::route::{Destination, destination};
use crate::context::Cx;
use crate::directory::Role;
use crate::pdu::Cause;
use crate::peer::{Body, Flow, Stage};
use crate::policy::area::{self, Failure, Overlap};
use crate::terms::{CallRef, GroupRequest, Talker, Terms};

const UNREACHABLE: Release = Release::because(Cause::UNREACHABLE);

/// Tells a network that its call has no part here.
fn refuse(cx: &mut Cx, to: Mni, reference: CallRef, release: Release, reach: Reach) {
    let Release { cause, notification, .. } = release;
    cx.tell(
        to,
        Body::Call(reference, Flow::Release { cause, notification, all: reach == Reach::Everywhere }),
    );
}

impl Switch {
    /// The call that network `from` shares with us under this name.
    pub fn shared_call(&self, from: Mni, reference: CallRef) -> Option<CallId> {
        self.calls.named(reference).filter(|call| call.networks().contains(from)).map(Call::id)
    }

    /// Returns false if the flow makes no sense.
    pub fn handle_flow(&mut self, cx: &mut Cx, from: Mni, reference: CallRef, flow: Flow) -> bool {
        if let Flow::Request(GroupRequest { terms, .. }) | Flow::Setup { terms, .. } = &flow
            && !terms.is_sound()
        {
            return false;
        }
        let id = match (flow, self.shared_call(from, reference)) {
            (Flow::Request(request), _) => {
                if request.terms.called.mni != cx.home() || request.terms.is_individual() {
                    return false;
                }
                self.remote_request(cx, from, reference, request)
            }
            (Flow::Setup { .. }, _) if reference.network != from => return false,
            (flow, Some(id)) => {
                self.calls.update(id, |call| call.handle_flow(cx, from, flow));
                Some(id)
            }
            (Flow::Setup { terms, invoke, stage: Stage::Prepare, .. }, None) if terms.is_individual() => {
                let outcome = self.terminate(cx, reference, terms, invoke);
                outcome.unwrap_or_else(|release| {
                    refuse(cx, from, reference, release, Reach::Everywhere);
                    None
                })
            }
            (Flow::Setup { terms, stage, talker, .. }, None)
                if terms.called.mni == from && !terms.is_individual() =>
            {
                self.take_part(cx, reference, terms, stage, talker)
            }
            (Flow::Release { .. }, None) => None,
            (_, None) => {
                refuse(cx, from, reference, UNREACHABLE, Reach::ThisNetwork);
                None
            }
        };
        self.advance(cx, id);
        true
    }

    /// A user in another network calls one of our groups.
    fn remote_request(
        &mut self,
        cx: &mut Cx,
        from: Mni,
        reference: CallRef,
        request: GroupRequest,
    ) -> Option<CallId> {
        let (terms, now) = (request.terms.clone(), cx.now);
        let outcome = check_role(cx, terms.called, Role::Group)
            .and_then(|()| self.control_group_call(cx, request, Origin::Network(from), now));
        if let Err(refusal) = outcome {
            refusal.report(cx, &terms);
            refuse(cx, from, reference, refusal.release, Reach::ThisNetwork);
        }
        outcome.ok()
    }

    /// An individual call from another network. Its priority is never changed here (rule P5).
    /// Returns no call if its caller's network is sent on to where the called user has migrated.
    fn terminate(
        &mut self,
        cx: &mut Cx,
        reference: CallRef,
        mut terms: Terms,
        invoke: Option<u8>,
    ) -> Result<Option<CallId>, Release> {
        let called = terms.called;
        let answer = |cx: &mut Cx, flow| cx.tell(reference.network, Body::Call(reference, flow));
        check_role(cx, called, Role::Subscriber).map_err(|refusal| refusal.release)?;
        if let Some(number) = invoke {
            terms.area = area::invoke(number, &cx.directory.profile(called), cx.home()).unwrap_or_default();
            if terms.area.is_none() {
                answer(cx, Flow::AreaFailed(Failure::NotDefined));
            }
        }
        match destination(cx, &terms) {
            Some(Destination::Ms { .. } | Destination::Endpoint(_)) => {}
            // As its home we are FE222 of SS-AS (action 2221).
            Some(Destination::Network(to)) if called.mni == cx.home() => {
                let binding = bind(cx, terms.area.as_ref(), to);
                if binding.overlap == Overlap::Outside {
                    return Err(Release::OUTSIDE_AREA);
                }
                if let Err(failure) = binding.area {
                    answer(cx, Flow::AreaFailed(failure));
                }
                answer(cx, Flow::Redirect { to, area: binding.area.unwrap_or_default() });
                return Ok(None);
            }
            _ => return Err(UNREACHABLE),
        }
        let draft = Draft {
            terms,
            group: None,
            control: Control::Remote(reference),
            endpoint: None,
            requested_at: cx.now,
        };
        let id = self.create(cx, draft).map_err(|refusal| refusal.release)?;
        self.calls.update(id, |call| call.check_area(cx));
        self.offer(cx, id, None);
        Ok(Some(id))
    }

    /// A group call that the group's home controls. It may be the answer to a request of ours.
    fn take_part(
        &mut self,
        cx: &mut Cx,
        reference: CallRef,
        terms: Terms,
        stage: Stage,
        talker: Option<Talker>,
    ) -> Option<CallId> {
        let from = reference.network;
        if let Some(stale) =
            self.calls.of_group(terms.called).filter(|call| call.networks().reference().network == from)
        {
            let release = Release { from: Some(from), ..Release::because(Cause::NETWORK_REQUEST) };
            self.calls.update(stale.id(), |stale| stale.release(cx, release));
        }
        let id = if let Some(id) = self.calls.of_group(terms.called).map(Call::id) {
            self.calls.update(id, |call| call.adopt(cx, reference, &terms, stage));
            id
        } else {
            let group = cx.roster.address(terms.called).filter(|_| stage != Stage::Prepare);
            let control = Control::Remote(reference);
            let draft = Draft { terms: terms.clone(), group, control, endpoint: None, requested_at: cx.now };
            let Some(id) = group.and_then(|_| self.create(cx, draft).ok()) else {
                let reach = if stage == Stage::Prepare { Reach::Everywhere } else { Reach::ThisNetwork };
                refuse(cx, from, reference, UNREACHABLE, reach);
                return None;
            };
            id
        };
        self.calls.update(id, |call| {
            call.check_area(cx);
            // Another's call that is not up yet needs no channel of ours so far.
            if stage != Stage::Prepare || call.handsets().get(terms.caller).is_some() {
                call.follow(cx, &terms, stage, talker);
            }
        });
        Some(id)
    }
}
