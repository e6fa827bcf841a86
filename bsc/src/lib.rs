//! The layers put together: cells, controller, threads, store and links.

pub mod capture;
mod cell;
pub mod runtime;

pub use cell::CellStack;
