//! Brings definitions to their users with ASSIGN and REMOVE, and remembers who has not had them.
//!
//! What is owed is kept as intervals, and what is sent is the definition as it stands then. So a range
//! costs by the handsets that are present, and two definitions in a row cost one delivery.

use std::collections::{BTreeMap, BTreeSet};

use clearway_air::{Edition, Intervals, Location, Roster, SlotTime, Ssi, SsiRange, Tsi};
use serde::{Deserialize, Serialize};

use super::management::{Requester, Via};
use super::services::State;
use super::{
    Assign, Change, Context, DefinitionResult, Identities, Management, Output, Remove, Services, SsDownlink,
    SsRelay, SsService, SsUplink, Supplementary,
};
use crate::Facet;

/// T1: how long an acknowledgement is waited for. The standards leave it open.
const T1_SECONDS: f64 = 10.0;
/// After these, an assignment waits for its user's next registration.
const TRIES: u8 = 3;
/// Slots between assignments, so that a large range leaves room on the control channel.
const PACE: u64 = 4 * SlotTime::FRAME;
/// Time for a migrating handset to finish registering, after its home has heard of it.
const MIGRATION_SECONDS: f64 = 2.0;
/// Handsets remembered as having used our proprietary PDU.
const MOST_PROPRIETARY_USERS: usize = 100_000;

/// How the last definition was to be delivered, and whether that is still to be done.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Assignment {
    pub edition: Edition,
    pub acknowledge: bool,
    pub pending: bool,
}

impl Assignment {
    pub fn new(edition: Edition, acknowledge: bool) -> Self {
        Self { edition, acknowledge, pending: true }
    }
}

type Key = (Supplementary, Ssi);

#[derive(Debug, Default)]
pub(super) struct Distribution {
    assignments: BTreeMap<Supplementary, Intervals<Assignment>>,
    /// With the tries made so far.
    due: BTreeMap<Key, u8>,
    /// With the tries made, and when T1 runs out.
    awaited: BTreeMap<Key, (u8, SlotTime)>,
    next_send: SlotTime,
    proprietary_users: BTreeSet<Tsi>,
}

impl Distribution {
    pub(super) fn set(
        &mut self,
        roster: &dyn Roster,
        service: Supplementary,
        ids: SsiRange,
        new: Option<Assignment>,
    ) {
        self.assignments.entry(service).or_default().set(ids, new);
        self.awaited.retain(|&(awaited, ssi), _| awaited != service || !ids.contains(ssi));
        if new.is_some_and(|assignment| assignment.pending) {
            self.due.extend(roster.present(ids).into_iter().map(|ssi| ((service, ssi), 0)));
        }
    }

    /// The assignment of the first of `ids`, and the identities that share it.
    pub(super) fn run(&self, service: Supplementary, ids: SsiRange) -> (SsiRange, Option<Assignment>) {
        let first = self.assignments.get(&service).and_then(|assignments| assignments.pieces(ids).next());
        first.map_or((ids, None), |(run, assignment)| (run, assignment.copied()))
    }
}

impl Management {
    /// The services whose assignment has not yet reached all of `ids`.
    pub fn undelivered(&self, ids: SsiRange) -> Vec<Supplementary> {
        let is_pending =
            |runs: &Intervals<Assignment>| runs.pieces(ids).any(|(_, run)| run.is_some_and(|a| a.pending));
        self.distribution
            .assignments
            .iter()
            .filter(|(_, runs)| is_pending(runs))
            .map(|(&service, _)| service)
            .collect()
    }

    /// One of our subscribers has registered, here or abroad, or a handset here has attached to groups.
    /// A group's assignment is repeated for each newcomer, since we do not know who has heard it.
    pub fn attached(&mut self, cx: &mut Context<'_>, user: Tsi) {
        let groups = cx.roster.address(user).map(|handset| cx.roster.groups(handset)).unwrap_or_default();
        let identities =
            groups.into_iter().map(|group| (cx.roster.identity(group), true)).chain([(user, false)]);
        for (identity, is_group) in identities.filter(|(identity, _)| identity.mni == self.home) {
            for service in Supplementary::ALL {
                let (_, assignment) = self.distribution.run(service, identity.ssi.into());
                let key = (service, identity.ssi);
                if assignment.is_some_and(|a| a.pending || is_group)
                    && !self.distribution.awaited.contains_key(&key)
                {
                    self.distribution.due.entry(key).or_default();
                    if matches!(cx.roster.locate(user), Location::Network(_)) {
                        self.distribution.next_send = cx.now + SlotTime::slots(MIGRATION_SECONDS);
                    }
                }
            }
        }
    }

    pub(super) fn proprietary_used(&mut self, cx: &mut Context<'_>, user: Tsi) {
        let users = &mut self.distribution.proprietary_users;
        if users.len() >= MOST_PROPRIETARY_USERS {
            users.pop_first();
        }
        if users.insert(user) {
            self.attached(cx, user);
        }
    }

    pub(super) fn distribute(&mut self, cx: &Context<'_>) {
        let Distribution { due, awaited, next_send, .. } = &mut self.distribution;
        if cx.now < *next_send {
            return;
        }
        awaited.retain(|&key, &mut (tries, deadline)| {
            if cx.now >= deadline && tries < TRIES {
                due.insert(key, tries);
            }
            cx.now < deadline
        });
        while let Some((key @ (service, ssi), tries)) = self.distribution.due.pop_first() {
            let (_, Some(assignment)) = self.distribution.run(service, ssi.into()) else { continue };
            // A repeat for a group's newcomer must not draw an answer from every member.
            let acknowledge = assignment.acknowledge && assignment.pending;
            if !self.deliver(cx, service.on_air(assignment.edition), ssi, acknowledge) {
                continue;
            }
            let is_here = matches!(cx.roster.locate(Tsi { mni: self.home, ssi }), Location::Here { .. });
            if acknowledge || (assignment.pending && is_here) {
                self.distribution.awaited.insert(key, (tries + 1, cx.now + SlotTime::slots(T1_SECONDS)));
            } else {
                self.delivered(key);
            }
            self.distribution.next_send = cx.now + PACE;
            return;
        }
    }

    /// Sends the definition of `ssi` to wherever it is listened for. False if that is nowhere.
    fn deliver(&mut self, cx: &Context<'_>, service: SsService, ssi: Ssi, acknowledge: bool) -> bool {
        let identity = Tsi { mni: self.home, ssi };
        let understands = |user: Tsi| {
            !service.is_proprietary()
                || self.distribution.proprietary_users.contains(&user)
                || user.mni == self.home && cx.directory.get(Facet::ProprietarySs, user.ssi).is_some()
        };
        let members = cx.roster.attached(ssi);
        let (here, abroad) = match cx.roster.locate(identity) {
            Location::Here { ssi: address, .. } if understands(identity) => (vec![address], Vec::new()),
            Location::Network(network) if understands(identity) => (Vec::new(), vec![network]),
            // Our own PDU is never group-addressed, as other handsets would hear it (rule W6).
            _ if service.is_proprietary() => (
                members.into_iter().filter(|&member| understands(cx.roster.identity(member))).collect(),
                Vec::new(),
            ),
            _ => (if members.is_empty() { Vec::new() } else { vec![ssi] }, cx.roster.networks(ssi)),
        };
        let states = Supplementary::from(service).states(cx.directory, ssi);
        for pdu in assignment_pdus(service, identity, states, acknowledge)
            .iter()
            .filter_map(|pdu| pdu.to_bits().ok())
        {
            self.outputs.extend(here.iter().map(|&to| match acknowledge || to != ssi {
                true => Output::Air { to, pdu },
                false => Output::Assign { to, pdu, service: service.into() },
            }));
            abroad.iter().for_each(|&network| self.send_peer(network, SsRelay::Assign { to: identity, pdu }));
        }
        !here.is_empty() || !abroad.is_empty()
    }

    /// Takes a user's answer to an assignment. False if none of ours was waiting for it.
    pub(super) fn acknowledged(&mut self, cx: &Context<'_>, from: Requester, pdu: &SsUplink) -> bool {
        let (users, accepted) = match pdu {
            SsUplink::AssignAck(ack) => (&ack.users, ack.result == DefinitionResult::Accepted),
            SsUplink::RemoveAck(ack) => (&ack.users, ack.result == DefinitionResult::Accepted),
            SsUplink::Refusal(_) => (&Identities::default(), false),
            _ => return false,
        };
        let ss_type = if let SsUplink::Refusal(refusal) = pdu { Some(refusal.ss_type) } else { None };
        let is_own = |ssi| from.user == Tsi { mni: self.home, ssi };
        let is_member = |group| match from.via {
            Via::Air(handset) => cx.roster.groups(handset).contains(&group),
            Via::Peer(network, _) => cx.roster.networks(group).contains(&network),
        };
        let answers = |&&(service, ssi): &&Key| {
            let sent_as = self.distribution.run(service, ssi.into()).1.map(|a| service.on_air(a.edition));
            sent_as
                .is_some_and(|sent_as| pdu.service() == Some(sent_as) || ss_type == Some(sent_as.ss_type()))
                && (users.written().is_empty() || users.contains(ssi))
                && (is_own(ssi) || is_member(ssi))
        };
        // Without identities in the PDU, it answers the assignment that was sent first.
        let awaited = &self.distribution.awaited;
        let Some(&key) = awaited.keys().filter(answers).min_by_key(|key| awaited[key].1) else {
            return false;
        };
        self.distribution.awaited.remove(&key);
        if accepted {
            self.delivered(key);
        }
        true
    }

    /// A handset has had an [`Output::Assign`].
    pub fn reached(&mut self, service: Supplementary, handset: Ssi) {
        let unasked = self.distribution.run(service, handset.into()).1.is_some_and(|a| !a.acknowledge);
        if unasked && self.distribution.awaited.remove(&(service, handset)).is_some() {
            self.delivered((service, handset));
        }
    }

    fn delivered(&mut self, (service, ssi): Key) {
        // A newer assignment goes to the disk before this note would, and must stay pending there.
        let (ids, assignment) = self.distribution.run(service, ssi.into());
        if let Some(assignment) = assignment.filter(|a| a.pending && !self.is_reassigning(service, ssi)) {
            let done = Some(Assignment { pending: false, ..assignment });
            self.distribution.assignments.entry(service).or_default().set(ids, done);
            self.record(vec![Change::Assign(service, ids, done)]);
        }
    }
}

/// The PDUs that leave a handset with exactly `states`.
fn assignment_pdus(
    service: SsService,
    identity: Tsi,
    mut states: Vec<State>,
    acknowledge: bool,
) -> Vec<SsDownlink> {
    let users = Identities::one(identity);
    if states.is_empty() && service != SsService::Pc && !service.is_1996() {
        return vec![Remove { service, pdu_type: (), users, acknowledge }.into()];
    }
    // DEFINE-USER cannot say "deactivated", only "not defined".
    states.retain(|state| !(state.deactivated && service.is_1996()));
    let covered: Vec<Services> =
        states.iter().flat_map(|state| &state.settings).map(|s| s.services()).collect();
    let missing = match covered[..] {
        [] => Some(Services::ALL),
        [Services::SPEECH] => Some(Services::DATA),
        [Services::DATA] => Some(Services::SPEECH),
        _ => None,
    };
    if states.is_empty() {
        states.push(State { deactivated: true, settings: Vec::new() });
    }
    states[0].settings.extend(missing.and_then(|services| Supplementary::from(service).undefined(services)));
    let assign = |State { deactivated, settings }| {
        Assign { service, pdu_type: (), users: users.clone(), deactivated, settings, acknowledge }.into()
    };
    states.into_iter().map(assign).collect()
}
