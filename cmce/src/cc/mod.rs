//! Call control (CC): individual and group calls (14.5.1, 14.5.2).
//!
//! | Module | Does |
//! |---|---|
//! | [`switch`] | takes every input, and decides what no single call can: admission, and who is busy |
//! | [`table`] | holds the calls, and finds them by user, group or link reference |
//! | [`route`] | turns a called address into a party |
//! | [`call`] | one call: its state machine, and the procedures that join the parts below |
//! | [`party`] | the handsets, networks and endpoint of a call, and how each is told |
//! | [`floor`] | who may talk. It returns decisions and sends nothing |
//! | [`bearers`] | the channels that a call holds and wants |
//!
//! Each uses only those below it.

mod bearers;
mod call;
#[cfg(test)]
mod diagram;
mod floor;
mod ownership;
mod party;
mod release;
mod route;
mod switch;
mod table;
mod timers;
mod user;

pub(crate) use self::release::{Release, refuse_restoration};
pub(crate) use self::switch::Switch;
pub(crate) use self::user::User;
