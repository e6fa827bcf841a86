//! The circuit mode control entity of one network: calls, the floor, short data, channel admission
//! and the supplementary services.
//!
//! [`Cmce`] does no I/O and reads no clock. Give it every indication of every cell, the time, and
//! what mobility management has found; then empty [`Cmce::poll`]. It learns who is where from the
//! [`Roster`](clearway_air::Roster) that each call lends it.
//!
//! The way of a U-SETUP:
//!
//! | Module | Does |
//! |---|---|
//! | [`pdu`] | parses it |
//! | `switch::setup`, `switch::group` | apply `policy::priority` and [`policy::area`] to the [`Directory`], and make a call |
//! | `call::legs` | asks `channels` for what the call needs |
//! | `switch::admit` | gets a plan from [`policy::admission`], and releases the victims |
//! | `call::progress` | sends D-CONNECT and D-SETUP once those releases have left |
//!
//! [`ss`] is the signalling by which definitions are made, distributed and interrogated.

mod call;
mod channels;
mod context;
mod directory;
mod entity;
mod events;
pub mod pdu;
mod peer;
pub mod policy;
mod settings;
mod short_data;
pub mod ss;
mod switch;

pub use context::Output;
pub use directory::{Definition, Directory, Facet, Role, Value, facets_of};
pub use entity::Cmce;
pub use events::{Alarm, AreaFlow, CallRecord, CallView, Event, Explanation, Phase};
pub use peer::PeerMessage;
pub use settings::{OPERATOR, Settings};
pub use switch::OperatorCall;
