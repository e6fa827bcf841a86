//! A call's dealings with the other networks that take part in it.

use clearway_air::{Location, Mni, Priority, Tsi};

use super::Call;
use super::clear::Reach;
use super::connect::Tell;
use super::state::{CallEvent, CallState};
use crate::cc::floor::{FloorState, WhenBusy};
use crate::cc::ownership::Ownership;
use crate::cc::party::network::{Networks, bind};
use crate::cc::release::Release;
use crate::context::Cx;
use crate::events::{AreaFlow, Event, Phase};
use crate::pdu::{Cause, Grant};
use crate::peer::{Flow, Stage};
use crate::policy::area::{Failure, Overlap, Selection};
use crate::terms::{CallRef, Side, Talker, Terms};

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
        if asked.caller_first {
            self.parties.networks.expect_demand(asked.caller, asked.priority);
        }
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

    /// The group's home has a call: the one that we asked for, or one that our caller only joins.
    pub fn adopt(&mut self, cx: &mut Cx, reference: CallRef, terms: &Terms, stage: Stage) {
        if let Some(home) = self.parties.networks.take_home_to_ask(|_| true) {
            self.ask_home(cx, home);
        }
        self.parties.networks = Networks::participating(reference, reference.network, cx.now);
        if self.is_up() {
            // We have been standing in. The home takes our terms over when it has our request.
            self.parties.networks.rejoining(None, false);
            self.machine.handle(CallEvent::Renew, self.timing(cx));
            return;
        }
        if self.terms.priority == Priority::EMERGENCY {
            self.ownership.share_with(terms.caller);
        } else {
            self.ownership = Ownership::of(terms.caller);
        }
        self.for_caller.has_taken_over = stage != Stage::Prepare;
        self.terms = terms.clone();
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
        if self.group.is_some() && self.yields_to(terms) {
            self.remake(cx, terms);
        }
        self.raise(cx, terms.priority);
        let is_rejoining = self.networks().controllers_talker().is_some();
        let is_unprepared = self.phase() == Phase::Remote && self.bearers.held().is_empty();
        match stage {
            Stage::Prepare if is_rejoining => {
                self.networks().tell_all(cx, None, &Flow::Ready(self.terms.offer()))
            }
            Stage::Active { .. } if is_rejoining => self.rejoin(cx, talker),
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
            Stage::Active { answers } => {
                if talker.is_none() && self.phase() == Phase::Active {
                    self.repeat_urgent_demands(cx);
                }
                self.activate(cx, talker, answers);
            }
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
            // A pre-emptive caller in another network still waits for a channel.
            Flow::Queued if controls => self.restart_hang_time(cx),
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
            Flow::Demand { talker, may_queue } if controls => self.remote_demand(cx, from, talker, may_queue),
            Flow::Answer { user, queued } if !controls => {
                if !queued {
                    self.floor.withdraw(user);
                }
                self.answer(cx, user, if queued { Grant::Queued } else { Grant::NotGranted });
            }
            Flow::Cease(user, ending) if controls => self.cease(cx, user, ending),
            Flow::Floor(talker, _) if self.networks().controllers_talker().is_some() => {
                self.follow_floor_after_rejoining(cx, talker);
            }
            Flow::Floor(talker, ending) if !controls && self.phase() == Phase::Active => {
                self.show_floor(cx, talker, ending);
            }
            Flow::Quiet if controls => self.quiet(cx, None),
            Flow::Dtmf(digits) => self.dtmf(cx, None, Some(from), digits),
            Flow::UserPreempted(user) => self.tell_user_preempted(cx, user, Some(from)),
            Flow::Release { cause, notification, all } => {
                let release = Release { notification, from: Some(from), ..Release::because(cause) };
                self.released_by(cx, from, release, if all { Reach::Everywhere } else { Reach::ThisNetwork });
            }
            _ => {}
        }
    }

    /// The demand of a set-up has the priority that the group's definition has made of it.
    fn remote_demand(&mut self, cx: &mut Cx, from: Mni, talker: Talker, may_queue: bool) {
        if talker.rank == Priority::EMERGENCY {
            self.escalate(cx, talker.user, from);
        }
        match self
            .parties
            .networks
            .take_expected_demand(talker.user)
            .filter(|_| talker.rank != Priority::EMERGENCY)
        {
            Some(priority) => {
                let talker = Talker::setting_up(talker.user, priority, talker.encrypted);
                self.demand(cx, talker, WhenBusy::for_setup(talker));
            }
            None => self.demand(cx, talker, if may_queue { WhenBusy::Queue } else { WhenBusy::Refuse }),
        }
    }

    /// `network` has ended its part. That may have crossed a pre-emptive request, which must not end with it.
    fn released_by(&mut self, cx: &mut Cx, network: Mni, release: Release, reach: Reach) {
        let is_homes_call = self.group.is_some() && self.networks().reference().network == network;
        let has_crossed = self.waiting_preemptor().is_some() && release.notification.is_none();
        if is_homes_call && has_crossed {
            self.stand_in(cx);
        } else if reach == Reach::Everywhere && self.is_up() && !self.may_be_ended_by(network) {
            self.drop_network(cx, network, release, Reach::ThisNetwork);
            self.extend_to_networks(cx);
        } else {
            self.drop_network(cx, network, release, reach);
        }
    }

    fn may_be_ended_by(&self, network: Mni) -> bool {
        self.group.is_none() || (self.networks().may_end(network) && self.waiting_preemptor().is_none())
    }

    /// The link to `network` is down.
    pub fn lose_network(&mut self, cx: &mut Cx, network: Mni) {
        if self.group.is_some() && !self.networks().controls() && self.is_urgent_here() {
            self.stand_in(cx);
        } else {
            self.drop_network(cx, network, Release::because(Cause::UNREACHABLE), Reach::ThisNetwork);
        }
    }

    /// Another network is out of the call. A running group call that we control goes on without it.
    fn drop_network(&mut self, cx: &mut Cx, network: Mni, release: Release, reach: Reach) {
        if reach == Reach::Everywhere || !self.networks().controls() || self.group.is_none() || !self.is_up()
        {
            return self.end(cx, release, Reach::Everywhere);
        }
        self.parties.networks.remove(network);
        self.program(cx);
        // Its users cannot be told from those of other networks: they fall silent and time out.
        if self.networks().is_empty() {
            self.drop_remote_talkers(cx);
            // Nobody is left to report that the last talker has stopped.
            if matches!(self.floor.state(), FloorState::Clearing { uplink: None, .. }) {
                self.quiet(cx, None);
            }
        }
    }
}
