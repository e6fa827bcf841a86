//! The rules of the priority services as pure functions: which priority a call gets, where it may
//! go, and whether it gets a channel. `docs/priority-services.md` states them by number.

pub mod admission;
pub mod area;
pub(crate) mod priority;
