//! Endpoints: parties that live in the SwMI itself.
//!
//! An endpoint is told what any party is told, as a [`Notice`], and acts as any party does, with an
//! [`Action`]. It competes for channels and for the floor under the same rules as a handset. Call
//! control knows it only through [`Endpoint`]. `CONTRIBUTING.md` says how to add one.

mod echo;
mod operator;

use clearway_air::sap::UserData;
use clearway_air::{CallId, CellId, SlotTime, Ssi, Tsi};

use self::echo::Echo;
use self::operator::Operator;
pub use self::operator::OperatorCall;
use crate::message::SdsMessage;
use crate::settings::{OPERATOR, Settings};
use crate::terms::{Offer, Terms};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum EndpointId {
    Echo,
    Operator,
}

impl EndpointId {
    const ALL: [Self; 2] = [Self::Echo, Self::Operator];

    /// The endpoint that has this identity.
    pub fn at(identity: Tsi, settings: &Settings) -> Option<Self> {
        let ssi = |endpoint| match endpoint {
            Self::Echo => settings.echo,
            Self::Operator => Some(OPERATOR),
        };
        Self::ALL
            .into_iter()
            .find(|&endpoint| identity.mni == settings.mni && ssi(endpoint) == Some(identity.ssi))
    }
}

/// What an endpoint is told of a call that it is in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Notice {
    Connected,
    Floor(Turn),
    Released,
}

/// Who has the floor, as an endpoint sees it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Turn {
    Own,
    Another,
    Nobody,
}

/// What an endpoint does in a call.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Action {
    Demand,
    /// One slot of speech, which is dropped unless it has the floor.
    Speak(Box<UserData>),
    Cease,
    /// Ends the call for all.
    Release,
}

/// A call that an endpoint asks for. The call lasts until the endpoint ends it, although nobody talks.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Dial {
    pub endpoint: EndpointId,
    pub terms: Terms,
    /// The group's air address.
    pub group: Option<Ssi>,
    /// A cell in which the call takes a channel even if it has no member there.
    pub anchor: Option<CellId>,
}

pub(crate) trait Endpoint {
    /// What it accepts of a call that it is offered, at once; `None` if it cannot be reached.
    fn offered(&self, offer: Offer) -> Option<Offer>;

    fn notice(&mut self, call: CallId, notice: Notice, now: SlotTime) -> Option<Action>;

    /// Takes one slot of another party's speech from the media switch.
    fn hear(&mut self, _call: CallId, _data: &UserData) {}

    /// Runs once a frame, and returns what it does in each of its calls.
    fn tick(&mut self, now: SlotTime) -> Vec<(CallId, Action)>;

    /// Takes a status or short data message, and may answer it.
    fn receive(&mut self, _message: &SdsMessage) -> Option<SdsMessage> {
        None
    }
}

#[derive(Debug, Default)]
pub(crate) struct Endpoints {
    echo: Echo,
    operator: Operator,
}

impl Endpoints {
    pub fn get(&mut self, endpoint: EndpointId) -> &mut dyn Endpoint {
        match endpoint {
            EndpointId::Echo => &mut self.echo,
            EndpointId::Operator => &mut self.operator,
        }
    }

    pub fn operator(&mut self) -> &mut Operator {
        &mut self.operator
    }

    pub fn tick(&mut self, now: SlotTime) -> Vec<(CallId, Action)> {
        EndpointId::ALL.into_iter().flat_map(|endpoint| self.get(endpoint).tick(now)).collect()
    }
}
