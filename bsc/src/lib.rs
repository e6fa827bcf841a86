//! The layers put together: cells, controller, threads, store and links.

mod cell;
pub mod runtime;

pub use cell::CellStack;
