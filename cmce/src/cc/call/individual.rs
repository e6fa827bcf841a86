//! Offering an individual call to its called party, alerting and answering (14.5.1.1).

use clearway_air::sap::Outcome;
use clearway_air::{CallId, Mni, Tsi};

use super::Call;
use super::state::{CallEvent, CallState, Paging};
use crate::cc::party::air::How;
use crate::cc::party::endpoint::EndpointParty;
use crate::cc::party::ms::{Entry, Invitation, Ms};
use crate::cc::party::network::bind;
use crate::cc::release::Release;
use crate::cc::user::User;
use crate::context::Cx;
use crate::endpoint::EndpointId;
use crate::events::Phase;
use crate::outbox::Step;
use crate::pdu::{BasicService, Cause, Communication};
use crate::peer::Flow;
use crate::policy::admission::Place;
use crate::policy::area::Overlap;
use crate::terms::Offer;

impl Call {
    /// Pages the called user at `places`. It is taken from call `displaces` if this one starts.
    pub fn offer_to_ms(
        &mut self,
        cx: &mut Cx,
        called: User,
        paging: Paging,
        displaces: Option<CallId>,
        places: &[Place],
    ) {
        self.machine.handle(CallEvent::Page(paging), self.timing(cx));
        self.displaces = displaces;
        self.retain(cx, called.tsi, None);
        self.invite(cx, called, Invitation::new(Entry::ConnectAck));
        let mut last_cell = None;
        for &place in places {
            // A handset's link in one cell takes one acknowledged message at a time.
            let is_first_in_cell = last_cell.replace(place.cell) != Some(place.cell);
            let is_acknowledged = is_first_in_cell || !paging.is_repeated();
            let how = if is_acknowledged { How::acknowledged(Step::Page) } else { How::ONCE };
            self.air().page(cx, User { place, ..called }, how);
        }
        if places.is_empty() {
            self.networks().tell_all(cx, None, &Flow::Queued);
        }
    }

    pub fn is_page_due(&self, cx: &Cx) -> bool {
        matches!(*self.machine.state(), CallState::Paging { paging, next, .. } if paging.is_repeated() && cx.now >= next)
    }

    pub fn page_again(&mut self, cx: &mut Cx, places: &[Place]) {
        let Some(called) = self.handsets().get(self.terms.called).map(Ms::user) else { return };
        if self.machine.handle(CallEvent::PagedAgain, self.timing(cx)) {
            for &place in places {
                self.air().page(cx, User { place, ..called }, How::ONCE);
            }
        }
    }

    /// Offers the call to the network that has the called user. `invoke` is an area number that only
    /// that network may have a definition for.
    pub fn offer_to_network(&mut self, cx: &mut Cx, network: Mni, invoke: Option<u8>) {
        if self.terms.called.mni != cx.home() {
            return self.add_network(cx, network, invoke);
        }
        // As the called user's home we are FE222 of SS-AS (action 2221).
        let binding = bind(cx, self.terms.area.as_ref(), network);
        if binding.overlap == Overlap::Outside {
            return self.release(cx, Release::OUTSIDE_AREA);
        }
        self.terms.area = binding.area.unwrap_or_else(|failure| {
            self.area_failed(cx, failure, None);
            None
        });
        self.add_network(cx, network, None);
    }

    /// An endpoint answers at once.
    pub fn offer_to_endpoint(&mut self, cx: &mut Cx, endpoint: EndpointId) {
        let answer = cx.endpoints.get(endpoint).offered(self.terms.offer());
        let Some(offer) = answer.filter(|_| self.parties.endpoint.is_none()) else {
            return self.release(cx, Release::because(Cause::UNREACHABLE));
        };
        self.parties.endpoint = Some(EndpointParty::called(endpoint, self.terms.called));
        self.negotiate(offer);
        self.ask_for_channels(cx);
    }

    /// Layer 2 has delivered a page, or given up on it.
    pub(super) fn page_reported(&mut self, cx: &mut Cx, outcome: Outcome) {
        let event =
            if outcome == Outcome::Failed { CallEvent::PageFailed } else { CallEvent::PageAcknowledged };
        if self.machine.handle(event, self.timing(cx))
            && let Some(release) = self.machine.expired(cx.now)
        {
            self.release(cx, release);
        }
    }

    /// The call that the called user will be taken from when this one starts (rule V8).
    pub fn displaces(&self) -> Option<CallId> {
        self.displaces
    }

    pub fn will_displace(&mut self, call: Option<CallId>) {
        self.displaces = call;
    }

    /// The called user and its old call, once this call has its channels and so cannot fail (rule V4).
    pub fn take_displaced(&mut self) -> Option<(Tsi, CallId)> {
        let is_up = self.is_up();
        self.displaces.take_if(|_| is_up).map(|old| (self.terms.called, old))
    }

    /// The caller asked for `service`, and must be told if it gets another (14.5.1.1.2).
    pub fn caller_asked_for(&mut self, service: BasicService) {
        self.for_caller.modified |= service != self.terms.service;
    }

    /// The called party may offer less than was asked for, never more (C14).
    pub(super) fn negotiate(&mut self, offer: Offer) {
        let service = self.terms.service;
        let offered = BasicService { variant: 0, communication: Communication::Individual, ..offer.service };
        if self.terms.is_individual() && offered != service && offered.service() == service.service() {
            self.terms.service = offered;
            self.for_caller.modified = true;
        }
        self.terms.hook = offer.hook;
        self.terms.duplex &= offer.duplex;
    }

    /// U-ALERT, here or in the called user's network.
    pub(super) fn alerted(&mut self, cx: &mut Cx, offer: Offer) {
        let has_answered = self.phase() == Phase::Remote && !self.networks().controls();
        if has_answered || !self.machine.handle(CallEvent::Alerted, self.timing(cx)) {
            return;
        }
        self.negotiate(offer);
        if let Some(controller) = self.networks().controller() {
            self.networks().tell(cx, controller, Flow::Alert(self.terms.offer()));
        } else if let Some(caller) = self.handsets().get(self.terms.caller).map(Ms::user) {
            let extras = self.extras_for(caller.tsi);
            self.air().alert(cx, caller, extras);
        }
    }

    /// U-CONNECT.
    pub(super) fn answered(&mut self, cx: &mut Cx, called: User, offer: Offer) {
        match self.phase() {
            Phase::Paging | Phase::Ringing => {
                self.negotiate(offer);
                self.ask_for_channels(cx);
            }
            // It has not heard that it is connected.
            Phase::Active if self.bearers.of(called).is_some_and(|bearer| bearer.place != called.place) => {
                self.invite(cx, called, Invitation::new(Entry::ConnectAck));
            }
            _ => {}
        }
    }
}
