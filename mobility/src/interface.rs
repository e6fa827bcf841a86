//! What goes into mobility management, and what comes out of it.

use clearway_air::sap::{Address, Incoming, Request};
use clearway_air::{CellId, Channel, Mni, Profile, Roster, Ssi, Tsi};
use serde::{Deserialize, Serialize};

use crate::pdu::RejectCause;

/// What the operator allows, and what call control knows.
pub trait Subscriptions {
    /// Whether the identity is provisioned, as a subscriber or a group.
    fn is_listed(&self, ssi: Ssi) -> bool;
    /// Whether one of our own identities is admitted as a subscriber.
    fn may_register(&self, ssi: Ssi) -> bool;
    /// Whether the address can be one of our groups.
    fn is_group(&self, ssi: Ssi) -> bool;
    /// Whether `user`, of any network, may be a member of one of our groups.
    fn may_attach(&self, user: Tsi, group: Ssi) -> bool;
    /// What goes with one of our subscribers when it migrates.
    fn profile(&self, ssi: Ssi) -> Profile;
    /// The channel of `cell` that a handset is likeliest to be listening to.
    fn channel_of(&self, handset: Ssi, cell: CellId, roster: &dyn Roster) -> Channel;
}

/// What has happened to a handset, for call control and for the operator.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// It has registered, or updated its location.
    Registered {
        handset: Tsi,
        cell: CellId,
        /// It has started afresh, and knows nothing of any call that it was in.
        afresh: bool,
    },
    /// It can no longer be reached here.
    Deregistered { handset: Tsi, reason: String },
    /// Its registration was rejected with `cause`; `reason` is for the operator.
    Refused { handset: Tsi, cell: CellId, cause: RejectCause, reason: String },
    /// It may not attach to `group`, or has been detached from it.
    GroupRefused { handset: Tsi, group: Tsi },
}

/// What the owner of a [`Mobility`](crate::Mobility) is to do or to know.
#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    /// For layer 2 of this cell.
    Request(CellId, Request),
    /// For the mobility management of this network.
    Peer(Mni, PeerMessage),
    /// For call control and the operator.
    Event(Event),
    /// The [`Registration`](crate::Registration) under this air address is new, different or gone.
    Changed(Ssi),
    /// This group has gained or lost a member, or one has moved.
    Group(Ssi),
    /// A visitor's service profile, or `None` when it has left.
    Visitor(Tsi, Option<Profile>),
    /// For call control: the U-CALL RESTORE from a U-RESTORE, without a discriminator.
    Restore(CellId, Incoming),
}

/// Between the mobility management of two networks.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PeerMessage {
    /// To its home: this subscriber is with us.
    Migrate(Ssi),
    /// From its home: it may stay, with this service profile.
    Welcome(Ssi, Box<Profile>),
    /// From its home: it may not stay, or it has turned up elsewhere.
    Remove(Ssi),
    /// To its home: it has gone.
    Left(Ssi),
    /// To a group's home.
    Attachment { group: Ssi, user: Tsi, attached: bool },
    /// From a group's home: this user may not be attached.
    Detach { group: Ssi, user: Tsi },
}

/// Where a handset has been heard, or is expected to listen.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Contact {
    pub cell: CellId,
    pub channel: Channel,
    pub address: Address,
}

/// Why a registration is rejected.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Refusal {
    /// For the handset.
    pub cause: RejectCause,
    /// For the operator.
    pub reason: &'static str,
}
