//! Keeps a call's bearers in step with where its users are, and programs the cells and the media
//! switch to match.

use clearway_air::sap::Request;
use clearway_air::{CallId, CellId, Priority, SlotTime, Tsi};

use super::Call;
use super::state::CallEvent;
use crate::cc::bearers::{Asking, Bearer, Need, Usage};
use crate::cc::user::User;
use crate::context::Cx;
use crate::events::{Event, Phase};
use crate::media::{Circuit, Port, Source};
use crate::policy::admission::Place;
use crate::resources::Ticket;
use crate::terms::Side;

impl Call {
    /// The set-up is complete but for its channels, so it asks for those.
    pub fn ask_for_channels(&mut self, cx: &mut Cx) {
        self.machine.handle(CallEvent::Admit, self.timing(cx));
        self.sync_bearers(cx);
    }

    /// The channels that it should have, sorted. Until a group call is up that is only the
    /// caller's: nobody is pre-empted for a call that may never start (rule V4).
    fn needs(&self, cx: &Cx) -> Vec<Need> {
        let counts =
            |user: &User| self.is_up() || self.terms.is_individual() || user.tsi == self.terms.caller;
        let own = |user: User| Need { cell: user.place.cell, owner: self.terms.duplex.then_some(user.tsi) };
        let shared = |cell| Need { cell, owner: None };
        let mut needs: Vec<Need> =
            self.handsets().iter().map(|ms| ms.user()).filter(counts).map(own).collect();
        needs.extend(self.parties.endpoint.and_then(|endpoint| endpoint.anchor()).map(shared));
        if self.group.is_some() && self.is_up() {
            needs.extend(
                self.cells_of_members(cx).into_iter().filter(|&cell| self.covers(cx, cell)).map(shared),
            );
        }
        needs.retain(|need| cx.channels.in_service(need.cell));
        needs.sort();
        needs.dedup();
        needs
    }

    /// While the register may lack handsets, an emergency must assume members everywhere.
    fn cells_of_members(&self, cx: &Cx) -> Vec<CellId> {
        match cx.roster.address(self.terms.called) {
            Some(_) if self.terms.priority == Priority::EMERGENCY && cx.roster.may_lack_handsets() => {
                cx.cells().collect()
            }
            Some(group) => cx.roster.cells(group),
            None => Vec::new(),
        }
    }

    /// Gives back the channels that nobody is left to use, and asks for those that are missing.
    pub fn sync_bearers(&mut self, cx: &mut Cx) {
        if !self.is_up() && self.phase() != Phase::Admitting {
            return;
        }
        let needs = self.needs(cx);
        let asking = if self.terms.is_individual() { Asking::AllOrNone } else { Asking::CellByCell };
        for bearer in self.bearers.reconcile(cx.channels, &needs, asking, self.terms.priority) {
            self.vacated(cx, &bearer, None);
        }
        self.program(cx);
    }

    /// Takes the channels that admission has found for one of its requests.
    pub fn occupy(&mut self, cx: &mut Cx, ticket: Ticket, places: &[Place]) {
        let owned = if self.terms.duplex { self.needs(cx) } else { Vec::new() };
        let kind = self.terms.service.traffic;
        for (place, assignment) in self.bearers.occupy(cx.channels, ticket, places, &owned, kind, cx.now) {
            cx.emit(Event::ChannelTaken { call: self.id, place });
            cx.request(place.cell, Request::Assign(place.channel, Some(assignment)));
        }
    }

    /// The last release of a channel's former users has left, in `slot`.
    pub fn channel_cleared(&mut self, slot: SlotTime) {
        self.history.cleared(slot);
    }

    /// Tells the cell and the operator that a bearer has been given back.
    pub(super) fn vacated(&self, cx: &mut Cx, bearer: &Bearer, preempted_by: Option<CallId>) {
        cx.request(bearer.place.cell, Request::Assign(bearer.place.channel, None));
        cx.emit(Event::ChannelFreed { call: self.id, place: bearer.place, preempted_by });
    }

    /// The channel whose uplink is `user`'s when it talks.
    pub(super) fn uplink_of(&self, user: Tsi) -> Option<Place> {
        Some(self.bearers.open_for(self.handsets().get(user)?.user())?.place)
    }

    /// Tells the cells what each bearer carries now, and the media switch who hears whom.
    pub(super) fn program(&mut self, cx: &mut Cx) {
        if !self.is_up() {
            return;
        }
        let usage = match self.floor.talker() {
            _ if self.terms.duplex => Usage::Duplex,
            Some(talker) => Usage::Simplex(self.uplink_of(talker.user)),
            None => Usage::HangTime,
        };
        for (place, assignment) in self.bearers.assign(self.terms.service.traffic, usage) {
            cx.request(place.cell, Request::Assign(place.channel, Some(assignment)));
        }
        // Until a bearer opens, a call within this network has nobody to connect.
        if self.bearers.open().next().is_none() && self.networks().is_empty() {
            cx.media.disconnect(self.id);
        } else {
            cx.media.connect(self.id, self.circuit());
        }
    }

    fn circuit(&self) -> Circuit {
        let source = |user| Source { user, uplink: self.uplink_of(user) };
        let sources = if self.terms.duplex {
            [self.terms.caller, self.terms.called].map(source).into()
        } else {
            self.floor.talker().map(|talker| source(talker.user)).into_iter().collect()
        };
        // Whoever calls an endpoint is alone on its channel, so nobody there needs its speech.
        let endpoint = self.parties.endpoint;
        let alone = endpoint.filter(|endpoint| endpoint.side() == Side::Called).map(|_| self.terms.caller);
        let bearer = |bearer: &Bearer| Port::Bearer {
            place: bearer.place,
            marker: bearer.marker,
            owner: bearer.owner.or(alone),
        };
        let mut ports = Vec::with_capacity(self.bearers.held().len());
        ports.extend(self.bearers.open().map(bearer));
        ports.extend(
            self.networks().iter().map(|network| Port::Network(network, self.networks().reference())),
        );
        ports.extend(endpoint.map(|endpoint| Port::Endpoint(endpoint.id())));
        Circuit { sources, ports }
    }
}
