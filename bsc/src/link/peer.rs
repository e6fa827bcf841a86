//! What the controllers of two networks send each other.

use clearway_cmce::policy::area::Site;
use serde::{Deserialize, Serialize};

use super::session::{Envelope, Session};

/// A message for another network's controller. Its serialized form is the link's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PeerMessage(pub(crate) Envelope<Vec<Site>, PeerData>);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PeerData {
    Mobility(clearway_mobility::PeerMessage),
    Call(clearway_cmce::PeerMessage),
    Ss(Box<clearway_cmce::ss::SsRelay>),
}

/// A network introduces itself with its cells, which area selection needs.
pub(crate) type PeerSession = Session<Vec<Site>, PeerData, PeerData>;
