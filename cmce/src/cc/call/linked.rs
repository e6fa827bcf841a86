//! A call's dealings with the other networks that take part in it.

use clearway_air::{Location, Mni, Tsi};

use super::Call;
use super::clear::Reach;
use super::connect::Tell;
use super::state::{CallEvent, CallState};
use crate::cc::floor::WhenBusy;
use crate::cc::party::Party;
use crate::cc::party::ms::{Entry, Invitation};
use crate::cc::party::network::{Networks, bind};
use crate::cc::release::Release;
use crate::context::Cx;
use crate::events::{AreaFlow, Event, Phase};
use crate::pdu::{Cause, Grant};
use crate::peer::{Flow, Stage};
use crate::policy::area::{Failure, Overlap, Selection};
use crate::terms::{CallRef, Ending, Side, Talker, Terms};

impl Call {
    /// How a linked network lies towards the call's area.
    pub fn overlap(&self, cx: &Cx, network: Mni) -> Overlap {
        bind(cx, self.terms.area.as_ref(), network).overlap
    }

    fn note_area_flow(&self, cx: &mut Cx, to: Mni, flow: AreaFlow) {
        cx.emit(Event::AreaFlow { call: self.id, flow, to });
    }

    /// Brings `network` into the call.
    pub fn add_network(&mut self, cx: &mut Cx, network: Mni, invoke: Option<u8>) {
        self.parties.networks.add(network);
        let area = self.area_for(cx, network);
        if matches!(area, Ok(Some(_))) {
            self.note_area_flow(cx, network, AreaFlow::InvokeExt);
        }
        self.send_setup(cx, network, invoke);
        if let Err(failure) = area {
            self.area_failed(cx, failure, None);
        }
    }

    /// A user of `network` has called the group, and will ask for the floor with these terms.
    pub fn join_from(&mut self, cx: &mut Cx, network: Mni, asked: &Terms) {
        self.parties.networks.expect_demand(asked.caller, asked.priority);
        if !self.networks().contains(network) {
            self.add_network(cx, network, None);
        }
    }

    /// An individual call's area has been bound already.
    fn area_for(&self, cx: &Cx, network: Mni) -> Result<Option<Selection>, Failure> {
        if self.terms.is_individual() {
            Ok(self.terms.area.clone())
        } else {
            bind(cx, self.terms.area.as_ref(), network).area
        }
    }

    pub(super) fn send_setup(&self, cx: &mut Cx, network: Mni, invoke: Option<u8>) {
        let stage = match *self.machine.state() {
            CallState::Active { answers, .. } => Stage::Active { answers },
            CallState::Polling(_) => Stage::Poll,
            _ => Stage::Prepare,
        };
        let terms = Terms { area: self.area_for(cx, network).ok().flatten(), ..self.terms.clone() };
        self.networks().tell(cx, network, Flow::Setup { terms, stage, talker: self.floor.talker(), invoke });
    }

    /// Tells the networks that follow this one that the terms or the stage have changed.
    pub(super) fn send_terms(&self, cx: &mut Cx) {
        for &network in self.networks().participants() {
            self.send_setup(cx, network, None);
        }
    }

    /// Extends a group call to the networks that have members. One that is wholly outside the area
    /// takes part only for a user who is exempt from it (actions 2221 and 2223).
    pub fn extend_to_networks(&mut self, cx: &mut Cx) {
        let Some(group) = self.group.filter(|_| self.networks().controls() && self.is_up()) else { return };
        for network in cx.roster.networks(group) {
            let is_there =
                |&user: &Tsi| user.mni == network || cx.roster.locate(user) == Location::Network(network);
            let has_exempt = self.terms.area.iter().flat_map(|area| &area.exempt).any(is_there);
            if !self.networks().contains(network)
                && (has_exempt || self.overlap(cx, network) != Overlap::Outside)
            {
                self.add_network(cx, network, None);
            }
        }
    }

    /// Action 251: gives up the controlling network's area if it is a shape and no cell here has a
    /// position.
    pub fn check_area(&mut self, cx: &mut Cx) {
        let (Some(area), Some(controller)) = (&self.terms.area, self.networks().controller()) else { return };
        let sites: Vec<_> = cx.settings.cells.iter().map(|(site, _)| site.clone()).collect();
        if !area.is_decidable(&sites) {
            self.terms.area = None;
            self.note_area_flow(cx, controller, AreaFlow::NotSupported);
            self.networks().tell(cx, controller, Flow::AreaFailed(Failure::NotSupported));
        }
    }

    /// Action 251: tells the controlling network which important users are inside the area.
    fn confirm_area(&self, cx: &mut Cx) {
        let Some(controller) = self.networks().controller().filter(|_| self.terms.area.is_some()) else {
            return;
        };
        let is_inside = |&user: &Tsi| matches!(cx.roster.locate(user), Location::Here { cell, .. } if self.covers(cx, cell));
        let inside = self.terms.important.iter().copied().filter(is_inside).collect();
        self.note_area_flow(cx, controller, AreaFlow::InvokeConfirm);
        self.networks().tell(cx, controller, Flow::Confirm(inside));
    }

    fn area_confirmed(&mut self, cx: &mut Cx, network: Mni, inside: Option<&[Tsi]>) {
        if let Some(Err(release)) = self.machine.poll_mut().map(|poll| poll.confirm(network, inside)) {
            self.release(cx, release);
        }
    }

    /// The group's home has answered our request with its call. Our caller may have found the group
    /// in a call already, and then only joins it.
    pub fn adopt(&mut self, cx: &mut Cx, reference: CallRef, terms: &Terms, stage: Stage) {
        let ours = std::mem::replace(&mut self.terms, terms.clone());
        self.parties.networks = Networks::participating(reference, reference.network, cx.now);
        let only_joins = ours.caller != terms.caller || stage != Stage::Prepare;
        if let Some(ms) =
            self.handsets().get(ours.caller).filter(|ms| only_joins && ms.awaits(Entry::Connect))
        {
            let talker = Talker::setting_up(ours.caller, ours.priority, ours.service.encrypted);
            let area = ms.awaited().map_or(0, |invitation| invitation.area);
            let demand = ours.caller_first.then_some(talker);
            self.invite(cx, ms.user(), Invitation { demand, area, ..Invitation::new(Entry::Connect) });
        }
    }

    /// Follows the controlling network to `stage`.
    pub fn follow(&mut self, cx: &mut Cx, terms: &Terms, stage: Stage, talker: Option<Talker>) {
        self.set_crv(cx, Side::Caller, terms.crv.caller);
        if !self.terms.is_individual() {
            self.set_crv(cx, Side::Called, terms.crv.called);
            if terms.area.is_none() {
                self.drop_area(cx);
            }
        }
        self.raise(cx, terms.priority, None);
        let is_unprepared = self.phase() == Phase::Remote && self.bearers.held().is_empty();
        match stage {
            Stage::Prepare if is_unprepared && !self.terms.is_individual() => {
                // Action 2222: the call goes no further unless its caller is inside the area.
                let caller = self.handsets().get(self.terms.caller).map(|caller| caller.user());
                if caller.is_some_and(|caller| !self.admits(cx, caller.tsi, caller.place.cell)) {
                    return self.release(cx, Release::OUTSIDE_AREA);
                }
                self.confirm_area(cx);
                self.ask_for_channels(cx);
            }
            Stage::Poll if !self.is_up() => {
                self.confirm_area(cx);
                self.begin_poll(cx);
            }
            Stage::Active { answers } => self.activate(cx, talker, answers),
            Stage::Prepare | Stage::Poll => {}
        }
    }

    /// The called user's home has said that it has migrated to network `to`.
    fn redirect(&mut self, cx: &mut Cx, to: Mni, area: Option<Selection>) {
        self.terms.area = area;
        if self.parties.networks.redirect() && cx.peers.contains_key(&to) {
            self.add_network(cx, to, None);
        } else {
            self.release(cx, Release::because(Cause::UNREACHABLE));
        }
    }

    /// Takes a flow from one of the call's networks. Those that begin a call are the switch's.
    pub fn handle_flow(&mut self, cx: &mut Cx, from: Mni, flow: Flow) {
        let controls = self.networks().controls();
        let is_remote = self.phase() == Phase::Remote;
        let is_individual = self.terms.is_individual();
        match flow {
            Flow::Setup { terms, stage, talker, .. } if !controls => self.follow(cx, &terms, stage, talker),
            Flow::Redirect { to, area } if controls && is_remote && is_individual => {
                self.redirect(cx, to, area)
            }
            Flow::Alert(offer) if controls => self.alerted(cx, offer),
            Flow::Ready(offer) if controls && is_remote && is_individual => {
                self.negotiate(offer);
                self.ask_for_channels(cx);
            }
            Flow::Ready(_) if controls && is_remote => self.start(cx),
            Flow::Queued if is_remote => {
                self.machine.handle(CallEvent::AwaitNetwork, self.timing(cx));
                self.tell_queued(cx, Tell::All);
            }
            Flow::Retention { side, crv } => {
                if let Some(side) = Side::from_number(side) {
                    self.set_crv(cx, side, crv);
                    self.networks().tell_all(cx, Some(from), &flow);
                }
            }
            Flow::Confirm(inside) if controls => self.area_confirmed(cx, from, Some(&inside)),
            Flow::AreaFailed(failure) => {
                self.area_confirmed(cx, from, None);
                // The caller's network may itself be the one that cannot apply the area.
                self.area_failed(cx, failure, Some(from).filter(|_| !controls));
            }
            Flow::Polled(user) if controls => self.polled(cx, user),
            Flow::Demand { talker, may_queue } if controls => self.remote_demand(cx, talker, may_queue),
            Flow::Answer { user, queued } if !controls => {
                self.answer(cx, user, if queued { Grant::Queued } else { Grant::NotGranted });
            }
            Flow::Cease(user, ending) if controls => self.cease(cx, user, ending),
            Flow::Floor(talker, ending) if !controls && self.phase() == Phase::Active => {
                self.show_floor(cx, talker, ending);
            }
            Flow::Quiet if controls => self.quiet(cx, None),
            Flow::Dtmf(digits) => self.dtmf(cx, None, Some(from), digits),
            Flow::UserPreempted(user) => self.tell_user_preempted(cx, user, Some(from)),
            Flow::Release { cause, notification, all } => {
                let release = Release { notification, from: Some(from), ..Release::because(cause) };
                self.lose_network(
                    cx,
                    from,
                    release,
                    if all { Reach::Everywhere } else { Reach::ThisNetwork },
                );
            }
            _ => {}
        }
    }

    /// A demand that may not queue is that of a set-up, and has the priority that was applied to it.
    fn remote_demand(&mut self, cx: &mut Cx, talker: Talker, may_queue: bool) {
        let applied = self.parties.networks.take_expected_demand(talker.user);
        if may_queue {
            return self.demand(cx, talker, WhenBusy::Queue);
        }
        let ranked = applied.map(|priority| Talker::setting_up(talker.user, priority, talker.encrypted));
        self.demand(cx, ranked.unwrap_or(talker), WhenBusy::Refuse);
    }

    /// Another network is out of the call. A running group call that we control goes on without it.
    pub fn lose_network(&mut self, cx: &mut Cx, network: Mni, release: Release, reach: Reach) {
        if reach == Reach::Everywhere || !self.networks().controls() || self.group.is_none() || !self.is_up()
        {
            return self.end(cx, release, Reach::Everywhere);
        }
        self.parties.networks.remove(network);
        self.program(cx);
        // Its users cannot be told from those of other networks: they fall silent and time out.
        if !self.networks().is_empty() {
            return;
        }
        for user in self.floor.users() {
            if matches!(self.parties.of(user), Party::Network) {
                self.cease(cx, user, Ending::Stopped);
            }
        }
        if self.bearers.held().is_empty() && !self.bearers.is_waiting() {
            self.release(cx, Release::because(Cause::NETWORK_REQUEST));
        }
    }
}
