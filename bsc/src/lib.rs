//! The layers put together: cells, controller, threads, store and links.

pub mod capture;
mod cell;
pub mod runtime;
mod store;

pub use cell::CellStack;

mod controller;
mod desk;
mod events;
mod link;
mod station;

pub use controller::{CellView, Command, CommandError, Controller, HandsetView, LinkView, Reply, Snapshot};
pub use desk::{Desk, Events, Losses, Operator, OperatorError, Source};
pub use events::{Event, Happening, NetworkEvent};
pub use link::{LinkError, Links, PeerMessage, Site};
pub use station::Station;
pub use store::StoreError;
