//! The logical link control of one cell: the basic link (22.3.2).
//!
//! [`pdu`] describes the PDUs. [`Llc`] is the base station's end of every handset's link. It does
//! no I/O, reads no clock, and allocates nothing after [`Llc::new`]:
//!
//! - [`Llc::handle_indication`] takes what the MAC has, and [`Llc::poll`] gives it to layer 3;
//! - [`Llc::send`] takes layer 3's messages;
//! - [`Llc::poll_transmit`], just before each slot is built, gives the MAC what is to go.
//!
//! An acknowledgement waits for that moment, so that layer 3's answer can share its PDU.

mod link;
pub mod pdu;
mod sequence;

pub use link::Llc;
