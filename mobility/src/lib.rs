//! The mobile link entity and mobility management of one network: what cells broadcast, who is
//! registered where, which groups they are attached to, and cell change.
//!
//! [`pdu`] describes the PDUs. [`Mobility`] does no I/O and reads no clock. Give it every uplink
//! message with [`Mobility::handle_uplink`], other networks' messages with
//! [`Mobility::handle_peer`], and the time with [`Mobility::tick`]; then empty [`Mobility::poll`].
//! Call control reads the result through [`Mobility::roster`].
//!
//! [`Mobility`] owns the parts below. They return what they have decided, and only it acts on that.
//!
//! | Part | Decides |
//! |---|---|
//! | `registration` | whether a location update is accepted, and with what answer |
//! | `attachment` | which groups a handset gets, and how it is told |
//! | `migration` | which visitors wait for their home network, and for how long |
//! | `supervision` | who is commanded to register, and who is given up |
//! | `mle` | what is broadcast, and how a cell change is answered |
//! | `register` | who is where; what a visitor or a foreign group is called here |

mod attachment;
mod entity;
mod interface;
mod migration;
mod mle;
mod outbox;
pub mod pdu;
mod register;
mod registration;
mod settings;
mod supervision;
#[cfg(test)]
mod testing;

pub use entity::Mobility;
pub use interface::{Event, Output, PeerMessage, Subscriptions};
pub use mle::{broadcast, restoration_answer};
pub use register::Registration;
pub use settings::{CellSettings, Settings};
