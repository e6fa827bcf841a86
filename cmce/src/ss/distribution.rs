//! Brings definitions to their users, and remembers who has not had them (EN 300 392-12-16, 5.3.2.2).
//!
//! What is owed is kept as intervals, and what is sent is the definition as it stands then. So a range
//! costs by the handsets that are present, and two definitions in a row cost one delivery.
//!
//! ```text
//!          present, or registers         sent                 acknowledged
//! pending ----------------------> due ----------> awaited -------------------> delivered
//!    ^                             ^---- T1 ------'   |
//!    '------------- refused, or T1 for the third time '
//! ```

use std::collections::{BTreeMap, BTreeSet};

use clearway_air::{Intervals, Location, Mni, Roster, SlotTime, Ssi, SsiRange, Tsi};

use super::assignment::{self, Audience};
use super::interface::{Assignment, Change, Context, Output, Requester, SsRelay, Via};
use super::pdu::{DefinitionResult, Identities, SsUplink};
use super::services::Supplementary;
use crate::Directory;

/// T1: how long an acknowledgement is waited for. The standards leave it open.
const T1_SECONDS: f64 = 10.0;
/// After these, an assignment waits for its user's next registration.
const TRIES: u8 = 3;
/// Slots between assignments, so that a large range leaves room on the control channel.
const PACE: u64 = 4 * SlotTime::FRAME;
/// Time for a handset abroad to finish registering or attaching, after we have heard of it.
const MIGRATION_SECONDS: f64 = 2.0;
/// Handsets remembered as having used our proprietary PDU.
const MOST_PROPRIETARY_USERS: usize = 100_000;

/// The assignment of one service to one of our subscribers or groups.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Target {
    pub service: Supplementary,
    pub ssi: Ssi,
}

/// An assignment that is to go out now.
#[derive(Debug, PartialEq)]
pub(super) struct Sending {
    pub outputs: Vec<Output>,
    /// Set if no answer can be expected, so that sending counts as delivering.
    pub delivered: Option<Target>,
}

/// What a user has said to an assignment.
#[derive(Debug, PartialEq)]
pub(super) enum Reply {
    Accepted(Target),
    Refused,
}

#[derive(Debug, Clone, Copy)]
struct Awaited {
    tries: u8,
    /// When T1 runs out.
    deadline: SlotTime,
}

#[derive(Debug)]
pub(super) struct Distribution {
    home: Mni,
    assignments: BTreeMap<Supplementary, Intervals<Assignment>>,
    /// With the tries made so far.
    due: BTreeMap<Target, u8>,
    /// Due from this time on.
    postponed: BTreeMap<Target, SlotTime>,
    awaited: BTreeMap<Target, Awaited>,
    next_send: SlotTime,
    proprietary_users: BTreeSet<Tsi>,
}

impl Distribution {
    pub fn new(home: Mni) -> Self {
        Self {
            home,
            assignments: BTreeMap::new(),
            due: BTreeMap::new(),
            postponed: BTreeMap::new(),
            awaited: BTreeMap::new(),
            next_send: SlotTime(0),
            proprietary_users: BTreeSet::new(),
        }
    }

    /// Replaces the assignments of `ids`. An answer to an earlier one no longer counts.
    pub fn set(
        &mut self,
        roster: &dyn Roster,
        service: Supplementary,
        ids: SsiRange,
        new: Option<Assignment>,
    ) {
        self.assignments.entry(service).or_default().set(ids, new);
        self.awaited.retain(|target, _| target.service != service || !ids.contains(target.ssi));
        if new.is_some_and(|assignment| assignment.pending) {
            for ssi in roster.present(ids) {
                self.due.insert(Target { service, ssi }, 0);
            }
        }
    }

    /// The first run of `ids` that shares one assignment, and that assignment.
    pub fn run(&self, service: Supplementary, ids: SsiRange) -> (SsiRange, Option<Assignment>) {
        let first = self.assignments.get(&service).and_then(|assignments| assignments.pieces(ids).next());
        first.map_or((ids, None), |(run, assignment)| (run, assignment.copied()))
    }

    fn get(&self, target: Target) -> Option<Assignment> {
        self.assignments.get(&target.service)?.get(target.ssi).copied()
    }

    /// The services whose assignment has not yet reached all of `ids`.
    pub fn undelivered(&self, ids: SsiRange) -> Vec<Supplementary> {
        let is_pending =
            |runs: &Intervals<Assignment>| runs.pieces(ids).any(|(_, run)| run.is_some_and(|a| a.pending));
        self.assignments.iter().filter(|(_, runs)| is_pending(runs)).map(|(&service, _)| service).collect()
    }

    /// Makes due what is pending for `user`, and the assignments of its groups: those are repeated for
    /// each newcomer, since we do not know who has heard them.
    pub fn attached(&mut self, cx: &Context<'_>, user: Tsi) {
        let groups = cx.roster.address(user).map(|handset| cx.roster.groups(handset)).unwrap_or_default();
        let is_abroad = matches!(cx.roster.locate(user), Location::Network(_));
        let from = is_abroad.then(|| cx.now + SlotTime::slots(MIGRATION_SECONDS));
        self.make_due(user, from, |assignment| assignment.pending);
        for group in groups {
            self.make_due(cx.roster.identity(group), from, |_| true);
        }
    }

    /// One of our groups has a newcomer in another network.
    pub fn attached_abroad(&mut self, group: Ssi, now: SlotTime) {
        let from = now + SlotTime::slots(MIGRATION_SECONDS);
        self.make_due(Tsi { mni: self.home, ssi: group }, Some(from), |_| true);
    }

    /// Makes due, at once or `from` some time, those assignments of `identity` that are `wanted` and
    /// not under way.
    fn make_due(&mut self, identity: Tsi, from: Option<SlotTime>, wanted: impl Fn(Assignment) -> bool) {
        if identity.mni != self.home {
            return;
        }
        for service in Supplementary::ALL {
            let target = Target { service, ssi: identity.ssi };
            if !self.get(target).is_some_and(&wanted) || self.awaited.contains_key(&target) {
                continue;
            }
            if let Some(from) = from {
                self.postponed.insert(target, from);
            } else {
                self.due.entry(target).or_default();
            }
        }
    }

    /// Whether a subscriber among `ids` is about to be sent its assignment, or has yet to answer it.
    pub fn is_under_way(&self, roster: &dyn Roster, service: Supplementary, ids: SsiRange) -> bool {
        let range = || Target { service, ssi: ids.first }..=Target { service, ssi: ids.last };
        let due = self.due.range(range()).map(|(target, _)| target);
        let mut targets = due.chain(self.awaited.range(range()).map(|(target, _)| target));
        targets.any(|target| !assignment::is_group(roster, self.identity(*target)))
    }

    /// Those of `ids` that count as reached: whose assignment has been delivered, or is on its way and
    /// will not be acknowledged by all its users, as a group's never is.
    pub fn reached_among(&self, cx: &Context<'_>, service: Supplementary, ids: SsiRange) -> Vec<SsiRange> {
        let Some(assignments) = self.assignments.get(&service) else { return Vec::new() };
        let mut reached = Vec::new();
        for (run, assignment) in assignments.pieces(ids) {
            let Some(&assignment) = assignment else { continue };
            if !assignment.pending {
                reached.push(run);
                continue;
            }
            let mut present = cx.roster.present(run);
            present.sort();
            present.dedup();
            for target in present.into_iter().map(|ssi| Target { service, ssi }) {
                let on_trust =
                    !assignment.acknowledge || assignment::is_group(cx.roster, self.identity(target));
                if on_trust && !self.audience(cx, target, assignment).is_empty() {
                    reached.push(target.ssi.into());
                }
            }
        }
        reached
    }

    fn identity(&self, target: Target) -> Tsi {
        Tsi { mni: self.home, ssi: target.ssi }
    }

    fn audience(&self, cx: &Context<'_>, target: Target, assignment: Assignment) -> Audience {
        let understands = |user| self.understands_proprietary(cx.directory, user);
        Audience::of(cx.roster, target.service.on_air(assignment.edition), self.identity(target), understands)
    }

    /// `user` has sent our proprietary PDU, so from now on it may be sent one (rule W6).
    pub fn proprietary_used(&mut self, cx: &Context<'_>, user: Tsi) {
        if self.proprietary_users.len() >= MOST_PROPRIETARY_USERS {
            self.proprietary_users.pop_first();
        }
        if self.proprietary_users.insert(user) {
            self.attached(cx, user);
        }
    }

    /// Whether `user` has used our proprietary PDU, or is provisioned for it here or at its home.
    pub fn understands_proprietary(&self, directory: &Directory, user: Tsi) -> bool {
        self.proprietary_users.contains(&user) || directory.has_proprietary_ss(user)
    }

    /// Runs T1, and gives the next assignment that is due and has an audience, if the pace allows one.
    pub fn next(&mut self, cx: &Context<'_>) -> Option<Sending> {
        if cx.now < self.next_send {
            return None;
        }
        self.run_timers(cx.now);
        while let Some((target, tries)) = self.due.pop_first() {
            if let Some(sending) = self.send(cx, target, tries) {
                self.next_send = cx.now + PACE;
                return Some(sending);
            }
        }
        None
    }

    fn run_timers(&mut self, now: SlotTime) {
        self.postponed.retain(|&target, from| {
            if now >= *from && !self.awaited.contains_key(&target) {
                self.due.entry(target).or_default();
            }
            now < *from
        });
        self.awaited.retain(|&target, awaited| {
            if now >= awaited.deadline && awaited.tries < TRIES {
                self.due.insert(target, awaited.tries);
            }
            now < awaited.deadline
        });
    }

    /// `None` if nobody listens for the assignment.
    fn send(&mut self, cx: &Context<'_>, target: Target, tries: u8) -> Option<Sending> {
        let assignment = self.get(target)?;
        let audience = self.audience(cx, target, assignment);
        if audience.is_empty() {
            return None;
        }
        let (identity, acknowledge) = (self.identity(target), assignment.asks_for_answer());
        let settings = target.service.settings(cx.directory, target.ssi);
        let pdu = assignment::pdu(target.service, identity, settings, assignment).to_bits().ok()?;
        let mut outputs = Vec::new();
        for &to in &audience.here {
            if acknowledge || to != target.ssi {
                outputs.push(Output::Air { to, pdu });
            } else {
                outputs.push(Output::Assign { to, pdu, service: target.service });
            }
        }
        let member_by_member = target.service.on_air(assignment.edition).is_proprietary()
            && assignment::is_group(cx.roster, identity);
        for &network in &audience.abroad {
            let to = if member_by_member { Tsi { mni: network, ssi: Ssi::ALL } } else { identity };
            outputs.push(Output::Peer(network, SsRelay::Assign { to, pdu }));
        }
        // A handset in one of our cells acknowledges on its link even if it is asked for no answer.
        let is_here = matches!(cx.roster.locate(identity), Location::Here { .. });
        if acknowledge || (assignment.pending && is_here) {
            let deadline = cx.now + SlotTime::slots(T1_SECONDS);
            self.awaited.insert(target, Awaited { tries: tries + 1, deadline });
            return Some(Sending { outputs, delivered: None });
        }
        Some(Sending { outputs, delivered: Some(target) })
    }

    /// Takes a user's answer to an assignment. `None` if none of ours was waiting for it.
    pub fn acknowledged(&mut self, roster: &dyn Roster, from: Requester, pdu: &SsUplink) -> Option<Reply> {
        let (users, accepted) = match pdu {
            SsUplink::AssignAck(ack) => (&ack.users, ack.result == DefinitionResult::Accepted),
            SsUplink::RemoveAck(ack) => (&ack.users, ack.result == DefinitionResult::Accepted),
            SsUplink::Refusal(_) => (&Identities::default(), false),
            _ => return None,
        };
        let is_answered = |target: Target| {
            let sent_as = self.get(target).map(|assignment| target.service.on_air(assignment.edition));
            sent_as.is_some_and(|service| pdu.is_of(service))
                && (users.written().is_empty() || users.contains(target.ssi))
                && self.speaks_for(roster, from, target.ssi)
        };
        // Without identities in the PDU, it answers the assignment that was sent first.
        let answered = self.awaited.iter().filter(|(target, _)| is_answered(**target));
        let (&target, _) = answered.min_by_key(|(_, awaited)| awaited.deadline)?;
        self.awaited.remove(&target);
        Some(if accepted { Reply::Accepted(target) } else { Reply::Refused })
    }

    /// Whether `from` is the subscriber `ssi`, where that is registered, or may be a member of the group `ssi`.
    fn speaks_for(&self, roster: &dyn Roster, from: Requester, ssi: Ssi) -> bool {
        let identity = Tsi { mni: self.home, ssi };
        match from.via {
            Via::Air(handset) => from.user == identity || roster.groups(handset).contains(&ssi),
            Via::Peer { network, .. } if from.user == identity => {
                roster.locate(identity) == Location::Network(network)
            }
            Via::Peer { network, .. } => roster.networks(ssi).contains(&network),
        }
    }

    /// The handset's link has acknowledged an assignment. Returns whether that was all that it awaited.
    pub fn reached(&mut self, target: Target) -> bool {
        let needs_no_answer = self.get(target).is_some_and(|assignment| !assignment.acknowledge);
        needs_no_answer && self.awaited.remove(&target).is_some()
    }

    /// Ends the wait for a pending assignment, and returns the change that stores this.
    pub fn mark_delivered(&mut self, target: Target) -> Option<Change> {
        let assignment = self.get(target).filter(|assignment| assignment.pending)?;
        let done = Some(Assignment { pending: false, ..assignment });
        self.assignments.entry(target.service).or_default().set(target.ssi.into(), done);
        Some(Change::Assign(target.service, target.ssi.into(), done))
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::Edition;

    use super::*;
    use crate::ss::pdu::AssignAck;
    use crate::ss::testing::*;

    const TO_101: Target = Target { service: Supplementary::Ppc, ssi: Ssi(101) };

    /// SS-PPC is owed to `ids`, who are to acknowledge it.
    fn owing(world: &World, ids: SsiRange) -> Distribution {
        let mut distribution = Distribution::new(HOME);
        let assignment = Some(Assignment::new(Edition::Of2026, true));
        distribution.set(&world.handsets, Supplementary::Ppc, ids, assignment);
        distribution
    }

    /// The whole seconds of `span` at which something is sent.
    fn sendings(distribution: &mut Distribution, world: &mut World, span: std::ops::Range<u32>) -> Vec<u32> {
        span.filter(|&second| distribution.next(&world.at(second.into())).is_some()).collect()
    }

    fn ack(result: DefinitionResult) -> SsUplink {
        AssignAck { service: PPC, result, ..AssignAck::default() }.into()
    }

    #[test]
    fn an_unanswered_assignment_is_tried_three_times_and_again_at_a_registration() {
        let mut world = World::new();
        let mut distribution = owing(&world, ids(100, 199));
        assert_eq!(sendings(&mut distribution, &mut world, 0..60).len(), 3);
        distribution.attached(&world.at(60.0), tsi(101));
        assert_eq!(sendings(&mut distribution, &mut world, 60..62), [60]);
    }

    #[test]
    fn assignments_keep_their_pace() {
        let mut world = World::new();
        let mut distribution = owing(&world, ids(0, 199));
        let sent = [0.0, 0.1, 0.3, 0.6].map(|second| distribution.next(&world.at(second)).is_some());
        assert_eq!(sent, [true, false, true, false]);
    }

    #[test]
    fn only_its_own_user_acknowledges_an_assignment() {
        let mut world = World::new();
        let mut distribution = owing(&world, ids(101, 101));
        distribution.next(&world.at(0.0));
        let accepted = ack(DefinitionResult::Accepted);
        assert_eq!(distribution.acknowledged(&world.handsets, on_air(BOSS), &accepted), None);
        assert!(!distribution.reached(TO_101), "the link's acknowledgement is not the one asked for");
        let reply = distribution.acknowledged(&world.handsets, on_air(101), &accepted);
        assert_eq!(reply, Some(Reply::Accepted(TO_101)));
        assert!(distribution.mark_delivered(TO_101).is_some());
        assert_eq!(
            (distribution.mark_delivered(TO_101), distribution.undelivered(ids(0, 199))),
            (None, vec![])
        );
    }

    #[test]
    fn a_refused_assignment_stays_pending_but_is_not_repeated() {
        let mut world = World::new();
        let mut distribution = owing(&world, ids(101, 101));
        distribution.next(&world.at(0.0));
        let reply = distribution.acknowledged(&world.handsets, on_air(101), &ack(DefinitionResult::Failed));
        assert_eq!(reply, Some(Reply::Refused));
        assert!(sendings(&mut distribution, &mut world, 1..60).is_empty());
        assert_eq!(distribution.undelivered(ids(101, 101)), [Supplementary::Ppc]);
    }
}
