//! Links to other machines: to the controllers of other networks, and between a controller and its
//! remote sites.
//!
//! | Module | Job |
//! |---|---|
//! | `session` | tells when a link is up, and numbers its messages |
//! | `peer`, `site` | what the two kinds of link carry, and a site's end of its link |
//! | `hub` | a controller's end of all its links |
//! | `broker` | the NATS connection, on a thread of its own |

mod broker;
mod hub;
mod peer;
pub(crate) mod session;
mod site;

pub use broker::LinkError;
pub use hub::Links;
pub use peer::PeerMessage;
pub(crate) use peer::{PeerData, PeerSession};
pub use site::Site;
