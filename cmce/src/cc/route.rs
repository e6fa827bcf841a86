//! Turns a called address into a party.

use clearway_air::{CellId, Location, Mni, Ssi, Tsi};

use crate::context::Cx;
use crate::endpoint::EndpointId;

/// Who is to be offered an individual call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Destination {
    Ms {
        cell: CellId,
        ssi: Ssi,
    },
    /// The called user's home, or the network that it has migrated to.
    Network(Mni),
    Endpoint(EndpointId),
}

/// `None` if the called party cannot be reached.
pub(super) fn destination(cx: &Cx, called: Tsi) -> Option<Destination> {
    if let Some(endpoint) = cx.endpoint_at(called) {
        return Some(Destination::Endpoint(endpoint));
    }
    match cx.roster.locate(called) {
        Location::Here { cell, ssi } => Some(Destination::Ms { cell, ssi }),
        Location::Network(network) => Some(Destination::Network(network)),
        Location::Absent => None,
    }
}
