//! INTERROGATE for our own identities (EN 300 392-12-16, 5.3.2.3).

use clearway_air::{Mni, Ssi, SsiRange};

use super::distribution::Distribution;
use super::interface::{Assignment, Context, Requester, Via};
use super::outcomes::runs;
use super::pdu::{InterrogateAck, InterrogationResult, Setting, SsDownlink};
use super::requests::{Authority, Request};
use super::services::Supplementary;
use crate::Directory;

/// What an interrogation finds for one identity.
#[derive(Clone, PartialEq)]
enum Finding {
    Refused(InterrogationResult),
    Defined(Vec<Setting>, Option<Assignment>),
}

/// The answers to `request`, whose identities are `ranges`: one for each finding (rule W4).
pub(super) fn answers(
    authority: &Authority,
    cx: &Context<'_>,
    distribution: &Distribution,
    requester: Requester,
    request: &Request,
    ranges: &[SsiRange],
) -> Vec<SsDownlink> {
    let service = request.service();
    let is_authorized = authority.is_authorized(cx.directory, requester.user);
    let allowed = (!is_authorized).then(|| own_identities(authority.home, cx, requester, ranges));
    let search =
        Search { authority, directory: cx.directory, distribution, service: service.into(), allowed };
    let too_varied = Finding::Refused(InterrogationResult::Failed);
    let findings: Vec<_> =
        ranges.iter().flat_map(|&ids| runs(ids, |rest| search.find(rest), too_varied.clone())).collect();
    let mut answers = Vec::new();
    for (users, finding) in request.gather(&findings, authority.home) {
        let answer = InterrogateAck { service, users, ..Default::default() };
        match finding {
            Finding::Refused(result) => answers.push(InterrogateAck { result, ..answer }.into()),
            Finding::Defined(settings, assignment) => {
                answers.push(with_definition(answer, settings, assignment).into())
            }
        }
    }
    answers
}

fn with_definition(
    answer: InterrogateAck,
    settings: Vec<Setting>,
    assignment: Option<Assignment>,
) -> InterrogateAck {
    let pending = assignment.is_some_and(|assignment| assignment.pending);
    InterrogateAck {
        result: if pending { InterrogationResult::NotReached } else { InterrogationResult::Accepted },
        settings,
        deliver: assignment.is_some(),
        acknowledge: assignment.is_some_and(|assignment| assignment.acknowledge),
        ..answer
    }
}

/// What a served user may interrogate: itself, the groups that it is attached to, and those that it
/// names one by one and is listed in (rule P7).
fn own_identities(home: Mni, cx: &Context<'_>, requester: Requester, asked: &[SsiRange]) -> Vec<Ssi> {
    let mut identities = vec![requester.user];
    if let Via::Air(handset) = requester.via {
        identities.extend(cx.roster.groups(handset).into_iter().map(|group| cx.roster.identity(group)));
    }
    let mut own: Vec<Ssi> = identities.iter().filter(|own| own.mni == home).map(|own| own.ssi).collect();
    for group in asked.iter().map(|ids| ids.first) {
        // Of a user in another network we know only whether somebody there is attached.
        let attached_there = || match requester.via {
            Via::Peer { network, .. } => cx.roster.networks(group).contains(&network),
            Via::Air(_) => false,
        };
        if cx.directory.lists_member(group, requester.user).unwrap_or_else(attached_there) {
            own.push(group);
        }
    }
    own
}

struct Search<'a> {
    authority: &'a Authority,
    directory: &'a Directory,
    distribution: &'a Distribution,
    service: Supplementary,
    /// The identities that the requester may see; `None` if it may see all.
    allowed: Option<Vec<Ssi>>,
}

impl Search<'_> {
    /// The finding for the first of `ids`, and the last identity for which it is sure to hold.
    fn find(&self, mut ids: SsiRange) -> (Ssi, Finding) {
        if let Some(allowed) = &self.allowed {
            let next_allowed = allowed.iter().copied().filter(|&ssi| ids.contains(ssi)).min();
            if next_allowed != Some(ids.first) {
                let last = next_allowed.map_or(ids.last, |next| Ssi(next.0 - 1));
                return (last, Finding::Refused(InterrogationResult::NotAuthorized));
            }
            ids.last = ids.first;
        }
        for facet in self.service.facets() {
            ids.last = self.directory.run_end(facet, ids);
        }
        let settings = self.service.settings(self.directory, ids.first);
        if settings.is_empty() {
            let (last, known) = self.authority.known_run(self.directory, ids);
            let result =
                if known { InterrogationResult::NotDefined } else { InterrogationResult::UnknownIdentity };
            return (last, Finding::Refused(result));
        }
        let (run, assignment) = self.distribution.run(self.service, ids);
        (run.last, Finding::Defined(settings, assignment))
    }
}

#[cfg(test)]
mod tests {
    use InterrogationResult::*;
    use clearway_air::Edition;

    use super::*;
    use crate::ss::outcomes::ranges;
    use crate::ss::pdu::{Identities, Interrogate};
    use crate::ss::testing::*;

    fn ask(
        from: u32,
        users: Identities,
        distribution: &Distribution,
    ) -> Vec<(Identities, InterrogationResult)> {
        let ranges = ranges(&users).unwrap();
        let request = Request::Interrogate(Interrogate { service: PPC, pdu_type: (), users });
        let result = |answer| match answer {
            SsDownlink::InterrogateAck(ack) => (ack.users, ack.result),
            other => panic!("{other:?}"),
        };
        let answers = answers(&LISTED, &World::new().at(0.0), distribution, on_air(from), &request, &ranges);
        answers.into_iter().map(result).collect()
    }

    #[test]
    fn a_range_is_cut_where_definition_or_delivery_differ() {
        let mut distribution = Distribution::new(HOME);
        let pending = Some(Assignment::new(Edition::Of2026, true));
        distribution.set(&Handsets::default(), Supplementary::Ppc, ids(105, 120), pending);
        assert_eq!(
            ask(BOSS, range(100, 300), &distribution),
            [
                (range(100, 104), Accepted),
                (range(105, 109), NotReached),
                (range(110, 199), NotDefined),
                (range(200, 300), UnknownIdentity)
            ]
        );
    }

    #[test]
    fn a_served_user_sees_itself_and_its_group() {
        assert_eq!(
            ask(101, list(&[101, 102, GROUP]), &Distribution::new(HOME)),
            [(list(&[101]), Accepted), (list(&[102]), NotAuthorized), (list(&[GROUP]), NotDefined)]
        );
    }
}
