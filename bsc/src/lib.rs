//! The layers put together: cells, controller, threads, store and links.

mod cell;

pub use cell::CellStack;
