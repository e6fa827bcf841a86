//! Sorts a request's identities by outcome, so that each outcome gets one answer (rule W4).

use clearway_air::{Mni, Ssi, SsiRange};

use super::pdu::{Identities, Identity};

/// A range is cut into this many runs at most, so that no request can fill the control channel.
pub(super) const MOST_RUNS: usize = 32;

/// The identities of a request as ranges; `None` if there are none, or a range runs backwards.
pub(super) fn ranges(users: &Identities) -> Option<Vec<SsiRange>> {
    match users {
        Identities::List(list) => {
            (!list.is_empty()).then(|| list.iter().map(|user| user.ssi.into()).collect())
        }
        Identities::Range(first, last) => (first.ssi <= last.ssi && first.extension == last.extension)
            .then(|| vec![SsiRange { first: first.ssi, last: last.ssi }]),
    }
}

/// Cuts `ids` into runs. `judge` gives the outcome of the first identity of what is left, and the last
/// identity for which it holds. Beyond [`MOST_RUNS`] steps, the rest gets `beyond`.
pub(super) fn runs<T: PartialEq>(
    ids: SsiRange,
    mut judge: impl FnMut(SsiRange) -> (Ssi, T),
    beyond: T,
) -> Vec<(SsiRange, T)> {
    let mut runs: Vec<(SsiRange, T)> = Vec::new();
    let mut add = |ids: SsiRange, outcome: T| match runs.last_mut() {
        Some((run, same)) if *same == outcome => run.last = ids.last,
        _ => runs.push((ids, outcome)),
    };
    let mut left = Some(ids);
    for _ in 0..MOST_RUNS {
        let Some(rest) = left else { break };
        let (last, outcome) = judge(rest);
        add(SsiRange { last, ..rest }, outcome);
        left = (last < rest.last).then(|| SsiRange { first: Ssi(last.0 + 1), ..rest });
    }
    if let Some(rest) = left {
        add(rest, beyond);
    }
    runs
}

/// One entry for each outcome, or more where its identities are neither one list nor one range.
pub(super) fn gather<T: PartialEq + Clone>(
    runs: &[(SsiRange, T)],
    extension: Option<Mni>,
    longest_list: usize,
) -> Vec<(Identities, T)> {
    let identity = |ssi| Identity { ssi, extension };
    let mut answers: Vec<(Identities, T)> = Vec::new();
    for (ids, outcome) in runs {
        let users = if ids.first == ids.last {
            let open_list = answers.iter_mut().find_map(|answer| match answer {
                (Identities::List(list), same) if same == outcome && list.len() < longest_list => Some(list),
                _ => None,
            });
            if let Some(list) = open_list {
                list.push(identity(ids.first));
                continue;
            }
            Identities::one(identity(ids.first))
        } else {
            Identities::Range(identity(ids.first), identity(ids.last))
        };
        answers.push((users, outcome.clone()));
    }
    answers
}
