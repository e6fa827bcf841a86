//! What the call control of two networks say to each other. These are the information flows of the
//! standards in a form of our own, not ETSI's inter-system interface.
//!
//! One network controls a call: the caller's for an individual call, the group's home for a group
//! call. It decides on the floor and on the end. Each network finds its own channels.
//!
//! ```text
//!            individual                                       group
//! caller's            called user's           caller's                   group's home       others
//!    |-- Setup, prepare -->|                     |-------- Request -------->|                  |
//!    |<------- Alert ------|                     |<---- Setup, prepare -----|                  |
//!    |<------- Ready ------|                     |--------- Ready --------->|                  |
//!    |-- Setup, active --->|                     |<---- Setup, active ------|-- Setup, active->|
//! ```

use clearway_air::sap::UserData;
use clearway_air::{Crv, Mni, Tsi};
use serde::{Deserialize, Serialize};

use crate::message::SdsMessage;
use crate::pdu::{Cause, Notification};
use crate::policy::area::{Failure, Selection, Site};
use crate::terms::{CallRef, Ending, GroupRequest, Offer, Talker, Terms};

/// A message for the call control of another network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PeerMessage(pub(crate) Box<Body>);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Body {
    Call(CallRef, Flow),
    /// With the number of networks that it has passed.
    ShortData(SdsMessage, u8),
}

/// What is known of a linked network.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Peer {
    pub sites: Vec<Site>,
    pub area_selection: bool,
}

/// How far the controlling network has taken a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stage {
    Prepare,
    Poll,
    /// With the number of members who answered a poll.
    Active {
        answers: Option<u8>,
    },
}

/// One step of a call between two networks.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Flow {
    Request(GroupRequest),
    /// The whole state of the call; sent again whenever the stage or the terms change.
    Setup {
        terms: Terms,
        stage: Stage,
        talker: Option<Talker>,
        /// An area number that only the called user's home may have a definition for.
        invoke: Option<u8>,
    },
    /// From a called user's home: it has migrated.
    Redirect {
        to: Mni,
        area: Option<Selection>,
    },
    Alert(Offer),
    /// This network has its channel.
    Ready(Offer),
    Queued,
    /// Sent now and then. A network that no longer has the call answers with [`Flow::Release`].
    Alive,
    /// `side` is a [`Side::number`](crate::terms::Side::number).
    Retention {
        side: usize,
        crv: Crv,
    },
    /// INVOKE CONFIRM, with the important users that are inside the area.
    Confirm(Vec<Tsi>),
    AreaFailed(Failure),
    Polled(Tsi),
    Demand {
        talker: Talker,
        may_queue: bool,
    },
    Answer {
        user: Tsi,
        queued: bool,
    },
    Cease(Tsi, Ending),
    Floor(Option<Talker>, Ending),
    /// The former talker has been seen to stop.
    Quiet,
    Speech(Tsi, UserData),
    Dtmf(clearway_air::Bits<128>),
    UserPreempted(Tsi),
    /// The sender is out of the call. `all` asks the controlling network to end it.
    Release {
        cause: Cause,
        notification: Option<Notification>,
        all: bool,
    },
}
