//! DEFINE, WITHDRAW and INTERROGATE for our own identities (FE20 and FE21).

use clearway_air::{Edition, Mni, Ssi, SsiRange};

use super::management::{Requester, Via};
use super::outcomes::{MOST_RUNS, gather, ranges, runs};
use super::services::{Edits, State, edits};
use super::{
    Assignment, Change, Context, DefineAck, DefinitionResult, Identities, InterrogateAck,
    InterrogationResult, Management, Purpose, SsDownlink, SsService, SsUplink, Supplementary, WithdrawAck,
};
use crate::{Definition, Facet};

/// With this many runs defined, only the operator can define more, or reset some.
const MOST_DEFINED_RUNS: usize = 2_000_000;

/// A definition or withdrawal whose outcomes are known, if the disk takes it.
#[derive(Debug)]
pub(super) struct Decided {
    requester: Requester,
    request: SsUplink,
    outcomes: Vec<(SsiRange, DefinitionResult)>,
}

/// What an interrogation finds for one identity.
#[derive(Clone, PartialEq)]
enum Finding {
    Refused(InterrogationResult),
    Defined(Vec<State>, Option<Assignment>),
}

impl SsUplink {
    /// The service and the identities of a request.
    pub(super) fn subject(&mut self) -> Option<(SsService, &mut Identities)> {
        match self {
            Self::Define(pdu) => Some((pdu.service, &mut pdu.users)),
            Self::Withdraw(pdu) => Some((pdu.service, &mut pdu.users)),
            Self::Interrogate(pdu) => Some((pdu.service, &mut pdu.users)),
            _ => None,
        }
    }

    /// The answer that gives `users` this result, and no definition.
    pub(super) fn acknowledgement(&self, users: Identities, result: DefinitionResult) -> Option<SsDownlink> {
        let service = self.service()?;
        Some(match self {
            Self::Define(define) => {
                DefineAck { service, purpose: define.purpose, users, deactivated: define.deactivate, result }
                    .into()
            }
            Self::Withdraw(_) => WithdrawAck { service, pdu_type: (), users, result }.into(),
            _ => {
                let invalid = result == DefinitionResult::InvalidParameters;
                let result = if invalid {
                    InterrogationResult::InvalidParameters
                } else {
                    InterrogationResult::Failed
                };
                InterrogateAck { service, users, result, ..Default::default() }.into()
            }
        })
    }
}

impl Management {
    pub(super) fn carry_out(&mut self, cx: &mut Context<'_>, requester: Requester, mut request: SsUplink) {
        let Some((service, users)) = request.subject() else { return };
        let Some(ranges) = ranges(users) else {
            // An answer may not be without identities either.
            let users =
                if users.written().is_empty() { Identities::one(requester.user) } else { users.clone() };
            return self
                .answer(requester, request.acknowledgement(users, DefinitionResult::InvalidParameters));
        };
        let (edits, assign) = match &request {
            SsUplink::Define(define) if define.settings.is_empty() => {
                (Err(DefinitionResult::InsufficientInformation), None)
            }
            SsUplink::Define(define) => (
                edits(define).ok_or(DefinitionResult::InvalidParameters),
                define.deliver.then_some(define.acknowledge),
            ),
            SsUplink::Withdraw(withdraw) => {
                let values =
                    Supplementary::from(service).facets().into_iter().map(|facet| (facet, None)).collect();
                (Ok(Edits { values, lowered: false }), withdraw.deliver.then_some(withdraw.acknowledge))
            }
            _ => return self.interrogate(cx, requester, request, &ranges),
        };
        let edits =
            if self.is_authorized(cx, requester) { edits } else { Err(DefinitionResult::NotAuthorized) };
        let outcomes = match &edits {
            Ok(edits) => {
                ranges.iter().flat_map(|&ids| self.judge_definition(cx, ids, edits.lowered)).collect()
            }
            Err(refusal) => ranges.iter().map(|&ids| (ids, *refusal)).collect(),
        };
        let decided = Decided { requester, request, outcomes };
        let changes = decided.changes(&edits.unwrap_or_default(), service, assign);
        if changes.is_empty() || !self.has_room() || cx.directory.defined_runs() >= MOST_DEFINED_RUNS {
            self.conclude(decided, false);
        } else {
            self.commit(changes, Some(decided));
        }
    }

    /// Sends the answers. What was accepted has failed after all, unless it is `durable`.
    pub(super) fn conclude(&mut self, decided: Decided, durable: bool) {
        let Decided { requester, mut request, mut outcomes } = decided;
        for (_, result) in outcomes.iter_mut().filter(|(_, result)| is_accepted(*result) && !durable) {
            *result = DefinitionResult::Failed;
        }
        let Some((service, extension)) = self.style(&mut request) else { return };
        let answers = gather(&outcomes, extension, service.longest_list()).into_iter();
        self.answer(requester, answers.filter_map(|(users, result)| request.acknowledgement(users, result)));
    }

    /// Answers name the network if the request did, as one from another network always does.
    fn style(&self, request: &mut SsUplink) -> Option<(SsService, Option<Mni>)> {
        let (service, users) = request.subject()?;
        Some((service, users.written().iter().any(|user| user.extension.is_some()).then_some(self.home)))
    }

    /// Only our own subscribers can have authority over our identities (rule P7).
    fn is_authorized(&self, cx: &Context<'_>, requester: Requester) -> bool {
        requester.user.mni == self.home && cx.directory.get(Facet::Authorized, requester.user.ssi).is_some()
    }

    /// Whether the first of `ids` is known, and the last one for which that holds.
    fn known_run(&self, cx: &Context<'_>, ids: SsiRange) -> (Ssi, bool) {
        if self.admit_all {
            return (ids.last, true);
        }
        (cx.directory.run_end(Facet::Role, ids), cx.directory.role(ids.first).is_some())
    }

    /// A range with too many gaps to report is defined as a whole: the gaps' definitions do no harm.
    fn judge_definition(
        &self,
        cx: &Context<'_>,
        ids: SsiRange,
        lowered: bool,
    ) -> Vec<(SsiRange, DefinitionResult)> {
        let accepted = if lowered { DefinitionResult::ValuesChanged } else { DefinitionResult::Accepted };
        let judge = |rest| {
            let (last, known) = self.known_run(cx, rest);
            (last, if known { accepted } else { DefinitionResult::UnknownIdentity })
        };
        let outcomes = runs(ids, judge, accepted);
        if outcomes.len() >= MOST_RUNS { vec![(ids, accepted)] } else { outcomes }
    }

    fn interrogate(
        &mut self,
        cx: &Context<'_>,
        requester: Requester,
        mut request: SsUplink,
        ranges: &[SsiRange],
    ) {
        let Some((service, extension)) = self.style(&mut request) else { return };
        let own = (!self.is_authorized(cx, requester)).then(|| self.own_identities(cx, requester, ranges));
        let judge = |rest| self.find(cx, service.into(), own.as_deref(), rest);
        let too_varied = Finding::Refused(InterrogationResult::Failed);
        let findings: Vec<_> = ranges.iter().flat_map(|&ids| runs(ids, judge, too_varied.clone())).collect();
        let mut answers = Vec::new();
        for (users, finding) in gather(&findings, extension, service.longest_list()) {
            let answer = InterrogateAck { service, users, ..Default::default() };
            match finding {
                Finding::Refused(result) => answers.push(InterrogateAck { result, ..answer }),
                Finding::Defined(states, assignment) => answers.extend(states.into_iter().map(|state| {
                    let pending = assignment.is_some_and(|assignment| assignment.pending);
                    InterrogateAck {
                        result: if pending {
                            InterrogationResult::NotReached
                        } else {
                            InterrogationResult::Accepted
                        },
                        deactivated: state.deactivated,
                        settings: state.settings,
                        deliver: assignment.is_some(),
                        acknowledge: assignment.is_some_and(|assignment| assignment.acknowledge),
                        ..answer.clone()
                    }
                })),
            }
        }
        self.answer(requester, answers.into_iter().map(SsDownlink::from));
    }

    /// What a served user may interrogate: itself, the groups that it is attached to, and those that it
    /// names one by one and is listed in (rule P7).
    fn own_identities(&self, cx: &Context<'_>, requester: Requester, asked: &[SsiRange]) -> Vec<Ssi> {
        let (named, user) = (asked.iter().map(|ids| ids.first), requester.user);
        let mut own = vec![user];
        let attached_there = |group| match requester.via {
            Via::Peer(network, _) => cx.roster.networks(group).contains(&network),
            Via::Air(_) => false,
        };
        if let Via::Air(handset) = requester.via {
            own.extend(cx.roster.groups(handset).into_iter().map(|group| cx.roster.identity(group)));
        }
        let listed = named
            .filter(|&group| cx.directory.lists_member(group, user).unwrap_or_else(|| attached_there(group)));
        own.into_iter()
            .filter(|identity| identity.mni == self.home)
            .map(|identity| identity.ssi)
            .chain(listed)
            .collect()
    }

    /// The finding for the first of `ids`, and the last identity for which it is sure to hold.
    fn find(
        &self,
        cx: &Context<'_>,
        service: Supplementary,
        own: Option<&[Ssi]>,
        mut ids: SsiRange,
    ) -> (Ssi, Finding) {
        match own.map(|own| own.iter().filter(|&&ssi| ids.contains(ssi)).min()) {
            Some(Some(&next)) if next == ids.first => ids.last = next,
            Some(next) => {
                let last = next.map_or(ids.last, |next| Ssi(next.0 - 1));
                return (last, Finding::Refused(InterrogationResult::NotAuthorized));
            }
            None => {}
        }
        ids.last = service
            .facets()
            .into_iter()
            .fold(ids.last, |last, facet| last.min(cx.directory.run_end(facet, ids)));
        let states = service.states(cx.directory, ids.first);
        if states.is_empty() {
            let (last, known) = self.known_run(cx, ids);
            let result =
                if known { InterrogationResult::NotDefined } else { InterrogationResult::UnknownIdentity };
            return (last, Finding::Refused(result));
        }
        let (run, assignment) = self.distribution.run(service, ids);
        (run.last, Finding::Defined(states, assignment))
    }
}

fn is_accepted(result: DefinitionResult) -> bool {
    matches!(result, DefinitionResult::Accepted | DefinitionResult::ValuesChanged)
}

impl Decided {
    /// An assignment is written in the edition of its request (rule W1).
    fn changes(&self, edits: &Edits, service: SsService, assign: Option<bool>) -> Vec<Change> {
        let edition = if service.is_1996() { Edition::Of1996 } else { Edition::Of2026 };
        let assignment = assign.map(|acknowledge| Assignment::new(edition, acknowledge));
        // An activation leaves the delivery of the definition as it is.
        let is_definition =
            !matches!(&self.request, SsUplink::Define(define) if define.purpose != Purpose::Definition);
        let accepted = self.outcomes.iter().filter(|(_, result)| is_accepted(*result));
        accepted
            .flat_map(|&(ids, _)| {
                let values = edits.values.iter().cloned();
                let definitions =
                    values.map(move |(facet, value)| Change::Define(Definition { ids, facet, value }));
                definitions.chain(is_definition.then(|| Change::Assign(service.into(), ids, assignment)))
            })
            .collect()
    }
}
