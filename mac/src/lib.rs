//! The medium access control of one cell: what goes into each downlink slot, and who may use each
//! uplink slot.
//!
//! [`pdu`] describes the PDUs. [`Mac`] is the base station's scheduler. It does no I/O, reads no
//! clock, and allocates nothing after [`Mac::new`]. For every slot, in this order:
//!
//! 1. [`Mac::handle_uplink`] with what has been received;
//! 2. [`Mac::poll`] until it is empty, for the LLC;
//! 3. [`Mac::submit`] and [`Mac::handle_request`] with what the LLC and layer 3 want, once the LLC
//!    has been given each [`Mac::challenge`];
//! 4. [`Mac::downlink`] for each carrier.
//!
//! Each timeslot of each carrier is scheduled on its own: see `channel`.

mod broadcast;
mod channel;
mod output;
pub mod pdu;
mod scheduler;
#[cfg(test)]
mod tests;

pub use broadcast::CellParameters;
pub use scheduler::Mac;
