//! Links to other machines: to the controllers of other networks, and between a controller and its
//! remote sites. `session` tells when a link is up; the rest is what it carries.

mod peer;
pub(crate) mod session;

pub use peer::PeerMessage;
pub(crate) use peer::{PeerData, PeerSession};
