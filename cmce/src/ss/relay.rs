//! Takes requests to the home network of their identities, and waits for its answers: FE25, which the
//! 1996 edition calls FE4 (EN 300 392-9, clauses 9 and 11). It also remembers the other
//! networks' assignments, whose acknowledgements must find their way back.

use std::collections::{BTreeMap, VecDeque};

use clearway_air::{Mni, Roster, SlotTime, Ssi, Tsi};

use super::interface::{Requester, SsRelay};
use super::pdu::{Identities, Identity, Reason, Refusal, SsDownlink, SsService, SsUplink};
use super::requests::Request;

/// How long a home network has to answer.
const PATIENCE_SECONDS: f64 = 5.0;
const MOST_WAITING: usize = 256;
/// How long a handset has to answer another network's assignment: a little less than T1, after which
/// that is repeated.
const REPLY_SECONDS: f64 = 9.0;

/// Each network's share of a request that a handset has addressed to the network `addressed`. The
/// identities of a share that leaves `home` all name their network.
pub(super) fn shares(request: &Request, addressed: Mni, home: Mni) -> Vec<(Mni, Request)> {
    let mut shares = Vec::new();
    for (network, users) in by_network(request.users(), addressed) {
        let users = if network == home { users } else { with_extensions(users, network) };
        shares.push((network, request.about(users)));
    }
    shares
}

/// The identities by home network. A range is of the network of its first.
fn by_network(users: &Identities, addressed: Mni) -> Vec<(Mni, Identities)> {
    match users {
        Identities::Range(first, _) => vec![(first.tsi(addressed).mni, users.clone())],
        Identities::List(list) if list.is_empty() => vec![(addressed, users.clone())],
        Identities::List(list) => {
            let mut lists: BTreeMap<Mni, Vec<Identity>> = BTreeMap::new();
            for &user in list {
                lists.entry(user.tsi(addressed).mni).or_default().push(user);
            }
            lists.into_iter().map(|(network, list)| (network, Identities::List(list))).collect()
        }
    }
}

fn with_extensions(users: Identities, network: Mni) -> Identities {
    let full = |user: Identity| user.tsi(network).into();
    match users {
        Identities::List(list) => Identities::List(list.into_iter().map(full).collect()),
        Identities::Range(first, last) => Identities::Range(full(first), full(last)),
    }
}

#[derive(Debug)]
struct Waiting {
    network: Mni,
    requester: Requester,
    request: Request,
    deadline: SlotTime,
}

/// Another network's assignment that has been sent on our air, and asks for an answer.
#[derive(Debug)]
struct PassedOn {
    /// The subscriber or group that it is about.
    identity: Tsi,
    service: SsService,
    deadline: SlotTime,
}

/// The requests that other networks have yet to answer, and their assignments that handsets have.
#[derive(Debug, Default)]
pub(super) struct Relay {
    waiting: BTreeMap<u32, Waiting>,
    last_id: u32,
    /// Oldest first.
    passed_on: VecDeque<PassedOn>,
}

impl Relay {
    /// The message that takes `request` to `network`; `None` if it no longer fits a PDU, or too many
    /// are waiting.
    pub fn forward(
        &mut self,
        network: Mni,
        requester: Requester,
        request: Request,
        now: SlotTime,
    ) -> Option<SsRelay> {
        if self.waiting.len() >= MOST_WAITING {
            return None;
        }
        let pdu = SsUplink::from(request.clone()).to_bits().ok()?;
        self.last_id = self.last_id.wrapping_add(1);
        let deadline = now + SlotTime::slots(PATIENCE_SECONDS);
        self.waiting.insert(self.last_id, Waiting { network, requester, request, deadline });
        Some(SsRelay::Request { id: self.last_id, from: requester.user, pdu })
    }

    /// Whom the answer `id` of `network` is for; `None` if that network was not asked.
    pub fn answered(&mut self, network: Mni, id: u32) -> Option<Requester> {
        if self.waiting.get(&id)?.network != network {
            return None;
        }
        self.waiting.remove(&id).map(|waiting| waiting.requester)
    }

    /// Notes an assignment for another network's subscriber or group, if it asks for an answer.
    pub fn pass_on(&mut self, identity: Tsi, pdu: &SsDownlink, now: SlotTime) {
        let service = match pdu {
            SsDownlink::Assign(assign) if assign.acknowledge => assign.service,
            SsDownlink::Remove(remove) if remove.acknowledge => remove.service,
            _ => return,
        };
        if self.passed_on.len() >= MOST_WAITING {
            self.passed_on.pop_front();
        }
        self.passed_on.push_back(PassedOn {
            identity,
            service,
            deadline: now + SlotTime::slots(REPLY_SECONDS),
        });
    }

    /// The network whose assignment the `reply` of `handset` answers, which need not be the handset's
    /// home. One answer is enough for a group.
    pub fn assigner(&mut self, roster: &dyn Roster, handset: Ssi, reply: &SsUplink) -> Option<Mni> {
        let addresses = roster.groups(handset).into_iter().chain([handset]);
        let identities: Vec<Tsi> = addresses.map(|address| roster.identity(address)).collect();
        let is_answered = |sent: &PassedOn| reply.is_of(sent.service) && identities.contains(&sent.identity);
        let position = self.passed_on.iter().position(is_answered)?;
        self.passed_on.remove(position).map(|sent| sent.identity.mni)
    }

    /// The failures to send for the requests that went to `network`, whose link is down.
    pub fn lose(&mut self, network: Mni) -> Vec<(Requester, SsDownlink)> {
        self.give_up(|waiting| waiting.network == network)
    }

    /// The failures to send for the requests that have waited too long.
    pub fn expire(&mut self, now: SlotTime) -> Vec<(Requester, SsDownlink)> {
        self.passed_on.retain(|sent| now < sent.deadline);
        self.give_up(|waiting| waiting.deadline <= now)
    }

    fn give_up(&mut self, is_lost: impl Fn(&Waiting) -> bool) -> Vec<(Requester, SsDownlink)> {
        let mut failures = Vec::new();
        self.waiting.retain(|_, waiting| {
            if is_lost(waiting) {
                failures.push((waiting.requester, isi_problem(&waiting.request)));
            }
            !is_lost(waiting)
        });
        failures
    }
}

/// The 1996 edition has no "ISI problem", and says "request failed".
fn isi_problem(request: &Request) -> SsDownlink {
    if request.service().is_1996() {
        return request.failure();
    }
    Refusal { ss_type: request.service().ss_type(), reason: Reason::IsiProblem }.into()
}

#[cfg(test)]
mod tests {
    use clearway_air::Edition;

    use super::*;
    use crate::ss::pdu::Define;
    use crate::ss::testing::*;

    const FOREIGNER: Tsi = Tsi { mni: ABROAD, ssi: Ssi(7) };

    fn request(service: SsService) -> Request {
        Request::Define(Define { service, ..define(Identities::one(FOREIGNER), 13) })
    }

    #[test]
    fn a_list_is_split_by_network_and_names_the_network_that_it_goes_to() {
        let mixed = Identities::List(vec![Ssi(7).into(), tsi(101).into()]);
        let shares = shares(&Request::Define(define(mixed, 13)), ABROAD, HOME);
        let users: Vec<_> = shares.iter().map(|(network, share)| (*network, share.users().clone())).collect();
        assert_eq!(users, [(HOME, Identities::one(tsi(101))), (ABROAD, Identities::one(FOREIGNER))]);
    }

    #[test]
    fn only_the_network_that_was_asked_answers_and_only_once() {
        let mut relay = Relay::default();
        let message = relay.forward(ABROAD, on_air(BOSS), request(PPC), SlotTime(0));
        let Some(SsRelay::Request { id, .. }) = message else { panic!("{message:?}") };
        let answers = [HOME, ABROAD, ABROAD].map(|network| relay.answered(network, id));
        assert_eq!(answers, [None, Some(on_air(BOSS)), None]);
    }

    #[test]
    fn silence_or_a_lost_link_fails_a_request_in_its_own_edition() {
        let mut relay = Relay::default();
        let old = request(SsService::Ppc(Edition::Of1996));
        relay.forward(ABROAD, on_air(BOSS), request(PPC), SlotTime(0));
        relay.forward(ABROAD, on_air(101), old.clone(), SlotTime(100));
        assert_eq!(relay.lose(HOME), []);
        let refusal = Refusal { ss_type: 16, reason: Reason::IsiProblem }.into();
        assert_eq!(relay.expire(SlotTime(SlotTime::slots(PATIENCE_SECONDS))), [(on_air(BOSS), refusal)]);
        assert_eq!(relay.lose(ABROAD), [(on_air(101), old.failure())]);
    }

    #[test]
    fn the_waiting_requests_are_bounded() {
        let mut relay = Relay::default();
        let forwarded =
            (0..300).filter_map(|_| relay.forward(ABROAD, on_air(BOSS), request(PPC), SlotTime(0)));
        assert_eq!(forwarded.count(), MOST_WAITING);
    }
}
