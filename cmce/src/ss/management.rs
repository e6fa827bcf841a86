//! The network's management of the services. It hands each input to the part that decides on it, and
//! turns the decision into outputs.

use std::collections::{BTreeSet, VecDeque};

use clearway_air::{Edition, Location, Mni, Ssi, SsiRange, Tsi};

use super::commits::{Commit, Commits};
use super::definition::Decision;
use super::distribution::{Distribution, Reply, Target};
use super::held::Held;
use super::interface::{Assignment, Change, Context, Output, Requester, SsRelay, Ticket, Via};
use super::interrogation;
use super::outcomes::{MOST_RUNS, ranges};
use super::pdu::{Assign, Refusal, Remove, SsDownlink, SsUplink};
use super::relay::{self, Relay};
use super::requests::{Authority, Request};
use super::services::Supplementary;
use crate::Definition;
use crate::pdu::{Routeing, SsBits};

/// With this many runs defined, only the operator can define more, or reset some.
const MOST_DEFINED_RUNS: usize = 2_000_000;
/// The most PDUs that answer one request. The first release may send two for each run of a range.
const MOST_ANSWERS: usize = 2 * (MOST_RUNS + 1);

/// The functional entities that define, assign and interrogate: FE20, FE21 and, for other networks'
/// identities, FE25. It does no I/O and reads no clock.
#[derive(Debug)]
pub struct Management {
    authority: Authority,
    /// Of PDUs that answer no request (rule W1).
    edition: Edition,
    commits: Commits<Decision>,
    held: Held<Decision>,
    distribution: Distribution,
    relay: Relay,
    outputs: VecDeque<Output>,
}

impl Management {
    /// `edition` is that of SS-PPC PDUs that answer no request. With `admit_all`, identities that are
    /// not listed may be defined too.
    pub fn new(home: Mni, edition: Edition, admit_all: bool) -> Self {
        Self {
            authority: Authority { home, admit_all, cells: None },
            edition,
            commits: Commits::new(),
            held: Held::new(),
            distribution: Distribution::new(home),
            relay: Relay::default(),
            outputs: VecDeque::new(),
        }
    }

    /// Changes what [`Management::new`] was given.
    pub fn reconfigure(&mut self, edition: Edition, admit_all: bool) {
        self.edition = edition;
        self.authority.admit_all = admit_all;
    }

    /// From now on an area that is defined over the air may name only these of our own cells.
    pub fn set_cells(&mut self, names: Vec<String>) {
        self.authority.cells = Some(names);
    }

    /// Takes up what the store held at start.
    pub fn restore(&mut self, cx: &mut Context<'_>, changes: impl IntoIterator<Item = Change>) {
        for change in changes {
            self.apply(cx, change);
        }
    }

    /// The next thing to do. Empty it after every input.
    pub fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// The services whose assignment has not yet reached all of `ids`.
    pub fn undelivered(&self, ids: SsiRange) -> Vec<Supplementary> {
        self.distribution.undelivered(ids)
    }

    /// One SS PDU of a U-FACILITY or of a Facility element, from a registered handset.
    pub fn handle_air(&mut self, cx: &mut Context<'_>, from: Ssi, routeing: Routeing, bits: &SsBits) {
        let home = self.authority.home;
        let requester = Requester { user: cx.roster.identity(from), via: Via::Air(from) };
        let Ok(pdu) = SsUplink::from_bits(bits) else { return self.refuse(requester, bits) };
        if pdu.service().is_some_and(|service| service.is_proprietary()) {
            self.distribution.proprietary_used(cx, requester.user);
        }
        let addressed = match routeing {
            Routeing::Here | Routeing::CalledHome => home,
            Routeing::HomeOrEnd => requester.user.mni,
            Routeing::Network { mni } => mni,
        };
        match Request::try_from(pdu) {
            Ok(request) => self.route(cx, requester, addressed, &request),
            // Call control acts on it, also for a visitor.
            Err(SsUplink::CrvRequest(_)) => {}
            Err(reply) => {
                if self.take_reply(cx, requester, &reply) {
                    return;
                }
                let assigner = self.relay.assigner(cx.roster, from, &reply).unwrap_or(requester.user.mni);
                if assigner != home {
                    let message = SsRelay::Acknowledge { from: requester.user, pdu: *bits };
                    self.outputs.push_back(Output::Peer(assigner, message));
                }
            }
        }
    }

    /// A message from the management of a linked network.
    pub fn handle_peer(&mut self, cx: &mut Context<'_>, network: Mni, message: SsRelay) {
        match message {
            SsRelay::Request { id, from, pdu } => {
                self.serve_peer(cx, network, Requester { user: from, via: Via::Peer { network, id } }, &pdu);
            }
            SsRelay::Answer { id, pdus } => {
                if let Some(Requester { via: Via::Air(to), .. }) = self.relay.answered(network, id) {
                    self.outputs
                        .extend(pdus.into_iter().take(MOST_ANSWERS).map(|pdu| Output::Air { to, pdu }));
                }
            }
            SsRelay::Assign { to, pdu } => self.pass_on(cx, network, to, pdu),
            SsRelay::Acknowledge { from, pdu } => {
                // Whether the network speaks for that user, or for a group's members, is checked by
                // `Distribution::acknowledged`.
                if let Ok(reply) = SsUplink::from_bits(&pdu) {
                    self.take_reply(cx, Requester { user: from, via: Via::Peer { network, id: 0 } }, &reply);
                }
            }
        }
    }

    /// The link to `network` is down, or there is none.
    pub fn peer_lost(&mut self, network: Mni) {
        for (requester, failure) in self.relay.lose(network) {
            self.answer(requester, [failure]);
        }
    }

    /// One of our subscribers has registered, here or abroad, or a handset here has attached to groups.
    /// A group's assignment is repeated for each newcomer, since we do not know who has heard it.
    pub fn attached(&mut self, cx: &mut Context<'_>, user: Tsi) {
        self.distribution.attached(cx, user);
    }

    /// A handset in another network has attached to one of our groups.
    pub fn attached_abroad(&mut self, cx: &mut Context<'_>, group: Ssi) {
        self.distribution.attached_abroad(group, cx.now);
    }

    /// A handset has had an [`Output::Assign`].
    pub fn reached(&mut self, service: Supplementary, handset: Ssi) {
        let target = Target { service, ssi: handset };
        if self.distribution.reached(target) {
            self.delivered(target);
        }
    }

    /// The operator's changes. With `assign`, each service that they touch is also assigned to its
    /// users, who acknowledge if it is `Some(true)`. `None` if too much already waits for the disk.
    pub fn submit(&mut self, mut changes: Vec<Change>, assign: Option<bool>) -> Option<Ticket> {
        if !self.commits.has_room() {
            return None;
        }
        if let Some(acknowledge) = assign {
            let assignment = Some(Assignment::new(self.edition, acknowledge));
            for (ids, service) in services_touched(&changes) {
                changes.push(Change::Assign(service, ids, assignment));
            }
        }
        Some(self.commit(changes, None))
    }

    /// The store's word on an [`Output::Commit`]. Only now do the changes act (rule P7).
    pub fn committed(&mut self, cx: &mut Context<'_>, ticket: Ticket, durable: bool) {
        let Some(Commit { changes, request }) = self.commits.finish(ticket) else { return };
        if !durable {
            if let Some(decision) = request {
                self.fail(decision);
            }
            return;
        }
        let mut last_changed = None;
        for change in changes {
            if let Change::Define(Definition { ids, .. }) | Change::Reset(ids) = change
                && last_changed.replace(ids) != Some(ids)
            {
                self.outputs.push_back(Output::Changed(ids));
            }
            self.apply(cx, change);
        }
        if let Some(decision) = request {
            self.held.hold(decision.asked(), decision);
            self.answer_held(cx);
        }
    }

    /// Runs the timers, and sends the next assignment that is due.
    pub fn tick(&mut self, cx: &mut Context<'_>) {
        for (requester, failure) in self.relay.expire(cx.now) {
            self.answer(requester, [failure]);
        }
        if let Some(sending) = self.distribution.next(cx) {
            self.outputs.extend(sending.outputs);
            if let Some(target) = sending.delivered {
                self.delivered(target);
            }
        }
        self.answer_held(cx);
    }

    /// Sends an assignment of `network` to the subscriber or group `to`, or to a group's members one by
    /// one if it is our proprietary PDU (EN 300 392-9, 9.2.3).
    fn pass_on(&mut self, cx: &Context<'_>, network: Mni, to: Tsi, bits: SsBits) {
        let pdu = SsDownlink::from_bits(&bits).ok();
        let member_by_member = to == Tsi { mni: self.authority.home, ssi: Ssi::ALL };
        let identity = match &pdu {
            Some(SsDownlink::Assign(Assign { users, .. }) | SsDownlink::Remove(Remove { users, .. }))
                if member_by_member =>
            {
                users.written().first().map_or(to, |group| group.tsi(network))
            }
            _ => to,
        };
        let Some(address) = cx.roster.address(identity).filter(|_| identity.mni == network) else { return };
        if member_by_member {
            for member in cx.roster.attached(address) {
                if self.distribution.understands_proprietary(cx.directory, cx.roster.identity(member)) {
                    self.outputs.push_back(Output::Air { to: member, pdu: bits });
                }
            }
        } else {
            self.outputs.push_back(Output::Air { to: address, pdu: bits });
        }
        if let Some(pdu) = pdu {
            self.relay.pass_on(identity, &pdu, cx.now);
        }
    }

    /// Hands each network its share of a request that a handset addressed to the network `addressed`.
    fn route(&mut self, cx: &Context<'_>, requester: Requester, addressed: Mni, request: &Request) {
        for (network, share) in relay::shares(request, addressed, self.authority.home) {
            if network == self.authority.home {
                self.carry_out(cx, requester, share);
            } else if let Some(message) = self.relay.forward(network, requester, share.clone(), cx.now) {
                self.outputs.push_back(Output::Peer(network, message));
            } else {
                self.answer(requester, [share.failure()]);
            }
        }
    }

    /// A request that `network` has brought to us as the home of its identities.
    fn serve_peer(&mut self, cx: &Context<'_>, network: Mni, requester: Requester, bits: &SsBits) {
        let Ok(pdu) = SsUplink::from_bits(bits) else { return self.refuse(requester, bits) };
        let Ok(request) = Request::try_from(pdu) else { return };
        let is_ours =
            request.users().written().iter().all(|user| user.extension == Some(self.authority.home));
        if !is_ours || !vouches_for(cx, network, requester.user) {
            return self.answer(requester, [request.failure()]);
        }
        if request.service().is_proprietary() {
            self.distribution.proprietary_used(cx, requester.user);
        }
        self.carry_out(cx, requester, request);
    }

    /// A request about our own identities.
    fn carry_out(&mut self, cx: &Context<'_>, requester: Requester, request: Request) {
        let Some(ranges) = ranges(request.users()) else {
            return self.answer(requester, [request.rejection(requester.user)]);
        };
        if let Request::Interrogate(_) = request {
            let answers =
                interrogation::answers(&self.authority, cx, &self.distribution, requester, &request, &ranges);
            return self.answer(requester, answers);
        }
        let decision = Decision::new(&self.authority, cx, requester, request, &ranges);
        let changes = decision.changes();
        if changes.is_empty() || !self.commits.has_room() || cx.directory.defined_runs() >= MOST_DEFINED_RUNS
        {
            self.fail(decision);
        } else {
            self.commit(changes, Some(decision));
        }
    }

    fn commit(&mut self, changes: Vec<Change>, request: Option<Decision>) -> Ticket {
        let ticket = self.commits.begin(Commit { changes: changes.clone(), request });
        self.outputs.push_back(Output::Commit(ticket, changes));
        ticket
    }

    fn apply(&mut self, cx: &mut Context<'_>, change: Change) {
        match change {
            Change::Define(definition) => cx.directory.define(definition),
            Change::Reset(ids) => cx.directory.reset(ids),
            Change::Assign(service, ids, assignment) => {
                self.distribution.set(cx.roster, service, ids, assignment)
            }
        }
    }

    /// Takes a user's answer to an assignment. False if none of ours was waiting for it.
    fn take_reply(&mut self, cx: &Context<'_>, from: Requester, pdu: &SsUplink) -> bool {
        let reply = self.distribution.acknowledged(cx.roster, from, pdu);
        if let Some(Reply::Accepted(target)) = reply {
            self.delivered(target);
        }
        reply.is_some()
    }

    fn delivered(&mut self, target: Target) {
        // A newer assignment goes to the disk before this note would, and must stay pending there.
        if !self.commits.is_reassigning(target.service, target.ssi)
            && let Some(note) = self.distribution.mark_delivered(target)
        {
            self.outputs.push_back(Output::Commit(self.commits.next_ticket(), vec![note]));
        }
    }

    /// Answers the definitions that no longer wait for their users.
    fn answer_held(&mut self, cx: &Context<'_>) {
        let is_waiting = |decision: &Decision| {
            let is_under_way = |ids| self.distribution.is_under_way(cx.roster, decision.service(), ids);
            decision.needs_acknowledgements() && decision.accepted().any(is_under_way)
        };
        for mut decision in self.held.release(cx.now, is_waiting) {
            let service = decision.service();
            decision.note_delivery(|ids| self.distribution.reached_among(cx, service, ids));
            self.send(decision.requester(), decision.answers(self.authority.home));
        }
    }

    /// Answers a definition of which nothing has been stored.
    fn fail(&mut self, mut decision: Decision) {
        decision.fail();
        self.send(decision.requester(), decision.answers(self.authority.home));
    }

    /// Answers a PDU that cannot be read (rule W5).
    fn refuse(&mut self, requester: Requester, pdu: &SsBits) {
        self.answer(requester, Refusal::answering(pdu).map(SsDownlink::from));
    }

    fn answer(&mut self, to: Requester, pdus: impl IntoIterator<Item = SsDownlink>) {
        self.send(to, pdus.into_iter().filter_map(|pdu| pdu.to_bits().ok()).collect());
    }

    fn send(&mut self, to: Requester, pdus: Vec<SsBits>) {
        match to.via {
            Via::Air(to) => self.outputs.extend(pdus.into_iter().map(|pdu| Output::Air { to, pdu })),
            Via::Peer { network, id } => {
                self.outputs.push_back(Output::Peer(network, SsRelay::Answer { id, pdus }));
            }
        }
    }
}

/// A network speaks for its own subscribers, and for ours while they are registered there.
fn vouches_for(cx: &Context<'_>, network: Mni, user: Tsi) -> bool {
    user.mni == network || cx.roster.locate(user) == Location::Network(network)
}

/// The services whose definitions `changes` alter, with the identities concerned.
fn services_touched(changes: &[Change]) -> BTreeSet<(SsiRange, Supplementary)> {
    let mut touched = BTreeSet::new();
    for change in changes {
        match change {
            Change::Define(made) => touched.extend(Supplementary::of(made.facet).map(|s| (made.ids, s))),
            Change::Reset(ids) => touched.extend(Supplementary::ALL.map(|service| (*ids, service))),
            Change::Assign(..) => {}
        }
    }
    touched
}
