//! The circuit mode control entity of one network: calls, the floor, short data, channel admission
//! and the supplementary services.
//!
//! [`Cmce`] does no I/O and reads no clock. Give it every indication of every cell, the time, and
//! what mobility management has found; then empty [`Cmce::poll`]. It learns who is where from the
//! [`Roster`](clearway_air::Roster) that each call lends it.
//!
//! | Module | Does |
//! |---|---|
//! | `cc` | call control: calls, their parties, their bearers and the floor |
//! | `sds` | status and short data messages |
//! | `media` | carries speech, as call control has programmed it |
//! | `endpoint` | the parties inside the network: the echo number and the operator |
//! | `resources` | the pool of traffic channels |
//! | [`policy`] | the pure decisions: priority, area and admission |
//! | [`ss`] | the signalling by which definitions are made, distributed and interrogated |
//! | [`pdu`] | the PDUs of clause 14 |
//!
//! `docs/architecture.md` follows a U-SETUP through them to its D-CONNECT.

mod cc;
mod context;
mod directory;
mod endpoint;
mod entity;
mod events;
mod media;
mod message;
mod outbox;
pub mod pdu;
mod peer;
pub mod policy;
mod resources;
mod sds;
mod settings;
pub mod ss;
mod terms;

pub use directory::{Definition, Directory, Facet, Role, Value, facets_of};
pub use endpoint::OperatorCall;
pub use entity::Cmce;
pub use events::{Alarm, AreaFlow, CallRecord, CallView, Event, Explanation, Phase};
pub use outbox::Output;
pub use peer::PeerMessage;
pub use settings::{OPERATOR, Settings, StatusAnswer};
