//! Takes requests to the home network of their identities, and brings its answers and assignments
//! back: FE25, which the 1996 edition calls FE4 (EN 300 392-9, clauses 9 and 11).

use std::collections::BTreeMap;

use clearway_air::{Location, Mni, SlotTime, Tsi};
use serde::{Deserialize, Serialize};

use super::management::{Requester, Via};
use super::{Context, DefinitionResult, Identities, Identity, Management, Output, Reason, Refusal, SsUplink};
use crate::pdu::SsBits;

/// How long a home network has to answer.
const PATIENCE_SECONDS: f64 = 5.0;
const MOST_RELAYED: usize = 256;

/// What the managements of two networks tell each other. Identities in the PDUs have their network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SsRelay {
    Request {
        id: u32,
        from: Tsi,
        pdu: SsBits,
    },
    Answer {
        id: u32,
        pdus: Vec<SsBits>,
    },
    /// For one of the sender's subscribers or groups.
    Assign {
        to: Tsi,
        pdu: SsBits,
    },
    Acknowledge {
        from: Tsi,
        pdu: SsBits,
    },
}

#[derive(Debug)]
struct Waiting {
    network: Mni,
    requester: Requester,
    request: SsUplink,
    deadline: SlotTime,
}

#[derive(Debug, Default)]
pub(super) struct Relayed {
    waiting: BTreeMap<u32, Waiting>,
    last_id: u32,
}

/// The identities by home network. A range is of the network of its first.
fn by_network(users: &Identities, addressed: Mni) -> Vec<(Mni, Identities)> {
    let home = |user: &Identity| user.tsi(addressed).mni;
    let Some(list) =
        (if let Identities::List(list) = users { Some(list) } else { None }).filter(|l| !l.is_empty())
    else {
        return vec![(users.written().first().map_or(addressed, home), users.clone())];
    };
    let mut lists: BTreeMap<Mni, Vec<Identity>> = BTreeMap::new();
    list.iter().for_each(|user| lists.entry(home(user)).or_default().push(*user));
    lists.into_iter().map(|(network, list)| (network, Identities::List(list))).collect()
}

fn with_extensions(users: Identities, network: Mni) -> Identities {
    let full = |user: Identity| user.tsi(network).into();
    match users {
        Identities::List(list) => Identities::List(list.into_iter().map(full).collect()),
        Identities::Range(first, last) => Identities::Range(full(first), full(last)),
    }
}

impl Management {
    pub fn handle_peer(&mut self, cx: &mut Context<'_>, network: Mni, message: SsRelay) {
        // A network speaks for its own subscribers, and for ours while they are registered there.
        let vouched = |user: Tsi| user.mni == network || cx.roster.locate(user) == Location::Network(network);
        match message {
            SsRelay::Request { id, from, pdu } => {
                let requester = Requester { user: from, via: Via::Peer(network, id) };
                let Ok(mut request) = SsUplink::from_bits(&pdu) else {
                    return self.answer(requester, Refusal::answering(&pdu).map(Into::into));
                };
                let Some((service, users)) = request.subject() else { return };
                let ours = users.written().iter().all(|user| user.extension == Some(self.home));
                if !ours || !vouched(from) {
                    return self.fail(requester, request);
                }
                if service.is_proprietary() {
                    self.proprietary_used(cx, from);
                }
                self.carry_out(cx, requester, request);
            }
            SsRelay::Answer { id, pdus } => {
                if self.relayed.waiting.get(&id).is_some_and(|waiting| waiting.network == network)
                    && let Some(Waiting { requester: Requester { via: Via::Air(to), .. }, .. }) =
                        self.relayed.waiting.remove(&id)
                {
                    let most = 2 * super::outcomes::MOST_RUNS + 2;
                    self.outputs.extend(pdus.into_iter().take(most).map(|pdu| Output::Air { to, pdu }));
                }
            }
            SsRelay::Assign { to, pdu } => {
                let address = cx.roster.address(to).filter(|_| to.mni == network);
                self.outputs.extend(address.map(|to| Output::Air { to, pdu }));
            }
            SsRelay::Acknowledge { from, pdu } => {
                if let Some(pdu) = SsUplink::from_bits(&pdu).ok().filter(|_| vouched(from)) {
                    self.acknowledged(cx, Requester { user: from, via: Via::Peer(network, 0) }, &pdu);
                }
            }
        }
    }

    /// The link to `network` is down, or there is none.
    pub fn peer_lost(&mut self, network: Mni) {
        self.give_up(|waiting| waiting.network == network);
    }

    pub(super) fn expire_relayed(&mut self, now: SlotTime) {
        self.give_up(|waiting| waiting.deadline <= now);
    }

    /// Hands each network its share of a request that a handset addressed to network `addressed`.
    pub(super) fn route(
        &mut self,
        cx: &mut Context<'_>,
        requester: Requester,
        addressed: Mni,
        mut whole: SsUplink,
    ) {
        let Some((_, users)) = whole.subject() else { return };
        for (network, share) in by_network(&users.clone(), addressed) {
            let mut request = whole.clone();
            if let Some((_, users)) = request.subject() {
                *users = if network == self.home { share } else { with_extensions(share, network) };
            }
            if network == self.home {
                self.carry_out(cx, requester, request);
            } else if let Some(pdu) =
                request.to_bits().ok().filter(|_| self.relayed.waiting.len() < MOST_RELAYED)
            {
                let id = self.relayed.last_id.wrapping_add(1);
                let deadline = cx.now + SlotTime::slots(PATIENCE_SECONDS);
                self.relayed.last_id = id;
                self.relayed.waiting.insert(id, Waiting { network, requester, request, deadline });
                self.send_peer(network, SsRelay::Request { id, from: requester.user, pdu });
            } else {
                self.fail(requester, request);
            }
        }
    }

    fn give_up(&mut self, lost: impl Fn(&Waiting) -> bool) {
        while let Some(id) =
            self.relayed.waiting.iter().find_map(|(&id, waiting)| lost(waiting).then_some(id))
            && let Some(Waiting { requester, request, .. }) = self.relayed.waiting.remove(&id)
        {
            match request.service().filter(|service| !service.is_1996()) {
                Some(service) => {
                    self.answer(
                        requester,
                        [Refusal { ss_type: service.ss_type(), reason: Reason::IsiProblem }.into()],
                    );
                }
                // That edition has no "ISI problem".
                None => self.fail(requester, request),
            }
        }
    }

    fn fail(&mut self, requester: Requester, mut request: SsUplink) {
        let users = request.subject().map(|(_, users)| users.clone()).unwrap_or_default();
        self.answer(requester, request.acknowledgement(users, DefinitionResult::Failed));
    }
}
