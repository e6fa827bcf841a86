//! The layers put together: cells, the controller, and what drives them.
//!
//! ```text
//!            a cell                           the network
//! phy <--> CellStack (MAC + LLC) <--> Controller (mobility, CMCE, SS) <--> Desk <--> store, Operator
//!                                          `--> Links <--> Sites and other networks
//! ```
//!
//! [`CellStack`] and [`Controller`] do no I/O and read no clock. There are two ways to drive them:
//!
//! - [`Station`] steps both on the caller's thread, a slot at a time. Give it the uplink with
//!   [`Station::handle_uplink`], and take the downlink from [`Station::step`].
//! - [`runtime::Runtime`] puts them on threads, with a radio as the clock.
//!
//! Whoever owns the controller also serves its [`Desk`], behind which the disk and the operator may
//! be as slow as they like, and its [`Links`], if there are any. A [`Site`] stands in for a
//! controller that is on another machine. [`capture`] dissects and records the air.

pub mod capture;
mod cell;
mod controller;
mod desk;
mod events;
mod link;
pub mod runtime;
mod station;
mod store;

pub use cell::CellStack;
pub use controller::{CellView, Command, CommandError, Controller, HandsetView, LinkView, Reply, Snapshot};
pub use desk::{Desk, Events, Losses, Operator, OperatorError, Source};
pub use events::{Event, Happening, NetworkEvent};
pub use link::{LinkError, Links, PeerMessage, Site};
pub use station::Station;
pub use store::StoreError;
