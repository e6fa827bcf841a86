//! What goes into the management of the services, and what comes out of it.

use clearway_air::{Edition, Mni, Roster, SlotTime, Ssi, SsiRange, Tsi};
use serde::{Deserialize, Serialize};

use super::services::Supplementary;
use crate::pdu::SsBits;
use crate::{Definition, Directory};

/// What [`Management`](super::Management) works on.
pub struct Context<'a> {
    /// The definitions, which it reads and changes.
    pub directory: &'a mut Directory,
    /// Who is where, and attached to which groups.
    pub roster: &'a dyn Roster,
    /// The time of this input.
    pub now: SlotTime,
}

/// What must outlive a restart.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// Lays a value, or the lack of one, over the provisioning.
    Define(Definition),
    /// Forgets the definitions of these identities, so that the provisioning shows again.
    Reset(SsiRange),
    /// `None` if the last definition was not to be delivered.
    Assign(Supplementary, SsiRange, Option<Assignment>),
}

/// How the last definition was to be delivered, and whether that is still to be done.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Assignment {
    /// The edition of SS-PPC that it is written in (rule W1).
    pub edition: Edition,
    /// Whether its user is asked for an ASSIGN ACK.
    pub acknowledge: bool,
    /// Whether it has yet to reach its user.
    pub pending: bool,
    /// Whether it comes from a DEFINE. If that leaves no definition, its user is told of a
    /// deactivation, since REMOVE would withdraw the whole service (EN 300 392-12-16, 5.4.7).
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) by_define: bool,
}

impl Assignment {
    /// One that has not been delivered yet.
    pub fn new(edition: Edition, acknowledge: bool) -> Self {
        Self { edition, acknowledge, pending: true, by_define: false }
    }

    /// A repeat for a group's newcomer must not draw an answer from every member.
    pub(super) fn asks_for_answer(self) -> bool {
        self.acknowledge && self.pending
    }
}

/// Names a set of changes until it is durable.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u64);

/// What the owner of a [`Management`](super::Management) is to do for it.
#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    /// For a D-FACILITY to the handset or the group with this air address.
    Air { to: Ssi, pdu: SsBits },
    /// The same, to a handset that is asked for no answer. If its link acknowledges it, say so with
    /// [`Management::reached`](super::Management::reached).
    Assign { to: Ssi, pdu: SsBits, service: Supplementary },
    /// If there is no link to that network, answer with
    /// [`Management::peer_lost`](super::Management::peer_lost).
    Peer(Mni, SsRelay),
    /// Store these, all or none and in the order of the tickets, then call
    /// [`Management::committed`](super::Management::committed).
    Commit(Ticket, Vec<Change>),
    /// The definitions of these identities have just changed.
    Changed(SsiRange),
}

/// What the managements of two networks tell each other. Identities in the PDUs have their network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SsRelay {
    /// A handset's DEFINE, WITHDRAW or INTERROGATE, for the home of the identities in it.
    Request { id: u32, from: Tsi, pdu: SsBits },
    /// All the answers to the request with this `id`.
    Answer { id: u32, pdus: Vec<SsBits> },
    /// For one of the sender's subscribers or groups. Our proprietary PDU for a group is addressed to
    /// all of the receiving network instead, which gives it to each member that understands it. The
    /// first release drops that form, where it would have sent the other to the whole group (rule W6).
    Assign { to: Tsi, pdu: SsBits },
    /// A handset's answer to an assignment.
    Acknowledge { from: Tsi, pdu: SsBits },
}

/// Who sent an SS PDU, and the way back.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Requester {
    pub user: Tsi,
    pub via: Via,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Via {
    /// From this air address in one of our cells.
    Air(Ssi),
    /// Through a linked network, which knows the request by `id`.
    Peer { network: Mni, id: u32 },
}
