//! The network's management of the services: what goes in, what comes out, and the wait for the disk.

use std::collections::{BTreeMap, VecDeque};

use clearway_air::{Edition, Mni, Roster, SlotTime, Ssi, SsiRange, Tsi};
use serde::{Deserialize, Serialize};

use super::distribution::Distribution;
use super::relay::Relayed;
use super::requests::Decided;
use super::{Assignment, Refusal, SsDownlink, SsRelay, SsUplink, Supplementary};
use crate::pdu::{Routeing, SsBits};
use crate::{Definition, Directory};

/// What [`Management`] works on.
pub struct Context<'a> {
    pub directory: &'a mut Directory,
    pub roster: &'a dyn Roster,
    pub now: SlotTime,
}

/// What must outlive a restart.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Define(Definition),
    /// Forgets the definitions of these identities, so that the provisioning shows again.
    Reset(SsiRange),
    /// `None` if the last definition was not to be delivered.
    Assign(Supplementary, SsiRange, Option<Assignment>),
}

/// Names a set of changes until it is durable.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u64);

#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    /// For a D-FACILITY to the handset or the group with this air address.
    Air { to: Ssi, pdu: SsBits },
    /// The same, to a handset that is asked for no answer. If its link acknowledges it, say so with
    /// [`Management::reached`].
    Assign { to: Ssi, pdu: SsBits, service: Supplementary },
    /// If there is no link to that network, answer with [`Management::peer_lost`].
    Peer(Mni, SsRelay),
    /// Store these, all or none and in the order of the tickets, then call [`Management::committed`].
    Commit(Ticket, Vec<Change>),
    /// The definitions of these identities have just changed.
    Changed(SsiRange),
}

/// Who asked, and the way back.
#[derive(Debug, Clone, Copy)]
pub(super) struct Requester {
    pub user: Tsi,
    pub via: Via,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Via {
    Air(Ssi),
    Peer(Mni, u32),
}

#[derive(Debug)]
struct Uncommitted {
    changes: Vec<Change>,
    request: Option<Decided>,
}

/// FE20, FE21 and, for other networks' identities, FE25. It does no I/O and reads no clock.
#[derive(Debug)]
pub struct Management {
    pub(super) home: Mni,
    /// Of PDUs that answer no request (rule W1).
    pub(super) edition: Edition,
    /// Identities that are not listed may be defined too.
    pub(super) admit_all: bool,
    pub(super) distribution: Distribution,
    pub(super) relayed: Relayed,
    pub(super) outputs: VecDeque<Output>,
    uncommitted: BTreeMap<Ticket, Uncommitted>,
    tickets: u64,
}

impl Management {
    /// Requests that may wait for the disk; more are answered "request failed".
    const MOST_UNCOMMITTED: usize = 64;

    pub fn new(home: Mni, edition: Edition, admit_all: bool) -> Self {
        Self {
            home,
            edition,
            admit_all,
            distribution: Distribution::default(),
            relayed: Relayed::default(),
            outputs: VecDeque::new(),
            uncommitted: BTreeMap::new(),
            tickets: 0,
        }
    }

    pub fn reconfigure(&mut self, edition: Edition, admit_all: bool) {
        (self.edition, self.admit_all) = (edition, admit_all);
    }

    /// Takes up what the store held at start.
    pub fn restore(&mut self, cx: &mut Context<'_>, changes: impl IntoIterator<Item = Change>) {
        changes.into_iter().for_each(|change| self.apply(cx, change));
    }

    pub fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// One SS PDU of a U-FACILITY or of a Facility element, from a registered handset.
    pub fn handle_air(&mut self, cx: &mut Context<'_>, from: Ssi, routeing: Routeing, bits: &SsBits) {
        let requester = Requester { user: cx.roster.identity(from), via: Via::Air(from) };
        let Ok(pdu) = SsUplink::from_bits(bits) else {
            return self.answer(requester, Refusal::answering(bits).map(SsDownlink::from));
        };
        if pdu.service().is_some_and(|service| service.is_proprietary()) {
            self.proprietary_used(cx, requester.user);
        }
        let addressed = match routeing {
            Routeing::Here | Routeing::CalledHome => self.home,
            Routeing::HomeOrEnd => requester.user.mni,
            Routeing::Network { mni } => mni,
        };
        match pdu {
            SsUplink::Define(_) | SsUplink::Withdraw(_) | SsUplink::Interrogate(_) => {
                self.route(cx, requester, addressed, pdu);
            }
            _ if self.acknowledged(cx, requester, &pdu) || requester.user.mni == self.home => {}
            // Call control acts on it, also for a visitor.
            SsUplink::CrvRequest(_) => {}
            _ => {
                self.send_peer(requester.user.mni, SsRelay::Acknowledge { from: requester.user, pdu: *bits })
            }
        }
    }

    /// The operator's changes. With `assign`, each service that they touch is also assigned to its
    /// users, who acknowledge if it is `Some(true)`. `None` if too much already waits for the disk.
    pub fn submit(&mut self, mut changes: Vec<Change>, assign: Option<bool>) -> Option<Ticket> {
        let assignment = assign.map(|acknowledge| Assignment::new(self.edition, acknowledge));
        let mut touched: Vec<(SsiRange, Supplementary)> = Vec::new();
        for change in changes.iter().filter(|_| assign.is_some()) {
            match change {
                Change::Define(made) => touched.extend(Supplementary::of(made.facet).map(|s| (made.ids, s))),
                Change::Reset(ids) => touched.extend(Supplementary::ALL.map(|service| (*ids, service))),
                Change::Assign(..) => {}
            }
        }
        touched.sort();
        touched.dedup();
        changes.extend(touched.into_iter().map(|(ids, service)| Change::Assign(service, ids, assignment)));
        self.has_room().then(|| self.commit(changes, None))
    }

    /// The store's word on an [`Output::Commit`]. Only now do the changes act (rule P7).
    pub fn committed(&mut self, cx: &mut Context<'_>, ticket: Ticket, durable: bool) {
        let Some(Uncommitted { changes, request }) = self.uncommitted.remove(&ticket) else { return };
        if let Some(request) = request {
            self.conclude(request, durable);
        }
        let mut changed = None;
        for change in changes.into_iter().filter(|_| durable) {
            if let Change::Define(Definition { ids, .. }) | Change::Reset(ids) = change
                && changed.replace(ids) != Some(ids)
            {
                self.outputs.push_back(Output::Changed(ids));
            }
            self.apply(cx, change);
        }
    }

    /// Runs the timers, and sends the next assignment that is due.
    pub fn tick(&mut self, cx: &mut Context<'_>) {
        self.expire_relayed(cx.now);
        self.distribute(cx);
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

    pub(super) fn has_room(&self) -> bool {
        self.uncommitted.len() < Self::MOST_UNCOMMITTED
    }

    pub(super) fn commit(&mut self, changes: Vec<Change>, request: Option<Decided>) -> Ticket {
        let ticket = self.record(changes.clone());
        self.uncommitted.insert(ticket, Uncommitted { changes, request });
        ticket
    }

    /// Stores what has already happened.
    pub(super) fn record(&mut self, changes: Vec<Change>) -> Ticket {
        self.tickets += 1;
        self.outputs.push_back(Output::Commit(Ticket(self.tickets), changes));
        Ticket(self.tickets)
    }

    /// Whether a new assignment of `service` to `ssi` is on its way to the disk.
    pub(super) fn is_reassigning(&self, service: Supplementary, ssi: Ssi) -> bool {
        let mut changes = self.uncommitted.values().flat_map(|waiting| &waiting.changes);
        changes
            .any(|change| matches!(change, Change::Assign(s, ids, _) if *s == service && ids.contains(ssi)))
    }

    pub(super) fn answer(&mut self, to: Requester, pdus: impl IntoIterator<Item = SsDownlink>) {
        let pdus = pdus.into_iter().filter_map(|pdu| pdu.to_bits().ok());
        match to.via {
            Via::Air(to) => self.outputs.extend(pdus.map(|pdu| Output::Air { to, pdu })),
            Via::Peer(network, id) => self.send_peer(network, SsRelay::Answer { id, pdus: pdus.collect() }),
        }
    }

    pub(super) fn send_peer(&mut self, network: Mni, message: SsRelay) {
        self.outputs.push_back(Output::Peer(network, message));
    }
}
