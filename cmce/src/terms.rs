//! What every party to a call agrees on, whether it is a handset, a network or an endpoint.
//!
//! These types also travel to linked networks, so their serialized form is fixed.

use clearway_air::codec::Number;
use clearway_air::{CallId, Crv, Mni, Priority, ServiceProfile, SlotTime, Ssi, Tsi};
use serde::{Deserialize, Serialize};

use crate::pdu::{BasicService, Communication};
use crate::policy::area::{Failure, Selection};

/// Names a call in all networks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct CallRef {
    pub network: Mni,
    pub id: CallId,
    pub since: SlotTime,
}

/// Who calls whom, for what service and at what priority.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Terms {
    pub caller: Tsi,
    pub called: Tsi,
    pub service: BasicService,
    pub duplex: bool,
    /// The called user answers by hand (on/off hook signalling).
    pub hook: bool,
    /// The caller has asked to talk first.
    pub caller_first: bool,
    pub requested: Priority,
    pub priority: Priority,
    pub crv: Retention,
    /// The area that binds the call. Sent to another network, this is INVOKE EXT of SS-AS.
    pub area: Option<Selection>,
    /// The users without whom an acknowledged group call fails (rule A5).
    pub important: Vec<Tsi>,
}

impl Terms {
    pub fn is_individual(&self) -> bool {
        self.service.communication == Communication::Individual
    }

    pub fn offer(&self) -> Offer {
        Offer { hook: self.hook, duplex: self.duplex, service: self.service }
    }

    /// The side of the call that `user` is, if it is the caller or the called party.
    pub fn side_of(&self, user: Tsi) -> Option<Side> {
        if user == self.caller { Some(Side::Caller) } else { (user == self.called).then_some(Side::Called) }
    }

    /// Whether every value fits its field on the air. Another network's terms are checked with this.
    pub fn is_sound(&self) -> bool {
        let fits =
            |party: Tsi| party.ssi <= Ssi::ALL && party.mni == Mni::from_extension(party.mni.extension());
        self.priority.max(self.requested) <= Priority::EMERGENCY
            && self.crv.value() <= Crv::MAX
            && self.service.raw() < 256
            && (self.is_individual() || !self.duplex)
            && fits(self.caller)
            && fits(self.called)
    }
}

/// The two ends of a call. The called side of a group call is the group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Caller,
    Called,
}

impl Side {
    /// Its number in link messages.
    pub fn number(self) -> usize {
        self as usize
    }

    pub fn from_number(number: usize) -> Option<Self> {
        [Self::Caller, Self::Called].get(number).copied()
    }
}

/// The call retention value of each side.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "[Crv; 2]", into = "[Crv; 2]")]
pub(crate) struct Retention {
    pub caller: Crv,
    pub called: Crv,
}

impl Retention {
    /// The higher of the two protects the call (rule V1).
    pub fn value(self) -> Crv {
        self.caller.max(self.called)
    }

    pub fn of(&mut self, side: Side) -> &mut Crv {
        match side {
            Side::Caller => &mut self.caller,
            Side::Called => &mut self.called,
        }
    }
}

impl From<[Crv; 2]> for Retention {
    fn from([caller, called]: [Crv; 2]) -> Self {
        Self { caller, called }
    }
}

impl From<Retention> for [Crv; 2] {
    fn from(retention: Retention) -> Self {
        [retention.caller, retention.called]
    }
}

/// What a called party is offered, or accepts (14.5.1.1.1).
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub hook: bool,
    pub duplex: bool,
    pub service: BasicService,
}

/// INVOKE of SS-AS: the area number that the caller chose, and what its own definitions make of it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Invocation {
    pub number: u8,
    pub own: Result<Option<Selection>, Failure>,
}

/// A set-up to a group, with what the group's home must know of the caller.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct GroupRequest {
    pub terms: Terms,
    pub profile: ServiceProfile,
    pub attached: bool,
    pub invocation: Invocation,
}

/// A user who has the floor, or asks for it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Talker {
    pub user: Tsi,
    /// On the scale of call priorities, so that set-ups and demands compare (rule V9).
    pub rank: Priority,
    pub encrypted: bool,
}

impl Talker {
    /// One who asks with a set-up of this priority. Only a pre-emptive priority gives it a rank.
    pub fn setting_up(user: Tsi, priority: Priority, encrypted: bool) -> Self {
        let rank = if priority.is_preemptive() { priority } else { Priority::UNDEFINED };
        Self { user, rank, encrypted }
    }

    pub fn preempts(self, other: Self) -> bool {
        self.rank.is_preemptive() && self.rank > other.rank
    }
}

/// How an over ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    /// The talker has let go.
    Ceased,
    /// For a higher demand.
    Interrupted,
    /// The talker has fallen silent or is gone, and may not know that it has lost the floor.
    Stopped,
}
