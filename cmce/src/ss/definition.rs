//! DEFINE and WITHDRAW for our own identities: what they change, and how they are answered
//! (EN 300 392-12-16, 5.3.2.1).

use clearway_air::{Edition, Mni, SlotTime, Ssi, SsiRange};

use super::interface::{Assignment, Change, Context, Requester};
use super::outcomes::{MOST_RUNS, runs};
use super::pdu::{AreaDefineAck, DefinitionResult, Purpose, SsDownlink, SsService, to_bits};
use super::requests::{Authority, Request};
use super::services::{Edits, Supplementary, edits};
use crate::directory::AREA_NUMBERS;
use crate::pdu::SsBits;
use crate::{Definition, Directory, Facet, Value};

/// A definition or withdrawal whose outcomes are known, provided that the disk takes it.
#[derive(Debug)]
pub(super) struct Decision {
    requester: Requester,
    asked: SlotTime,
    request: Request,
    edits: Edits,
    outcomes: Vec<(SsiRange, DefinitionResult)>,
}

impl Decision {
    /// Judges `request` for each of `ranges`, which are its identities.
    pub fn new(
        authority: &Authority,
        cx: &Context<'_>,
        requester: Requester,
        request: Request,
        ranges: &[SsiRange],
    ) -> Self {
        let edits = if authority.is_authorized(cx.directory, requester.user) {
            edits_of(authority, &request)
        } else {
            Err(DefinitionResult::NotAuthorized)
        };
        let outcomes = match &edits {
            Ok(edits) => {
                ranges.iter().flat_map(|&ids| judge(authority, cx.directory, &request, edits, ids)).collect()
            }
            Err(refusal) => ranges.iter().map(|&ids| (ids, *refusal)).collect(),
        };
        Self { requester, asked: cx.now, request, edits: edits.unwrap_or_default(), outcomes }
    }

    pub fn requester(&self) -> Requester {
        self.requester
    }

    /// When the request came.
    pub fn asked(&self) -> SlotTime {
        self.asked
    }

    pub fn service(&self) -> Supplementary {
        self.request.service().into()
    }

    /// The identities that the request has been accepted for.
    pub fn accepted(&self) -> impl Iterator<Item = SsiRange> {
        self.outcomes.iter().filter(|(_, result)| result.is_accepted()).map(|&(ids, _)| ids)
    }

    /// Whether the users are asked to acknowledge their assignment.
    pub fn needs_acknowledgements(&self) -> bool {
        self.assignment().is_some_and(|assignment| assignment.acknowledge)
    }

    /// What must be stored; nothing if the request was refused for every identity.
    pub fn changes(&self) -> Vec<Change> {
        let mut changes = Vec::new();
        for ids in self.accepted() {
            for (facet, value) in self.edits.values.iter().cloned() {
                changes.push(Change::Define(Definition { ids, facet, value }));
            }
            if !self.is_activation() {
                changes.push(Change::Assign(self.service(), ids, self.assignment()));
            }
        }
        changes
    }

    /// The changes could not be stored, so what was accepted has failed after all.
    pub fn fail(&mut self) {
        for (_, result) in &mut self.outcomes {
            if result.is_accepted() {
                *result = DefinitionResult::Failed;
            }
        }
    }

    /// If the users were to be told, turns each acceptance into "not reached" but for the identities
    /// that `reached_among` gives, in rising order.
    pub fn note_delivery(&mut self, reached_among: impl Fn(SsiRange) -> Vec<SsiRange>) {
        if self.assignment().is_none() {
            return;
        }
        let (mut exact, mut coarse) = (Vec::new(), Vec::new());
        for &(ids, result) in &self.outcomes {
            let parts = if result.is_accepted() {
                split(ids, &reached_among(ids), result)
            } else {
                vec![(ids, result)]
            };
            coarse.push(if let [whole] = parts[..] { whole } else { (ids, DefinitionResult::NotReached) });
            exact.extend(parts);
        }
        // The result means that one or more were not reached, so it may stand for a mixed range.
        self.outcomes = if exact.len() <= MOST_RUNS { exact } else { coarse };
    }

    /// One DEFINE ACK or WITHDRAW ACK for each outcome (rule W4).
    pub fn answers(&self, home: Mni) -> Vec<SsBits> {
        let gathered = self.request.gather(&self.outcomes, home);
        let encode = |(users, result)| match self.request.acknowledgement(users, result) {
            SsDownlink::DefineAck(ack) if ack.service == SsService::Area && ack.result.is_accepted() => {
                to_bits(&AreaDefineAck {
                    service: ack.service,
                    pdu_type: (),
                    users: ack.users,
                    deactivated: ack.deactivated,
                    result: ack.result,
                    areas: self.area_numbers(),
                })
            }
            answer => answer.to_bits(),
        };
        gathered.into_iter().flat_map(encode).collect()
    }

    fn area_numbers(&self) -> Vec<u8> {
        let is_edited =
            |number: &u8| self.edits.values.iter().any(|(facet, _)| *facet == Facet::Area(*number));
        AREA_NUMBERS.filter(is_edited).collect()
    }

    /// The 1996 edition's activation and deactivation leave the delivery of the definition as it is.
    fn is_activation(&self) -> bool {
        matches!(&self.request, Request::Define(define) if define.purpose != Purpose::Definition)
    }

    /// `None` if the users are not to be told. It is written in the edition of its request (rule W1).
    fn assignment(&self) -> Option<Assignment> {
        let edition = if self.request.service().is_1996() { Edition::Of1996 } else { Edition::Of2026 };
        let (deliver, acknowledge) = match &self.request {
            Request::Define(define) => (define.deliver, define.acknowledge),
            Request::Withdraw(withdraw) => (withdraw.deliver, withdraw.acknowledge),
            Request::Interrogate(_) => return None,
        };
        let by_define = matches!(self.request, Request::Define(_));
        deliver.then(|| Assignment { by_define, ..Assignment::new(edition, acknowledge) })
    }
}

/// What a request does to each identity that it is accepted for, or why it is refused for all.
fn edits_of(authority: &Authority, request: &Request) -> Result<Edits, DefinitionResult> {
    match request {
        Request::Define(define) if define.settings.is_empty() => {
            Err(DefinitionResult::InsufficientInformation)
        }
        Request::Define(define) => {
            let is_valid = |(_, value): &(Facet, Option<Value>)| match value {
                Some(Value::Area(area)) => authority.has_cells_of(area),
                _ => true,
            };
            edits(define)
                .filter(|edits| edits.values.iter().all(is_valid))
                .ok_or(DefinitionResult::InvalidParameters)
        }
        Request::Withdraw(withdraw) => {
            let facets = Supplementary::from(withdraw.service).facets();
            Ok(Edits { values: facets.into_iter().map(|facet| (facet, None)).collect(), lowered: false })
        }
        Request::Interrogate(_) => Err(DefinitionResult::Failed),
    }
}

/// The result for each run of `ids`.
fn judge(
    authority: &Authority,
    directory: &Directory,
    request: &Request,
    edits: &Edits,
    ids: SsiRange,
) -> Vec<(SsiRange, DefinitionResult)> {
    let accepted = if edits.lowered { DefinitionResult::ValuesChanged } else { DefinitionResult::Accepted };
    // Areas are defined only for those who subscribe to SS-AS (EN 300 392-11-8, action 201). The results
    // have no "not subscribed".
    let needs_subscription = matches!(request, Request::Define(define) if define.service == SsService::Area);
    let judge_first = |rest: SsiRange| match authority.known_run(directory, rest) {
        (last, false) => (last, DefinitionResult::UnknownIdentity),
        (last, true) if needs_subscription => {
            let is_subscribed = directory.get(Facet::AreaSubscribed, rest.first).is_some();
            let last = directory.run_end(Facet::AreaSubscribed, SsiRange { last, ..rest });
            (last, if is_subscribed { accepted } else { DefinitionResult::Failed })
        }
        (last, true) => (last, accepted),
    };
    if needs_subscription {
        return runs(ids, judge_first, DefinitionResult::Failed);
    }
    // A range with too many gaps to report is defined as a whole: the gaps' definitions do no harm.
    let outcomes = runs(ids, judge_first, accepted);
    if outcomes.len() >= MOST_RUNS { vec![(ids, accepted)] } else { outcomes }
}

/// Cuts `ids` into the runs that have been `reached`, which keep `result`, and those between them.
fn split(ids: SsiRange, reached: &[SsiRange], result: DefinitionResult) -> Vec<(SsiRange, DefinitionResult)> {
    let mut parts: Vec<(SsiRange, DefinitionResult)> = Vec::new();
    let mut next = ids.first;
    for &run in reached {
        if next < run.first {
            parts.push((SsiRange { first: next, last: Ssi(run.first.0 - 1) }, DefinitionResult::NotReached));
        }
        match parts.last_mut() {
            Some((before, same)) if *same == result => before.last = run.last,
            _ => parts.push((run, result)),
        }
        next = Ssi(run.last.0 + 1);
    }
    if next <= ids.last {
        parts.push((SsiRange { first: next, ..ids }, DefinitionResult::NotReached));
    }
    parts
}

#[cfg(test)]
mod tests {
    use DefinitionResult::*;

    use super::*;
    use crate::ss::outcomes::ranges;
    use crate::ss::pdu::{Define, Identities};
    use crate::ss::testing::*;

    fn decide(from: u32, define: Define) -> Decision {
        let ranges = ranges(&define.users).unwrap();
        Decision::new(&LISTED, &World::new().at(0.0), on_air(from), Request::Define(define), &ranges)
    }

    fn results(decision: &Decision) -> Vec<(Identities, DefinitionResult)> {
        let result = |answer| match SsDownlink::from_bits(&answer).unwrap() {
            SsDownlink::DefineAck(ack) => (ack.users, ack.result),
            other => panic!("{other:?}"),
        };
        decision.answers(HOME).into_iter().map(result).collect()
    }

    #[test]
    fn only_the_known_part_of_a_range_is_changed() {
        let decision = decide(BOSS, Define { deliver: true, ..define(range(150, 250), 13) });
        assert_eq!(results(&decision), [(range(150, 199), Accepted), (range(200, 250), UnknownIdentity)]);
        let assignment = Some(Assignment { by_define: true, ..Assignment::new(Edition::Of2026, false) });
        let changes = decision.changes();
        assert_eq!(changes.last(), Some(&Change::Assign(Supplementary::Ppc, ids(150, 199), assignment)));
        assert!(changes.iter().all(|change| match change {
            Change::Define(definition) => definition.ids == ids(150, 199),
            _ => Some(change) == changes.last(),
        }));
    }

    #[test]
    fn a_refused_request_changes_nothing() {
        let empty = Define { settings: Vec::new(), ..define(list(&[101]), 13) };
        for (from, define, refusal) in [
            (101, define(list(&[101]), 13), NotAuthorized),
            (BOSS, define(list(&[101]), 5), InvalidParameters),
            (BOSS, empty, InsufficientInformation),
        ] {
            let decision = decide(from, define);
            assert_eq!((decision.changes(), results(&decision)), (vec![], vec![(list(&[101]), refusal)]));
        }
    }

    #[test]
    fn those_not_reached_get_their_own_answer_unless_that_makes_too_many() {
        let after = |deliver, reached: Vec<SsiRange>| {
            let mut decision = decide(BOSS, Define { deliver, ..define(range(100, 250), 13) });
            decision.note_delivery(|_| reached.clone());
            results(&decision)
        };
        let unknown = (range(200, 250), UnknownIdentity);
        let each = |step| (110..200).step_by(step).map(|ssi| ids(ssi, ssi)).collect();
        assert_eq!(after(false, vec![]), [(range(100, 199), Accepted), unknown.clone()]);
        assert_eq!(
            after(true, each(1)),
            [(range(100, 109), NotReached), (range(110, 199), Accepted), unknown.clone()]
        );
        assert_eq!(after(true, each(2)), [(range(100, 199), NotReached), unknown]);
    }

    #[test]
    fn a_failure_of_the_disk_replaces_only_the_acceptances() {
        let mut decision = decide(BOSS, define(list(&[101, 50]), 15));
        assert_eq!(results(&decision), [(list(&[101]), ValuesChanged), (list(&[50]), UnknownIdentity)]);
        decision.fail();
        assert_eq!(results(&decision), [(list(&[101]), Failed), (list(&[50]), UnknownIdentity)]);
    }
}
