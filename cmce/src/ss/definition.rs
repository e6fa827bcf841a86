//! DEFINE and WITHDRAW for our own identities: what they change, and how they are answered
//! (EN 300 392-12-16, 5.3.2.1).

use clearway_air::{Edition, Mni, SsiRange};

use super::interface::{Assignment, Change, Requester};
use super::outcomes::{MOST_RUNS, runs};
use super::pdu::{DefinitionResult, Purpose, SsDownlink};
use super::requests::{Authority, Request};
use super::services::{Edits, Supplementary, edits};
use crate::{Definition, Directory};

/// A definition or withdrawal whose outcomes are known, provided that the disk takes it.
#[derive(Debug)]
pub(super) struct Decision {
    requester: Requester,
    request: Request,
    edits: Edits,
    outcomes: Vec<(SsiRange, DefinitionResult)>,
}

impl Decision {
    /// Judges `request` for each of `ranges`, which are its identities.
    pub fn new(
        authority: Authority,
        directory: &Directory,
        requester: Requester,
        request: Request,
        ranges: &[SsiRange],
    ) -> Self {
        let edits = if authority.is_authorized(directory, requester.user) {
            edits_of(&request)
        } else {
            Err(DefinitionResult::NotAuthorized)
        };
        let outcomes = match &edits {
            Ok(edits) => ranges.iter().flat_map(|&ids| judge(authority, directory, edits, ids)).collect(),
            Err(refusal) => ranges.iter().map(|&ids| (ids, *refusal)).collect(),
        };
        Self { requester, request, edits: edits.unwrap_or_default(), outcomes }
    }

    pub fn requester(&self) -> Requester {
        self.requester
    }

    /// What must be stored; nothing if the request was refused for every identity.
    pub fn changes(&self) -> Vec<Change> {
        let service = self.request.service().into();
        let mut changes = Vec::new();
        for &(ids, _) in self.outcomes.iter().filter(|(_, result)| is_accepted(*result)) {
            for (facet, value) in self.edits.values.iter().cloned() {
                changes.push(Change::Define(Definition { ids, facet, value }));
            }
            if !self.is_activation() {
                changes.push(Change::Assign(service, ids, self.assignment()));
            }
        }
        changes
    }

    /// The changes could not be stored, so what was accepted has failed after all.
    pub fn fail(&mut self) {
        for (_, result) in &mut self.outcomes {
            if is_accepted(*result) {
                *result = DefinitionResult::Failed;
            }
        }
    }

    /// One DEFINE ACK or WITHDRAW ACK for each outcome (rule W4).
    pub fn answers(&self, home: Mni) -> Vec<SsDownlink> {
        let gathered = self.request.gather(&self.outcomes, home);
        gathered.into_iter().map(|(users, result)| self.request.acknowledgement(users, result)).collect()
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
        deliver.then(|| Assignment::new(edition, acknowledge))
    }
}

/// What a request does to each identity that it is accepted for, or why it is refused for all.
fn edits_of(request: &Request) -> Result<Edits, DefinitionResult> {
    match request {
        Request::Define(define) if define.settings.is_empty() => {
            Err(DefinitionResult::InsufficientInformation)
        }
        Request::Define(define) => edits(define).ok_or(DefinitionResult::InvalidParameters),
        Request::Withdraw(withdraw) => {
            let facets = Supplementary::from(withdraw.service).facets();
            Ok(Edits { values: facets.into_iter().map(|facet| (facet, None)).collect(), lowered: false })
        }
        Request::Interrogate(_) => Err(DefinitionResult::Failed),
    }
}

/// A range with too many gaps to report is defined as a whole: the gaps' definitions do no harm.
fn judge(
    authority: Authority,
    directory: &Directory,
    edits: &Edits,
    ids: SsiRange,
) -> Vec<(SsiRange, DefinitionResult)> {
    let accepted = if edits.lowered { DefinitionResult::ValuesChanged } else { DefinitionResult::Accepted };
    let judge_first = |rest| {
        let (last, known) = authority.known_run(directory, rest);
        (last, if known { accepted } else { DefinitionResult::UnknownIdentity })
    };
    let outcomes = runs(ids, judge_first, accepted);
    if outcomes.len() >= MOST_RUNS { vec![(ids, accepted)] } else { outcomes }
}

fn is_accepted(result: DefinitionResult) -> bool {
    matches!(result, DefinitionResult::Accepted | DefinitionResult::ValuesChanged)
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
        Decision::new(LISTED, &directory(), on_air(from), Request::Define(define), &ranges)
    }

    fn results(decision: &Decision) -> Vec<(Identities, DefinitionResult)> {
        let result = |answer| match answer {
            SsDownlink::DefineAck(ack) => (ack.users, ack.result),
            other => panic!("{other:?}"),
        };
        decision.answers(HOME).into_iter().map(result).collect()
    }

    #[test]
    fn only_the_known_part_of_a_range_is_changed() {
        let decision = decide(BOSS, Define { deliver: true, ..define(range(150, 250), 13) });
        assert_eq!(results(&decision), [(range(150, 199), Accepted), (range(200, 250), UnknownIdentity)]);
        let assignment = Some(Assignment::new(Edition::Of2026, false));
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
    fn a_failure_of_the_disk_replaces_only_the_acceptances() {
        let mut decision = decide(BOSS, define(list(&[101, 50]), 15));
        assert_eq!(results(&decision), [(list(&[101]), ValuesChanged), (list(&[50]), UnknownIdentity)]);
        decision.fail();
        assert_eq!(results(&decision), [(list(&[101]), Failed), (list(&[50]), UnknownIdentity)]);
    }
}
