//! The mobile link entity and mobility management of one network: what cells broadcast, who is
//! registered where, which groups they are attached to, and cell change.
//!
//! [`pdu`] describes the PDUs. [`Mobility`] does no I/O and reads no clock. Give it every uplink
//! message with [`Mobility::handle_uplink`], other networks' messages with
//! [`Mobility::handle_peer`], and the time with [`Mobility::tick`]; then empty [`Mobility::poll`].
//! Call control reads the result through [`Mobility::roster`].

mod attachment;
mod entity;
mod migration;
mod mle;
pub mod pdu;
mod register;
mod registration;
mod settings;
mod supervision;

pub use entity::{Event, Mobility, Output, Subscriptions};
pub use migration::PeerMessage;
pub use mle::{broadcast, restoration_answer};
pub use register::Registration;
pub use settings::{CellSettings, Settings};
