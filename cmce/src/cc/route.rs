//! Turns a called address into a party.

use clearway_air::{CellId, Location, Mni, Priority, Ssi};

use crate::context::Cx;
use crate::endpoint::EndpointId;
use crate::terms::Terms;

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
pub(super) fn destination(cx: &Cx, terms: &Terms) -> Option<Destination> {
    let called = terms.called;
    if let Some(endpoint) = cx.endpoint_at(called) {
        return Some(Destination::Endpoint(endpoint));
    }
    // An emergency is paged for in every cell if the register may just not know of the user.
    let may_be_here =
        terms.priority == Priority::EMERGENCY && called.mni == cx.home() && cx.roster.may_lack_handsets();
    match cx.roster.locate(called) {
        Location::Here { cell, ssi } => Some(Destination::Ms { cell, ssi }),
        Location::Network(network) => Some(Destination::Network(network)),
        Location::Absent => {
            may_be_here.then_some(Destination::Ms { cell: CellId::default(), ssi: called.ssi })
        }
    }
}
