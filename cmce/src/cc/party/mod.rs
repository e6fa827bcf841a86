//! The parties to a call: handsets, networks and endpoints.
//!
//! Each is told the same four things, in its own language.
//!
//! | | Handsets ([`air`]) | [`network`] | [`endpoint`] |
//! |---|---|---|---|
//! | offered | D-SETUP | `Flow::Setup`, to prepare | `Endpoint::offered` |
//! | connected | D-CONNECT, D-CONNECT ACKNOWLEDGE | `Flow::Setup`, active | `Notice::Connected` |
//! | floor | D-TX GRANTED, CEASED, INTERRUPT | `Flow::Floor` | `Notice::Floor` |
//! | released | D-RELEASE | `Flow::Release` | `Notice::Released` |

pub(super) mod air;
pub(super) mod endpoint;
pub(super) mod handsets;
pub(super) mod ms;
pub(super) mod network;

use clearway_air::Tsi;

use self::endpoint::EndpointParty;
use self::handsets::Handsets;
use self::ms::Ms;
use self::network::Networks;

/// The party through which one user takes part.
#[derive(Debug, Clone, Copy)]
pub(super) enum Party<'a> {
    Ms(&'a Ms),
    Endpoint,
    /// One of the call's other networks. Their users cannot be told apart here.
    Network,
}

#[derive(Debug)]
pub(super) struct Parties {
    pub handsets: Handsets,
    pub networks: Networks,
    pub endpoint: Option<EndpointParty>,
}

impl Parties {
    pub fn of(&self, user: Tsi) -> Party<'_> {
        match self.handsets.get(user) {
            Some(ms) => Party::Ms(ms),
            None if self.endpoint.is_some_and(|endpoint| endpoint.identity() == user) => Party::Endpoint,
            None => Party::Network,
        }
    }
}
